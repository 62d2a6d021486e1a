"""A life whose death counts differently once a deferred pension has started."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..multistate.forces import Forces
from ..multistate.lives import Lives
from ..multistate.model import Model
from ..rates.domain import Span
from ..variation import Variation

DIED_EARLY = "died_early"


def separate_early_deaths(life: Model, deferment: float, from_age: float | None) -> Model:
    """The life with a third state, for those who die before the pension starts."""
    return replace(
        life,
        states=(*life.states, DIED_EARLY),
        moves=((0, 1), (0, 2)),
        forces=_VestingForces(life.forces, deferment, from_age),
        select=life.select or (Span(0.0, np.inf) if deferment else None),
    )


@dataclass(frozen=True)
class _VestingForces(Forces):
    mortality: Forces
    deferment: float
    from_age: float | None

    def at(self, lives: Lives) -> Array:
        return self.of_exits([0, 1], lives)

    def of_exits(self, moves: list[int], lives: Lives, strict: bool = True) -> Array:
        [mu] = self.mortality.of_exits([0], lives, strict)
        if self.from_age is not None:
            vested = lives.age >= self.from_age
        else:
            vested = lives.since_issue is not None and lives.since_issue >= self.deferment
        return np.stack([np.where(vested, mu, 0), np.where(vested, 0, mu)])[moves]

    @property
    def parts(self) -> tuple[Forces, ...]:
        return (self.mortality,)

    def under(self, variation: Variation) -> Forces:
        return replace(self, mortality=self.mortality.under(variation))
