"""A toy block: `[tallies.NAME]` adds up a source's events."""
