"""The worth of more positions than can each be solved, by interpolation between exact ones.

Lines of entry age, time and attained age, a payment period apart, cut the plane of entry age and
time into triangles. Values jump or bend only on those lines, so a low polynomial follows them
within each triangle, and along each line.
"""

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
_CHUNK = 4096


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
    known = exact_worth(contract, distinct)[0][:, source].reshape(-1, count, count, len(example))
    return _combined(known, cell, across, share, nodes)


def _cell(years: Array, lines: int) -> tuple[Array, Array]:
    """The last line passed, and the share of the way to the next: exactly 0 on a line."""
    line = np.floor((years + SLACK) * lines)
    share = years * lines - line
    return line.astype(np.int64), np.where(share <= SLACK * lines, 0, share)


def _combined(known: Array, cell: Array, across: Array, along: Array, nodes: Array) -> Array:
    """Each cell's polynomial through its `known` values, of shape (fields, nodes, nodes, cells)."""
    to_powers = np.linalg.inv(np.vander(nodes))
    table = np.zeros((len(known), len(cell)))
    for values, row in zip(known, table, strict=True):
        if not values.any():
            continue
        coefficients = np.einsum("ia,jb,abc->ijc", to_powers, to_powers, values)
        for part in (slice(start, start + _CHUNK) for start in range(0, len(cell), _CHUNK)):
            own = coefficients.take(cell[part], axis=-1)
            row[part] = _horner(_horner(own, across[part]), along[part])
    return table


def _horner(coefficients: Array, x: Array) -> Array:
    """Powers fall along the first axis, which is overwritten."""
    total = coefficients[0]
    for following in coefficients[1:]:
        total *= x
        total += following
    return total
