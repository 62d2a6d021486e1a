"""What a curve may look like before the data are seen: a mixture of normal priors on log mu.

Each prior is a *shape*, such as the family of Makeham curves, plus departures from it on three
scales of age. Shapes and weights are learnt, and stored in a numbered recipe.
"""

import json
from dataclasses import dataclass, field
from functools import cache, lru_cache
from importlib.resources import files

import numpy as np

from ...arrays import Array
from ...numerics.banded import get_lapack_routine
from ...numerics.splines import evaluate_b_splines
from ..experience import Experience
from ..penalised.margins import choose_knots

SHAPE_BREAKS = np.r_[1, 3, 6, 9, 12, 14, 16, 18, 20, 23, 26, 30:100:5, 100, 107, 114, 121.0]
GENERAL_SHAPES = ("level", "slope", "trend")
"""These know nothing of mortality, and measure age as a share of the data's span."""
DETAIL = {4e3: (20, 1e-6), 4e4: (28, 1e-6), 4e5: (56, 1e-7), np.inf: (125, 1e-8)}
"""Fewer events than this -> the number of coefficients, and the jitter."""


@dataclass(frozen=True)
class Prior:
    """A shape, how far a curve may depart from it, and how likely that is beforehand."""

    shape: str
    departures: tuple[float, float, float]
    """The standard deviation of log mu about the shape: broad, medium and fine."""
    weight: float

    @property
    def family(self) -> str:
        """Data cannot tell national tables from insured ones, so they count as one family."""
        name = self.shape.rstrip("_0123456789")
        return "tables" if name in ("national", "insured") else name


@dataclass(frozen=True, eq=False)
class Recipe:
    """One edition of what `auto` has learnt. The first prior gives the pilot curve."""

    shapes: dict[str, Array]
    """On the shape basis: a row for the mean, then one for each independent way of varying."""
    priors: tuple[Prior, ...]
    typical_tables: dict[str, list[str]] = field(default_factory=dict)
    """Shape -> the names of published tables that it summarises, the nearest to its mean first."""


@cache
def load_recipe(number: int, relative: bool) -> Recipe:
    """A stored recipe, with its priors for a ratio to a standard table or those for a rate."""
    stored = json.loads(
        files(str(__package__)).joinpath(f"recipe_{number}.json").read_text("utf-8")
    )
    priors = stored["ratio_priors" if relative else "rate_priors"]
    return Recipe(
        {name: np.array(rows) / 1e4 for name, rows in stored["shapes"].items()},
        tuple(Prior(shape, tuple(departures), weight) for shape, *departures, weight in priors),
        stored["typical_tables"],
    )


@dataclass(frozen=True)
class Mixture:
    """The priors at one set of ages, as normal distributions of a spline's coefficients."""

    knots: Array
    basis: Array
    means: Array
    precisions: Array
    log_weights: Array
    """Each includes half the log determinant of its precision."""


def evaluate_shape_basis(ages: Array) -> Array:
    """Age 0 alone, then cubic B-splines that are closest where mortality bends most."""
    splines = evaluate_b_splines(np.clip(ages, 0, SHAPE_BREAKS[-1]), SHAPE_BREAKS, 3)
    return np.column_stack([ages < 1, splines])


def choose_mixture(recipe: Recipe, experience: Experience) -> Mixture:
    """More events can show finer detail, and get a spline with more coefficients."""
    events = experience.events.sum() / experience.variance_factor
    size, jitter = next(detail for most, detail in DETAIL.items() if events < most)
    return build_mixture(recipe, np.unique(experience.parts.age).tobytes(), size, jitter)


