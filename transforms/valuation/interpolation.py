"""Present values of more policies than can each be solved, interpolated between exact ones.

Lines of entry age, time and attained age, a payment period apart, cut the plane of entry age and
time into triangles. Values jump or bend only on those lines, so a low polynomial follows them
within each triangle, and along each line.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from math import lcm

import numpy as np

from ..arrays import Array
from ..multistate.distinct import find_distinct_rows
from ..multistate.model import is_whole
from ..rates.domain import SLACK
from .contract import Contract
from .in_force import PolicyPositions, value_exactly

_ON_TIME, _EARLY, _ON_AGE, _LATE = range(4)
"""Where a position lies in its square: on its first edge, or before, on or after its diagonal."""
_MOST_LINES_A_YEAR = 24
_CHUNK = 16_384
_MOST_RANKED = 50_000
_SUSPECTS = 20


def choose_lines_a_year(contract: Contract) -> int | None:
    """None if some payment falls between the lines of any workable lattice."""
    lines = lcm(2, contract.dates_a_year)
    keys = ("term", "until_age", "deferment", "from_age")
    stated = (contract, *(stream.terms for stream in contract.streams))
    times = np.array([getattr(terms, key, None) or 0 for terms in stated for key in keys])
    fits = lines <= _MOST_LINES_A_YEAR and is_whole(times * lines).all()
    return lines if fits and not contract.timed_states else None


def value_by_interpolation(
    contract: Contract, at: PolicyPositions, lines: int
) -> tuple[Array, Array]:
    """As `value_exactly`, but NaN where a neighbour has no value; and the positions to check."""
    count = 3 if lines < 12 else 2
    nodes = (1 - np.cos(np.pi * (np.arange(count) + 0.5) / count)) / 2
    keys, (across, along) = np.empty(len(at), np.int64), np.empty((2, len(at)))

    def locate(some: slice) -> None:
        place = _LatticePlaces.of(at.entry_age[some], at.t[some], lines)
        keys[some] = place.keys(at.state[some])
        across[some], along[some] = place.across, place.along

    _run_in_chunks(locate, len(at))
    example, piece = find_distinct_rows(keys)
    ages, times = _LatticePlaces.of(at.entry_age[example], at.t[example], lines).nodes(nodes)
    corners = np.broadcast_arrays(ages / lines, times / lines, at.state[example], 0.0)
    distinct, source = PolicyPositions(*(values.ravel() for values in corners)).distinct()
    known = value_exactly(contract, distinct)[0][:, source].reshape(-1, count, count, len(example))
    to_powers, used = np.linalg.inv(np.vander(nodes)), np.flatnonzero(known.any(axis=(1, 2, 3)))
    coefficients = np.einsum("ia,jb,fabc->ijfc", to_powers, to_powers, known[used]).copy()
    table = np.zeros((len(known), len(at)))

    def evaluate(some: slice) -> None:
        own = coefficients.take(piece[some], axis=-1)
        table[used, some] = _evaluate_polynomial(
            _evaluate_polynomial(own, across[some]), along[some]
        )

    _run_in_chunks(evaluate, len(at))
    stride = -(-len(at) // _MOST_RANKED)
    ranked = _rank_by_likely_error(
        coefficients, nodes, *(x[::stride] for x in (piece, across, along))
    )
    return table, ranked[:_SUSPECTS] * stride


def _rank_by_likely_error(
    coefficients: Array, nodes: Array, piece: Array, across: Array, along: Array
) -> Array:
    """Positions, the worst first: far from their nodes, in the pieces that curve the most."""
    sizes = np.abs(np.nan_to_num(coefficients))
    sizes /= np.maximum(sizes[-1, -1].max(axis=-1, keepdims=True), SLACK)
    likely = sum(
        top.max(axis=(0, 1))[piece] * np.abs(np.polyval(np.poly(nodes), share))
        for top, share in ((sizes[0], across), (sizes[:, 0], along))
    )
    return np.argsort(-np.asarray(likely))


@dataclass(frozen=True)
class _LatticePlaces:
    """Positions on the lattice, in lines: a square, a part of it, and two shares within that."""

    column: Array
    row: Array
    part: Array
    across: Array
    along: Array

    @classmethod
    def of(cls, entry_age: Array, t: Array, lines: int) -> "_LatticePlaces":
        (column, across), (row, up) = _find_last_line(entry_age, lines), _find_last_line(t, lines)
        beyond, margin = up + across - 1, SLACK * lines
        part = (up > 0) * (_EARLY + (beyond >= -margin) + (beyond > margin))
        along = np.where(part == _LATE, beyond / np.maximum(across, SLACK), up / (1 - across))
        return cls(column, row, part, across, along)

    def keys(self, state: Array) -> Array:
        """Equal for the positions that share a polynomial."""
        by_age, by_time = self.column * 2 + (self.across > 0), self.row * 4 + self.part
        return by_age * 2**32 + by_time * 2**12 + state + 1

    def nodes(self, shares: Array) -> tuple[Array, Array]:
        """The entry ages and times through which each polynomial passes: (across, along, piece)."""
        across = (self.across > 0) * shares[:, None, None]
        early, late = shares[:, None] * (1 - across), 1 - (1 - shares[:, None]) * across
        up = np.choose(self.part, [0 * early, early, 1 - across, late])
        return self.column + across, self.row + up


def _find_last_line(years: Array, lines: int) -> tuple[Array, Array]:
    """The last line passed, and the share of the way to the next: exactly 0 on a line."""
    line = np.floor((years + SLACK) * lines)
    share = years * lines - line
    return line.astype(np.int64), share * (share > SLACK * lines)


def _run_in_chunks(work: Callable[[slice], None], count: int) -> None:
    """Chunks stay in the processor's cache, and NumPy lets threads share them out."""
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(work, (slice(start, start + _CHUNK) for start in range(0, count, _CHUNK))))


def _evaluate_polynomial(coefficients: Array, x: Array) -> Array:
    """Powers fall along the first axis, which is overwritten."""
    total = coefficients[0]
    for following in coefficients[1:]:
        total *= x
        total += following
    return total
