"""Smoothing a given table of q, which has no exposures, and interpolating one between its ages."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...errors import FitError, InputError
from ..arrays import Array
from ..formulas import Formula
from ..graduation.experience import Experience
from ..graduation.method import Method
from ..graduation.validity import check_method_suits, graduate_and_check
from ..numerics.splines import interpolate_by_cubic_spline
from .domain import Points, Span
from .given import GivenRate
from .rate import DerivedRate, Rate
from .step_table import OLDEST_AGE, StepTable, flag_level_tail

_FEWEST_KNOTS = 3


@dataclass(frozen=True)
class SmoothedTable:
    """q before and after, with a row for each age and a column for each year or duration."""

    rate: GivenRate
    ages: Array
    before: Array
    after: Array
    remarks: list[str]


def smooth_table(
    rate: GivenRate, method: Method, fit_ages: Sequence[float] | None
) -> SmoothedTable:
    """Along age, with every age weighing the same.

    A q of 1, an open band, and any age to which the method gives no value, all stay as they are.
    """
    if "objective" in type(method).model_fields:
        method = method.model_copy(update={"objective": "least_squares"})
    ages, remarks = _list_whole_years(rate, "age"), []
    before = _read_table(rate, ages)
    wanted = np.isin(ages, fit_ages or ages)
    if rate.domain.age.end >= OLDEST_AGE:
        wanted &= ~flag_level_tail(before)

    def smooth_column(q: Array) -> Array:
        used = wanted & (q < 1)
        if np.count_nonzero(used) < _FEWEST_KNOTS or not q[used].any():
            return q
        # With one life at each age, the crude rates are the table's own q.
        table = Experience.by_age(ages[used] + 0.5, q[used], np.ones(used.sum()), initial=True)
        check_method_suits(table, method)
        try:
            graduation = graduate_and_check(table, method)
        except FitError as error:
            cause = error.faults[0].partition(". ")[0]
            raise FitError(
                f"{cause}. Smooth less, or leave those ages out of `fit_ages`."
            ) from None
        remarks.append(graduation.remark)
        smoothed = q.copy()
        smoothed[used] = np.where(np.isnan(graduation.expected), q[used], graduation.expected)
        return smoothed

    after = np.column_stack([smooth_column(column) for column in before.T])
    if not remarks:
        raise InputError(f"there are under {_FEWEST_KNOTS} ages to smooth. Widen `fit_ages`.")
    return SmoothedTable(_replace_table(rate, ages, after), ages, before, after, remarks)


@dataclass(frozen=True, kw_only=True)
class InterpolatedRate(DerivedRate):
    """mu on a curve through the values of a table by age."""

    curve: Callable[[Array], Array]

    def raw_mu(self, at: Points) -> Array:
        return self.curve(at.age)


@dataclass(frozen=True)
class _TableSpline:
    """The natural cubic spline through values at some ages, or through their logarithms."""

    knots: Array
    values: Array
    on_logs: bool

    def __call__(self, ages: Array) -> Array:
        if self.on_logs:
            return np.exp(interpolate_by_cubic_spline(self.knots, np.log(self.values))(ages))
        return interpolate_by_cubic_spline(self.knots, self.values)(ages)


def interpolate_table(rate: GivenRate, on_logs: bool) -> Rate:
    """q at every whole age, or mu at every exact age, between the ages that the table has."""
    if rate.table is None or "age" not in rate.table.edges:
        raise InputError("there is no table by age to interpolate. Remove the key.")
    edges = rate.table.edges["age"]
    values = _read_table(rate, edges[:-1])
    known = ~np.isnan(values).all(axis=1)
    if (wide := known & (np.diff(edges) > 1)).any():
        raise InputError(
            f"the value at age {edges[:-1][wide][0]:g} is for a band of ages, and a spline needs "
            "each value at one age. Label each row with the age at which its value holds."
        )
    knots, values = edges[:-1][known], values[known]
    if len(knots) < _FEWEST_KNOTS or np.isnan(values).any():
        raise InputError(f"a spline needs the same {_FEWEST_KNOTS} ages or more in every column.")
    if on_logs and (values <= 0).any():
        raise InputError('a value is zero, and has no logarithm. Use "cubic_spline".')
    ages = np.arange(np.ceil(knots[0]), np.floor(knots[-1]) + 1)
    filled = np.column_stack([_TableSpline(knots, column, on_logs)(ages) for column in values.T])
    filled[np.isin(ages, knots)] = values[np.isin(knots, ages)]
    if (wrong := ((filled < 0) | ((filled > 1) & (rate.scale == "q"))).any(axis=1)).any():
        fix = "Supply more ages" if on_logs else 'Use "log_cubic_spline", or supply more ages'
        raise InputError(f"the spline swings to an invalid rate at age {ages[wrong][0]:g}. {fix}.")
    if rate.scale == "q":
        return _replace_table(rate, ages, filled)
    if len(rate.domain.axes) > 1:
        raise InputError("mu is interpolated by age alone. Give the table as `q`.")
    domain = replace(rate.domain, age=Span(knots[0], knots[-1] + 1))
    return InterpolatedRate.on(rate, domain, curve=_TableSpline(knots, values[:, 0], on_logs))


def _list_whole_years(rate: Rate, axis: str) -> Array:
    if not rate.domain.axes[axis].bounded:
        raise InputError(f"this rate is no table, as it has no last {axis}. Remove the key.")
    if np.any(rate.grid(axis) % 1):
        raise InputError(f"the table cuts {axis} more finely than by the year. Remove the key.")
    return rate.domain.axes[axis].whole_years()


def _list_grids(rate: Rate, ages: Array) -> dict[str, Array]:
    others = (axis for axis in rate.domain.axes if axis != "age")
    return {"age": ages} | {axis: _list_whole_years(rate, axis) for axis in others}


def _read_table(rate: GivenRate, ages: Array) -> Array:
    """On the rate's own scale, with the other axes along the columns."""
    return rate.lookup(rate.scale, Points.mesh(_list_grids(rate, ages))).reshape(len(ages), -1)


def _replace_table(rate: GivenRate, ages: Array, q: Array) -> GivenRate:
    grids = _list_grids(rate, ages)
    edges = {axis: np.append(grid, grid[-1] + 1) for axis, grid in grids.items()}
    table = StepTable(edges, {"q": q.reshape([len(grid) for grid in grids.values()])})
    return GivenRate.of(
        rate.name, Formula("q"), "q", table=table, fractional=rate.fractional, clocks=rate.clocks
    )
