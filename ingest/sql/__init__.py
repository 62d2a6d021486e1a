"""DuckDB, locked to a source's files, and the study's own SQL as a tree."""
