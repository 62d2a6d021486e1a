"""The tests of each basis against the data, and the cells of its heat map."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...transforms.goodness.battery import run_tests
from ...transforms.goodness.deviations import Deviations, group_along, standardise_deviations
from ...transforms.segments import Segment
from ...warehouse.rows import Rows
from ..candidate_rows import write_tests
from .book import Book


def write_basis_tests(
    rows: Rows, book: Book, basis: str, by: Sequence[str], variance_factor: float
) -> list[Segment]:
    """By lives, along its main axis, in each segment of the basis's own tables.

    No parameter was fitted, so the tests lose no degree of freedom.
    """
    cells, segments = _frame_cells(book, basis), []
    if not book.bounds:
        return segments
    axis = _choose_axis(book, basis, by)
    for values, own in cells.groupby([book.by[key] for key in by] or [np.zeros(len(cells))]):
        line = own.groupby(axis).sum()
        groups = line.groupby(group_along(line["expected"].to_numpy())).sum()
        deviations = Deviations(
            events=groups["events"].to_numpy(),
            expected=groups["expected"].to_numpy(),
            variance=groups["variance"].to_numpy(),
            variance_factor=variance_factor,
            lives=groups["exposure"].to_numpy() if book.initial else None,
        )
        segments.append(Segment.of(dict(zip(by, map(str, values), strict=False))))
        number = list(book.expected_rates).index(basis)
        write_tests(rows, segments[-1], number, run_tests(deviations, 0), (), basis=basis)
    return segments


def _choose_axis(book: Book, basis: str, by: Sequence[str]) -> str:
    """Age, unless the basis is by duration alone, as lapses are, or the data have no ages."""
    if "duration" in book.bounds:
        keys = [book.bounds["duration"][0], *(book.by[key] for key in by)]
        rates = pd.Series(book.expected_rates[basis]).loc[book.lives.exposure > 0]
        rates = rates.groupby([pd.Series(key) for key in keys])
        if np.allclose(rates.min(), rates.max()) and not np.allclose(
            rates.min(), rates.min().min()
        ):
            return "duration"
    return next(iter(book.bounds))


def write_heat_map_cells(rows: Rows, book: Book, basis: str, variance_factor: float) -> None:
    axes = [axis for axis in ("age", "year", "duration") if axis in book.bounds][:2]
    if len(axes) < 2:
        return
    cells = _frame_cells(book, basis).groupby(axes).sum().reset_index()
    gap, variance = (cells["events"] - cells["expected"]).to_numpy(), cells["variance"].to_numpy()
    rows.add(
        "actual_expected_cells",
        basis=basis,
        z=standardise_deviations(gap, variance_factor * variance),
        **{name: cells[name].to_numpy() for name in (*axes, "exposure", "events", "expected")},
    )


def _frame_cells(book: Book, basis: str) -> pd.DataFrame:
    rates = book.expected_rates[basis]
    expected = rates * book.lives.exposure
    return pd.DataFrame(
        {
            **{axis: start for axis, (start, _) in book.bounds.items()},
            "exposure": book.lives.exposure,
            "events": book.lives.actual,
            "expected": expected,
            "variance": expected * (1 - rates * book.initial),
        }
    )
