"""Regression splines with given or free knots (McCutcheon, 1981)."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from ....errors import FitError
from ...arrays import Array
from ...numerics.splines import evaluate_truncated_powers
from ...rates.domain import Points
from ..experience import Experience
from ..grid_curve import GridCurve
from ..laws.estimation import Law, LawProblem, LawSolution
from ..laws.linear import LinearLaw
from ..method import Estimates, Graduation
from ..penalised.infant import add_infant_knots
from .grid import convert_to_log_mu, convert_to_rates, place_knots

Knots = tuple[float, ...]
_MOST_CHOSEN_KNOTS = 10
_MOST_ROUNDS = 8
_FEWEST_EVENTS_BEYOND = 30


class RegressionSpline(Law):
    """A piecewise polynomial for log mu; under least_squares, for the rate itself."""

    method: Literal["regression_spline"] = "regression_spline"
    degree: int = Field(3, ge=1, le=5)
    """The degree of each piece."""
    knots: Knots | Annotated[int, Field(ge=0, le=20, strict=True)] | None = None
    """A list of exact ages, or a number of free knots to place at the cells' centres. By default
    BIC chooses that number."""

    def graduate(self, experience: Experience) -> Graduation:
        on_rates = self.objective == "least_squares"
        advice = "Use fewer knots or a lower `degree`, or p_spline or auto."
        scale = "q" if on_rates and experience.initial else "mu"
        spline = _Spline(
            LawProblem(experience, scale, self.objective, self.name, advice), self.degree
        )
        knots, remark = self._resolve_knots(spline)
        solution = spline.build_law(knots).solve()
        ages = place_knots(experience.parts.age)[0]
        design = spline.evaluate_columns(ages - 0.5 * (scale == "q"), knots)
        log_mu, root = design @ solution.parameters, design @ solution.root
        if on_rates:
            fix = 'Use objective = "poisson", which cannot, or auto.'
            log_mu = convert_to_log_mu(log_mu, Points(ages), experience, self.name, fix)
            root /= convert_to_rates(log_mu, experience)[1][:, None]
        objective = spline.problem.objective.name
        return Graduation(
            settings=self.model_copy(update={"knots": knots, "objective": objective}),
            curve=add_infant_knots(GridCurve({"age": ages}, log_mu, root)),
            expected=solution.expected,
            objective=solution.objective,
            effective_parameters=float(design.shape[1] + len(knots) * bool(remark)),
            estimates=Estimates(tuple(f"knot_{n}" for n in range(len(knots))), np.array(knots)),
            remark=remark,
        )

    def _resolve_knots(self, spline: "_Spline") -> tuple[Knots, str]:
        if isinstance(self.knots, tuple):
            first, last = spline.ages.min(), min(spline.ages.max(), spline.open_from)
            if outside := [knot for knot in self.knots if not first < knot < last]:
                raise FitError(
                    f"the knot at {outside[0]:g} is not inside the data's ages, {first:g} to "
                    f"{last:g}. Move it or remove it."
                )
            return tuple(sorted(self.knots)), ""
        knots = spline.choose_knots() if self.knots is None else spline.place_free_knots(self.knots)
        how = "BIC chose" if self.knots is None else "There are"
        return knots, f"{how} {len(knots)} free knot(s), each counted as a parameter."


@dataclass(frozen=True)
class _Spline:
    problem: LawProblem
    degree: int

    @cached_property
    def ages(self) -> Array:
        """Of the cells that the fit uses."""
        return self.problem.average_by_cell(self.problem.nodes.age[..., None])[:, 0]

    @cached_property
    def sites(self) -> Knots:
        """Where a free knot may stand: with too few events beyond it, the curve swings wildly."""
        ages, places = np.unique(self.ages.round(6), return_inverse=True)
        events = np.bincount(places, self.problem.objective.events)
        fewer_side = np.minimum(np.cumsum(events), np.cumsum(events[::-1])[::-1]) - events
        enough = fewer_side >= min(_FEWEST_EVENTS_BEYOND, events.sum() / 4)
        return tuple(ages[enough & (ages < self.open_from)].tolist())

    @cached_property
    def open_from(self) -> float:
        starts, ends = self.problem.experience.bounds["age"]
        return float(starts[np.isinf(ends)].min(initial=np.inf))

    def evaluate_columns(self, ages: Array, knots: Knots) -> Array:
        """One total cannot shape a curve, so it runs straight through an open band."""
        closed = np.minimum(ages, self.open_from)
        values = self._evaluate_basis(closed, knots)
        return values + (ages - closed)[..., None] * (
            values - self._evaluate_basis(closed - 1, knots)
        )

    def _evaluate_basis(self, ages: Array, knots: Knots) -> Array:
        """Truncated powers. Each faces the nearer end, which keeps it unlike the polynomial."""
        middle, half = (self.ages.max() + self.ages.min()) / 2, max(np.ptp(self.ages) / 2, 1)
        scaled, places = (ages - middle) / half, (np.array(knots) - middle) / half
        polynomial = np.polynomial.chebyshev.chebvander(scaled, self.degree)
        below = evaluate_truncated_powers(-scaled, -places[places < 0], self.degree)
        above = evaluate_truncated_powers(scaled, places[places >= 0], self.degree)
        return np.concatenate([polynomial, below, above], axis=-1)

    def build_law(self, knots: Knots) -> LinearLaw:
        names = [f"the term of degree {n}" for n in range(self.degree + 1)]
        names += [f"the knot at {knot:g}" for knot in knots]
        link = "identity" if self.problem.objective_name == "least_squares" else "log"
        return LinearLaw(
            self.problem, self.evaluate_columns(self.problem.nodes.age, knots), names, link
        )

    def place_free_knots(self, count: int) -> Knots:
        self.problem.check_enough_cells(self.degree + 1 + 2 * count)
        fitted = _KnotPlacement(self, (), self.build_law(()).solve())
        for _ in range(count):
            if (fitted := fitted.add_knot()) is None:
                raise self.problem.report_undetermined([f"{count} free knots"])
        return fitted.knots

    def choose_knots(self) -> Knots:
        """Knots are added until three in a row fail to lower BIC."""
        best = latest = _KnotPlacement(self, (), self.build_law(()).solve())
        most = min(_MOST_CHOSEN_KNOTS, (len(self.ages) - self.degree - 2) // 2)
        while latest and len(latest.knots) < min(most, len(best.knots) + 3):
            if (latest := latest.add_knot()) and latest.bic < best.bic:
                best = latest
        return best.knots


@dataclass(frozen=True)
class _KnotPlacement:
    spline: _Spline
    knots: Knots
    solution: LawSolution

    @property
    def bic(self) -> float:
        misfit = 2 * self.solution.loss / self.spline.problem.experience.variance_factor
        return misfit + 2 * len(self.knots) * np.log(len(self.spline.ages))

    def add_knot(self) -> "_KnotPlacement | None":
        """Add the best knot, then move knots two at a time for as long as that helps."""
        best = self._refit(self._find_best_additions(self.knots, 1))
        for _ in range(_MOST_ROUNDS):
            if best is None:
                break
            before = best
            for moved in combinations(range(len(best.knots)), min(2, len(best.knots))):
                kept = tuple(knot for n, knot in enumerate(best.knots) if n not in moved)
                knots = best._find_best_additions(kept, len(moved))
                trial = best._refit(knots) if knots != best.knots else None
                if trial and trial.solution.loss < best.solution.loss - 1e-7:
                    best = trial
            if best is before:
                break
        return best

    def _refit(self, knots: Knots | None) -> "_KnotPlacement | None":
        if knots is None:
            return None
        try:
            return replace(self, knots=knots, solution=self.spline.build_law(knots).solve())
        except FitError:
            return None

    @cached_property
    def _least_squares(self) -> tuple[Array, Array]:
        """The weighted least squares that stands for the fit: every column, and the response."""
        spline, problem = self.spline, self.spline.problem
        law = spline.build_law(self.knots)
        every = spline.evaluate_columns(problem.nodes.age, spline.sites)
        predictor = law.design @ self.solution.parameters
        value, slope = law.invert_link(predictor)
        stacked = slope[..., None] * np.concatenate([every, predictor[..., None]], axis=-1)
        expected, slopes = problem.build_search(lambda _: (value, stacked)).expected(np.zeros(0))
        loss_slopes, weights = problem.objective.differentiate_loss(expected)
        scale = np.sqrt(weights)
        pull = loss_slopes / np.where(scale > 0, scale, np.inf)
        return slopes[:, :-1] * scale[:, None], slopes[:, -1] * scale - pull

    def _find_best_additions(self, kept: Knots, count: int) -> Knots | None:
        """`kept` and the one or two sites that most reduce the linearised residual."""
        (columns, response), sites = self._least_squares, self.spline.sites
        first = self.spline.degree + 1
        present = [*range(first), *(first + sites.index(knot) for knot in kept)]
        basis = np.linalg.qr(columns[:, present]).Q
        added = columns[:, first:] - basis @ (basis.T @ columns[:, first:])
        sizes = np.linalg.norm(added, axis=0)
        usable = sizes > 1e-7 * np.linalg.norm(columns[:, first:], axis=0)
        if usable.sum() < count:
            return None
        added = added[:, usable] / sizes[usable]
        gains = pulls = response @ added
        if count == 2:
            overlap = added.T @ added
            joint = np.add.outer(pulls**2, pulls**2) - 2 * overlap * np.outer(pulls, pulls)
            gains = joint / np.where(1 - overlap**2 > 1e-9, 1 - overlap**2, np.inf)
        best = np.unravel_index(np.argmax(np.abs(gains)), gains.shape)
        return tuple(sorted([*kept, *np.array(sites)[usable][list(best)].tolist()]))
