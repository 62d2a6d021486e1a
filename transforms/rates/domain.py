"""Where a rate is asked for, and where it is defined."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..cells import Cells

T = TypeVar("T")
Bounds = dict[str, tuple[Array, Array]]
"""Axis -> each cell's start and end."""
WEEKS_A_YEAR = 52.18
SLACK = 1e-9
"""Years by which rounding may carry a point over the edge of a span or a cell."""
_ROUNDING = 1e-12
_GRID = 2.0**-41
"""Multiples of this, up to a calendar year, add and subtract exactly."""


def _name_axes(age: T, duration: T | None, year: T | None) -> dict[str, T]:
    axes = {"age": age}
    if duration is not None:
        axes["duration"] = duration
    if year is not None:
        axes["year"] = year
    return axes


@dataclass(frozen=True)
class Points:
    """Exact ages, durations and calendar times, in years, as arrays of one shape."""

    age: Array
    duration: Array | None = None
    year: Array | None = None

    @classmethod
    def of(
        cls, age: ArrayLike, duration: ArrayLike | None = None, year: ArrayLike | None = None
    ) -> "Points":
        """Broadcast the coordinates against each other."""
        if duration is None and year is None:
            return cls(np.asarray(age, dtype=float))
        axes = {a: np.asarray(v, dtype=float) for a, v in _name_axes(age, duration, year).items()}
        return cls(**dict(zip(axes, np.broadcast_arrays(*axes.values()), strict=True)))

    @classmethod
    def mesh(cls, grids: Mapping[str, Array]) -> "Points":
        """Every combination of the grids, with one array axis for each."""
        if len(grids) == 1:
            return cls(np.asarray(grids["age"], dtype=float))
        return cls(**dict(zip(grids, np.meshgrid(*grids.values(), indexing="ij"), strict=True)))

    @property
    def axes(self) -> dict[str, Array]:
        return _name_axes(self.age, self.duration, self.year)

    def __getitem__(self, index: Any) -> "Points":
        return Points(**{axis: values[index] for axis, values in self.axes.items()})

    def ravel(self) -> "Points":
        return Points(**{axis: values.ravel() for axis, values in self.axes.items()})

    def with_exact_differences(self) -> "Points":
        """Rounding must not carry a whole `age - duration` or `year - age` into the year before."""
        if self.duration is None and self.year is None:
            return self
        age = self.age if self.year is None else np.round(self.age / _GRID) * _GRID

        def align_clock(clock: Array | None) -> Array | None:
            if clock is None:
                return None
            exact = age + np.round(clock - self.age)
            return np.where(np.abs(exact - clock) < _ROUNDING, exact, clock)

        return Points(age, align_clock(self.duration), align_clock(self.year))

    def where(
        self,
        flagged: Array,
        function: Callable[["Points"], Array],
        otherwise: Array | float = np.nan,
    ) -> Array:
        """A function at the flagged points, which alone it sees. Leading axes of draws are kept."""
        if flagged.all():
            return function(self)
        if not flagged.any():
            return np.zeros(self.age.shape) + otherwise
        some = function(self[flagged])
        values = np.zeros(some.shape[:-1] + self.age.shape)
        values[..., flagged] = some
        return np.where(flagged, values, otherwise)

    def first(self, flagged: Array) -> "Points":
        """The first flagged point. `flagged` may have leading axes of draws."""
        return self[flagged.any(axis=tuple(range(flagged.ndim - self.age.ndim)))][:1]

    def describe(self, flagged: Array) -> str:
        """The first flagged point, in words. `flagged` may have leading axes of draws."""
        index = tuple(np.argwhere(flagged)[0][np.ndim(flagged) - self.age.ndim :])
        return ", ".join(f"{axis} {values[index]:g}" for axis, values in self.axes.items())


