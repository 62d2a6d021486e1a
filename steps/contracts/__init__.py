"""The step for `[contracts.NAME]`."""

from .step import run

__all__ = ["run"]
