"""How wrong a rate may be that takes each visit as the moment of a move."""

from contextlib import suppress

from ...errors import FitError
from ...transforms.cells import VisitIntervals
from ...transforms.panel.selection import PanelData, compare_with_crude_rates
from ...transforms.panel.structure import NamedMove, PanelStructure, count_pairs
from ...transforms.segments import Segment
from .segment_run import SegmentRun
from .settings import FittedEntry


def caution_on_visits(run: SegmentRun[FittedEntry], intervals: VisitIntervals) -> None:
    """Deaths from all the living states together have their own dates, and so are right."""
    entry = run.entry
    moves = [move for move in count_pairs([intervals]) if move[0] != move[1]]
    live = {left for left, _ in moves}
    own = [
        (left, reached)
        for left, reached in moves
        if left in (entry.state or live) and (not entry.event or reached in entry.event)
    ]
    if live <= set(entry.state or live) and not live & {reached for _, reached in own}:
        return
    size = "Rates of falling ill and recovering are then often half their true size."
    with suppress(FitError):
        ratios = _compare_with_panel(intervals, moves)
        listed = ", ".join(f"{' to '.join(m)} at {ratios[m]:.2f}" for m in own if m in ratios)
        size = f"With constant rates, the panel likelihood puts {listed} times this fit's level."
    run.note(
        "caution:visits_as_moves",
        f"This fit takes each visit as the moment of a move, and misses the moves between. {size} "
        f'A model with source = "{entry.source}" and a law, or no `method`, fits them all rightly.',
    )


def _compare_with_panel(
    intervals: VisitIntervals, moves: list[NamedMove]
) -> dict[NamedMove, float]:
    states = tuple(dict.fromkeys(state for move in moves for state in move))
    absorbing = tuple(state for state in states if all(state != left for left, _ in moves))
    structure = PanelStructure(states, tuple(moves), absorbing)
    coded = structure.keep_informative(intervals)
    return compare_with_crude_rates(PanelData(structure, {Segment(): coded}))
