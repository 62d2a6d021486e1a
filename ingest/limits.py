"""How much a source may hold. Each limit is far above real use, and docs/sources.md states it."""

MOST_CELLS = 5_000_000
MOST_SEGMENTS = 50_000
MOST_COLUMNS = 5_000
MOST_SHEET_CELLS = 50_000_000
MOST_UNPACKED_BYTES = 50 * 2**30
MOST_PACKING_RATIO = 500
"""Unpacked over packed size, once past `MOST_WHOLE_FILE_BYTES`. Data pack about tenfold."""
MOST_WHOLE_FILE_BYTES = 256 * 2**20
"""For formats that are read into memory whole. CSV, Parquet and DuckDB files are streamed."""
MOST_SQL_CHARACTERS = 100_000
OLDEST_AGE = 150

STREAMED_FROM_BYTES = 4 * 2**20
"""From this size, a delimited file is worth streaming. It never changes the result."""
MEMORY = "600MB"
"""What DuckDB may hold before it spills to disk."""
