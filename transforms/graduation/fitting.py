"""The one path by which a method is fitted, checked and scored."""

from dataclasses import dataclass, replace

import numpy as np

from ...errors import FitError
from ..arrays import Array
from ..rates.domain import Points
from .bands import convert_to_expected, convert_to_years, flag_open_parts, spread_open_bands
from .experience import Experience
from .likelihood import deviances, log_likelihoods, pearson_factor, year_nodes
from .method import Curve, Graduation, Method

_MOST_ROUNDS = 60
_FREE_ROUNDS = 15
"""After this many rounds a method keeps its automatic choices, which could otherwise cycle."""
_MOST_TENFOLD_RISES = 4
_SETTLED = 1e-7
_REMEMBERED_ROUNDS = 4


@dataclass(frozen=True, kw_only=True)
class Fit:
    """A valid graduation, with scores that compare across methods and objectives.

    The scores come from the Poisson likelihood on central exposure and the binomial on initial,
    whatever the method optimised. AIC and BIC divide it by the variance factor.
    """

    graduation: Graduation
    experience: Experience
    """As fitted: with open bands spread by the curve, and the variance factor in force."""
    log_likelihood: float
    deviance: float
    aic: float
    bic: float
    remark: str = ""

    @classmethod
    def from_graduation(
        cls, graduation: Graduation, experience: Experience, cells: Array, remark: str
    ) -> "Fit":
        """Scored on the flagged cells, which bear their share of the parameters."""
        cells = cells & experience.exposed
        fitted = np.isfinite(graduation.expected) & experience.exposed
        parameters = graduation.effective_parameters * cells.sum() / fitted.sum()
        log_likelihood = float(log_likelihoods(experience, graduation.expected)[cells].sum())
        misfit = -2 * log_likelihood / experience.variance_factor
        return cls(
            graduation=graduation,
            experience=experience,
            log_likelihood=log_likelihood,
            deviance=float(deviances(experience, graduation.expected)[cells].sum()),
            aic=float(misfit + 2 * parameters),
            bic=float(misfit + np.log(cells.sum()) * parameters),
            remark=remark,
        )

    @property
    def defined(self) -> Array:
        """Flags the cells in which the method gives a value."""
        return np.isfinite(self.graduation.expected)


def fit_method(experience: Experience, method: Method, *, estimate_variance: bool = False) -> Fit:
    """Graduate, or raise `FitError` with the cause and a method that would work."""
    _check_suits(experience, method)
    given, remark = experience, ""
    graduation, experience = _fit_open_bands(given, method)
    if estimate_variance:
        graduation, experience, remark = _fit_variance_factor(graduation, experience, method)
    if flag_open_parts(given).any() and _made_choices(graduation, method):
        given = replace(given, variance_factor=experience.variance_factor)
        graduation, experience = _refit_as_resolved(graduation, given)
    remark = f"{graduation.remark} {remark}".strip()
    return Fit.from_graduation(graduation, experience, np.isfinite(graduation.expected), remark)


def predict_events(curve: Curve, experience: Experience) -> Array:
    """Each cell's expected events under a curve that need not have been fitted to it."""
    if not experience.initial:
        return experience.expected(_evaluate_parts(curve, experience, experience.parts))
    nodes, weights = year_nodes(experience.parts)
    return experience.expected(-np.expm1(-_evaluate_parts(curve, experience, nodes) @ weights))


def _evaluate_parts(curve: Curve, experience: Experience, at: Points) -> Array:
    """mu at points whose first axis runs over the parts, each on its own segment's curve."""
    mu = np.empty(at.age.shape)
    for values, cells in experience.segments:
        parts = cells[experience.part_cell]
        own = Points(**{axis: coordinates[parts] for axis, coordinates in at.axes.items()})
        with np.errstate(all="ignore"):
            mu[parts] = curve.in_segment(values).mu(own)
    return mu


def _check_suits(experience: Experience, method: Method) -> None:
    axes = list(experience.bounds)
    if len(axes) > method.most_dimensions:
        others = "whittaker, p_spline, kernel, glm or law" if len(axes) == 2 else "glm or law"
        raise FitError(
            f"{method.name} cannot graduate over {' and '.join(axes)}. "
            f"Use {others}, or take a dimension out of `over`."
        )
    if experience.banded and not method.accepts_bands:
        raise FitError(
            f"{method.name} needs single years, and these data are in bands. "
            "Use auto, whittaker, p_spline or a law such as gompertz, which fit a band's total; "
            "or leave an open band out with `fit_ages`."
        )
    if not experience.events.sum() > 0:
        raise FitError(
            "there are no events to graduate, and no method can do without. "
            "Merge this segment with another, leave it out with `where`, or give its rate."
        )
    ages = len(np.unique(experience.bounds["age"][0][experience.exposed]))
    if ages < method.fewest_ages:
        raise FitError(
            f"{method.name} needs exposure at {method.fewest_ages} ages or more, and there is "
            f"some at only {ages}. Use gm with s = 1, which is a constant rate, or add data."
        )


def _graduate_and_check(experience: Experience, method: Method) -> Graduation:
    try:
        with np.errstate(all="ignore"):
            graduation = method.graduate(experience)
    except np.linalg.LinAlgError:
        raise FitError(
            f"the data cannot determine the curve of {method.name}. Use gompertz, or add data."
        ) from None
    _check_valid(graduation, experience, method.name)
    return graduation


