"""Comparing sets of laws for a panel model's moves, and the choice made where none is named."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...errors import FitError, locate_faults
from ..candidates import Candidate, Comparison, attempt_fit, choose_candidate
from ..graduation.laws.gm import GM, Gompertz
from ..graduation.method import Method
from ..rates.rate import Rate
from ..segments import Segment
from .estimation import PanelFit, PanelProblem, UndeterminedMovesError, describe_move, fit_panel
from .likelihood import PanelLikelihood
from .move_laws import MoveLaw
from .structure import CodedIntervals, NamedMove, PanelStructure

CONSTANT, GOMPERTZ = GM.model_validate({"s": 1}), Gompertz.model_validate({})
_FEWEST_FOR_A_SLOPE = 5
"""Moves expected in the whole study."""


@dataclass(frozen=True)
class MoveMethods:
    """One candidate: a method for each move."""

    methods: Mapping[NamedMove, Method]

    @property
    def name(self) -> str:
        return ", ".join(dict.fromkeys(method.name for method in self.methods.values()))


PanelCandidate = Candidate[MoveMethods, PanelFit]
PanelComparison = Comparison[MoveMethods, PanelFit]


@dataclass(frozen=True)
class PanelData:
    """The intervals of the segments that are fitted together."""

    structure: PanelStructure
    parts: Mapping[Segment, CodedIntervals]
    known: Sequence[Mapping[NamedMove, Rate]] = ()

    @cached_property
    def _likelihoods(self) -> list[PanelLikelihood]:
        return [PanelLikelihood(self.structure, part) for part in self.parts.values()]

    def fit(self, candidate: MoveMethods) -> PanelFit:
        laws = {}
        for move, method in candidate.methods.items():
            with locate_faults(describe_move(move)):
                laws[move] = MoveLaw.start_from_counts(method, move, self.structure, self.parts)
        return fit_panel(PanelProblem(self.structure, self._likelihoods, laws, self.known))


def compare_panel_fits(
    data: PanelData, stated: Mapping[NamedMove, Sequence[Method]], criterion: str
) -> PanelComparison:
    """Candidate n gives each move its nth method, or else its last.

    Moves with no method are all constant in one candidate, and all Gompertz in another.
    """
    free = [move for move, methods in stated.items() if not methods]
    candidates = []
    for number in range(max(1, *map(len, stated.values()))):
        methods = {
            m: own[min(number, len(own) - 1)] if own else CONSTANT for m, own in stated.items()
        }
        candidates.append(attempt_fit(MoveMethods(methods), data.fit))
        if free:
            candidates += _try_slopes(data, candidates[-1], free)
    if not any(candidate.fit for candidate in candidates):
        raise FitError(*dict.fromkeys(candidate.message for candidate in candidates))
    scored = [replace(c, score=getattr(c.fit, criterion)) if c.fit else c for c in candidates]
    return choose_candidate(scored)


def _try_slopes(
    data: PanelData, constant: PanelCandidate, free: Sequence[NamedMove]
) -> list[PanelCandidate]:
    """Gompertz for each move that can bear it or, if BIC refuses that, for the clear slopes."""

    def fit_with_slopes(moves: Sequence[NamedMove]) -> list[PanelCandidate]:
        methods = MoveMethods({**constant.method.methods, **dict.fromkeys(moves, GOMPERTZ)})
        try:
            return [Candidate(methods, data.fit(methods))] if moves else []
        except UndeterminedMovesError as error:
            if (rest := [m for m in moves if m not in error.moves]) and len(rest) < len(moves):
                return fit_with_slopes(rest)
            return [Candidate(methods, None, str(error))]
        except FitError as error:
            return [Candidate(methods, None, str(error))]

    if constant.fit is None:
        return fit_with_slopes(free)
    expected = {move: constant.fit.measure_precision(move) for move in free}
    sloped = [
        m
        for m, (mu, _, years) in expected.items()
        if len(mu) > 1 and mu @ years >= _FEWEST_FOR_A_SLOPE
    ]
    found = fit_with_slopes(sloped)
    if not found or (fit := found[0].fit) is None or fit.bic < constant.fit.bic:
        return found
    sloped = [move for move in sloped if found[0].method.methods[move] is GOMPERTZ]
    clear = [move for move in sloped if _has_clear_slope(fit, move)]
    return found + (fit_with_slopes(clear) if clear != sloped else [])


def _has_clear_slope(fit: PanelFit, move: NamedMove) -> bool:
    """Whether Wald's statistic for the slope exceeds BIC's price for a parameter."""
    slope = fit.problem.places[move].stop - 1
    price = math.log(fit.interval_count) * np.sum(fit.root[slope] ** 2)
    return bool(fit.problem.laws[move].start) and fit.values[slope] ** 2 > price


def compare_with_crude_rates(data: PanelData) -> dict[NamedMove, float]:
    """Each move's constant intensity, over the rate that takes visits as moments of moves."""
    fit = data.fit(MoveMethods(dict.fromkeys(data.structure.moves, CONSTANT)))
    [part], structure, ratios = data.parts.values(), data.structure, {}
    names = np.array(structure.outcomes)[part.outcome]
    for left, reached in structure.moves:
        own = part.start == structure.followed.index(left)
        if seen := part.count[own & (names == reached)].sum():
            crude = seen / (part.count[own] @ part.years[own])
            ratios[left, reached] = float(fit.measure_precision((left, reached))[0][0] / crude)
    return ratios
