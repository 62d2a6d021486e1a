"""Local polynomials and local likelihood (Loader, 1999)."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field, PositiveFloat

from ....errors import FitError
from ...arrays import Array
from ...numerics.scoring import ScoringStep, Trial, minimise_by_scoring
from ...rates.domain import Points
from ..experience import Experience
from ..method import Estimates, Graduation
from .bandwidth import (
    REACH,
    BandwidthRule,
    KernelSmoother,
    choose_bandwidths,
    describe_bandwidths,
    measure_prediction_error,
    measure_years_from_events,
    warn_of_distant_events,
)
from .grid import (
    assemble_graduation,
    average_cell_ages,
    convert_to_log_mu,
    convert_to_rates,
    place_knots,
)

_MOST_STEPS = 60
_WORST_CONDITION = 1e12
_FIX = "Widen the bandwidth, lower `degree`, or use auto."


class LocalPolynomial(KernelSmoother):
    """At each age, a polynomial is fitted to the cells nearby, and its value there is kept."""

    accepts_bands: ClassVar[bool] = True

    method: Literal["local_polynomial"] = "local_polynomial"
    degree: int = Field(1, ge=0, le=3)
    """The polynomial's degree."""
    objective: Literal["poisson", "binomial", "least_squares"] | None = None
    """A likelihood fits the polynomial to log mu; least_squares fits it to the crude rates. The
    default is poisson on central exposure, binomial on initial."""
    bandwidth: PositiveFloat | BandwidthRule = "leave_one_out_deviance"
    """In years. Or the one that best predicts each cell from the others, by the squared error in
    its crude rate (leave_one_out) or by its deviance."""

    def graduate(self, experience: Experience) -> Graduation:
        objective = self.objective or ("binomial" if experience.initial else "poisson")
        own = experience
        if objective != "least_squares":
            own = experience.convert_exposure(initial=objective == "binomial")
        if own.exposed.sum() < self.degree + 2:
            raise FitError(f"there are too few ages for a local degree of {self.degree}. {_FIX}")
        width, error, remark = self._choose_bandwidth(own)
        knots = place_knots(own.parts.age)[0]
        log_mu, sensitivity = _LocalFits(self, own, knots, width).estimate_at_targets()
        settings = self.model_copy(update={"bandwidth": width, "objective": objective})
        estimates = Estimates(("bandwidth",), np.array([width]))
        graduation = assemble_graduation(
            settings, experience, knots, log_mu, sensitivity, estimates
        )
        caution = warn_of_distant_events(experience, width)
        return replace(graduation, objective=error, remark=remark, caution=caution)

    def _choose_bandwidth(self, experience: Experience) -> tuple[float, float | None, str]:
        if not isinstance(rule := self.bandwidth, str):
            return rule, None, ""
        ages = average_cell_ages(experience)

        def measure_error(widths: list[float]) -> float:
            try:
                rates = _LocalFits(
                    self, experience, ages, widths[0], leaving_out=True
                ).predict_own_cells()
            except FitError:
                return np.inf
            return measure_prediction_error(rule, experience, rates)

        widths, minimum = choose_bandwidths(
            measure_error, [ages], measure_years_from_events(experience, ages).max() / REACH
        )
        return widths[0], minimum, describe_bandwidths(rule, widths)


@dataclass(frozen=True)
class _LocalFits:
    """One weighted fit for each target age, all solved together along the first axis."""

    settings: LocalPolynomial
    experience: Experience
    targets: Array
    bandwidth: float
    leaving_out: bool = False
    """The targets are the exposed cells, and each fit ignores its own."""

    def estimate_at_targets(self) -> tuple[Array, Array]:
        """log mu, and its change for one more event in each exposed cell."""
        coefficients, inverse, scores = self._solve()
        powers = self._raise_distances(self.targets[:, None])[:, 0]
        values = np.sum(powers * coefficients, axis=1)
        sensitivity = np.einsum("tp,tpq,tqc->tc", powers, inverse, scores, optimize=True)
        if not self._on_rates:
            return values, sensitivity
        fix = 'Use objective = "poisson", which cannot, or auto.'
        log_mu = convert_to_log_mu(
            values, Points(self.targets), self.experience, self.settings.name, fix
        )
        return log_mu, sensitivity / convert_to_rates(log_mu, self.experience)[1][:, None]

    def predict_own_cells(self) -> Array:
        exposed = self.experience.exposed
        expected = self._expect_events(self._solve()[0])[0][:, exposed]
        return np.diag(expected) / self.experience.exposure_years[exposed]

    @property
    def _on_rates(self) -> bool:
        return self.settings.objective == "least_squares"

    @cached_property
    def _centres(self) -> Array:
        """Beyond the data, the outermost fit is carried on."""
        ages = average_cell_ages(self.experience)
        return np.clip(self.targets, ages.min(), ages.max())

    @cached_property
    def _weights(self) -> Array:
        logs = self.settings.log_weights(
            self._centres, average_cell_ages(self.experience), self.bandwidth
        )
        if self.leaving_out:
            np.fill_diagonal(logs, -np.inf)
        return np.exp(logs - logs.max(axis=1, keepdims=True))

    def _raise_distances(self, ages: Array) -> Array:
        distance = (ages - self._centres[:, None]) / self.bandwidth
        return np.polynomial.polynomial.polyvander(distance, self.settings.degree)

    @cached_property
    def _design(self) -> Array:
        """Target, power, part."""
        return self._raise_distances(self.experience.parts.age).transpose(0, 2, 1)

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
            settled = self._on_rates or np.abs(move).max() < (1e-5 if self.leaving_out else 1e-9)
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
        age = self.targets[np.argmax(badness)]
        return FitError(f"the data near age {age:g} cannot determine a local polynomial. {_FIX}")
