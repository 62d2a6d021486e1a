"""`auto` in two dimensions: its curve by age, times a smooth surface."""

from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...numerics.banded import SparseRows
from ...numerics.likelihood import TINY
from ...rates.domain import Points
from ..experience import Experience
from ..grid_curve import GridCurve
from ..method import Graduation, Method
from ..penalised.curve import make_likelihood_curve
from ..penalised.infant import add_infant_knots, can_free_infant
from ..penalised.margins import (
    Margin,
    Tensor,
    can_fix_polynomials,
    choose_knots,
    make_difference_margin,
    make_spline_margin,
)
from ..penalised.misfit import Misfit, flag_informative_cells
from ..penalised.regression import PenalisedFit, PenalisedRegression
from ..penalised.reml import fit_penalised
from ..penalised.whittaker import label_smoothing
from .by_age import graduate_by_age
from .priors import Recipe

AGES_PER_PIECE = 3
MOST_PIECES = 32
FEWEST_AGES_FOR_SPLINE = 16
FEWEST_EVENTS_FOR_TRENDS = 50
"""With fewer, the surface is smoothed toward a constant instead of a plane."""
LEAST_THIN_SMOOTHING = 1.0
"""On so few events, REML left to itself can put a spike on each."""


def graduate_surface(
    experience: Experience, recipe: Recipe, settings: Method, smoothing: tuple[float, float] | None
) -> Graduation:
    by_age = graduate_by_age(_pool_by_age(experience), recipe, settings)
    assert isinstance(by_age.curve, GridCurve)
    tensor = _make_tensor(experience)
    base, (ages, others) = by_age.curve, tensor.knots.values()
    problem = PenalisedRegression(Misfit(experience), tensor, np.log(base.mu(experience.parts)))
    solution = fit_penalised(
        problem, smoothing, 0 if _has_enough_events(experience) else LEAST_THIN_SMOOTHING
    )
    curve, parameters = make_likelihood_curve(problem, solution)
    root, extra = _carry_over_uncertainty(base, problem, solution)
    extra = min(extra, by_age.effective_parameters)
    log_mu = curve.log_mu + np.log(base.mu(Points(ages))).repeat(len(others))
    along_age, along_other = solution.smoothing.tolist()
    return Graduation(
        settings=settings.model_copy(update={"smoothing": (along_age, along_other)}),
        curve=add_infant_knots(replace(curve, log_mu=log_mu, root=root)),
        expected=np.where(experience.exposed, solution.tangent.expected, 0),
        objective=problem.misfit.report_objective(solution.tangent),
        effective_parameters=min(parameters + extra, float(experience.exposed.sum())),
        estimates=label_smoothing(curve, solution.smoothing),
        remark=(
            f"{by_age.remark} Its change by {list(tensor.margins)[1]} is a surface with "
            f"{parameters:.1f}, smoothed {'as given' if smoothing else 'by REML'}."
        ),
    )


def _pool_by_age(experience: Experience) -> Experience:
    """Sum out the other axis, with its effect on the level moved into the exposure."""
    data = experience.convert_exposure(initial=False)
    (starts, ends), group = _find_distinct_pairs(*data.bounds["age"])
    (cells, ages), part = _find_distinct_pairs(group[data.part_cell], data.parts.age)
    factor = _fit_level_factors(data, group)
    return replace(
        data,
        events=np.bincount(group, data.events),
        exposure_years=np.bincount(group, data.exposure_years * factor),
        bounds={"age": (starts, ends)},
        parts=Points(ages),
        part_cell=cells.astype(int),
        part_exposure_years=np.bincount(part, data.part_exposure_years * factor[data.part_cell]),
    )


def _find_distinct_pairs(first: Array, second: Array) -> tuple[Array, Array]:
    """The distinct pairs as two rows, and the place of each pair among them."""
    pairs, places = np.unique(
        np.stack([first, second], axis=1, dtype=float).view(complex), return_inverse=True
    )
    return np.array([np.real(pairs), np.imag(pairs)]), places.ravel()


def _fit_level_factors(data: Experience, age_group: Array) -> Array:
    """Each cell's factor for its duration or year, by proportional fitting, slightly shrunk."""
    _, (starts, _) = data.bounds.values()
    line, factor = np.searchsorted(choose_knots(starts), starts), np.ones(len(starts))
    for _ in range(10):
        exposure = np.bincount(age_group, data.exposure_years * factor) + TINY
        rate = np.bincount(age_group, data.events) / exposure
        expected = np.bincount(line, data.exposure_years * rate[age_group])
        factor = ((np.bincount(line, data.events) + 2) / (expected + 2))[line]
    return factor


def _has_enough_events(experience: Experience) -> bool:
    return experience.events.sum() >= FEWEST_EVENTS_FOR_TRENDS * experience.variance_factor


def _make_tensor(experience: Experience) -> Tensor:
    (_, ages), (axis, values) = experience.parts.axes.items()
    enough = _has_enough_events(experience)
    order = (
        2
        if enough and can_fix_polynomials(experience, flag_informative_cells(experience), (2, 2))
        else 1
    )
    if enough and can_free_infant(experience, (order, order)):
        age = _make_age_margin(choose_knots(ages[ages >= 1]), order).prepend_free_knot(ages.min())
    else:
        age = _make_age_margin(choose_knots(ages), order)
    knots = choose_knots(values)
    # Selection and recovery change fastest at first, so duration is smoothed on its square root.
    positions = np.sign(knots) * np.sqrt(np.abs(knots)) if axis == "duration" else knots
    return Tensor({"age": age, axis: make_difference_margin(knots, order, positions)})


def _make_age_margin(knots: Array, order: int) -> Margin:
    if len(knots) < FEWEST_AGES_FOR_SPLINE:
        return make_difference_margin(knots, order)
    return make_spline_margin(knots, order, min(len(knots) // AGES_PER_PIECE, MOST_PIECES))


def _carry_over_uncertainty(
    base: GridCurve, problem: PenalisedRegression, solution: PenalisedFit
) -> tuple[Array, float]:
    """The uncertainty of the curve by age that the surface does not take up, and its parameters."""
    data, slopes = problem.misfit.experience, solution.tangent.slopes
    distinct, position = np.unique(data.parts.age, return_inverse=True)
    by_age = base.root_at(Points(distinct))
    errors = data.by_cell(by_age.T.take(position, axis=1) * slopes)
    rows, size = problem.compute_jacobian(slopes)[data.part_cell], problem.tensor.size
    each_age = SparseRows(rows.index + size * position[:, None], rows.weight)
    pulls = by_age.T @ each_age.multiply_transposed(slopes, size * len(distinct)).reshape(-1, size)
    taken = solution.factor.solve(pulls.T).T
    parameters = (errors.ravel() @ errors.ravel() - np.sum(pulls * taken)) / data.variance_factor
    ages, others = problem.tensor.knots.values()
    root = base.root_at(Points(ages)).repeat(len(others), axis=0)
    root -= problem.tensor.evaluate_on_knots(taken).T
    return root, float(parameters)
