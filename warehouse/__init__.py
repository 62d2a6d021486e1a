"""The DuckDB file: schema, publishing, queries and migrations."""
