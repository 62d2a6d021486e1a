"""The step for `[treaties.NAME]`."""
