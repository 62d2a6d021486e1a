"""The one path by which a method is fitted, checked and scored."""

from dataclasses import dataclass, replace

import numpy as np

from ...errors import FitError
from ..arrays import Array
from .bands import flag_open_parts
from .experience import Experience, place_year_nodes
from .method import Curve, Graduation, Method
from .open_bands import FREE_ROUNDS, fit_open_bands, refit_as_resolved
from .validity import check_method_suits, evaluate_parts

_MOST_TENFOLD_RISES = 4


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
        log_likelihood = float(
            experience.likelihood.compute_log_probabilities(graduation.expected)[cells].sum()
        )
        misfit = -2 * log_likelihood / experience.variance_factor
        return cls(
            graduation=graduation,
            experience=experience,
            log_likelihood=log_likelihood,
            deviance=float(
                experience.likelihood.compute_deviances(graduation.expected)[cells].sum()
            ),
            aic=float(misfit + 2 * parameters),
            bic=float(misfit + np.log(cells.sum()) * parameters),
            remark=remark,
        )

    @property
    def objective(self) -> float | None:
        return self.graduation.objective

    @property
    def effective_parameters(self) -> float:
        return self.graduation.effective_parameters

    @property
    def defined(self) -> Array:
        """Flags the cells in which the method gives a value."""
        return np.isfinite(self.graduation.expected)


def fit_method(experience: Experience, method: Method, *, estimate_variance: bool = False) -> Fit:
    """Graduate, or raise `FitError` with the cause and a method that would work."""
    check_method_suits(experience, method)
    given, remark = experience, ""
    graduation, experience = fit_open_bands(given, method)
    if estimate_variance:
        graduation, experience, remark = _fit_variance_factor(graduation, experience, method)
    if flag_open_parts(given).any() and _made_choices(graduation, method):
        given = replace(given, variance_factor=experience.variance_factor)
        graduation, experience = refit_as_resolved(graduation, given)
    remark = f"{graduation.remark} {remark}".strip()
    return Fit.from_graduation(graduation, experience, np.isfinite(graduation.expected), remark)


def predict_events(curve: Curve, experience: Experience) -> Array:
    """Each cell's expected events under a curve that need not have been fitted to it."""
    if not experience.initial:
        return experience.expected(evaluate_parts(curve, experience, experience.parts))
    nodes, weights = place_year_nodes(experience.parts)
    return experience.expected(-np.expm1(-evaluate_parts(curve, experience, nodes) @ weights))


def _fit_variance_factor(
    graduation: Graduation, experience: Experience, method: Method
) -> tuple[Graduation, Experience, str]:
    """Refit until the variance factor, which steers a smoother, is the one that its fit implies.

    A smoother that runs through every cell leaves nothing to estimate from. It is tried under a
    larger factor, and the last fit that gave an estimate is kept.
    """
    found = None
    for round_number in range(FREE_ROUNDS):
        factor = experience.variance_factor
        pearson = _estimate_pearson_factor(
            experience, graduation.expected, graduation.effective_parameters
        )
        if pearson is not None:
            found = graduation, experience, _describe_variance(factor, pearson)
            if abs(max(pearson, 1) / factor - 1) < 1e-3:
                break
        elif found or round_number == _MOST_TENFOLD_RISES:
            break
        factor = 10 * factor if pearson is None else max(pearson, 1.0)
        graduation, experience = fit_open_bands(replace(experience, variance_factor=factor), method)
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


def _made_choices(graduation: Graduation, method: Method) -> bool:
    resolved, given = (m.model_dump(exclude={"objective"}) for m in (graduation.settings, method))
    return resolved != given


def _estimate_pearson_factor(
    experience: Experience, expected: Array, parameters: float
) -> float | None:
    """Pearson's chi-square over its degrees of freedom, or None if it has less than one.

    Cells that expect under one event are pooled, or a single event in one would swamp the sum.
    """
    experience, expected = experience.rescale_to_counts(expected)
    variance = experience.likelihood.compute_variances(expected)
    used = experience.exposed & (variance > 0)
    events, expected, variance = experience.events[used], expected[used], variance[used]
    sparse = expected < 1
    pools = np.minimum(np.cumsum(expected * sparse), max(expected[sparse].sum() - 1, 0)).astype(int)
    groups = np.unique(np.where(sparse, -1 - pools, np.arange(len(events))), return_inverse=True)[1]
    freedom = groups.max(initial=-1) + 1 - parameters
    if freedom < 1:
        return None
    squares = np.bincount(groups, events - expected) ** 2 / np.bincount(groups, variance)
    return float(squares.sum() / freedom)
