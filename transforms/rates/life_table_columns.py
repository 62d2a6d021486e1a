"""Turning a printed life table's survivors, or its q for whole bands, into rates for each year."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ...errors import InputError
from ..arrays import Array
from ..cells import COORDINATES, Cells
from .domain import SLACK
from .rate import Scale

_WHOLE_BAND_Q = re.compile(r"_?(n|\d+)_?q(_?x)?(_.*)?|q_?x?_n")
"""nqx, n_q_x, 5qx, nqx_male, and q(x,n) as the WHO and the United Nations head it."""
_SURVIVORS = re.compile(r"l_?x?")
_CENTRAL_RATE = re.compile(r"(n_?)?m_?x?(_n)?")
_EXPECTATION = re.compile(r"e_?x?")
_AGREEMENT = 1.25
_HIGHEST_OPEN_RATE = 2.0


@dataclass(frozen=True)
class LifeTableRows:
    """A table's rows, read along the axis on which a life moves."""

    cells: Cells
    axis: str
    """Age; or duration, if the table is by age at entry or has no ages."""

    @classmethod
    def of(cls, cells: Cells, by_entry_age: bool) -> "LifeTableRows":
        along_duration = cells.duration_from is not None and (by_entry_age or not cells.has_age)
        return cls(cells, "duration" if along_duration else "age")

    @cached_property
    def starts(self) -> Array:
        return getattr(self.cells, f"{self.axis}_from")

    @cached_property
    def ends(self) -> Array:
        """A table that lists only first ages, as 0, 1, 5, 10, has bands that run to the next."""
        ends, following = getattr(self.cells, f"{self.axis}_to"), self._look_ahead(self.starts)
        steps = (following - self.starts)[~np.isnan(following)]
        is_abridged = len(steps) > 0 and np.median(steps) > 1
        runs_on = (ends == self.starts) | (is_abridged & (ends - self.starts <= 1))
        ends = np.where(runs_on & ~np.isnan(following), following, ends)
        return np.where(ends > self.starts, ends, self.starts + 1)

    @cached_property
    def wide(self) -> Array:
        """Flags the closed bands of over a year."""
        return np.isfinite(self.ends) & (self.ends - self.starts > 1 + SLACK)

    def holds_whole_band_q(self, heading: str, q: Array) -> bool:
        """By its heading, or because the survivors or central rates beside it agree."""
        widths = self.ends - self.starts
        if not (np.isfinite(widths) & (np.abs(widths - 1) > SLACK)).any():
            return False
        if _WHOLE_BAND_Q.fullmatch(heading.lower()):
            return True
        with np.errstate(all="ignore"):
            implied = -np.expm1(-self._find_column(_CENTRAL_RATE) * widths)
            survivors = self._find_column(_SURVIVORS)
            implied = np.where(np.isnan(implied), 1 - self.follow(survivors) / survivors, implied)
            ratios = (q / implied)[self.wide]
        ratios = ratios[np.isfinite(ratios)]
        return len(ratios) > 0 and 1 / _AGREEMENT < np.median(ratios) < _AGREEMENT

    def follow(self, values: Array) -> Array:
        """The value in the row that starts where each row ends; NaN if there is none."""
        adjoins = np.abs(self._look_ahead(self.starts) - self.ends) <= SLACK
        return np.where(adjoins, self._look_ahead(values), np.nan)

    def convert_survivors(self, survivors: Array, after_last: Array | float = np.nan) -> Array:
        """q for each whole row. `after_last` gives the survivors where no row follows."""
        following = self.follow(survivors)
        following = np.where(np.isnan(following), after_last, following)
        if (wrong := (following > survivors) | (survivors < 0)).any():
            row = int(np.argmax(wrong))
            raise InputError(
                f"l: the survivors go from {survivors[row]:g} to {following[row]:g} after "
                f"{self.axis} {self.starts[row]:g}, but can neither rise nor be negative. "
                "Correct the table, or name another column."
            )
        following = np.where(np.isinf(self.ends), 0, following)
        return 1 - following / np.where(survivors > 0, survivors, np.nan)

    def spread_over_years(
        self, columns: Mapping[str, Array], whole: Collection[str], evenly: bool
    ) -> tuple[Cells, Scale]:
        """Cells of these columns, in which those that hold q for a `whole` row are for one year.

        The intensity is level within a row, unless events fall `evenly` or nobody outlives it.
        Rows that cut the years give intensities instead.
        """
        for name in whole:
            if (wrong := (columns[name] < 0) | (columns[name] > 1)).any():
                raise InputError(
                    f"'{name}' is {columns[name][wrong][0]:g} at {self.axis} "
                    f"{self.starts[wrong][0]:g}, but a probability lies from 0 to 1. If the table "
                    "is per thousand, give the source per = 1000."
                )
        closed = np.isfinite(self.ends)
        widths = np.where(closed, self.ends - self.starts, 1)
        yearly = not (self.starts % 1).any() and not (widths % 1).any()
        counts = widths.astype(int) if yearly else np.ones(len(widths), int)
        row = np.repeat(np.arange(len(counts)), counts)
        step = np.arange(len(row)) - np.searchsorted(row, row)
        measures = {name: values[row] for name, values in columns.items()}
        for name in whole:
            q, years = measures[name], widths[row]
            with np.errstate(all="ignore"):
                mu = -np.log1p(-q) / years
                if yearly:
                    mu = np.where(evenly | (q == 1), -np.log1p(-q / (years - step * q)), mu)
            known = ~closed[row] & (q == 1) & ~np.isnan(self.open_rates[row])
            central = self.open_rates[row]
            level = -np.log1p(-central / (1 + central / 2)) if evenly and yearly else central
            mu = np.where(known, level, mu)
            measures[name] = -np.expm1(-mu) if yearly else np.where(np.isinf(mu), np.nan, mu)
        places = {c: v[row] for c in COORDINATES if (v := getattr(self.cells, c)) is not None}
        starts = places[f"{self.axis}_from"] = self.starts[row] + step
        places[f"{self.axis}_to"] = np.where(closed[row] & yearly, starts + 1, self.ends[row])
        return replace(self.cells, **places, measures=measures), "q" if yearly else "mu"

    @cached_property
    def open_rates(self) -> Array:
        """An open band's q is 1, and says nothing. Its mx, or else its 1 / ex, gives its rate."""
        with np.errstate(all="ignore"):
            rates = self._find_column(_CENTRAL_RATE)
            rates = np.where(np.isnan(rates), 1 / self._find_column(_EXPECTATION), rates)
        return np.where((rates > 0) & (rates < _HIGHEST_OPEN_RATE), rates, np.nan)

    def _find_column(self, heading: re.Pattern[str]) -> Array:
        found = (v for name, v in self.cells.measures.items() if heading.fullmatch(name))
        return next(found, np.full(len(self.starts), np.nan))

    def _look_ahead(self, values: Array) -> Array:
        """The value in the next row that has the same place on the other axes."""
        others = {"age": "duration_from", "duration": "age_from"}[self.axis], "year"
        lines = {name: getattr(self.cells, name) for name in others}
        frame = pd.DataFrame({"start": self.starts, "value": values, **lines}).sort_values("start")
        ahead = frame.groupby(list(others), dropna=False)["value"].shift(-1)
        return ahead.sort_index().to_numpy(float)
