"""Actuarial tables from raw data, versioned in DuckDB.

The public API is what `__all__` lists. Each part loads on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import GraduaError, InputError
from .steps import block as _block  # noqa: F401  # Declares each block's tables to the warehouse.

if TYPE_CHECKING:
    from .api import build, check, open
    from .steps.commands.graduate import graduate

__all__ = ["GraduaError", "InputError", "build", "check", "graduate", "open"]

_HOMES = {"build": ".api", "check": ".api", "open": ".api", "graduate": ".steps.commands.graduate"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gradua' has no attribute '{name}'")
    return getattr(import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return __all__
