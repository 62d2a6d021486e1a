"""An annual chain written with `duration`, as a Markov chain with a state for each year."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..multistate.annual import AnnualModel
from ..valuation.contract import Contract


@dataclass(frozen=True)
class DurationChain:
    matrices: Array
    origin: Array
    """For each of its states, the model's."""
    durations: Array
    """For each, the whole years spent there, or NaN. A state's last stands for any longer too."""
    staying: Array
    """For each, where a life that makes no move is a year later."""
    start: Array

    @classmethod
    def of(cls, contract: Contract, entry_age: float, term: int) -> "DurationChain":
        model, elapsed = contract.model, round(contract.start_duration)
        assert isinstance(model, AnnualModel)
        exits = [_tabulate_exits(contract, j, entry_age, term) for j in range(len(model.states))]
        counts = np.array([chances.shape[-1] for chances in exits])
        first, origin = np.cumsum(counts) - counts, np.repeat(np.arange(len(counts)), counts)
        own = np.arange(len(origin))
        staying = np.minimum(own + 1, (first + counts - 1)[origin])
        matrices = np.zeros((term, len(origin), len(origin)))
        for state, chances in enumerate(exits):
            for move, chance in zip(model.exits(state), chances, strict=True):
                matrices[:, origin == state, first[model.moves[move][1]]] = chance
        matrices[:, own, staying] = np.maximum(1 - matrices.sum(axis=-1), 0)
        start = np.zeros(len(origin))
        start[first + np.minimum(elapsed, counts - 1)] = contract.start
        durations = np.where(np.isin(origin, [*model.timed_states]), own - first[origin], np.nan)
        return cls(matrices, origin, durations, staying, start)


def _tabulate_exits(contract: Contract, state: int, entry_age: float, term: int) -> Array:
    """Moves by years by durations, up to the duration beyond which they no longer change."""
    model, elapsed = contract.model, round(contract.start_duration)
    moves, t = model.exits(state), np.arange(term)[:, None]
    assert isinstance(model, AnnualModel)
    if not moves:
        return np.zeros((0, term, 1))
    longest = t + elapsed if contract.start[state] else np.maximum(t - 1, 0)
    durations = np.minimum(np.arange(term + elapsed if state in model.timed_states else 1), longest)
    lives = replace(contract.lives(entry_age, t + 0 * durations), in_state=durations.astype(float))
    chances = model.blend(lambda at: model.forces.of_exits(moves, at), lives)
    changing = ~np.isclose(chances, chances[..., -1:], rtol=1e-12, atol=0).all(axis=(0, 1))
    return chances[..., : np.flatnonzero(changing).max(initial=-1) + 2]
