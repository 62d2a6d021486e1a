"""The step for `[models.NAME]`."""

from .step import run

__all__ = ["run"]