@dataclass(frozen=True)
class Span:
    """An interval of exact values, both ends included."""

    start: float = -math.inf
    end: float = math.inf

    @classmethod
    def of(cls, grid: Sequence[float] | Array) -> "Span":
        """The span of a grid, whose last value stands for its whole year."""
        return cls(float(min(grid)), float(max(grid)) + 1)

    @property
    def bounded(self) -> bool:
        return math.isfinite(self.end - self.start)

    def whole_years(self) -> Array:
        """The start of each whole year inside."""
        return np.arange(math.ceil(self.start - SLACK), math.floor(self.end + SLACK), dtype=float)

    def holds(self, values: Array) -> Array:
        from_start = values >= self.start - SLACK
        return from_start if self.end == math.inf else from_start & (values <= self.end + SLACK)

    def covers(self, other: "Span") -> bool:
        return self.start <= other.start + SLACK and self.end >= other.end - SLACK

    def __or__(self, other: "Span") -> "Span":
        return Span(min(self.start, other.start), max(self.end, other.end))

    def __and__(self, other: "Span") -> "Span":
        return Span(max(self.start, other.start), min(self.end, other.end))

    def __str__(self) -> str:
        if not self.bounded:
            return f"from {self.start:g}" if self.end == math.inf else f"below {self.end:g}"
        whole = float(self.start).is_integer() and float(self.end).is_integer()
        return f"{self.start:g}-{self.end - 1:g}" if whole else f"{self.start:g} to {self.end:g}"


@dataclass(frozen=True)
class Domain:
    """A span for each axis that a rate depends on."""

    age: Span = Span()
    duration: Span | None = None
    year: Span | None = None

    @property
    def axes(self) -> dict[str, Span]:
        return _name_axes(self.age, self.duration, self.year)

    def holds(self, at: Points) -> Array:
        inside = self.age.holds(at.age)
        for axis, span in self.axes.items():
            if axis != "age":
                inside = inside & span.holds(at.axes[axis])
        return inside

    def __and__(self, other: "Domain") -> "Domain":
        mine, theirs = self.axes, other.axes
        return Domain(**{a: mine.get(a, Span()) & theirs.get(a, Span()) for a in mine | theirs})

    def __str__(self) -> str:
        spans = [f"{axis}s {span}" for axis, span in self.axes.items() if span != Span()]
        return " and ".join(spans) or "all ages"


@dataclass(frozen=True)
class Clocks:
    """What `age` and `duration` mean to a rate that has a duration."""

    age_is: Literal["attained", "entry"] = "attained"
    duration_since: Literal["state", "issue"] = "state"

    def later(self, at: Points, years: Array | float) -> Points:
        """The same lives some years on. An age at entry stands still."""
        axes = {axis: values + years for axis, values in at.axes.items()}
        if self.age_is == "entry":
            axes["age"] = at.age
        return Points.of(**axes).with_exact_differences()

    def attained_age(self, at: Points) -> Array:
        return at.age if self.age_is == "attained" else Clocks().translate(at, self).age

    def translate(self, at: Points, given_on: "Clocks") -> Points:
        """Points given on other clocks, as these clocks read them."""
        if self.age_is == given_on.age_is or at.duration is None:
            return at
        shift = -at.duration if self.age_is == "entry" else at.duration
        # Unrounded, (30 + t) - t can fall just short of 30, and so into the wrong row of a table.
        return Points(np.round(at.age + shift, 12), at.duration, at.year)


def get_labelled_bounds(cells: Cells) -> Bounds:
    """With ages as the source labels them. Years that are not whole are points."""
    bounds = {"age": (cells.age_from, cells.age_to)}
    if cells.duration_from is not None and cells.duration_to is not None:
        bounds["duration"] = (cells.duration_from, cells.duration_to)
    if cells.year is not None:
        bounds["year"] = (cells.year, cells.year + np.all(cells.year % 1 == 0))
    return bounds


def flag_cells_within(start: Array, end: Array, grid: Sequence[float]) -> Array:
    """Cells whose every year is in the grid. An open band needs its first year and the next."""
    years = np.unique(np.floor(grid))
    first = np.floor(start + SLACK)
    last = np.where(np.isinf(end), first + 1, np.maximum(np.ceil(end - SLACK) - 1, first))
    last = np.where(end - start <= 1 + SLACK, first, last)
    held = np.searchsorted(years, last, "right") - np.searchsorted(years, first)
    return held == last - first + 1


def describe_ages(ages: Iterable[float], axis: str = "age") -> str:
    """Ages in words, such as "ages 40-43, 95"."""
    distinct = sorted(set(ages))
    runs = [
        [age for _, age in run] for _, run in groupby(enumerate(distinct), _offset_from_position)
    ]
    parts = [f"{run[0]:g}-{run[-1]:g}" if run[1:] else f"{run[0]:g}" for run in runs]
    return f"{axis}{'s' if distinct[1:] else ''} {', '.join(parts)}"


def _offset_from_position(pair: tuple[int, float]) -> float:
    return pair[1] - pair[0]
