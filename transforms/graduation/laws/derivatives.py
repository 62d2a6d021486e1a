"""Exact derivatives of a formula in its parameters, by forward differentiation."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ...arrays import Array
from ...formulas import Formula

# Function -> its derivative in each argument, given its result and its arguments.
_PARTIALS: dict[Callable[..., Any], Callable[..., tuple[Any, ...]]] = {
    np.add: lambda y, a, b: (1.0, 1.0),
    np.subtract: lambda y, a, b: (1.0, -1.0),
    np.multiply: lambda y, a, b: (b, a),
    np.divide: lambda y, a, b: (np.divide(1, b), -y / b),
    np.power: lambda y, a, b: (b * np.power(a, b - 1), np.where(y == 0, 0, y * np.log(a))),
    np.negative: lambda y, a: (-1.0,),
    np.positive: lambda y, a: (1.0,),
    np.exp: lambda y, a: (y,),
    np.log: lambda y, a: (np.divide(1, a),),
    np.sqrt: lambda y, a: (0.5 / y,),
    np.absolute: lambda y, a: (np.sign(a),),
    np.minimum: lambda y, a, b: (a < b, a >= b),
    np.maximum: lambda y, a, b: (a > b, a <= b),
    np.where: lambda y, test, a, b: (0.0, test, np.logical_not(test)),
}


class _Dual:
    """A value with its derivatives, which run along a further last axis."""

    def __init__(self, value: Any, slopes: Array) -> None:
        self.value, self.slopes = value, slopes

    def __array_ufunc__(self, function: np.ufunc, method: str, *arguments: Any) -> Any:
        return _apply_chain_rule(function, arguments)

    def __array_function__(self, function: Any, types: Any, arguments: Any, keywords: Any) -> Any:
        return _apply_chain_rule(function, arguments)

    def __ne__(self, other: object) -> Any:
        return self.value != other


def _apply_chain_rule(function: Callable[..., Any], arguments: Sequence[Any]) -> Any:
    values = [each.value if isinstance(each, _Dual) else each for each in arguments]
    result = function(*values)
    if function not in _PARTIALS:  # Comparisons and `floor` are flat.
        return result
    slopes = np.zeros(1)
    for partial, argument in zip(_PARTIALS[function](result, *values), arguments, strict=True):
        if isinstance(argument, _Dual):
            factor = np.asarray(partial)[..., None]
            term = factor * argument.slopes
            if np.isnan(term.sum()):  # Zero times infinity, as in a branch that is not taken.
                term = np.where((factor == 0) | (argument.slopes == 0), 0, term)
            slopes = slopes + term
    return _Dual(result, slopes)


def differentiate_formula(
    formula: Formula, parameters: Mapping[str, float], axes: Mapping[str, Array]
) -> tuple[Array, Array]:
    """The formula at the points, and its derivative in each parameter along a further axis."""
    unit = np.eye(len(parameters))
    duals = {name: _Dual(value, unit[n]) for n, (name, value) in enumerate(parameters.items())}
    result = formula.evaluate({**axes, **duals})
    dual = result.item() if result.dtype == object else _Dual(result, np.zeros(1))
    zeros = np.zeros(axes["age"].shape)
    return dual.value + zeros, dual.slopes + np.zeros((*zeros.shape, len(parameters)))
