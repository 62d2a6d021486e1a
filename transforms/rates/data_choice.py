"""Which of a source's events, states and cells a rate is about."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...errors import InputError, suggest
from ..arrays import Array
from ..cells import Cells
from .domain import SLACK, Bounds, flag_cells_within

_TYPED = 1e-3
"""Years by which a month's start, as someone types it, may fall short."""


@dataclass(frozen=True, kw_only=True)
class DataChoice:
    """Which of a source's data a rate is about."""

    axes: Sequence[str] = ("age",)
    events: Sequence[str] = ()
    states: Sequence[str] = ()
    amounts: bool = False
    grids: Mapping[str, Sequence[float]] = field(default_factory=dict)
    """Axis -> the whole years whose data are fitted."""
    entry_ages: bool = False
    """The source's ages are ages at entry."""
    select_years: float | None = None
    pool_ultimate: bool = False
    """Whether durations after `select_years` are fitted as one open band, or left out."""
    crude_at: Mapping[Any, Sequence[float]] = field(default_factory=dict)
    """Axis -> the places whose cells are kept as observed, and so not fitted."""
    numbers: Sequence[str] = ()
    """The numbers from the records by which cells stay apart."""


def select_measures(cells: Cells, choice: DataChoice) -> tuple[Array, ...]:
    """Events, exposure, and exposure weighted by the square of the amounts."""
    measures, prefix = cells.measures, "amount_" if choice.amounts else ""
    if choice.amounts and "amount_squared_exposure" not in measures:
        raise InputError(
            'weight = "amounts" needs records with an `amount`. Name that column in the source\'s '
            "`columns`, or remove `weight`."
        )
    causes = [name.removeprefix("events:") for name in measures if name.startswith("events:")]
    if unknown := [event for event in choice.events if event not in causes]:
        hint = suggest(unknown[0], causes) if causes else "It has one kind only: remove the key."
        raise InputError(f"event: the source has no event '{unknown[0]}'. {hint}")
    names = [f"{prefix}events:{event}" for event in choice.events] or [f"{prefix}events"]
    pooled = exposure = measures[f"{prefix}exposure"]
    if cells.conventions.exposure == "initial" and 0 < len(choice.events) < len(causes):
        if len(choice.events) > 1:
            raise InputError(
                'several causes as one `event` need the source\'s exposure = "central".'
            )
        exposure = measures.get(f"{prefix}exposure:{choice.events[0]}", pooled)
    events = np.sum([measures[name] for name in names], axis=0)
    if not choice.amounts:
        return events, exposure, exposure
    share = exposure / np.where(pooled > 0, pooled, 1)
    return events, exposure, measures["amount_squared_exposure"] * share


def flag_states(cells: Cells, states: Sequence[str]) -> Array:
    if cells.state is None:
        if states:
            raise InputError("state: the source has no states. Remove the key.")
        return np.ones(len(cells.age_from), bool)
    known = sorted(set(cells.state.tolist()))
    if unknown := [state for state in states if state not in known]:
        raise InputError(
            f"state: nobody is exposed in '{unknown[0]}'. {suggest(unknown[0], known)}"
        )
    if not states and len(known) > 1:
        raise InputError(
            f"the source has lives in the states {', '.join(known)}. Say which are exposed, as in "
            f'state = "{known[0]}", and which move counts, with `event`.'
        )
    return np.isin(cells.state, states or known)


def pool_ultimate(bounds: Bounds, select_years: float) -> tuple[Array, Array]:
    start, end = bounds["duration"]
    ultimate = _flag_ultimate(bounds["duration"], select_years)
    if ultimate.all() or not ultimate.any():
        raise InputError(
            f"select_years = {select_years:g} needs data both before and after that duration, "
            f"and these run from {start.min():g} to {end.max():g}."
        )
    return np.where(ultimate, select_years, start), np.where(ultimate, np.inf, end)


def _flag_ultimate(durations: tuple[Array, Array], select_years: float) -> Array:
    start, end = durations
    if (split := (start < select_years - SLACK) & (end > select_years + SLACK)).any():
        raise InputError(
            f"select_years = {select_years:g} falls inside the band of durations from "
            f"{start[split][0]:g} to {end[split][0]:g}. Choose one of its ends."
        )
    return start >= select_years - SLACK


def flag_fitted_cells(labels: Bounds, choice: DataChoice) -> Array:
    first_axis = choice.axes[0]
    used = np.ones(len(labels[first_axis][0]), bool)
    for axis in choice.grids.keys() & labels.keys():
        used &= flag_cells_within(*labels[axis], choice.grids[axis])
    if choice.select_years is not None and not choice.pool_ultimate:
        used &= ~_flag_ultimate(labels["duration"], choice.select_years)
    if not used.any():
        keys = " and ".join(f"`fit_{axis}s`" for axis in choice.grids) or "`select_years`"
        first, last = labels[first_axis][0].min(), labels[first_axis][0].max()
        raise InputError(
            f"no cell lies within {keys}. The data are at {first_axis}s {first:g} to {last:g}."
        )
    return used


def flag_places(start: Array, end: Array, places: Sequence[float]) -> Array:
    """A whole number stands for all the cells in its year, and any other for the cell it is in."""
    whole = [place for place in places if place % 1 == 0]
    flags = flag_cells_within(start, end, whole) | (np.isinf(end) & np.isin(start, whole))
    for place in set(places) - set(whole):
        flags |= (start - _TYPED <= place) & (place < end - _TYPED)
    return flags
