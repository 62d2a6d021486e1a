"""From a stored definition back to a curve."""

from importlib import import_module
from typing import Any

from ...errors import WarehouseError
from .method import Curve

_KINDS = {
    "grid": "grid_curve:GridCurve",
    "law": "laws.curve:LawCurve",
    "laws_by_segment": "laws.curve:SegmentedCurve",
}


def restore_curve(definition: dict[str, Any]) -> Curve:
    """The best estimate that `Curve.definition` recorded, without its uncertainty."""
    if (kind := definition.get("kind")) not in _KINDS:
        raise WarehouseError(f"a stored curve is of the unknown kind '{kind}'. Upgrade Gradua.")
    module, _, attribute = _KINDS[kind].partition(":")
    return getattr(import_module(f".{module}", __package__), attribute).restore(definition)
