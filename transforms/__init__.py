"""Plain mathematics, with no knowledge of files, Prefect or DuckDB."""
