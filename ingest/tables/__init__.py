"""From a source's files to typed rows in DuckDB: corrected, made long, reshaped and filtered."""
