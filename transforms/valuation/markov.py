"""Contracts on a Markov model: the backward recursion, and Hattendorff's variance.

With P the matrix of a step and g the value of the payments within it, V(start) = g + P V(end).
On an annual chain that is the yearly recursion. In continuous time it is Thiele's equation,
solved exactly from one edge to the next.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..multistate.annual import AnnualModel
from ..multistate.model import Model, Steps
from ..numerics.panels import rank_within_groups
from ..rates.domain import SLACK
from .contract import Contract
from .solution import ContractSolution, ReservePoints
from .streams import Stream
from .timeline import NODES, WEIGHTS, PaymentTimeline, merge_close_times

# Integrals against three exponentials, recombined, integrate any smooth amount from its values at
# three nodes. That holds however fast the moves are, even where q is 1.
_TILTS = np.array([0.0, -0.05, 0.05])
_TO_NODES = np.linalg.inv(np.exp(-np.outer(_TILTS, NODES)))
_EXITS_A_STEP = 0.25
_MOST_PARTS = 256
_INSTANT = 1e6


@dataclass(frozen=True)
class StepTransitions:
    """What becomes of a life in each step: (*draws, steps, [nodes,] starting state, ...)."""

    matrices: Array
    sojourns: Array | None = None
    moves: Array | None = None

    @classmethod
    def of(
        cls, contract: Contract, model: Model, line: PaymentTimeline, nodes: int
    ) -> "StepTransitions":
        """With 0 nodes, the matrices alone. With 1, the totals of each step."""
        # A last step has no length. The one before stands in for it, and is then overwritten.
        real = line.width > 0
        source = np.maximum(np.cumsum(real) - 1, 0)
        lives, width = contract.lives(line.entry_age[real], line.start[real]), line.width[real]
        forces = _TILTS[:nodes] / width[:, None] if nodes else None
        steps = model.over(lives[:, None], width[:, None], forces)
        matrices = steps.matrices[..., source, 0, :, :]
        matrices[..., ~real, :, :] = np.eye(len(model.states))
        if steps.sojourns is None or steps.moves is None:
            return cls(matrices)
        mix = _TO_NODES if nodes > 1 else np.ones((1, 1))
        parts = (np.einsum("ab,...bjk->...ajk", mix, x) for x in (steps.sojourns, steps.moves))
        return cls(matrices, *(x[..., source, :, :, :] * real[:, None, None, None] for x in parts))


@dataclass(frozen=True)
class MarkovSolution(ContractSolution):
    contract: Contract
    model: Model
    line: PaymentTimeline
    rough: bool = False
    """Takes a continuous payment at its mean over each step, which is three times as quick."""

    @cached_property
    def transitions(self) -> StepTransitions:
        return self._step_through(self.line)

    def _step_through(self, line: PaymentTimeline) -> StepTransitions:
        streams = self.contract.streams
        if not self.rough and any(stream.frequency is None for stream in streams):
            nodes = len(NODES)
        else:
            nodes = int(any(stream.payment_timing in ("move", "continuous") for stream in streams))
        return StepTransitions.of(self.contract, self.model, line, nodes)

    def _compute_payments(
        self, line: PaymentTimeline, transitions: StepTransitions, discounted: bool = True
    ) -> Array:
        """g: (*draws, steps, starting state, streams)."""
        columns = []
        for stream in self.contract.streams:
            amounts = self._compute_amounts(stream, line, discounted)
            if self.rough and stream.frequency is None:
                amounts = amounts @ WEIGHTS[:, None]
            columns.append(
                (amounts[..., None] * self._count_payments(stream, transitions)).sum(axis=-2)
            )
        return np.stack(np.broadcast_arrays(*columns, transitions.matrices[..., 0])[:-1], axis=-1)

    def _compute_amounts(
        self, stream: Stream, line: PaymentTimeline, discounted: bool = True
    ) -> Array:
        amounts, paid = stream.schedule_payments(line)
        return amounts * self.contract.interest.discount(paid) if discounted else amounts

    def _count_payments(self, stream: Stream, transitions: StepTransitions) -> Array:
        """The expected number of payments: (*draws, steps, nodes, starting state)."""
        states = stream.flag_states(self.model.states)
        if stream.payment_timing == "advance":
            return states
        if stream.payment_timing == "arrears":
            return (transitions.matrices @ states)[..., None, :]
        assert transitions.sojourns is not None and transitions.moves is not None
        if stream.payment_timing == "move":
            return transitions.moves @ stream.flag_moves(self.model)
        return transitions.sojourns @ states

    def _recurse_backwards(self, within_steps: Array) -> Array:
        """V = g + P V at the start of every step, for all lives at once."""
        line, values = self.line, within_steps.copy()
        for back in range(2, line.counts.max() + 1):
            steps = (line.firsts + line.counts - back)[line.counts >= back]
            onward = self.transitions.matrices[..., steps, :, :] @ values[..., steps + 1, :, :]
            values[..., steps, :, :] += onward
        return values

    @cached_property
    def at_edges(self) -> Array:
        return self._recurse_backwards(self._compute_payments(self.line, self.transitions))

    def at_times(self, life: Array | int, t: Array) -> Array:
        """The values in every state: (*draws, times, states, streams)."""
        step = self.line.find(life, t)
        values = self.at_edges[..., step, :, :]
        if (inside := (t - self.line.start[step] > SLACK) & (self.line.width[step] > 0)).any():
            rest = self.line.rest(step[inside], t[inside])
            transitions = self._step_through(rest)
            onward = transitions.matrices @ self.at_edges[..., step[inside] + 1, :, :]
            values[..., inside, :, :] = self._compute_payments(rest, transitions) + onward
        return values

    def values(self, cases: ReservePoints) -> Array:
        return self.at_times(cases.life, cases.t)[..., np.arange(len(cases.t)), cases.state, :]

    def variances(self, cases: ReservePoints, weights: Array) -> Array:
        """For a single entry age, at edges. Losses in separate steps are uncorrelated."""
        continuous = not isinstance(self.model, AnnualModel) and self.transitions.moves is not None
        solution = self._refine_steps() if continuous else self
        own = (
            solution._integrate_squared_risks(weights)
            if continuous
            else self._compute_step_variances(weights)
        )
        total = solution._recurse_backwards(own[..., None])[..., 0]
        # Interpolation can leave a rounding error below 0.
        return np.maximum(total[solution.line.find(cases.life, cases.t), cases.state], 0)

    def _compute_step_variances(self, weights: Array) -> Array:
        """Σ_k P_jk (W_k − mean)², where the state at a step's end decides all its payments."""
        matrices = self.transitions.matrices
        outcomes = np.roll(self.at_edges @ weights, -1, axis=0)[:, None, :]
        outcomes = outcomes + self.tabulate_step_payments(weights)
        mean = (matrices * outcomes).sum(axis=-1, keepdims=True)
        return (matrices * (outcomes - mean) ** 2).sum(axis=-1)

    def tabulate_step_payments(self, weights: Array) -> Array:
        """Steps by from by to: the weighted, discounted payments, for at most one move a step."""
        payments, (left, reached) = 0 * self.transitions.matrices, np.transpose(self.model.moves)
        for weight, stream in zip(weights, self.contract.streams, strict=True):
            amounts = weight * self._compute_amounts(stream, self.line)
            if stream.payment_timing in ("advance", "arrears"):
                in_states = amounts * stream.flag_states(self.model.states)
                payments += np.expand_dims(
                    in_states, 1 if stream.payment_timing == "arrears" else 2
                )
            elif weight and stream.payment_timing == "move":
                payments[:, left, reached] += amounts * stream.flag_moves(self.model)
        return payments

    def _integrate_squared_risks(self, weights: Array) -> Array:
        """∫ p_j Σ_k μ_jk R_jk² over each step, with R the discounted sum at risk."""
        line, (left, reached) = self.line, np.transpose(self.model.moves)
        reserves = self.at_times(0, line.times(NODES).ravel()) @ weights
        risks = (reserves[:, reached] - reserves[:, left]).reshape(len(line.start), len(NODES), -1)
        for weight, stream in zip(weights, self.contract.streams, strict=True):
            risks += (
                weight
                * self._compute_amounts(stream, line)[..., None]
                * stream.flag_moves(self.model)
            )
        return np.einsum("najm,nam->nj", self.moves_at_nodes(), risks**2)

    def moves_at_nodes(self) -> Array:
        """The expected moves that each node stands for: (steps, nodes, starting state, moves)."""
        moves = self.transitions.moves
        if moves is None or moves.shape[1] < len(NODES):
            moves = StepTransitions.of(self.contract, self.model, self.line, len(NODES)).moves
        assert moves is not None
        return moves

    def _refine_steps(self) -> "MarkovSolution":
        """Steps short enough, and cut at birthdays, for the sums at risk to be smooth in each."""
        line, transitions, (left, _) = self.line, self.transitions, np.transpose(self.model.moves)
        assert transitions.moves is not None and transitions.sojourns is not None
        years = transitions.sojourns.sum(axis=1)[:, left, left]
        mu = transitions.moves.sum(axis=1)[:, left, np.arange(len(left))] / np.maximum(
            years, 1e-300
        )
        exits = line.width * np.where(mu < _INSTANT, mu, 0).sum(axis=1)
        parts = np.clip(np.ceil(exits / _EXITS_A_STEP), 1, _MOST_PARTS).astype(int)
        step, rank = rank_within_groups(parts)
        times = line.start[step] + line.width[step] * rank / parts[step]
        birthdays = np.arange(line.term[0] + 1) - line.entry_age[0] % 1
        edges = merge_close_times(np.append(times, birthdays), line.term[0])
        if len(edges) == len(line.start):
            return self
        return MarkovSolution(
            self.contract, self.model, PaymentTimeline.of(line.entry_age[:1], [edges])
        )

    @cached_property
    def numbers(self) -> Array:
        """The lives in each of the model's own states, at the start of each step."""
        start = np.zeros(len(self.model.states))
        start[: len(self.contract.start)] = self.contract.start
        return Steps(self.transitions.matrices[:-1]).occupancy(start)

    def occupancy(self) -> Array:
        return self.numbers @ np.equal.outer(self.model.states, self.contract.states)

    def expected_payments(self, discounted: bool) -> Array:
        payments = self._compute_payments(self.line, self.transitions, discounted)
        return np.einsum("nj,nji->ni", self.numbers, payments)
