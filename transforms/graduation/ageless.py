"""Graduating a rate that has no age, such as lapses by policy year.

Most methods are written for age. They are shown the first axis in its place, and what they give
back is then renamed.
"""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...errors import FitError
from ..arrays import Array
from ..formulas import Formula
from ..rates.domain import SLACK, Points
from .experience import Experience
from .grid_curve import GridCurve
from .laws.curve import LawCurve
from .method import Curve, Graduation, Method


@dataclass(frozen=True)
class SteppedCurve(Curve):
    """A smoother's curve, held level over each cell, so that a cell's q is the one fitted to it."""

    smooth: Curve
    """Its first axis is called age."""
    starts: dict[str, Array]
    centres: dict[str, Array]

    @classmethod
    def restore(cls, definition: dict[str, Any]) -> "SteppedCurve":
        starts, centres = (
            {axis: np.array(values) for axis, values in definition[key].items()}
            for key in ("starts", "centres")
        )
        grid = {"knots": _rename_first_axis(centres), "log_mu": definition["log_mu"]}
        return cls(GridCurve.restore(grid), starts, centres)

    def definition(self) -> dict[str, Any]:
        mu = self.smooth.mu(Points.mesh(_rename_first_axis(self.centres)))
        return {
            "kind": "steps",
            "starts": {axis: values.tolist() for axis, values in self.starts.items()},
            "centres": {axis: values.tolist() for axis, values in self.centres.items()},
            "log_mu": np.log(mu).ravel().tolist(),
        }

    @property
    def is_smoothed(self) -> bool:
        return True

    def mu(self, at: Points) -> Array:
        return self.smooth.mu(self._move_to_centres(at))

    def se(self, at: Points) -> Array:
        return self.smooth.se(self._move_to_centres(at))

    def drawn(self, seed: str, draws: int | Array) -> "SteppedCurve":
        return replace(self, smooth=self.smooth.drawn(seed, draws))

    def _move_to_centres(self, at: Points) -> Points:
        centres = {}
        for axis, starts in self.starts.items():
            # The slack is far less than an integral's, which samples just inside each step.
            step = np.searchsorted(starts[1:], at.axes[axis] + SLACK / 1e4, "right")
            centres[axis] = self.centres[axis][step]
        return Points(**_rename_first_axis(centres))


def graduate_without_age(experience: Experience, method: Method) -> Graduation:
    axis = experience.first_axis

    def rename(text: str) -> str:
        text = re.sub(r"\bAge\b", axis.title(), re.sub(r"\ban age\b", "a age", text))
        return re.sub(r"(?<![a-z])age(?=s?\b)", axis, text)

    bounds = {
        name: (start, np.where(np.isinf(end), start + 1, end))
        for name, (start, end) in experience.bounds.items()
    }
    centres = {name: experience.parts.axes[name] for name in bounds}
    as_ages = replace(
        experience, bounds=_rename_first_axis(bounds), parts=Points(**_rename_first_axis(centres))
    )
    try:
        graduation = method.graduate(as_ages)
    except FitError as error:
        raise FitError(rename(str(error))) from None
    curve, estimates = graduation.curve, graduation.estimates
    if isinstance(curve, LawCurve):
        curve = replace(curve, formula=Formula(rename(curve.formula.text)), by_age_alone=False)
    else:
        steps = {name: _list_steps(*bounds[name], centres[name], experience) for name in bounds}
        curve = SteppedCurve(curve, *({name: s[n] for name, s in steps.items()} for n in (0, 1)))
    return replace(
        graduation,
        curve=curve,
        estimates=replace(estimates, names=tuple(map(rename, estimates.names))),
        remark=rename(graduation.remark),
        caution=rename(graduation.caution),
    )


def _rename_first_axis(by_axis: dict[str, Any]) -> dict[str, Any]:
    first, *others = by_axis
    return {"age": by_axis[first]} | {axis: by_axis[axis] for axis in others}


def _list_steps(
    start: Array, end: Array, centres: Array, experience: Experience
) -> tuple[Array, Array]:
    """The start and centre of each part of a cell, and of each whole year in a gap between them."""
    widths = (end - start) / np.maximum(np.ceil(end - start - SLACK), 1)
    half = widths[experience.part_cell] / 2
    if not half.all():
        return np.unique(centres), np.unique(centres)
    years = np.arange(np.ceil(start.min()), end.max())
    edges = np.concatenate([centres - half, centres + half, years])
    edges = edges[np.unique(edges.round(9), return_index=True)[1]]
    edges = np.where(np.abs(edges - edges.round()) < SLACK, edges.round(), edges)
    return edges[:-1], (edges[:-1] + edges[1:]) / 2
