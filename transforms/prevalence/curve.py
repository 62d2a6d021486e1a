"""A graduated curve of shares: a basis in age, coefficients and a link."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from numpy.polynomial.polynomial import polyvander

from ..arrays import Array
from ..numerics.splines import evaluate_natural_splines


@dataclass(frozen=True)
class Polynomial:
    """Powers or Chebyshev polynomials of y = (age - centre) / scale."""

    terms: int
    centre: float
    scale: float
    family: Literal["power", "chebyshev"] = "power"

    @property
    def labels(self) -> list[str]:
        return [f"k{power}" for power in range(self.terms)]

    def __call__(self, ages: Array) -> Array:
        columns = polyvander if self.family == "power" else chebvander
        return columns((ages - self.centre) / self.scale, self.terms - 1)


@dataclass(frozen=True)
class GompertzMakeham(Polynomial):
    """The columns of GM(r, s): `outside` that are added to the exponential, then `terms` in it."""

    outside: int = 1

    @property
    def labels(self) -> list[str]:
        return [f"a{power}" for power in range(self.outside)] + super().labels

    def __call__(self, ages: Array) -> Array:
        most = max(self.outside, self.terms)
        columns = Polynomial(most, self.centre, self.scale, self.family)(ages)
        return np.concatenate([columns[..., : self.outside], columns[..., : self.terms]], axis=-1)


def evaluate_gm(columns: Array, outside: int, coefficients: Array) -> tuple[Array, Array]:
    """GM(r, s) by age and grade, with no floor; and along a further axis its slope in each term."""
    exponents = np.minimum(columns[:, outside:] @ coefficients[outside:], 300)
    exponential = np.exp(exponents) * (len(coefficients) > outside)
    factors = np.where(np.arange(len(coefficients)) < outside, 1, exponential[..., None])
    return columns[:, :outside] @ coefficients[:outside] + exponential, factors * columns[:, None]


@dataclass(frozen=True)
class NaturalSpline:
    """Cubic between the knots and straight beyond them. A coefficient is the value at a knot."""

    knots: tuple[float, ...]

    @property
    def labels(self) -> list[str]:
        return [f"at_{knot:.10g}" for knot in self.knots]

    def __call__(self, ages: Array) -> Array:
        return evaluate_natural_splines(ages, self.knots)


@dataclass(frozen=True)
class KernelWeights:
    """The weights of a kernel average of shares at `ages`, each counting for its `masses`."""

    ages: tuple[float, ...]
    masses: tuple[float, ...]
    bandwidth: float
    kernel: Literal["normal", "laplace"]

    def __call__(self, ages: Array, omitted: Array | bool = False) -> Array:
        gaps = np.abs(ages[..., None] - np.array(self.ages)) / self.bandwidth
        exponents = np.where(omitted, -np.inf, -(gaps**2) / 2 if self.kernel == "normal" else -gaps)
        weights = np.exp(exponents - exponents.max(axis=-1, keepdims=True)) * self.masses
        return weights / weights.sum(axis=-1, keepdims=True)


Basis = Polynomial | NaturalSpline | KernelWeights
Link = Literal["logit", "log", "identity"]
_BASES: dict[str, type[Basis]] = {
    "polynomial": Polynomial,
    "gompertz_makeham": GompertzMakeham,
    "natural_spline": NaturalSpline,
    "kernel": KernelWeights,
}


def apply_link(link: Link, predictors: Array) -> Array:
    """Every state's share, healthy first, from one predictor for each other state."""
    if link == "logit":
        logits = np.concatenate([np.zeros_like(predictors[..., :1]), predictors], axis=-1)
        odds = np.exp(logits - logits.max(axis=-1, keepdims=True))
        return odds / odds.sum(axis=-1, keepdims=True)
    return prepend_healthy(np.exp(np.minimum(predictors, 300)) if link == "log" else predictors)


def prepend_healthy(grades: Array) -> Array:
    """Put the remainder in front of the other states' shares."""
    return np.concatenate([1 - grades.sum(axis=-1, keepdims=True), grades], axis=-1)


@dataclass(frozen=True)
class ShareCurve:
    """shares(age) = linked(basis(age) @ coefficients), or GM(r, s) floored at zero."""

    basis: Basis
    link: Link
    coefficients: Array
    """Terms by grades."""
    root: Array
    """Terms by grades by shocks: how far each independent N(0, 1) shock moves a coefficient."""
    moves: Array | None = None
    """The shocks' effect on the coefficients, after any leading axis of draws."""

    @classmethod
    def restore(cls, definition: dict[str, Any]) -> "ShareCurve":
        coefficients = np.array(definition["coefficients"])
        basis = _BASES[definition["kind"]](**definition["basis"])
        return cls(basis, definition["link"], coefficients, np.zeros((*coefficients.shape, 0)))

    def definition(self) -> dict[str, Any]:
        """The best estimate as JSON values. It is part of the warehouse format."""
        return {
            "kind": next(kind for kind, basis in _BASES.items() if type(self.basis) is basis),
            "basis": vars(self.basis),
            "link": self.link,
            "coefficients": self.coefficients.tolist(),
        }

    def shares(self, ages: Array) -> Array:
        """Shape: draws if any, then that of `ages`, then states."""
        columns = self.basis(ages.ravel())
        if isinstance(self.basis, GompertzMakeham):
            shares = prepend_healthy(self._evaluate_gm(columns, self.basis.outside))
        else:
            moved = self.coefficients if self.moves is None else self.coefficients + self.moves
            shares = apply_link(self.link, columns @ moved)
        return shares.reshape(*shares.shape[:-2], *ages.shape, -1)

    def apply_shocks(self, shocks: Array) -> "ShareCurve":
        moves = np.tensordot(shocks, self.root, axes=(-1, -1))
        return replace(self, moves=moves if self.moves is None else self.moves + moves)

    def _evaluate_gm(self, columns: Array, outside: int) -> Array:
        """Shocks move the log of a share along its tangent, as they do a law of mortality.

        Moving the coefficients would stray from the curved ridge on which they are determined.
        """
        values, slopes = evaluate_gm(columns, outside, self.coefficients)
        if self.moves is not None:
            errors = np.linalg.norm(np.einsum("agt,tgs->ags", slopes, self.root), axis=-1)
            sizes = np.maximum(np.maximum(values, errors), 1e-300)
            changes = np.einsum("agt,...tg->...ag", slopes, self.moves)
            values = values + sizes * np.expm1(changes / sizes)
        return np.maximum(values, 0)
