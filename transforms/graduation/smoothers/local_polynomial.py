"""Local polynomials and local likelihood (Loader, 1999)."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import product
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field, PositiveFloat

from ....errors import FitError
from ...arrays import Array
from ...numerics.scoring import ScoringStep, Trial, minimise_by_scoring
from ...rates.domain import Points
from ..experience import Experience
from ..method import Graduation
from .bandwidth import (
    REACH,
    BandwidthRule,
    KernelSmoother,
    choose_bandwidths,
    describe_bandwidths,
    label_bandwidths,
    list_bandwidths,
    measure_prediction_error,
    measure_years_from_events,
    warn_of_distant_events,
)
from .grid import (
    assemble_graduation,
    convert_to_log_mu,
    convert_to_rates,
    locate_cells,
    mesh_knots,
    place_knots,
)

_MOST_STEPS = 60
_WORST_CONDITION = 1e12
_MOST_PAIRS = 10_000_000
"""Of a knot and a cell. Every fit weighs every cell, and the errors keep a matrix of this size."""
_PAIRS_AT_ONCE = 300_000
_MOST_LEFT_OUT = 100
"""In two dimensions, the cells by which bandwidths are judged."""
_FIX = "Widen the bandwidth, lower `degree`, or use auto."


class LocalPolynomial(KernelSmoother):
    """At each point, a polynomial is fitted to the cells nearby, and its value there is kept."""

    accepts_bands: ClassVar[bool] = True
    most_dimensions: ClassVar[int] = 2

    method: Literal["local_polynomial"] = "local_polynomial"
    degree: int = Field(1, ge=0, le=3)
    """The polynomial's degree. In two dimensions it has every product up to that total degree."""
    objective: Literal["poisson", "binomial", "least_squares"] | None = None
    """A likelihood fits the polynomial to log mu; least_squares fits it to the crude rates. The
    default is poisson on central exposure, binomial on initial."""
    bandwidth: PositiveFloat | tuple[PositiveFloat, PositiveFloat] | BandwidthRule = (
        "leave_one_out_deviance"
    )
    """In years: a number, or one for each dimension. Or the one that best predicts each cell from
    the others, by the squared error in its crude rate (leave_one_out) or by its deviance. In two
    dimensions, 100 cells spread over the surface stand for all."""

    def graduate(self, experience: Experience) -> Graduation:
        objective = self.objective or ("binomial" if experience.initial else "poisson")
        own = experience
        if objective != "least_squares":
            own = experience.convert_exposure(initial=objective == "binomial")
        if own.exposed.sum() < self.degree + 2:
            raise FitError(f"there are too few ages for a local degree of {self.degree}. {_FIX}")
        knots = {axis: place_knots(values)[0] for axis, values in own.parts.axes.items()}
        targets = np.column_stack(list(mesh_knots(knots).axes.values()))
        if len(targets) * len(own.parts.age) > _MOST_PAIRS:
            raise FitError(
                f"{len(own.events):,} cells are too many for {self.name}. Narrow the ranges "
                "fitted, or use p_spline, kernel or auto."
            )
        widths, error, remark = self._resolve_bandwidths(own)
        batches = np.array_split(targets, 1 + len(targets) * len(own.parts.age) // _PAIRS_AT_ONCE)
        found = [_LocalFits(self, own, batch, widths).estimate_at_targets() for batch in batches]
        log_mu, sensitivity = map(np.concatenate, zip(*found, strict=True))
        resolved = widths[0] if len(widths) == 1 else tuple(widths)
        settings = self.model_copy(update={"bandwidth": resolved, "objective": objective})
        graduation = assemble_graduation(
            settings, experience, knots, log_mu, sensitivity, label_bandwidths(widths, own)
        )
        caution = warn_of_distant_events(experience, widths[0])
        return replace(graduation, objective=error, remark=remark, caution=caution)

    def _resolve_bandwidths(self, experience: Experience) -> tuple[list[float], float | None, str]:
        if not isinstance(rule := self.bandwidth, str):
            return list_bandwidths(rule, experience), None, ""
        places = locate_cells(experience)
        left_out = np.arange(len(places))
        if places.shape[1] > 1:  # Steps of the golden ratio fall in no pattern of rows or columns.
            shares = np.arange(_MOST_LEFT_OUT) * (np.sqrt(5) - 1) / 2 % 1
            left_out = np.unique((shares * len(places)).astype(int))
        others = np.ones(len(experience.events), bool)
        others[np.flatnonzero(experience.exposed)[left_out]] = False
        judges = experience.without(others)

        def measure_error(widths: list[float]) -> float:
            try:
                fits = _LocalFits(self, experience, places[left_out], widths, left_out)
                return measure_prediction_error(rule, judges, fits.predict_own_cells())
            except FitError:
                return np.inf

        least = measure_years_from_events(experience, places[:, 0]).max() / REACH
        widths, minimum = choose_bandwidths(measure_error, list(places.T), least)
        return widths, minimum, describe_bandwidths(rule, widths)


@dataclass(frozen=True)
class _LocalFits:
    """One weighted fit for each target, all solved together along the first axis."""

    settings: LocalPolynomial
    experience: Experience
    targets: Array
    """A row for each target, and a column for each axis."""
    bandwidths: list[float]
    left_out: Array | None = None
    """If the targets are exposed cells: each one's number among those. Its fit then ignores it."""

    def estimate_at_targets(self) -> tuple[Array, Array]:
        """log mu, and its change for one more event in each exposed cell."""
        coefficients, inverse, scores = self._solve()
        powers = self._raise_distances(self.targets[:, None])[..., 0]
        values = np.sum(powers * coefficients, axis=1)
        sensitivity = np.einsum("tp,tpq,tqc->tc", powers, inverse, scores, optimize=True)
        if not self._on_rates:
            return values, sensitivity
        fix = 'Use objective = "poisson", which cannot, or auto.'
        log_mu = convert_to_log_mu(values, self._points, self.experience, self.settings.name, fix)
        return log_mu, sensitivity / convert_to_rates(log_mu, self.experience)[1][:, None]

    def predict_own_cells(self) -> Array:
        own = np.flatnonzero(self.experience.exposed)[self.left_out]
        expected = self._expect_events(self._solve()[0])[0][np.arange(len(own)), own]
        return expected / self.experience.exposure_years[own]

    @property
    def _on_rates(self) -> bool:
        return self.settings.objective == "least_squares"

    @property
    def _points(self) -> Points:
        return Points(**dict(zip(self.experience.bounds, self.targets.T, strict=True)))

    @cached_property
    def _places(self) -> Array:
        return locate_cells(self.experience)

    @cached_property
    def _centres(self) -> Array:
        """Beyond the data, the outermost fit is carried on."""
        return np.clip(self.targets, self._places.min(axis=0), self._places.max(axis=0))

    @cached_property
    def _weights(self) -> Array:
        by_axis = zip(self._centres.T, self._places.T, self.bandwidths, strict=True)
        logs = np.sum([self.settings.log_weights(*axis) for axis in by_axis], axis=0)
        if self.left_out is not None:
            logs[np.arange(len(logs)), self.left_out] = -np.inf
        return np.exp(logs - logs.max(axis=1, keepdims=True))

    @cached_property
    def _exponents(self) -> list[tuple[int, ...]]:
        """Of each term, by axis. An axis with few values takes only the powers that they fix."""
        degree, exposed = self.settings.degree, self.experience.exposed
        counts = [len(np.unique(starts[exposed])) for starts, _ in self.experience.bounds.values()]
        return [
            each
            for each in product(*(range(min(n, degree + 1)) for n in counts))
            if sum(each) <= degree
        ]

    def _raise_distances(self, places: Array) -> Array:
        """Target, term, place."""
        distances = np.moveaxis((places - self._centres[:, None]) / self.bandwidths, -1, 0)
        powers = [np.polynomial.polynomial.polyvander(d, self.settings.degree) for d in distances]
        terms = (
            reduce(np.multiply, (own[..., n] for own, n in zip(powers, exponents, strict=True)))
            for exponents in self._exponents
        )
        return np.stack(list(terms), axis=1)

    @cached_property
    def _design(self) -> Array:
        return self._raise_distances(np.column_stack(list(self.experience.parts.axes.values())))

    def _expect_events(self, coefficients: Array) -> tuple[Array, Array]:
        """Expected events in every cell under each fit, and their slopes in the exposed cells."""
        experience, values = self.experience, (coefficients[:, None] @ self._design)[:, 0]
        if self._on_rates:
            rates, slopes = values, np.ones(values.shape)
        else:  # Far from its target, where it has no weight, a polynomial may overflow.
            rates, slopes = convert_to_rates(
                np.clip(values, -200, 3 if experience.initial else 50), experience
            )
        slopes = experience.expected(self._design * slopes[:, None])[..., experience.exposed]
        return experience.expected(rates), slopes

    def _evaluate(self, coefficients: Array) -> Trial[tuple[Array, Array]]:
        """Each fit's loss is its weighted deviance. Least squares, in one step, needs none."""
        expected, slopes = self._expect_events(coefficients)
        losses = np.zeros(len(expected))
        if not self._on_rates:
            deviances = self.experience.likelihood.compute_deviances(expected)
            losses = np.sum(self._weights * deviances[:, self.experience.exposed], axis=1)
        return Trial(coefficients, losses, (expected, slopes))

    def _solve(self) -> tuple[Array, Array, Array]:
        """By scoring: coefficients, inverse information, and the score's slope in the events."""
        experience, exposed = self.experience, self.experience.exposed
        events, exposure = experience.events[exposed], experience.exposure_years[exposed]
        start = np.zeros(self._design.shape[:2])
        if not self._on_rates:
            level = np.log(self._weights @ events / (self._weights @ exposure))
            start[:, 0] = np.clip(level, -200, 0)
        inverse = scores = np.zeros(0)

        def propose(trial: Trial[tuple[Array, Array]]) -> ScoringStep:
            nonlocal inverse, scores
            expected, slopes = trial.detail
            variance = exposure**2
            if not self._on_rates:
                variance = experience.likelihood.compute_variances(expected)[:, exposed]
            scores = slopes * (self._weights / variance)[:, None]
            inverse = self._invert_information(scores @ slopes.transpose(0, 2, 1))
            move = (inverse @ scores @ (events - expected[:, exposed])[..., None])[..., 0]
            settled = self._on_rates or np.abs(move).max() < (
                1e-9 if self.left_out is None else 1e-5
            )
            return ScoringStep(move, settled=settled, slack=1e-9 * np.abs(trial.loss) + 1e-8)

        descent = minimise_by_scoring(self._evaluate, propose, self._evaluate(start), _MOST_STEPS)
        if not descent.converged:
            raise self._report_undetermined(np.abs(descent.step.move).max(axis=1))
        return descent.trial.parameters + descent.step.move, inverse, scores

    def _invert_information(self, information: Array) -> Array:
        sizes = np.sqrt(np.einsum("tpp->tp", information))
        scales = sizes[:, :, None] * sizes[:, None]
        conditions = np.linalg.cond(np.nan_to_num(information / scales), 1)
        if not conditions.max() < _WORST_CONDITION:
            raise self._report_undetermined(conditions)
        return np.linalg.inv(information / scales) / scales

    def _report_undetermined(self, badness: Array) -> FitError:
        place = self._points.describe(np.arange(len(badness)) == np.argmax(badness))
        return FitError(f"the data near {place} cannot determine a local polynomial. {_FIX}")
