"""Two independent lives as one model. Its ages are those of the first life."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any, Self

import numpy as np

from ...errors import InputError
from ..arrays import Array
from ..rates.domain import Span
from ..variation import Variation
from .annual import AnnualModel
from .continuous import ContinuousModel
from .forces import Forces, Move
from .lives import Lives
from .model import Fractional, Model


def build_joint_model(
    name: str,
    first: Model,
    second: Model,
    age_gap: float = 0.0,
    fractional: Fractional | None = None,
) -> Model:
    """The states are `first_second`, and `age_gap` is the second life's age less the first's.

    Two annual chains give the Kronecker product of their matrices, so both lives can move in one
    year. Two continuous models give the Kronecker sum of their intensities.
    """
    pair = _Pair(first, second, age_gap)
    pair.check()
    if isinstance(first, ContinuousModel) and isinstance(second, ContinuousModel):
        if fractional is not None:
            raise InputError("fractional: both lives are in continuous time already. Remove it.")
        return _join_in_continuous_time(name, pair, None)
    if isinstance(first, AnnualModel) and isinstance(second, AnnualModel) and age_gap % 1 == 0:
        forces = _ProductForces(pair)
        return _JointChain(
            name=name,
            moves=forces.moves,
            forces=forces,
            pair=pair,
            fractional=fractional,
            **pair.layout,
        )
    model = _join_in_continuous_time(name, pair, fractional)
    if model.birthday is not None:
        raise InputError(
            "an annual chain with a state that can be entered and left joins only another annual "
            "chain, at a whole `age_gap`. Write both lives as one kind of model."
        )
    return model


@dataclass(frozen=True)
class _Pair:
    first: Model
    second: Model
    age_gap: float

    def check(self) -> None:
        for life in (self.first, self.second):
            if life.steps_per_year > 1:
                raise InputError(
                    f"'{life.name}' is a chain of several steps a year, which cannot be joined. "
                    "Write the lives as annual or continuous models, or write their states out."
                )
            if life.semi_markov:
                raise InputError(
                    f"'{life.name}' depends on the time spent in a state, which a joint model "
                    'cannot follow. For select rates, set `duration_since = "issue"`.'
                )
        if len(set(states := self.layout["states"])) < len(states):
            raise InputError(
                "two pairs of states would share a name. Rename a state without its _."
            )

    @property
    def layout(self) -> dict[str, Any]:
        first, second, gap = self.first, self.second, self.age_gap
        own = [first.ages, Span(second.ages.start - gap, second.ages.end - gap)]
        ages = own[0] & own[1]
        if ages.start >= ages.end:
            raise InputError(
                f"'{first.name}' covers ages {first.ages} and '{second.name}' {second.ages}, so no "
                f"couple has an age gap of {gap:g}. The gap is the second's age less the first's."
            )
        # Once a closed table has run out its life is dead, and the other goes on alone.
        for life, span, other in zip((first, second), own, own[::-1], strict=True):
            if span.end < other.end and life.closes:
                ages = Span(ages.start, other.end)
        return {
            "states": tuple(f"{a}_{b}" for a, b in product(first.states, second.states)),
            "ages": ages,
            "years": _intersect_spans(first.years, second.years),
            "select": _intersect_spans(first.select, second.select),
            "endless": first.endless and second.endless,
        }

    def own_lives(self, lives: Lives) -> tuple[Lives, Lives]:
        """Each life on its own clocks. Past the end of a closed table, its last year repeats."""
        found = []
        for life, age in ((self.first, lives.age), (self.second, lives.age + self.age_gap)):
            beyond = np.where(age >= life.ages.end, np.floor(age - life.ages.end) + 1, 0)
            since_issue = lives.since_issue
            if since_issue is not None:
                since_issue = np.maximum(since_issue - beyond, 0)
            found.append(replace(lives, age=age - beyond, since_issue=since_issue))
        return found[0], found[1]

    def under(self, variation: Variation) -> "_Pair":
        return _Pair(self.first.under(variation), self.second.under(variation), self.age_gap)


def _intersect_spans(one: Span | None, other: Span | None) -> Span | None:
    return one & other if one and other else one or other


@dataclass(frozen=True)
class _PairForces(Forces):
    pair: _Pair

    def flag_defined(self, moves: list[int], lives: Lives) -> Array:
        both = zip((self.pair.first, self.pair.second), self.pair.own_lives(lives), strict=True)
        known = [
            life.forces.flag_defined(life.exits(j), own) for life, own in both for j in life.live
        ]
        return np.all(known, axis=0)

    @property
    def parts(self) -> tuple[Forces, ...]:
        return self.pair.first.forces, self.pair.second.forces

    def under(self, variation: Variation) -> Forces:
        return replace(self, pair=self.pair.under(variation))


class _ProductForces(_PairForces):
    @property
    def moves(self) -> tuple[Move, ...]:
        first, second = (
            life.as_matrices(np.ones(len(life.moves)), row_sum=-1.0)
            for life in (self.pair.first, self.pair.second)
        )
        return tuple((j, k) for j, k in np.argwhere(np.kron(first, second)).tolist() if j != k)

    def at(self, lives: Lives) -> Array:
        first, second = (
            np.maximum(life.as_matrices(life.forces.at(own), row_sum=1.0), 0)
            for life, own in zip(
                (self.pair.first, self.pair.second), self.pair.own_lives(lives), strict=True
            )
        )
        size = second.shape[-1]
        return np.stack(
            [
                first[..., j // size, k // size] * second[..., j % size, k % size]
                for j, k in self.moves
            ]
        )


class _SumForces(_PairForces):
    @property
    def moves(self) -> tuple[Move, ...]:
        first, second = self.pair.first, self.pair.second
        size = len(second.states)
        firsts = [(j * size + b, k * size + b) for j, k in first.moves for b in range(size)]
        rows = range(0, len(first.states) * size, size)
        return (*firsts, *((a + j, a + k) for j, k in second.moves for a in rows))

    def at(self, lives: Lives) -> Array:
        first, second = self.pair.first, self.pair.second
        own = self.pair.own_lives(lives)
        values = [mu for mu in first.forces.at(own[0]) for _ in second.states]
        values += [mu for mu in second.forces.at(own[1]) for _ in first.states]
        return np.stack(np.broadcast_arrays(*values))


@dataclass(frozen=True, kw_only=True)
class _JointChain(AnnualModel):
    pair: _Pair

    def under(self, variation: Variation) -> Self:
        return replace(super().under(variation), pair=self.pair.under(variation))

    def within_year(self, fractional: Fractional | None = None) -> ContinuousModel:
        """The assumption applies to each life, so that the two stay independent."""
        model = _join_in_continuous_time(self.name, self.pair, fractional or self.fractional)
        return replace(model, ages=self.ages)


def _join_in_continuous_time(
    name: str, pair: _Pair, fractional: Fractional | None
) -> ContinuousModel:
    first, second = pair.first.within_year(fractional), pair.second.within_year(fractional)
    pair = _Pair(first, second, pair.age_gap)
    turns = [life.birthday or range(len(life.states)) for life in (first, second)]
    birthday = tuple(a * len(second.states) + b for a, b in product(*turns))
    forces = _SumForces(pair)
    return ContinuousModel(
        name=name,
        moves=forces.moves,
        forces=forces,
        birthday=birthday if first.birthday or second.birthday else None,
        longest_panel=min(first.longest_panel, second.longest_panel),
        **pair.layout,
    )
