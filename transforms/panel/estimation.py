"""Fitting every move's law together, by the panel likelihood of the segments that share them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
import scipy

from ...errors import FitError
from ..arrays import Array
from ..graduation.laws.curve import LawCurve
from ..numerics.scoring import ScoringStep, Trial, minimise_by_scoring
from ..rates.domain import Points
from ..rates.rate import Rate
from .likelihood import Chances, PanelLikelihood
from .move_laws import MoveLaw
from .structure import NamedMove, PanelStructure

_LONGEST_MOVE = 1.5
_FLAT = 1e-4
"""A curvature below which the likelihood says nothing: an error of 100 in log mu."""
_DIFFERENCE = 1e-3
_VANISHED = 0.01
"""Fewer moves than this, expected over the whole study, are none."""
_MOST_ERROR_AN_INTERVAL = 3
_CLEAR_FALL = 3.3
"""A fall in the log-likelihood that is significant at 1%."""


@dataclass(frozen=True)
class PanelProblem:
    """The laws' parameters are moved from their starts through each law's `to_parameters`."""

    structure: PanelStructure
    segments: Sequence[PanelLikelihood]
    laws: Mapping[NamedMove, MoveLaw]
    known: Sequence[Mapping[NamedMove, Rate]] = ()
    """In each segment, the rate of every move that has no law."""
    factors: Array | float = 1.0
    """On each move's intensity, to try how well the visits bound it."""

    @cached_property
    def places(self) -> dict[NamedMove, slice]:
        ends = np.cumsum([0, *(len(law.start) for law in self.laws.values())]).tolist()
        return {move: slice(*ends[n : n + 2]) for n, move in enumerate(self.laws)}

    @cached_property
    def to_parameters(self) -> Array:
        return scipy.linalg.block_diag(*(law.to_parameters for law in self.laws.values()))

    @cached_property
    def _by_age(self) -> bool:
        formulas = [curve.formula for law in self.laws.values() for curve in law.curves]
        return any(self.known) or any("age" in formula.names for formula in formulas)

    def find_parameters(self, coordinates: Array) -> Array:
        start = [value for law in self.laws.values() for value in law.start.values()]
        return start + self.to_parameters @ coordinates

    def evaluate(self, coordinates: Array) -> Trial[list[Chances]]:
        values, solved = self.find_parameters(coordinates), []
        for number, segment in enumerate(self.segments):
            chances = segment.solve(
                partial(self._compute_intensities, number, values), self._by_age
            )
            if chances is None:
                return Trial(coordinates, np.inf, [])
            solved.append(chances)
        return Trial(coordinates, -sum(each.log_likelihood for each in solved), solved)

    def _compute_intensities(self, segment: int, values: Array, ages: Array) -> Array:
        found = np.zeros((*ages.shape, 1 + len(values), len(self.structure.moves)))
        for number, move in enumerate(self.structure.moves):
            if (law := self.laws.get(move)) is None:
                found[..., 0, number] = self.known[segment][move].mu(Points(ages))
                continue
            own = self.places[move]
            found[..., 0, number], slopes = law.evaluate(segment, values[own], ages)
            found[..., 1 + own.start : 1 + own.stop, number] = slopes @ law.to_parameters
        return found * self.factors

    def observe_information(self, coordinates: Array) -> Array:
        """Minus the Hessian, by central differences of the exact score."""
        columns = []
        for step in _DIFFERENCE * np.eye(len(coordinates)):
            below, above = (_sum_scores(self.evaluate(coordinates + s)) for s in (-step, step))
            columns.append((below - above) / (2 * _DIFFERENCE))
        return (np.array(columns) + np.transpose(columns)) / 2


@dataclass(frozen=True)
class PanelFit:
    problem: PanelProblem
    coordinates: Array
    values: Array
    root: Array
    """A row for each parameter, such that root @ root.T is their joint covariance."""
    chances: Sequence[Chances] = field(repr=False)
    objective: float
    """The log-likelihood."""

    @property
    def effective_parameters(self) -> float:
        return float(len(self.values))

    @property
    def deviance(self) -> float:
        """-2 log L. No saturated model is subtracted, since the intervals' lengths all differ."""
        return -2 * self.objective

    @property
    def aic(self) -> float:
        return self.deviance + 2 * self.effective_parameters

    @property
    def bic(self) -> float:
        return self.deviance + math.log(self.interval_count) * self.effective_parameters

    @property
    def interval_count(self) -> float:
        return sum(segment.intervals.count.sum() for segment in self.problem.segments)

    def build_curve(self, move: NamedMove, segment: int) -> LawCurve:
        """Its root spans every move's parameters, so one seed draws all the curves jointly."""
        own = self.problem.places[move]
        return self.problem.laws[move].build_curve(segment, self.values[own], self.root[own])

    def measure_precision(
        self, move: NamedMove, segment: int | None = None
    ) -> tuple[Array, Array, Array]:
        """The move's intensity, its standard error and the rough exposure, where there are data."""
        own = self.problem.places[move]
        mu, slopes, years = self.problem.laws[move].evaluate_where_exposed(
            self.values[own], segment
        )
        return mu, np.linalg.norm(slopes @ self.root[own], axis=-1), years


