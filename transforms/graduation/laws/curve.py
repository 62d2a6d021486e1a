"""The curve of every law: a formula in the study's own language, and its parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from ....errors import InputError
from ...arrays import Array
from ...formulas import Formula
from ...rates.domain import SLACK, Points
from ...rates.rate import Scale
from ...segments import Segment
from ...variation import draw_standard_normals
from ..method import Curve
from .derivatives import differentiate_formula

_STEEPEST = 0.3
"""Growth within a year, so that mu at its centre is within 0.4% of its mean, in infancy too."""


@dataclass(frozen=True)
class LawCurve(Curve):
    """A formula for mu at exact age, or for q over the year that starts at an age.

    Under a formula for q, mu integrates to exactly that q over each whole year of age. Within the
    year it grows as it does across the years on either side; with a second axis it is constant.
    """

    formula: Formula
    scale: Scale
    parameters: dict[str, float]
    root: Array
    """A matrix with a row for each parameter, such that root @ root.T is their covariance."""
    by_age_alone: bool = True
    normals: Array | None = None

    @classmethod
    def restore(cls, definition: dict[str, Any]) -> "LawCurve":
        parameters = dict(definition["parameters"])
        return cls(
            Formula(definition["formula"]),
            definition["scale"],
            parameters,
            np.zeros((len(parameters), 0)),
            definition.get("within_year") != "constant_force",
        )

    def definition(self) -> dict[str, Any]:
        within = {"within_year": "exponential" if self.by_age_alone else "constant_force"}
        return {
            "kind": "law",
            "scale": self.scale,
            "formula": self.formula.text,
            "parameters": self.parameters,
            **(within if self.scale == "q" else {}),
        }

    def mu(self, at: Points) -> Array:
        """Draws move log mu along its tangent in the parameters.

        Drawing the parameters themselves would stray from the curved ridge on which those of
        Makeham's and richer laws are determined. Where the error exceeds mu, it sets the scale.
        """
        if self.normals is None:
            return self._evaluate(at, slopes=False)[0]
        mu, errors = self._evaluate_with_errors(at)
        size = np.maximum(np.maximum(mu, np.linalg.norm(errors, axis=-1)), 1e-300)
        with np.errstate(all="ignore"):
            moved = mu + size * np.expm1(np.tensordot(self.normals, errors, (-1, -1)) / size)
        return np.where((mu < 0) | np.isinf(mu), mu, np.maximum(moved, 0))

    def se(self, at: Points) -> Array:
        return np.linalg.norm(self._evaluate_with_errors(at)[1], axis=-1)

    def read_as_fitted(self, centres: Points) -> Array:
        if self.scale == "mu":
            return self.mu(centres)
        starts = {axis: np.floor(values) for axis, values in centres.axes.items()}
        starts["age"] = np.maximum(centres.age - 0.5, 0)
        return -np.log1p(-self._formula_at(starts, slopes=False)[0])

    def drawn(self, seed: str, draws: int | Array) -> "LawCurve":
        return replace(self, normals=draw_standard_normals(seed, draws, self.root.shape[1]))

    def compute_mu_and_slopes(self, at: Points) -> tuple[Array, Array]:
        """The best estimate, and along a last axis its slope in each parameter."""
        return self._evaluate(at, slopes=True)

    def _evaluate_with_errors(self, at: Points) -> tuple[Array, Array]:
        mu, slopes = self.compute_mu_and_slopes(at)
        return mu, np.where(np.isfinite(slopes), slopes, 0) @ self.root

    def _evaluate(self, at: Points, *, slopes: bool) -> tuple[Array, Array]:
        if self.scale == "mu":
            return self._formula_at(at.axes, slopes)
        starts = {axis: np.floor(values + SLACK / 1000) for axis, values in at.axes.items()}
        with np.errstate(all="ignore"):
            q, q_slopes = self._formula_at(starts, slopes)
            shape = (
                self._shape_within_year(starts, at.age - starts["age"])
                if self.by_age_alone
                else 1.0
            )
            return -np.log1p(-q) * shape, q_slopes * (shape / (1 - q))[..., None]

    def _formula_at(self, axes: Mapping[str, Array], slopes: bool) -> tuple[Array, Array]:
        if slopes:
            return differentiate_formula(self.formula, self.parameters, axes)
        value = self.formula.evaluate({**axes, **self.parameters}) + np.zeros(axes["age"].shape)
        return value, np.zeros((*value.shape, 0))

    def _shape_within_year(self, starts: Mapping[str, Array], elapsed: Array) -> Array:
        """mu over its mean in the year. Growth is the harmonic mean of that before and after."""
        ages = np.add.outer([-1, 0, 1], starts["age"])
        q = self._formula_at({**starts, "age": np.where(ages < 0, np.nan, ages)}, False)[0]
        before, after = np.diff(np.log(-np.log1p(-q)), axis=0)
        before = np.where(np.isfinite(before), before, after)
        after = np.where(np.isfinite(after), after, before)
        growth = 2 * before * after / (before + after)
        growth = np.where((before * after > 0) & np.isfinite(growth), growth, 0)
        growth = np.clip(growth, -_STEEPEST, _STEEPEST)
        return np.exp(growth * elapsed) / scipy.special.exprel(growth)


@dataclass(frozen=True)
class SegmentedCurve(Curve):
    """One fit across segments. Their curves share parameters, so one seed draws them jointly."""

    curves: dict[Segment, LawCurve]

    @classmethod
    def restore(cls, definition: dict[str, Any]) -> "SegmentedCurve":
        stored = definition["segments"].items()
        return cls({Segment.from_label(label): LawCurve.restore(each) for label, each in stored})

    def definition(self) -> dict[str, Any]:
        segments = {segment.label: curve.definition() for segment, curve in self.curves.items()}
        return {"kind": "laws_by_segment", "segments": segments}

    def in_segment(self, values: Mapping[str, str]) -> Curve:
        return self.curves[Segment.of(values).only(self._columns)]

    def drawn(self, seed: str, draws: int | Array) -> "SegmentedCurve":
        return SegmentedCurve({s: curve.drawn(seed, draws) for s, curve in self.curves.items()})

    def mu(self, at: Points) -> Array:
        raise InputError(f"this curve differs by {', '.join(self._columns)}. Choose a segment.")

    se = mu

    @property
    def _columns(self) -> list[str]:
        return [column for column, _ in next(iter(self.curves)).pairs]
