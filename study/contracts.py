"""The `[contracts.NAME]` section: any contract on a model, and short forms of the usual ones."""

from typing import Any

from .contract_terms import ModelContract
from .entry import Entry, kind_of
from .short_forms import (
    EndowmentAssurance,
    LifeAnnuity,
    PureEndowment,
    TermAssurance,
    TwoLives,
    WholeLife,
)

KINDS: dict[str, type[Entry]] = {
    "general": ModelContract,
    "term": TermAssurance,
    "whole_life": WholeLife,
    "endowment": EndowmentAssurance,
    "pure_endowment": PureEndowment,
    "life_annuity": LifeAnnuity,
    "joint_life": TwoLives,
    "last_survivor": TwoLives,
}


def parse(raw: dict[str, Any]) -> Entry:
    if "kind" not in raw and "model" not in raw and raw.keys() & {"rate", "rates"}:
        raise ValueError(f"a contract on a rate needs a `kind`: {', '.join(list(KINDS)[1:])}")
    return kind_of(raw, KINDS, "general").model_validate(raw)