def _check_valid(graduation: Graduation, experience: Experience, name: str) -> None:
    cell, expected = experience.part_cell, graduation.expected
    mu = _evaluate_parts(graduation.curve, experience, experience.parts)
    defined = ~np.isnan(expected)[cell]
    faults = {
        "goes negative": mu < 0,
        "has no finite value": ~np.isfinite(mu) | np.isinf(expected)[cell] | ~defined.any(),
        "is zero, though there are events,": ((expected <= 0) & (experience.events > 0))[cell],
    }
    for fault, flagged in faults.items():
        if (flagged := flagged & (defined | ~defined.any())).any():
            raise FitError(
                f"the curve of {name} {fault} at {experience.parts.describe(flagged)}. "
                f"Use {'gompertz' if name == 'auto' else 'auto'}, or narrow `fit_ages`."
            )


def _fit_open_bands(experience: Experience, method: Method) -> tuple[Graduation, Experience]:
    """Find the curve whose own survivorship spreads the open bands that it is fitted to."""
    graduation = _graduate_and_check(experience, method)
    is_open = flag_open_parts(experience) & experience.exposed[experience.part_cell]
    if not is_open.any():
        return graduation, experience
    years, standard = convert_to_years(experience), experience.part_standard_mu
    totals = years.exposure_years[experience.part_cell][is_open]
    outputs, gaps = [], []
    for round_number in range(_MOST_ROUNDS):
        mu = _evaluate_parts(graduation.curve, experience, experience.parts)
        spread = spread_open_bands(
            years, mu if standard is None else mu * standard
        ).part_exposure_years
        outputs.append(spread[is_open] / totals)
        gaps.append(outputs[-1] - years.part_exposure_years[is_open] / totals)
        if np.abs(gaps[-1]).max() < _SETTLED * (1 if round_number < _FREE_ROUNDS else 100):
            return graduation, experience
        spread[is_open] = totals * _accelerate_rounds(outputs, gaps)
        years = replace(years, part_exposure_years=spread)
        experience = convert_to_expected(years, standard)
        if round_number < _FREE_ROUNDS:
            graduation = _graduate_and_check(experience, method)
        else:
            kept = _graduate_and_check(experience, graduation.settings)
            graduation = replace(kept, remark=graduation.remark)
    raise FitError(
        f"{method.name} does not converge within the open band of ages. "
        "Leave that band out with `fit_ages`, or use gompertz or kannisto."
    )


def _made_choices(graduation: Graduation, method: Method) -> bool:
    resolved, given = (m.model_dump(exclude={"objective"}) for m in (graduation.settings, method))
    return resolved != given


def _refit_as_resolved(chosen: Graduation, experience: Experience) -> tuple[Graduation, Experience]:
    """Spread the open bands afresh under the final choices, so that those repeat the curve."""
    again, experience = _fit_open_bands(experience, chosen.settings)
    return replace(chosen, curve=again.curve, expected=again.expected), experience


def _accelerate_rounds(outputs: list[Array], gaps: list[Array]) -> Array:
    """The mix of recent rounds with the smallest gap (Anderson, 1965), if it is a valid spread."""
    if len(gaps) == 1 or np.abs(gaps[-1]).max() > np.abs(gaps[-2]).max():
        return outputs[-1]
    mix = np.linalg.lstsq(np.diff(gaps[-_REMEMBERED_ROUNDS:], axis=0).T, gaps[-1], rcond=1e-8)[0]
    shares = outputs[-1] - mix @ np.diff(outputs[-_REMEMBERED_ROUNDS:], axis=0)
    return np.maximum(shares, 0) if shares.min() > -_SETTLED / 100 else outputs[-1]


def _fit_variance_factor(
    graduation: Graduation, experience: Experience, method: Method
) -> tuple[Graduation, Experience, str]:
    """Refit until the variance factor, which steers a smoother, is the one that its fit implies.

    A smoother that runs through every cell leaves nothing to estimate from. It is tried under a
    larger factor, and the last fit that gave an estimate is kept.
    """
    found = None
    for round_number in range(_FREE_ROUNDS):
        factor = experience.variance_factor
        pearson = pearson_factor(experience, graduation.expected, graduation.effective_parameters)
        if pearson is not None:
            found = graduation, experience, _describe_variance(factor, pearson)
            if abs(max(pearson, 1) / factor - 1) < 1e-3:
                break
        elif found or round_number == _MOST_TENFOLD_RISES:
            break
        factor = 10 * factor if pearson is None else max(pearson, 1.0)
        graduation, experience = _fit_open_bands(
            replace(experience, variance_factor=factor), method
        )
    if found is None:
        raise FitError(
            "there are too few cells with events to estimate the variance factor. "
            "Give `variance_factor` as a number, or use a method with fewer parameters."
        )
    return found


def _describe_variance(factor: float, pearson: float) -> str:
    if factor == 1 and pearson <= 1:
        return f"The variance factor is 1: its estimate is {pearson:.3g}."
    doubt = f", though the fit implies {pearson:.3g}" if abs(pearson / factor - 1) > 0.01 else ""
    return f"The variance factor is estimated at {factor:.4g}{doubt}."