class UndeterminedMovesError(FitError):
    def __init__(self, moves: Sequence[NamedMove]) -> None:
        self.moves = moves
        super().__init__(
            f"the visits cannot determine {' and '.join(map(describe_move, moves))}. The moves may "
            "be too fast for visits so far apart, have other routes, or be too few for their law. "
            "Leave a move out of `moves` and give it in `transitions`, give it a simpler law in "
            "`fits`, or merge states."
        )


def describe_move(move: NamedMove) -> str:
    return f"the move from '{move[0]}' to '{move[1]}'"


def fit_panel(problem: PanelProblem) -> PanelFit:
    """The maximum of the likelihood. A move that is best at zero is left there, with no error."""
    fit, converged = _maximise_likelihood(problem)
    precision = {m: fit.measure_precision(m) for m, law in problem.laws.items() if law.start}
    vanished = {
        m: problem.laws[m].set_to_zero()
        for m, (mu, _, years) in precision.items()
        if mu @ years < _VANISHED
    }
    if vanished and len(vanished) < len(precision):
        return fit_panel(replace(problem, laws={**problem.laws, **vanished}))
    gap = float(np.mean([segment.mean_years for segment in problem.segments]))
    errors = {m: gap * np.average(se, weights=years) for m, (_, se, years) in precision.items()}
    # One move that is lost blurs the rest, so only the worst are named.
    worst = max(_MOST_ERROR_AN_INTERVAL, max(errors.values()) / 5)
    loose = [move for move, error in errors.items() if not error < worst]
    loose = loose or _find_unbounded_cycle(fit, gap)
    if loose or vanished or not converged:
        relative = {m: np.max(se / np.maximum(mu, 1e-300)) for m, (mu, se, _) in precision.items()}
        raise UndeterminedMovesError(loose or [max(relative, key=relative.__getitem__)])
    return fit


def _find_unbounded_cycle(fit: PanelFit, gap: float) -> list[NamedMove]:
    """Two opposite moves that could as well be three times as fast.

    Once lives pass to and fro several times between visits, the visits show only the ratio of the
    two. Noise can still give the likelihood a slight peak, whose curvature would mislead.
    """
    problem = fit.problem
    for move in problem.laws:
        pair = [move, (move[1], move[0])]
        if move > pair[1] or pair[1] not in problem.laws:
            continue
        levels = [
            np.average(mu, weights=years) for mu, _, years in map(fit.measure_precision, pair)
        ]
        if sum(levels) * gap > 1.5:
            factors = np.array([3.0 if each in pair else 1.0 for each in problem.structure.moves])
            loss = replace(problem, factors=factors).evaluate(fit.coordinates).loss
            if loss + fit.objective < _CLEAR_FALL or (np.isinf(loss) and sum(levels) * gap > 10):
                return pair
    return []


def _maximise_likelihood(problem: PanelProblem) -> tuple[PanelFit, bool]:
    """Steps by the scores' products, which are cheap, and then Newton's, which are exact."""
    start = problem.evaluate(np.zeros(len(problem.to_parameters)))
    if not np.isfinite(start.loss):
        raise FitError(
            "a law is negative or very large at some age of the visits. Use a simpler one."
        )

    def propose_by_products(trial: Trial[list[Chances]]) -> ScoringStep:
        score = _sum_scores(trial)
        information = np.sum([each.sum_score_products() for each in trial.detail], axis=0)
        move = _find_move(information, score, flat=1e-14)
        return ScoringStep(move, settled=bool(score @ move < 1e-5))

    near = minimise_by_scoring(problem.evaluate, propose_by_products, start, 40).trial
    observed_at, information = near.parameters, problem.observe_information(near.parameters)

    def propose_by_newton(trial: Trial[list[Chances]]) -> ScoringStep:
        nonlocal observed_at, information
        if np.abs(trial.parameters - observed_at).max() > 0.02:
            observed_at = trial.parameters
            information = problem.observe_information(observed_at)
        move = _find_move(information, _sum_scores(trial), _FLAT)
        return ScoringStep(move, last=np.abs(move).max() < 1e-9, negligible=1e-4)

    descent = minimise_by_scoring(problem.evaluate, propose_by_newton, near, 60)
    best = descent.trial
    curvatures, directions = _decompose(problem.observe_information(best.parameters))
    root = (
        problem.to_parameters @ (directions / np.sqrt(np.maximum(curvatures, 1e-10))) @ directions.T
    )
    values = problem.find_parameters(best.parameters)
    return PanelFit(
        problem, best.parameters, values, root, best.detail, -float(best.loss)
    ), descent.converged


def _sum_scores(trial: Trial[list[Chances]]) -> Array:
    """Zero where the parameters are not allowed, which leaves the information there singular."""
    return sum((each.compute_score() for each in trial.detail), np.zeros(len(trial.parameters)))


def _decompose(information: Array) -> tuple[Array, Array]:
    return np.linalg.eigh(np.nan_to_num(information, posinf=0, neginf=0))


def _find_move(information: Array, score: Array, flat: float) -> Array:
    """Each direction is limited apart, so that a move on its way to zero holds back no other."""
    curvatures, directions = _decompose(information)
    lengths = (score @ directions) / np.where(np.abs(curvatures) > flat, np.abs(curvatures), np.inf)
    return directions @ np.clip(lengths, -_LONGEST_MOVE, _LONGEST_MOVE)
