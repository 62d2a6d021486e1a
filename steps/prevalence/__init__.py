"""The step for `[prevalence.NAME]`."""
