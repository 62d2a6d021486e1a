"""The step for `[prevalence.NAME]`."""

from .step import run

__all__ = ["run"]
