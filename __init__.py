"""Actuarial tables from raw data, versioned in DuckDB."""
