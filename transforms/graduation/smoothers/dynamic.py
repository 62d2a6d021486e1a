"""Graduation by dynamic regression (Verrall, 1993)."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from ....errors import FitError
from ...arrays import Array
from ...rates.domain import Points
from ..auto import Auto
from ..experience import Experience
from ..grid_curve import GridCurve
from ..laws.estimation import LawProblem
from ..laws.linear import LinearLaw
from ..laws.objectives import Objective
from ..method import Estimates, Graduation, Method
from .grid import convert_to_rates, place_knots

_DISCOUNTS = (1.0, 0.99, 0.98, 0.97, 0.95, 0.93, 0.9, 0.85, 0.8, 0.7)
_MOST_ROUNDS = 200
_UNDAMPED_ROUNDS = 15
_ADVICE = "Use whittaker or auto."


class Dynamic(Method):
    """ln mu = a + b t, where a and b drift with age. It filters upwards, then smooths downwards."""

    accepts_bands: ClassVar[bool] = True
    fewest_ages: ClassVar[int] = 3

    method: Literal["dynamic"] = "dynamic"
    discount: float | None = Field(None, ge=0.3, le=1)
    """Each year of age divides the variance of a and b by its square; at 1 they do not drift. By
    default BIC chooses it."""
    centre: float = 0
    """t = (age - centre) / scale."""
    scale: float = Field(1, gt=0)
    """See `centre`."""
    prior_mean: tuple[float, float] | None = None
    """a and b before the first age. The default is Gompertz's law fitted to all ages."""
    prior_variance: float | None = Field(None, gt=0, le=1e9)
    """The variance of each before the first age. The default is that of Gompertz's law, had it
    been fitted to one cell's share of the data."""
    band: Literal["calibrated", "filter"] = "calibrated"
    """`filter` is the model's own covariance, which leaves out the bias of smoothing and covers the
    truth too seldom. `calibrated` is the error of this curve as judged by `auto`'s fit."""

    def graduate(self, experience: Experience) -> Graduation:
        graduation = self._choose_discount(experience)
        return graduation if self.band == "filter" else _calibrate_band(graduation, experience)

    def _choose_discount(self, experience: Experience) -> Graduation:
        regression = DynamicRegression(self, experience)
        if self.discount is not None:
            return regression.graduate(self.discount)
        fits = []
        for discount in _DISCOUNTS:
            try:
                fits.append(regression.graduate(discount))
            except FitError:
                if not fits:
                    raise
                break
        best = min(fits, key=lambda fit: _compute_bic(fit, experience))
        return replace(best, remark=f"BIC chose a discount of {best.estimates.values[0]:g}.")


def _calibrate_band(graduation: Graduation, experience: Experience) -> Graduation:
    """The error is the gap from `auto`'s curve plus that curve's own error, which is calibrated."""
    curve, reference = graduation.curve, Auto().graduate(experience).curve
    assert isinstance(curve, GridCurve)
    assert isinstance(reference, GridCurve)
    knots = Points(curve.knots["age"])
    gap = curve.log_mu - np.log(reference.mu(knots))
    root = np.column_stack([reference.root_at(knots), gap])
    return replace(graduation, curve=replace(curve, root=root))


def _compute_bic(graduation: Graduation, experience: Experience) -> float:
    deviance = experience.likelihood.compute_deviances(graduation.expected).sum()
    penalty = np.log(experience.exposed.sum()) * graduation.effective_parameters
    return deviance / experience.variance_factor + penalty


