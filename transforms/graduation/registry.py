"""Every graduation method, by the name that a study gives it."""

from importlib import import_module

from ...errors import suggest
from .method import Method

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


def method_named(name: str) -> type[Method]:
    if name not in METHODS:
        raise ValueError(f"'{name}' is not a method. {suggest(name, METHODS)}")
    module, _, attribute = METHODS[name].partition(":")
    return getattr(import_module(f".{module}", __package__), attribute)
