"""Fitting a model's moves to a source of visits, by the panel likelihood."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import InputError, suggest
from ...transforms.cells import VisitIntervals
from ...transforms.graduation.laws.estimation import Law
from ...transforms.graduation.method import Curve, Method
from ...transforms.graduation.registry import restore_curve
from ...transforms.panel.selection import PanelComparison, PanelData, compare_panel_fits
from ...transforms.panel.structure import CodedIntervals, PanelStructure, count_pairs
from ...transforms.rates.domain import Domain, Span, flag_cells_within
from ...transforms.rates.fitted import FittedRange, FittedRate
from ...transforms.rates.rate import Rate
from ...transforms.segments import Segment
from ...warehouse.rows import Rows
from ..job import Job
from ..rates.segment_run import SegmentRun, StoredFits
from ..rates.settings import FittedEntry
from ..rates.table_ends import apply_tail_and_publish
from .given_moves import read_given_moves
from .seen_moves import SeenMoves
from .settings import ContinuousEntry
from .state_checks import NamedMove
from .visit_notes import note_panel_fit
from .visit_rows import name_move_segment, write_panel_fit

_PANEL_KEYS = {
    "description", "source", "state", "event", "method", "candidates", "select", "over", "fit_ages",
    "require", "group_expected", "ages", "years", "closing_age", "improvement", "life_table",
}  # fmt: skip
"""The other keys of a fit act on events and exposure, which the panel likelihood does not have."""


def find_panel_obstacle(entry: ContinuousEntry) -> str | None:
    """What the entry asks for that the panel likelihood cannot fit, in words."""
    for fit in entry.list_fits():
        if not isinstance(fit, FittedEntry):
            return "a given rate in `fits`"
        if others := [axis for axis in fit.over if axis != "age"]:
            return f"a rate by {others[0]}"
        for method in _list_methods(fit):
            if not isinstance(method, Law) or method.name == "regression_spline":
                return f"the smoother '{method.name}'"
            if method.objective not in (None, "poisson"):
                return "`objective`"
        for key in sorted(fit.model_fields_set - _PANEL_KEYS):
            if getattr(fit, key) != FittedEntry.model_fields[key].default:
                return f"`{key}`"
    if len({getattr(fit, "fit_ages", None) for fit in entry.list_fits()}) > 1:
        return "`fit_ages` that differ between moves"
    return None


def fit_visits(
    job: Job[ContinuousEntry], family: Sequence[Segment], rows: Rows
) -> tuple[SeenMoves, dict[Segment, dict[NamedMove, Rate]]]:
    """One fit across the segments that the moves' formulas link, and each one's rates."""
    entry = job.entry
    parts = _select_intervals(job, family)
    seen = SeenMoves.from_visits(entry, list(parts.values()), family[0])
    # A given move that the data show is still fitted, so that giving it changes no other.
    fits = {move: _read_fit(entry, move) for move in seen.direct}
    held = _hold_given_moves(job, family, seen)
    structure = _lay_out_states(entry, seen, [*seen.direct, *held[0]])
    _check_routes(structure, count_pairs(list(parts.values())))
    coded = {segment: structure.keep_informative(part) for segment, part in parts.items()}
    comparison = None
    if not job.values_only:
        methods = {move: _list_methods(fit) for move, fit in fits.items()}
        criterion = _choose_criterion(list(fits.values()))
        comparison = compare_panel_fits(PanelData(structure, coded, held), methods, criterion)
        published = {move: fits[move] for move in seen.moves}
        tests = write_panel_fit(rows, family, comparison, published, criterion)
        note_panel_fit(rows, family, comparison, parts, tests)
    ages = _find_fitted_range(list(coded.values()))
    stored, rates = StoredFits(_address_moves(job, family, seen.moves)), {}
    for number, segment in enumerate(family):
        rates[segment] = {}
        for move in seen.moves:
            own: Job[Any] = replace(job, entry=fits[move])
            run = SegmentRun(own, name_move_segment(segment, move), rows, stored)
            seed = run.seed("panel", segment.without(entry.linked_keys()))
            rates[segment][move] = _publish_move(run, comparison, move, number, ages, seed)
    return seen, rates


def _address_moves(
    job: Job[ContinuousEntry], family: Sequence[Segment], moves: Sequence[NamedMove]
) -> Job[ContinuousEntry]:
    return replace(job, segments=tuple(name_move_segment(s, m) for s in family for m in moves))


def _publish_move(
    run: SegmentRun[FittedEntry],
    comparison: PanelComparison | None,
    move: NamedMove,
    segment_number: int,
    ages: FittedRange,
    seed: str | None,
) -> Rate:
    def build_curve() -> Curve:
        assert comparison is not None
        return comparison.best.build_curve(move, segment_number)

    curve = run.store_or_restore("curve", build_curve, restore_curve)
    rate = FittedRate(
        name=run.job.name, domain=ages.domain, curve=curve, fitted_range=ages, seed=seed
    )
    return apply_tail_and_publish(run, rate)


def _read_fit(entry: ContinuousEntry, move: NamedMove) -> FittedEntry:
    fit = entry.fit_of(*move)
    assert isinstance(fit, FittedEntry)
    return fit


def _list_methods(fit: FittedEntry) -> tuple[Method, ...]:
    """None where the choice is left to Gradua."""
    return () if [method.name for method in fit.methods] == ["auto"] else fit.methods


def _choose_criterion(fits: Sequence[FittedEntry]) -> str:
    criteria = {fit.select for fit in fits if fit.candidates} or {"bic"}
    if len(criteria) > 1 or "cross_validation" in criteria:
        raise InputError(
            'select: the moves of a panel fit are chosen together. Give them all "aic" or "bic".'
        )
    return criteria.pop()


def _select_intervals(
    job: Job[ContinuousEntry], family: Sequence[Segment]
) -> dict[Segment, VisitIntervals]:
    entry, parts = job.entry, {}
    assert entry.source is not None
    by = job.upstream[entry.source].by
    if unknown := sorted(set(entry.linked_keys()) - set(by)):
        raise InputError(
            f"the formula names '{unknown[0]}', which is neither an axis nor one of the source's "
            f"`by` columns. {suggest(unknown[0], [*by, 'age'])}"
        )
    fit_ages = _read_fit(entry, ("", "")).fit_ages
    for segment in family:
        part = job.get(entry.source, segment).intervals
        parts[segment] = (
            part[flag_cells_within(part.age, part.age + 1, fit_ages)] if fit_ages else part
        )
    return parts


def _hold_given_moves(
    job: Job[ContinuousEntry], family: Sequence[Segment], seen: SeenMoves
) -> list[Mapping[NamedMove, Rate]]:
    """Given moves that `moves` leaves out, between states of the data, are known in the fit."""
    entry = job.entry
    wanted = [
        move
        for move in entry.given_moves
        if entry.moves is not None and move not in seen.direct and {*move} <= {*seen.in_data}
    ]
    given = [read_given_moves(job, segment, "mu") if wanted else {} for segment in family]
    for move in wanted:
        if len(given[0][move].domain.axes) > 1:
            raise InputError(
                f"transitions.{'.'.join(move)}: the visits are stored by age alone, so this rate "
                "cannot be held in their fit. List the move in `moves` too."
            )
    return [{move: rates[move] for move in wanted} for rates in given]


def _lay_out_states(
    entry: ContinuousEntry, seen: SeenMoves, moves: Sequence[NamedMove]
) -> PanelStructure:
    states = tuple(state for state in seen.states if state in seen.in_data)
    if entry.exact is None:
        left = {left for left, _ in moves}
        return PanelStructure(states, tuple(moves), tuple(s for s in states if s not in left))
    if unknown := [state for state in entry.exact if state not in seen.states]:
        raise InputError(f"exact: there is no state '{unknown[0]}'. {suggest(unknown[0], states)}")
    return PanelStructure(states, tuple(moves), tuple(s for s in states if s in entry.exact))


def _check_routes(structure: PanelStructure, pairs: Mapping[NamedMove, float]) -> None:
    if faults := [
        f"moves: {count:,.0f} interval(s) start in '{left}' and end in '{reached}', and no route "
        "leads there. Add a move, or correct the data."
        for (left, reached), count in pairs.items()
        if left != reached and not structure.has_route(left, reached)
    ]:
        raise InputError(*faults)


def _find_fitted_range(parts: Sequence[CodedIntervals]) -> FittedRange:
    first = min(part.age.min() for part in parts)
    last = max((part.age + part.years).max() for part in parts)
    ages = Domain(Span(float(np.floor(first)), float(np.floor(last) + 1)))
    return FittedRange(ages, ages, {})
