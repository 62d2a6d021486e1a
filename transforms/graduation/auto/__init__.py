"""The default method, which needs no setting."""

from .method import Auto

__all__ = ["Auto"]
