"""What a contract pays to each of many simulated lives."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..multistate.simulation import simulate
from ..rates.domain import SLACK
from .solution import ContractSolution
from .streams import Stream
from .timeline import NODES, WEIGHTS


@dataclass(frozen=True)
class _Stays:
    """Every stay in a state, in order of life and time. A life's last one never ends."""

    life: Array
    state: Array
    start: Array
    end: Array
    onset: Array
    """When its duration is counted from: its start, or that of its claim."""


def simulate_present_values(solution: ContractSolution, state: int, lives: int, seed: int) -> Array:
    """Lives by streams, for lives that enter in one state at the solution's one entry age."""
    stays = _simulate_stays(solution, state, lives, seed)
    values = (_value_stays(solution, stream, stays) for stream in solution.contract.streams)
    return np.column_stack([np.bincount(stays.life, own, lives) for own in values])


def _simulate_stays(solution: ContractSolution, first: int, lives: int, seed: int) -> _Stays:
    contract, model, line = solution.contract, solution.model, solution.line
    entrant, seed = contract.lives(line.entry_age[0]), seed * len(model.states) + first
    elapsed = float(contract.start_duration)
    moves = simulate(model, entrant, line.term[0], first, lives, seed, elapsed)
    life, start = np.append(np.arange(lives), moves.life), np.append(np.zeros(lives), moves.time)
    order = np.lexsort((start, life))
    life, start, state = life[order], start[order], np.append([first] * lives, moves.reached)[order]
    entering = np.diff(life, prepend=-1) != 0
    spell = np.array([min(map(model.position, contract.find_spell(name))) for name in model.states])
    begins = entering | (np.diff(spell[state], prepend=-1) != 0)
    began = np.maximum.accumulate(np.where(begins, np.arange(len(life)), 0))
    onset = (start - entering * elapsed)[began]
    end = np.where(np.roll(entering, -1), np.inf, np.roll(start, -1))
    return _Stays(life, state, start, end, onset)


def _value_stays(solution: ContractSolution, stream: Stream, stays: _Stays) -> Array:
    model, line, discount = solution.model, solution.line, solution.contract.interest.discount
    age, term = line.entry_age[0], line.term[0]

    def value_at(t: Array) -> Array:
        return stream.amount(age, term, t) * discount(stream.find_payment_time(age, t))

    if stream.payment_timing == "move" and not stream.depends_on_duration:
        named = np.array([model.position(state) for state in model.states])
        paid = np.zeros((len(named), len(named)))
        paid[*named[np.transpose(model.moves)]] = stream.flag_moves(model)
        moved = paid[named[stays.state], named[np.roll(stays.state, -1)]]
        return moved * np.isfinite(stays.end) * value_at(np.minimum(stays.end, term))
    paying = stream.flag_states(model.states)[stays.state]
    paying = paying * ((stays.onset >= stream.waiting - SLACK) | (stream.waiting == 0))
    first, last = (stays.onset + duration for duration in stream.paid_durations)
    if stream.payment_timing == "move":
        return paying * (stays.start <= first) * (first < stays.end) * value_at(first)
    if stream.payment_timing == "continuous":

        def integrate(start: Array, end: Array) -> Array:
            width = end - start
            return value_at(start[:, None] + width[:, None] * NODES) @ WEIGHTS * width

        def accumulate(t: Array) -> Array:
            step = line.find(0, t)
            return to_edges[step] + integrate(line.start[step], t)

        to_edges = np.append(0, np.cumsum(integrate(line.start, line.end)))
        first, last = np.maximum(first, stays.start), np.minimum(last, stays.end)
        first, last = np.minimum(first, term), np.clip(np.maximum(last, first), 0, term)
        return paying * (accumulate(last) - accumulate(first))
    # Instalments follow the ends of `Stream.covers_stay`.
    arrears = stream.payment_timing == "arrears"
    first = np.maximum(first + 2 * SLACK * (arrears and stream.paid_durations[0] > 0), stays.start)
    last = np.minimum(last + 2 * SLACK * arrears, stays.end)
    to_dates = np.append(0, np.cumsum(value_at(line.start)))
    before, until = (to_dates[np.searchsorted(line.start, t - SLACK)] for t in (first, last))
    return paying * np.maximum(until - before, 0)
