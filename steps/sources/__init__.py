"""The `[sources.NAME]` block: the data that a study reads."""
