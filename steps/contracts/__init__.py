"""The step for `[contracts.NAME]`."""
