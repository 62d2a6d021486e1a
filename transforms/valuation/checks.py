"""Whether a contract's terms make sense on its model, at any entry age."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ...errors import suggest
from ..multistate.annual import AnnualModel
from ..multistate.model import Model
from ..rates.domain import SLACK
from ..variation import Variation
from .contract import Contract
from .streams import Stream
from .terms import Endowment, LumpSum


def faults_in(contract: Contract) -> list[str]:
    if unknown := list(_unknown_states(contract)):
        return unknown
    faults = [*_clocks(contract), *_expenses(contract)]
    for stream in contract.stated:
        faults += [f"{_key(stream)}: {fault}" for fault in _never_paid(contract, stream)]
    known = _rate_names(contract.model) if contract.scenarios else []
    for name, scenario in contract.scenarios.items():
        faults += [
            f"scenarios.{name}.scale: the contract does not depend on a rate '{rate}'. "
            + suggest(rate, known)
            for rate in scenario.scale
            if rate not in known
        ]
        if min(contract.interest.spot_rates) + scenario.interest_shift <= -0.5:
            faults.append(f"scenarios.{name}.interest_shift: write one point lower as -0.01.")
    return faults


class _Unscaled(dict[str, float]):
    """Scales that change nothing, and keep the name of each rate that asks for one."""

    def get(self, name: str, default: Any = None) -> Any:
        return self.setdefault(name, 1.0)


def _rate_names(model: Model) -> list[str]:
    """The rates that a stress can reach, however deep in the model they lie."""
    asked = _Unscaled({"": 1.0})
    model.under(Variation(scales=asked))
    return [name for name in asked if name]


def _key(stream: Stream) -> str:
    return f"benefits.{stream.name}" if stream.role == "benefit" else "premium"


def _unknown_states(contract: Contract) -> Iterator[str]:
    named: dict[str, Iterable[str | None]] = {
        "start": contract.head_counts or [contract.start_state]
    }
    if contract.premium is not None:
        named["premium.states"] = contract.premium.states or ()
    for name, terms in contract.benefits.items():
        if isinstance(terms, LumpSum):
            named |= {
                f"benefits.{name}.from": terms.from_ or (),
                f"benefits.{name}.to": terms.to or (),
            }
        else:
            named[f"benefits.{name}.states"] = terms.states
    for key, states in named.items():
        for state in (str(state) for state in states if state not in contract.states):
            hint = suggest(state, contract.states)
            yield f"{key}: '{contract.model.name}' has no state '{state}'. {hint}"


def _clocks(contract: Contract) -> Iterator[str]:
    model = contract.model
    if model.years is None and contract.year is not None:
        yield f"year: '{model.name}' does not depend on the calendar year. Remove the key."
    if model.years is not None and contract.year is None:
        yield f"'{model.name}' depends on the calendar year. Give the `year` of entry."
    if contract.fractional and not isinstance(model, AnnualModel):
        yield (
            f"fractional: '{model.name}' is already in continuous time. Remove the key, or put it "
            "on a rate that is given as q."
        )
    starts = np.array(contract.states)[contract.start > 0]
    if contract.start_duration and not contract.timed_states.intersection(starts):
        yield "start_duration: nothing depends on the time spent in that state. Remove the key."


def _expenses(contract: Contract) -> Iterator[str]:
    shares = contract.expenses
    if shares and contract.premium is None and (shares.premium_share or shares.first_year_share):
        yield "expenses: there is no premium to take a share of. Add `premium`, or drop the share."


def _never_paid(contract: Contract, stream: Stream) -> Iterator[str]:
    terms, model = stream.terms, contract.model
    if isinstance(terms, LumpSum) and not stream.on_moves(model).any():
        moves = dict.fromkeys(f"{model.states[j]} to {model.states[k]}" for j, k in model.moves)
        yield f"'{model.name}' has no such direct move. Its moves are: {', '.join(moves)}."
    deferment, term = getattr(terms, "deferment", 0), contract.term or np.inf
    if deferment >= term or deferment + (terms.term or 0) > term + SLACK:
        yield f"it runs past the contract's term of {term:g}, which includes any deferment."
    if contract.until_age and terms.until_age and terms.until_age > contract.until_age:
        yield f"it runs past the contract's end, at age {contract.until_age:g}. Lower `until_age`."
    if isinstance(terms, Endowment) and stream.matures and contract.for_life:
        yield "an endowment needs an end. Give it, or the contract, a `term` or `until_age`."