@lru_cache(maxsize=48)
def build_mixture(recipe: Recipe, ages: bytes, size: int, jitter: float) -> Mixture:
    """`jitter` is a variance added to each of `size` coefficients, so that no prior is singular."""
    knots = choose_knots(np.frombuffer(ages))
    basis = _make_basis(knots, size)
    project = np.linalg.solve(basis.T @ basis, basis.T)
    shapes = {name: rows @ project.T for name, rows in _evaluate_shapes(recipe, knots).items()}
    departures = {
        general: project @ _compute_departure_covariances(knots, general) @ project.T
        for general in (0, 1)
    }
    covariances = np.array([
        shapes[prior.shape][1:].T @ shapes[prior.shape][1:]
        + np.tensordot(np.square(prior.departures), departures[prior.shape in GENERAL_SHAPES], 1)
        for prior in recipe.priors
    ])  # fmt: skip
    factors = np.linalg.cholesky(covariances + jitter * np.eye(basis.shape[1]))
    roots = np.array([get_lapack_routine("trtri")(factor.T)[0].T for factor in factors])
    volumes = np.log(np.einsum("kii->ki", roots)).sum(axis=1)
    return Mixture(
        knots=knots,
        basis=basis,
        means=np.array([shapes[prior.shape][0] for prior in recipe.priors]),
        precisions=roots.transpose(0, 2, 1) @ roots,
        log_weights=np.log([prior.weight for prior in recipe.priors]) + volumes,
    )


def _make_basis(knots: Array, size: int) -> Array:
    if len(knots) <= 1.2 * size:
        return np.eye(len(knots))
    infant = knots[0] < 1 <= knots[1]
    older = knots[int(infant) :]
    density = np.cumsum(1 + 1.5 * np.exp(-((older / 25) ** 2)))
    wanted = np.linspace(density[0], density[-1], size - 2 - infant)
    places = np.interp(wanted, density, np.arange(len(older))).round().astype(int)
    # A break next to an end would leave more coefficients there than ages.
    splines = evaluate_b_splines(knots, older[np.setdiff1d(places, [1, len(older) - 2])], 3)
    return np.column_stack([knots < 1, splines]) if infant else splines


def _evaluate_shapes(recipe: Recipe, ages: Array) -> dict[str, Array]:
    basis, ones = evaluate_shape_basis(ages), np.ones(len(ages))
    level = np.array([-3 * ones, 5 * ones])
    return {name: rows @ basis.T for name, rows in recipe.shapes.items()} | {
        "level": np.r_[level, [0.03 * _scale_ages(ages)]],
        "slope": np.r_[level, [0.5 * _scale_ages(ages)]],
        "trend": np.r_[level, [3 * _scale_ages(ages)]],
    }


def _scale_ages(ages: Array) -> Array:
    return (ages - ages.mean()) / (np.ptp(ages) or 1)


def _compute_departure_covariances(ages: Array, general: int) -> Array:
    """Three covariances. Those about a shape of mortality are wider and quicker in youth."""
    infant = np.outer(ages < 1, ages < 1)
    if general:
        gaps = np.abs(np.subtract.outer(_scale_ages(ages), _scale_ages(ages)))
        medium, fine = (
            _compute_matern(gaps / 0.35, 1) + infant,
            _compute_matern(gaps / 0.05, 1) + 25 * infant,
        )
        return np.array([np.exp(-0.5 * (gaps / 0.75) ** 2), medium, fine])
    clock = ages - 25 * np.exp(-ages / 20)
    gaps = np.abs(np.subtract.outer(clock, clock))
    fine = _compute_matern(gaps / 4, 1) + 0.25 * _compute_matern(gaps, 1) + infant
    kernels = np.array(
        [np.exp(-0.5 * (gaps / 45) ** 2), _compute_matern(gaps / 15, 2) + infant, fine]
    )
    widths = 1 + np.outer([1, 2, 2], np.exp(-((ages / 35) ** 2)))
    return kernels * widths[:, :, None] * widths[:, None, :]


def _compute_matern(gaps: Array, derivatives: int) -> Array:
    """Matérn's correlation, for curves with one or two derivatives."""
    scaled = gaps * np.sqrt(2 * derivatives + 1)
    return (1 + scaled + (derivatives - 1) * scaled**2 / 3) * np.exp(-scaled)
