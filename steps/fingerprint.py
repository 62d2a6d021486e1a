"""The code and libraries that a version's numbers depend on."""

import hashlib
from functools import cache
from importlib.metadata import version
from pathlib import Path

_ROOT = Path(__file__).parent.parent
_CALCULATION = ("ingest", "steps", "study", "transforms", "warehouse/tables")
_NUMERICAL = ("duckdb", "numpy", "pandas", "scipy", "statsmodels")


@cache
def libraries() -> dict[str, str]:
    return {name: version(name) for name in _NUMERICAL} | {"calculation_code": _code_hash()}


def _code_hash() -> str:
    """The same for a wheel and a checkout, whatever the line endings."""
    digest = hashlib.sha256()
    paths = (path for folder in _CALCULATION for path in (_ROOT / folder).rglob("*.py"))
    for name in sorted(path.relative_to(_ROOT).as_posix() for path in paths):
        digest.update(name.encode() + (_ROOT / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()