@dataclass(frozen=True)
class DynamicRegression:
    settings: Dynamic
    experience: Experience

    def graduate(self, discount: float) -> Graduation:
        """A band is observed at one of its ages, with the exposure that gives the band's total."""
        experience, exposure = self.experience, self.experience.exposure_years
        for round_number in range(_MOST_ROUNDS):
            states, covariances = self.smooth_states(discount, exposure)
            log_mu = np.sum(states * self._design, axis=1)
            expected = experience.expected(convert_to_rates(log_mu[self._grid[1]], experience)[0])
            previous, exposure = exposure, expected / np.exp(log_mu[self._anchors])
            if np.allclose(exposure, previous, rtol=1e-9, atol=0):
                break
            if round_number > _UNDAMPED_ROUNDS:
                exposure = np.sqrt(exposure * previous)
        else:
            raise FitError(f"the fit of dynamic does not converge. Raise `discount`. {_ADVICE}")
        root = self._find_covariance_root(discount, covariances)
        leverages = np.minimum(expected * np.sum(root[self._anchors] ** 2, axis=1), 1)
        return Graduation(
            settings=self.settings.model_copy(update={"discount": discount}),
            curve=GridCurve({"age": self._grid[0]}, log_mu, root * experience.variance_factor**0.5),
            expected=expected,
            objective=_compute_likelihood(experience, expected),
            effective_parameters=float(leverages.sum()),
            leverages=leverages,
            estimates=Estimates(("discount",), np.array([discount])),
        )

    def smooth_states(self, discount: float, exposure_years: Array) -> tuple[Array, Array]:
        """The smoothed (a, b) at each age, and its covariance given that age and those below."""
        count, kept = len(self._design), self._compute_kept_precision(discount)
        events = np.bincount(self._anchors, self.experience.events, count)
        exposure = np.bincount(self._anchors, exposure_years, count)
        means, covariances = np.empty((count, 2)), np.empty((count, 2, 2))
        mean, covariance = self._prior
        for n, row in enumerate(self._design):
            if exposure[n] > 0:
                mean, covariance = _update_state(mean, covariance, row, events[n], exposure[n])
            means[n], covariances[n] = mean, covariance
            covariance = covariance / kept[n]
        for n in range(count - 2, -1, -1):
            means[n] += kept[n] * (means[n + 1] - means[n])
        if not np.isfinite(means.sum() + covariances.sum()):
            raise FitError(f"the filter of dynamic overflows. Lower `prior_variance`. {_ADVICE}")
        return means, covariances

    def _compute_kept_precision(self, discount: float) -> Array:
        """The share of its precision that a state passes up. Drift ends with the last cell."""
        ages = np.minimum(self._grid[0], self._grid[0][self._anchors.max()])
        return discount ** (2 * np.append(np.diff(ages), 0))

    def _find_covariance_root(self, discount: float, covariances: Array) -> Array:
        """Going down, a state is its share `kept` of the one above, plus independent noise."""
        kept, count = self._compute_kept_precision(discount), len(covariances)
        values, vectors = np.linalg.eigh(covariances)
        noise = np.append(1 - kept[:-1], 1)[:, None] * np.maximum(values, 0)
        carried = np.append(0, np.cumsum(np.log(kept[:-1])))
        shares = np.triu(np.exp(np.minimum(carried - carried[:, None], 0)))
        root = np.einsum("xi,yij->xyj", self._design, vectors * np.sqrt(noise)[:, None])
        return np.linalg.qr((root * shares[..., None]).reshape(count, -1).T).R.T

    @cached_property
    def _grid(self) -> tuple[Array, Array]:
        return place_knots(self.experience.parts.age)

    @cached_property
    def _anchors(self) -> Array:
        """The knot at which each cell is observed: its middle, or its sixth year at most."""
        counts = np.bincount(self.experience.part_cell)
        return self._grid[1][np.cumsum(counts) - counts + np.minimum(counts // 2, 5)]

    def _build_design(self, ages: Array) -> Array:
        return ((ages[..., None] - self.settings.centre) / self.settings.scale) ** np.arange(2)

    @cached_property
    def _design(self) -> Array:
        return self._build_design(self._grid[0])

    @cached_property
    def _prior(self) -> tuple[Array, Array]:
        mean, variance = self.settings.prior_mean, self.settings.prior_variance
        if mean and variance:
            return np.array(mean), variance * np.eye(2)
        problem = LawProblem(
            replace(self.experience, variance_factor=1), "mu", None, "dynamic", _ADVICE
        )
        gompertz = LinearLaw(problem, self._build_design(problem.nodes.age), ("a", "b")).solve()
        vague = gompertz.root @ gompertz.root.T * self.experience.exposed.sum()
        return np.array(mean or gompertz.parameters), variance * np.eye(2) if variance else vague


def _update_state(
    mean: Array, covariance: Array, row: Array, events: float, exposure: float
) -> tuple[Array, Array]:
    """Match a gamma prior to ln mu, update it, and carry the change back to the state."""
    leverage = covariance @ row
    log_mu, variance = row @ mean, row @ leverage
    shape = 1 / variance + events
    change = np.log(shape / (np.exp(-log_mu) / variance + exposure)) - log_mu
    shrinkage = (1 - 1 / (shape * variance)) / variance
    narrowing = np.outer(leverage, leverage) * shrinkage
    return mean + leverage * change / variance, covariance - narrowing


def _compute_likelihood(experience: Experience, expected: Array) -> float:
    objective = Objective.of(None, experience)
    return objective.compute_value(expected[objective.used])
