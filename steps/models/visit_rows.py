"""A panel fit's rows: each move's candidates, parameters and tests, and observed and expected."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...transforms.candidates import Comparison
from ...transforms.goodness.battery import FitTest, assess_smoothness, run_tests
from ...transforms.graduation.method import Estimates
from ...transforms.panel.estimation import PanelFit
from ...transforms.panel.goodness import OutcomeCounts, run_panel_tests
from ...transforms.panel.selection import PanelComparison
from ...transforms.rates.domain import Points
from ...transforms.segments import Segment
from ...warehouse.rows import Rows
from ..candidate_rows import write_candidate, write_estimates, write_tests
from ..rates.settings import FittedEntry
from .state_checks import NamedMove


def name_move_segment(segment: Segment, move: NamedMove) -> Segment:
    return segment.override({"from_state": move[0], "to_state": move[1]}.items())


def write_panel_fit(
    rows: Rows,
    family: Sequence[Segment],
    comparison: PanelComparison,
    entries: Mapping[NamedMove, FittedEntry],
    criterion: str,
) -> dict[str, FitTest]:
    """The scores and the tests returned are of the whole fit. Every move repeats them."""
    best = comparison.best
    counts = [OutcomeCounts.of(chances) for chances in best.chances]
    overall = run_panel_tests(counts, best.effective_parameters)
    if len(comparison.candidates) > 1:
        comparison = comparison.remark_on_choice(f"It has the lowest {criterion.upper()}.")
    for number, segment in enumerate(family):
        _write_counts(rows, segment, counts[number])
        for move, entry in entries.items():
            own = name_move_segment(segment, move)
            _write_candidates(rows, own, comparison, move)
            tests = _test_move(best, move, number, counts[number], entry.require) | overall
            write_tests(rows, own, comparison.chosen, tests, entry.require)
    return overall


def _write_candidates(
    rows: Rows, segment: Segment, comparison: PanelComparison, move: NamedMove
) -> None:
    methods = [
        each.fit.problem.laws[move].method if each.fit else each.method.methods[move]
        for each in comparison.candidates
    ]
    pairs = zip(comparison.candidates, methods, strict=True)
    own = Comparison(
        tuple(replace(each, method=method) for each, method in pairs), comparison.chosen
    )
    for number, candidate in enumerate(comparison.candidates):
        settings = methods[number].model_dump(mode="json") | {"objective": "panel"}
        write_candidate(rows, segment, own, number, json.dumps(settings))
        if candidate.fit is not None:
            _write_parameters(rows, segment, number, candidate.fit, move)


def _write_parameters(
    rows: Rows, segment: Segment, number: int, fit: PanelFit, move: NamedMove
) -> None:
    """Its covariances with another move's parameters name those as from.to:parameter."""
    laws, places = fit.problem.laws, fit.problem.places
    names, root = tuple(laws[move].labels), fit.root[places[move]]
    write_estimates(
        rows, segment, number, Estimates(names, fit.values[places[move]], root @ root.T)
    )
    for other, law in laws.items():
        if other != move and names and law.labels:
            rows.add(
                "covariances",
                segment,
                candidate=number,
                parameter_a=np.array(names, object)[:, None],
                parameter_b=[f"{'.'.join(other)}:{label}" for label in law.labels],
                value=root @ fit.root[places[other]].T,
            )


def _test_move(
    fit: PanelFit, move: NamedMove, segment: int, counts: OutcomeCounts, required: Sequence[str]
) -> dict[str, FitTest]:
    """Whether the move's own deviations have a pattern in age, and whatever else is required."""
    law = fit.problem.laws[move]
    if not len(law.exposures[segment].place):
        return dict.fromkeys(required, FitTest())
    ages = law.exposures[segment].ages
    tests = run_tests(counts.find_deviations(move), len(law.start) / len(law.curves))
    years = Points(np.arange(ages[0], ages[-1] + 1))
    tests["smoothness"] = assess_smoothness(fit.build_curve(move, segment).mu(years))
    return {name: tests[name] for name in ("chi_square", "runs", *required)}


def _write_counts(rows: Rows, segment: Segment, counts: OutcomeCounts) -> None:
    structure, intervals = counts.structure, counts.intervals
    outcomes, size = np.array(structure.outcomes[:-1], object), len(structure.followed)
    for start in np.unique(intervals.start).tolist():
        ages, observed, expected = counts.sum_by_age(counts.start_ages, intervals.start == start)
        kept = np.flatnonzero(structure.possible[start, :-1])
        rows.add(
            "visit_moves",
            segment,
            age=ages[:, None],
            from_state=structure.followed[start],
            to_state=outcomes[kept],
            exact=kept >= size,
            observed=observed[:, kept],
            expected=expected[:, kept],
        )
    if (visited := intervals.outcome < size).any():
        ages, observed, expected = counts.sum_by_age(counts.end_ages, visited)
        rows.add(
            "visit_prevalence",
            segment,
            age=ages[:, None],
            state=outcomes[:size],
            observed=observed[:, :size],
            expected=expected[:, :size],
        )
