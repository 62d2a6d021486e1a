"""Laws that are fitted as a formula in convenient parameters, and published in the usual ones."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...formulas import Formula
from ..method import Graduation
from .problem import Solution
from .search import Model
from .slopes import with_slopes


def formula_model(formula: Formula, names: Sequence[str], axes: Mapping[str, Array]) -> Model:
    """The formula at these points as a function of its parameters, floored at zero."""

    def model(parameters: Array) -> tuple[Array, Array]:
        value, slopes = with_slopes(formula, dict(zip(names, parameters, strict=True)), axes)
        return np.maximum(value, 0), np.where((value < 0)[..., None], 0, slopes)

    return model


def restated(solution: Solution, names: Sequence[str], definitions: Iterable[str]) -> Solution:
    """The same fit in new parameters, each a formula in `names`; errors by the delta method."""
    working = dict(zip(names, solution.parameters, strict=True))
    new = [with_slopes(Formula(text), working, {"age": np.zeros(())}) for text in definitions]
    values, slopes = (np.array(part) for part in zip(*new, strict=True))
    return replace(solution, parameters=values, root=slopes @ solution.root)


def noting_limits(graduation: Graduation, solution: Solution) -> Graduation:
    """Say which parameters the search left on a limit."""
    estimates = zip(graduation.estimates.names, solution.parameters, solution.root, strict=True)
    held = [f"{name} = {value:.6g}" for name, value, errors in estimates if not errors.any()]
    if not held:
        return graduation
    remark = f"On a limit, and so without a standard error: {', '.join(held)}."
    return replace(graduation, remark=remark)
