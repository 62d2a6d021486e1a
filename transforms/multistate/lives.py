"""Lives, and the clocks that a model's rates may read."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..rates.domain import Clocks, Points
from ..rates.rate import Rate


@dataclass(frozen=True)
class Lives:
    """Clocks in years, as arrays of one shape. Those that a model does not read may be None."""

    age: Array
    """Exact attained age."""
    year: Array | None = None
    since_issue: Array | None = None
    """None stands for lives that have just been selected."""
    in_state: Array | None = None
    """Time since the last move."""

    @classmethod
    def of(
        cls,
        age: ArrayLike,
        year: ArrayLike | None = None,
        since_issue: ArrayLike | None = None,
        in_state: ArrayLike | None = None,
    ) -> "Lives":
        """Broadcast the clocks against each other."""
        given = {"age": age, "year": year, "since_issue": since_issue, "in_state": in_state}
        clocks = {name: np.asarray(v, dtype=float) for name, v in given.items() if v is not None}
        return cls(**dict(zip(clocks, np.broadcast_arrays(*clocks.values()), strict=True)))

    @property
    def clocks(self) -> dict[str, Array]:
        return {name: values for name, values in vars(self).items() if values is not None}

    @property
    def shape(self) -> tuple[int, ...]:
        return self.age.shape

    def map_clocks(self, change: Callable[[Array], Array]) -> "Lives":
        return Lives(**{name: change(values) for name, values in self.clocks.items()})

    def __getitem__(self, index: Any) -> "Lives":
        return self.map_clocks(lambda values: values[index])

    def later(self, years: Array | float) -> "Lives":
        """The same lives some years on. `years` broadcasts against them."""
        return self.map_clocks(lambda values: values + years)

    def for_rate(self, rate: Rate) -> Points:
        """The lives as a rate reads them, on its own clocks."""
        duration = self.since_issue if rate.clocks.duration_since == "issue" else self.in_state
        at = Points(self.age, rate.domain.duration and duration, rate.domain.year and self.year)
        return rate.clocks.translate(at.with_exact_differences(), Clocks())

    def describe(self, flagged: Array) -> str:
        """The youngest flagged life, in words. `flagged` may have leading axes of draws."""
        in_any_draw = flagged.reshape(-1, self.age.size).any(axis=0)
        first = np.argmin(np.where(in_any_draw, self.age.ravel(), np.inf))
        names = {"since_issue": "duration", "in_state": "duration"}
        return ", ".join(
            f"{names.get(name, name)} {round(values.flat[first], 6):g}"
            for name, values in self.clocks.items()
        )
