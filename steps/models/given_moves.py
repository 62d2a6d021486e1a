"""The rates that a model's `transitions` give."""

from collections.abc import Mapping

from ...errors import Faults, InputError, locate_faults
from ...transforms.formulas import Formula, Use
from ...transforms.multistate.from_rates import move_rate
from ...transforms.rates.domain import Clocks
from ...transforms.rates.given import GivenRate
from ...transforms.rates.rate import Rate, Scale
from ...transforms.rates.step_table import AgeTable
from ...transforms.segments import Segment
from ..job import Job
from .settings import MovesEntry
from .state_checks import NamedMove


def read_given_moves(
    job: Job[MovesEntry], segment: Segment, scale: Scale
) -> dict[NamedMove, GivenRate]:
    """Each move's rate, named from.to so that a fault in it says which move is meant."""
    entry, rates, faults = job.entry, {}, Faults()
    for left, reached in entry.given_moves:
        name, given = f"{left}.{reached}", entry.transitions[left][reached]
        with faults.gather(), locate_faults(f"transitions.{name}"):
            if isinstance(given, AgeTable):
                rate = GivenRate.of(name, Formula(scale), scale, table=given.steps(scale))
            else:
                rate = _build_formula_rate(name, given, scale, job.rates_in(given, segment), entry)
            rates[left, reached] = rate
    faults.raise_any()
    return rates


def _build_formula_rate(
    name: str, formula: Formula, scale: Scale, rates: Mapping[Use, Rate], entry: MovesEntry
) -> GivenRate:
    timed = [rate for rate in rates.values() if rate.domain.duration is not None]
    since = {rate.clocks.duration_since for rate in timed}
    if entry.duration_since is not None and "duration" in formula.names:
        since.add(entry.duration_since)
    if len(since) > 1:
        raise InputError(
            "the formula mixes duration since issue with duration in the state. "
            "Give its parts the same `duration_since`."
        )
    clocks = Clocks("attained", "issue" if "issue" in since else "state")
    return move_rate(name, formula, scale, rates, clocks)
