"""Calls on other rates, such as `base(age - 3)`, that cannot mean what they seem to."""

from collections.abc import Mapping

import numpy as np

from ...errors import InputError
from ..arrays import Array
from ..formulas import Formula, Use
from .domain import Clocks
from .rate import Rate

_ONE_LIFE = {"age": (50.0, 51.0), "duration": (0.0, 1.0), "year": (2000.0, 2001.0)}
"""The same life, a year apart."""


def check_calls(formula: Formula, rates: Mapping[Use, Rate], clocks: Clocks) -> None:
    """`clocks` are the formula's own."""

    def resolve(use: Use, moved: Mapping[str, Array]) -> Array:
        if (rate := rates.get(use)) is not None:
            _check_axes(use, rate)
            if (clocks.age_is, rate.clocks.age_is) == ("attained", "entry") and "age" in moved:
                _check_entry_age(use, moved)
        return np.array(_ONE_LIFE.get(use.name, (1.0, 1.0)))

    if any(use.moved for use in rates):
        formula.evaluate(resolve)


def _check_axes(use: Use, rate: Rate) -> None:
    if lacking := [axis for axis in use.moved if axis not in rate.domain.axes]:
        fix = "Remove that argument"
        if lacking[0] == "duration" and rate.domain.year is not None:
            fix = f"A second plain argument is a duration, so write {use.name}(year=...)"
        raise InputError(
            f"the call on '{use.name}' sets its {lacking[0]}, on which it does not depend. {fix}."
        )


def _check_entry_age(use: Use, moved: Mapping[str, Array]) -> None:
    """If the age at entry and the duration both run, the life ages twice as fast."""
    if np.ptp(moved["age"]) > 0 and np.ptp(moved.get("duration", _ONE_LIFE["duration"])) > 0:
        raise InputError(
            f"'{use.name}' is called with an age at entry, and `age` here is attained. Take the "
            f"duration off it, as in {use.name}(age - duration - 3) for a life 3 years younger."
        )
