"""The step for `[treaties.NAME]`."""

from .step import run

__all__ = ["run"]
