"""What a reader of a model fitted to visits should know."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ...transforms.cells import UNSEEN, VisitIntervals
from ...transforms.goodness.battery import FitTest
from ...transforms.panel.estimation import PanelFit, describe_move
from ...transforms.panel.selection import CONSTANT, PanelComparison
from ...transforms.panel.structure import PanelStructure
from ...transforms.segments import Segment
from ...transforms.variation import Z_95
from ...warehouse.rows import Rows

_LOOSE = 1.0
"""A standard error of log mu at which the 95% band spans a factor of 50."""
_NONE = 1e-7
"""An intensity that the fit has driven to zero."""
_SURPRISING = 0.001
_FEWEST_TO_JUDGE = 10
Notes = Iterator[tuple[str, str]]


def note_panel_fit(
    rows: Rows,
    family: Sequence[Segment],
    comparison: PanelComparison,
    parts: Mapping[Segment, VisitIntervals],
    tests: Mapping[str, FitTest],
) -> None:
    fit = comparison.best
    structure = fit.problem.structure
    shared = [*_describe_fit(comparison), *_note_misfit(tests)]
    for number, segment in enumerate(family):
        own = [
            *_note_loose_moves(fit, number),
            *_note_same_times(structure, parts[segment]),
            *_note_entry_times(structure, parts[segment]),
        ]
        for kind, text in (*shared, *own):
            rows.note(segment, kind, text)


def _describe_fit(comparison: PanelComparison) -> Notes:
    fit = comparison.best
    exact = " and ".join(f"'{state}'" for state in fit.problem.structure.exact)
    timing = f"Entry to {exact} is at its recorded time, and other" if exact else "All"
    text = (
        f"The moves are fitted together by the panel likelihood. {timing} moves happen unseen "
        "between visits. The next move depends only on the state and age, states are recorded "
        "rightly, and the time of a visit does not depend on the state then."
    )
    yield "assumption", text
    if len(comparison.candidates) > 1:
        by_law: dict[str, list[str]] = {}
        for move, method in comparison.candidates[comparison.chosen].method.methods.items():
            law = "constant" if method == CONSTANT else method.name
            by_law.setdefault(law, []).append(" to ".join(move))
        laws = "; ".join(f"{law} for {', '.join(moves)}" for law, moves in by_law.items())
        yield (
            "choice",
            f"Candidate {comparison.chosen} is chosen of {len(comparison.candidates)}: {laws}.",
        )
    for number, candidate in enumerate(comparison.candidates):
        if candidate.fit is None:
            yield "caution:candidate_fails", f"Candidate {number} fails: {candidate.message}"
    linked = {move: set(law.method.linked_columns) for move, law in fit.problem.laws.items()}
    for move, own in linked.items():
        if lacking := sorted(set().union(*linked.values()) - own):
            text = (
                f"The formula of {describe_move(move)} is shared by every {' and '.join(lacking)}."
            )
            yield "choice", text


def _note_loose_moves(fit: PanelFit, segment: int) -> Notes:
    for move in fit.problem.laws:
        mu, se, years = fit.measure_precision(move, segment)
        if mu.max() < _NONE:
            text = (
                f"The visits cannot determine {describe_move(move)}: other routes explain them "
                "better, so it is 0, with no band. Leave it out of `moves`, or give it in "
                "`transitions`."
            )
            yield "caution:undetermined_move", text
            continue
        error = np.average(np.minimum(se / np.maximum(mu, 1e-300), 100), weights=years)
        if error > _LOOSE:
            factor = f"{np.exp(Z_95 * error):.0f}" if error < 3.5 else "over 1,000"
            text = (
                f"The visits hardly determine {describe_move(move)}: it may be wrong by a factor "
                f"of {factor}. Leave it out of `moves`, give it a simpler law, "
                "or pool the segments."
            )
            yield "caution:undetermined_move", text


def _note_misfit(tests: Mapping[str, FitTest]) -> Notes:
    if (p := tests["chi_square"].p_value) is not None and p < _SURPRISING:
        text = (
            f"The moves seen differ from those expected by more than chance allows (p = {p:.2g}), "
            "so the bands are too narrow. See visit_moves. The cause may be a law that misses the "
            "shape in age, a missing covariate or move, or states that are misrecorded."
        )
        yield "caution:panel_misfit", text


def _note_same_times(structure: PanelStructure, part: VisitIntervals) -> Notes:
    if count := part.count[structure.flag_instant_moves(part)].sum():
        text = (
            f"Pairs of visits that find two states at one time: {count:,.0f}. No intensity can "
            "explain that, so the fit leaves them out. Correct their times."
        )
        yield "caution:same_time_visits", text


def _note_entry_times(structure: PanelStructure, part: VisitIntervals) -> Notes:
    """Exact entries should fall all through the gaps between visits, and seldom after them."""
    moved = part.from_state != part.to_state
    visits = part[~np.isin(part.to_state, [*structure.exact, UNSEEN]) & (part.years > 0)]
    if visits.count.sum() < _FEWEST_TO_JUDGE:
        return
    short, usual, long = np.quantile(
        visits.years, [0.25, 0.5, 0.999], weights=visits.count, method="inverted_cdf"
    )
    for state in structure.exact:
        entries = part[moved & (part.to_state == state)]
        total = entries.count.sum()
        early = total * short / 2 / np.average(visits.years, weights=visits.count)
        if early >= _FEWEST_TO_JUDGE and entries.count[entries.years < short / 2].sum() < early / 4:
            text = (
                f"Hardly any entry to '{state}' comes soon after a visit, so they look dated at "
                f"the next visit, some {usual:.2g} years on, which makes their rates too low. If "
                f"so, leave '{state}' out of `exact`, as in exact = []."
            )
            yield "caution:entries_at_visits", text
        late = entries.count[entries.years > 1.1 * long].sum()
        if late >= max(_FEWEST_TO_JUDGE, 0.03 * total):
            text = (
                f"{late:,.0f} of {total:,.0f} entries to '{state}' come longer after a visit than "
                "the next visit ever does. If they are traced after the visits end, while the "
                "survivors' time stops at their last visit, their rates are too high. Leave out "
                "the entries after each life's next visit was due."
            )
            yield "caution:entries_after_visits", text
