"""The `[contracts.NAME]` section: any contract on a model, and short forms of the usual ones."""

from typing import Any

from ...study.entry import Entry, choose_kind
from .general_form import ModelContract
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
_MISPLACED = {
    "model": "sits on a rate. Name the rate, or leave out `kind` and spell out the `benefits`",
    "fractional": "follows its rate within the year. Put `fractional` on the rate",
    "timing": "has none. A sum is paid at the period's end, which `frequency` sets",
}
"""Keys that other kinds of contract take -> what to do instead."""


def parse(raw: dict[str, Any]) -> Entry:
    if "kind" not in raw and "model" not in raw and raw.keys() & {"rate", "rates"}:
        raise ValueError(f"a contract on a rate needs a `kind`: {', '.join(list(KINDS)[1:])}")
    kind = choose_kind(raw, KINDS, "general")
    for key, advice in _MISPLACED.items():
        if key in raw and key not in kind.model_fields and kind is not ModelContract:
            raise ValueError(f"{key}: a contract of kind '{raw['kind']}' {advice}")
    return kind.model_validate(raw)
