"""Signal strength at several receivers."""
