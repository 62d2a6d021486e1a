"""Counting a life's moves, by a model whose states also say how many have been made."""

from dataclasses import dataclass, replace

from ..arrays import Array
from ..variation import Variation
from .annual import AnnualModel
from .forces import Forces
from .lives import Lives
from .model import Model


def split_by_moves_made(model: Model, most: int) -> Model:
    """The model with a copy of its states for each of 0 to `most` moves made, and one for more.

    State j after n moves is at n × (number of states) + j. Every move leads into the next copy, so
    the model's own solver gives the probabilities, semi-Markov ones included.
    """
    size, copies = len(model.states), range(most + 2)
    changes = {
        "states": tuple(f"{state} after {n} moves" for n in copies for state in model.states),
        "moves": tuple(
            (n * size + left, min(n + 1, most + 1) * size + reached)
            for n in copies
            for left, reached in model.moves
        ),
        "forces": _RepeatedForces(model.forces, len(model.moves), len(copies)),
        "timed_states": frozenset(n * size + j for n in copies for j in model.timed_states),
    }
    if isinstance(model, AnnualModel):
        # Intensities that go with a chain, or the lives of a joint one, know nothing of the copies.
        return AnnualModel(
            name=model.name,
            ages=model.ages,
            years=model.years,
            select=model.select,
            durations=model.durations,
            steps_per_year=model.steps_per_year,
            **changes,
        )
    return replace(model, **changes)


@dataclass(frozen=True)
class _RepeatedForces(Forces):
    original: Forces
    count: int
    """The number of the original moves."""
    copies: int

    def at(self, lives: Lives) -> Array:
        return self.original.at(lives)[list(range(self.count)) * self.copies]

    def of_exits(self, moves: list[int], lives: Lives, strict: bool = True) -> Array:
        return self.original.of_exits([move % self.count for move in moves], lives, strict)

    def flag_defined(self, moves: list[int], lives: Lives) -> Array:
        return self.original.flag_defined([move % self.count for move in moves], lives)

    @property
    def parts(self) -> tuple[Forces, ...]:
        return (self.original,)

    def under(self, variation: Variation) -> Forces:
        return replace(self, original=self.original.under(variation))
