"""The `[rates.NAME]` block: rates that are given, and rates that are fitted."""
