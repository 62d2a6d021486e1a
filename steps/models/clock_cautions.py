"""Rates whose duration seems to run on the wrong clock: since issue, or in the state."""

from collections.abc import Iterator, Mapping

from ...transforms.multistate.model import Model
from ...transforms.rates.given import GivenRate
from ...transforms.rates.rate import DerivedRate, Rate
from ...transforms.rates.tails import SelectRate
from ...transforms.segments import Segment
from ...warehouse.rows import Rows
from .settings import MovesEntry
from .state_checks import NamedMove


def caution_on_clocks(
    rows: Rows, segment: Segment, entry: MovesEntry, model: Model, rates: Mapping[NamedMove, Rate]
) -> None:
    """Duration in the first state is usually since issue, and in a later one since entering it."""
    first = [rate for (left, _), rate in rates.items() if left == model.states[0]]
    for rate in first if len(model.live) > 1 else ():
        if select := _find_restarting_select(rate):
            text = (
                f"The select period of '{select}' restarts at every move. To count it from entry "
                'to the model, give that rate `duration_since = "issue"`.'
            )
            rows.note(segment, "caution:select_restarts", text)
    if entry.duration_since == "issue":
        return
    # A select table that the first state uses too is rightly on the policy's clock throughout.
    shared = {name for rate in first for name in _name_issue_clock_parts(rate)}
    for (left, reached), rate in rates.items():
        if left != model.states[0] and set(_name_issue_clock_parts(rate)) - shared:
            text = (
                f"The move from '{left}' to '{reached}' runs on the time since issue, and not the "
                f"time in '{left}', which can put a premium out several times over. If its data "
                "are claims, name the column `onset` in place of `issue`, or give the rate "
                'duration_since = "state". If it is meant, give the model duration_since = "issue".'
            )
            rows.note(segment, "caution:issue_clock", text)


def _name_issue_clock_parts(rate: Rate) -> Iterator[str]:
    """The rates with a duration that this one is made from, if it counts that from issue."""
    if rate.domain.duration is not None and rate.clocks.duration_since == "issue":
        parts = [name for part in _list_parts(rate) for name in _name_issue_clock_parts(part)]
        yield from parts or [rate.name]


def _find_restarting_select(rate: Rate) -> str | None:
    """The name of a select-and-ultimate part of the rate, if that counts the time in a state."""
    if rate.domain.duration is None or rate.clocks.duration_since == "issue":
        return None
    if isinstance(rate, SelectRate):
        return rate.name
    return next(filter(None, map(_find_restarting_select, _list_parts(rate))), None)


def _list_parts(rate: Rate) -> list[Rate]:
    if isinstance(rate, DerivedRate):
        return [rate.base]
    return list(rate.rates.values()) if isinstance(rate, GivenRate) else []
