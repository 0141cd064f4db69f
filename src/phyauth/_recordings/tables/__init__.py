"""Rows and columns: CSV and its relatives, Parquet and Excel."""
