"""The worth of more positions than can each be solved, by interpolation between exact ones.

Lines of entry age, time and attained age, a payment period apart, cut the plane of entry age and
time into triangles. Values jump or bend only on those lines, so a low polynomial follows them
within each triangle, and along each line.
"""

from collections.abc import Iterator
from math import lcm

import numpy as np

from ..arrays import Array
from ..multistate.distinct import distinct_rows
from ..multistate.model import is_whole
from ..rates.domain import SLACK
from .contract import Contract
from .positions import Positions, exact_worth

_ON_TIME, _EARLY, _ON_AGE, _LATE = range(4)
"""Where a position lies in its square: on its first edge, or before, on or after its diagonal."""
_MOST_LINES_A_YEAR = 24
_CHUNK = 16_384


def lines_a_year(contract: Contract) -> int | None:
    """None if some payment falls between the lines of any workable lattice."""
    lines = lcm(2, contract.dates_a_year)
    keys = ("term", "until_age", "deferment", "from_age")
    stated = (contract, *(stream.terms for stream in contract.streams))
    times = np.array([getattr(terms, key, None) or 0 for terms in stated for key in keys])
    fits = lines <= _MOST_LINES_A_YEAR and is_whole(times * lines).all()
    return lines if fits and not contract.timed_states else None


def interpolated_worth(contract: Contract, at: Positions, lines: int) -> Array:
    """As `exact_worth`. NaN where a neighbouring position has no value."""
    count = 3 if lines < 12 else 2
    nodes = (1 - np.cos(np.pi * (np.arange(count) + 0.5) / count)) / 2
    (column, across), (row, along) = _cell(at.entry_age, lines), _cell(at.t, lines)
    beyond = along - (1 - across)
    part = np.select(
        [along == 0, np.abs(beyond) <= SLACK * lines, beyond < 0],
        [_ON_TIME, _ON_AGE, _EARLY],
        _LATE,
    )
    share = np.where(part == _LATE, beyond / np.maximum(across, SLACK), along / (1 - across))
    key = (column * 2 + (across > 0)) * 2**32 + (row * 4 + part) * 2**12 + at.state + 1
    example, cell = distinct_rows(key)

    node_across = (across[example] > 0) * nodes[:, None, None]
    early, late = nodes[:, None] * (1 - node_across), 1 - (1 - nodes[:, None]) * node_across
    node_along = np.choose(part[example], [0 * early, early, 1 - node_across, late])
    grid = ((column[example] + node_across) / lines, (row[example] + node_along) / lines)
    corners = np.broadcast_arrays(*grid, at.state[example], 0.0)
    distinct, source = Positions(*(values.ravel() for values in corners)).distinct()
    known = exact_worth(contract, distinct)[0][:, source].reshape(-1, count**2, len(example))
    return _combined(known, cell, across, share, nodes)


def _cell(years: Array, lines: int) -> tuple[Array, Array]:
    """The last line passed, and the share of the way to the next: exactly 0 on a line."""
    line = np.floor((years + SLACK) * lines)
    share = years * lines - line
    return line.astype(np.int64), np.where(share <= SLACK * lines, 0, share)


def _combined(known: Array, cell: Array, across: Array, along: Array, nodes: Array) -> Array:
    table, used = np.zeros((len(known), len(cell))), np.flatnonzero(known.any(axis=(1, 2)))
    by_cell = np.ascontiguousarray(known[used].transpose(2, 0, 1))
    for start in range(0, len(cell), _CHUNK):
        part = slice(start, start + _CHUNK)
        weights = [
            a * b for a in _lagrange(across[part], nodes) for b in _lagrange(along[part], nodes)
        ]
        table[used, part] = np.einsum("cfn,cn->fc", by_cell[cell[part]], np.stack(weights, axis=1))
    return table


def _lagrange(shares: Array, nodes: Array) -> Iterator[Array]:
    for node in nodes:
        yield np.prod(
            [(shares - other) / (node - other) for other in nodes if other != node], axis=0
        )
