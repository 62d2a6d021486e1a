"""The step for `[models.NAME]`."""
