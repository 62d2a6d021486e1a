"""Terms that are valid, but that a reader might not expect."""

from collections.abc import Iterator

import numpy as np

from ..multistate.annual import AnnualModel
from ..multistate.model import is_whole
from ..rates.domain import SLACK
from .contract import Contract
from .terms import Annuity, Endowment


def cautions(contract: Contract, entry_age: float, values: dict[str, float]) -> Iterator[str]:
    """At one entry age, where the benefits have these `values`."""
    term = float(contract.terms(np.array(entry_age)))
    yield from _late_premiums(contract, entry_age, term)
    if contract.model_for(contract.timeline(np.array([entry_age]))) is not contract.model:
        yield from recounted_lump_sums(contract)
    for stream in contract.stated:
        first, last = stream.first(entry_age), stream.last(entry_age, term)
        if stream.role == "benefit" and values[stream.name] == 0:
            yield f"'{stream.name}' can never be paid, so it is worth 0"
        elif not contract.for_life and term + SLACK < stream.own_end(entry_age) < np.inf:
            yield f"'{stream.name}' stops early, when the contract ends"
        if stream.falls != "move" and stream.frequency and not isinstance(stream.terms, Endowment):
            ends = last < term or not contract.for_life
            if ends and last > first and not is_whole((last - first) * stream.frequency):
                paid = "a full instalment" if stream.falls == "advance" else "no instalment"
                yield f"the last period of '{stream.name}' is cut short, and has {paid}"


def recounted_lump_sums(contract: Contract) -> Iterator[str]:
    """Where times within the year let a life move twice in it, which the yearly chain does not."""
    chain = contract.model
    if not isinstance(chain, AnnualModel):
        return
    form = chain.within_year(contract.fractional)
    if not any(reached in form.live for _, reached in form.moves):
        return
    left, reached = np.eye(len(chain.states))[np.transpose(chain.moves)]
    fix = "Set `fractional` to keep one move a year"
    if chain.embedded is None:
        fix = "Write the lives as continuous models to count every move alike"
    for stream in contract.stated:
        # A sum that depends only on the states at a route's two ends is the same either way.
        paid = stream.on_moves(chain)
        levels = np.linalg.lstsq(reached - left, paid, rcond=None)[0]
        if not np.allclose((reached - left) @ levels, paid):
            yield (
                f"times within the year let '{chain.name}' move twice in one, so '{stream.name}' "
                f"counts other moves than it does at whole years, and its value differs. {fix}"
            )


def _late_premiums(contract: Contract, entry_age: float, term: float) -> Iterator[str]:
    """Premiums run to the contract's end by default, which is easily overlooked."""
    *benefits, premium = contract.stated
    if premium.role != "premium" or premium.limited:
        return
    fix = "Give `premium` a `term` or `until_age`"
    if max(stream.last(entry_age, term) for stream in benefits) < term - SLACK:
        yield f"premiums go on after the last benefit has ended. {fix}"
    paying = premium.in_states(contract.states)
    for stream in benefits:
        deferred = isinstance(stream.terms, Annuity) and SLACK < stream.first(entry_age) < term
        if deferred and stream.in_states(contract.states) @ paying:
            yield f"premiums go on while '{stream.name}' is being paid. {fix}"
