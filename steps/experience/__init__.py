"""The `[experience.NAME]` block: actual against expected events, with nothing fitted."""
