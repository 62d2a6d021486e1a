"""Every graduation method by its name in a study, and every curve by its stored kind."""

from importlib import import_module
from typing import Any

from ...errors import WarehouseError, suggest
from .method import Curve, Method

# Modules load on first use, so that a study pays only for the methods that it names.
METHODS = {
    "auto": "auto:Auto",
    "gompertz": "laws.gm:Gompertz",
    "makeham": "laws.gm:Makeham",
    "gm": "laws.gm:GM",
    "lgm": "laws.gm:LGM",
    "perks": "laws.logistic:Perks",
    "beard": "laws.logistic:Beard",
    "kannisto": "laws.logistic:Kannisto",
    "heligman_pollard": "laws.heligman_pollard:HeligmanPollard",
    "fractional_polynomial": "laws.fractional_polynomial:FractionalPolynomial",
    "glm": "laws.glm:GLM",
    "law": "laws.user_law:UserLaw",
    "kernel": "smoothers.kernel:Kernel",
    "local_polynomial": "smoothers.local_polynomial:LocalPolynomial",
    "regression_spline": "smoothers.regression_spline:RegressionSpline",
    "moving_average": "smoothers.moving_average:MovingAverage",
    "dynamic": "smoothers.dynamic:Dynamic",
    "whittaker": "penalised.whittaker:Whittaker",
    "p_spline": "penalised.p_spline:PSpline",
}
_CURVE_KINDS = {
    "grid": "grid_curve:GridCurve",
    "steps": "ageless:SteppedCurve",
    "law": "laws.curve:LawCurve",
    "laws_by_segment": "laws.curve:SegmentedCurve",
}


def load_method(name: str) -> type[Method]:
    if name not in METHODS:
        raise ValueError(f"'{name}' is not a method. {suggest(name, METHODS)}")
    module, _, attribute = METHODS[name].partition(":")
    return getattr(import_module(f".{module}", __package__), attribute)


def restore_curve(definition: dict[str, Any]) -> Curve:
    """The best estimate that `Curve.definition` recorded, without its uncertainty."""
    if (kind := definition.get("kind")) not in _CURVE_KINDS:
        raise WarehouseError(f"a stored curve is of the unknown kind '{kind}'. Upgrade Gradua.")
    module, _, attribute = _CURVE_KINDS[kind].partition(":")
    return getattr(import_module(f".{module}", __package__), attribute).restore(definition)
