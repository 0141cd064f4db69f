"""All that reaches into Numba, which is why pyproject.toml bounds its version. Start at `pipeline.py`."""
