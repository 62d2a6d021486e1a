"""A model's rows in `transitions` and `expectancies`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...errors import InputError, locate_faults
from ...transforms.arrays import Array
from ...transforms.multistate.annual import AnnualModel
from ...transforms.multistate.cohorts import Start
from ...transforms.multistate.continuous import ContinuousModel
from ...transforms.multistate.distinct import find_distinct_rows
from ...transforms.multistate.lives import Lives
from ...transforms.multistate.model import Model
from ...transforms.multistate.tables import (
    compute_expected_years,
    compute_probabilities,
    count_years_left,
    flag_covered,
)
from ...transforms.rates.domain import SLACK, Span
from ...transforms.segments import Segment
from ...transforms.variation import Variation, find_band_limits
from ...warehouse.rows import Rows
from .common_settings import ModelEntry

_DEFAULT_DURATIONS = Span(0.0, 6.0)
_LONGEST_DEFAULT_DURATION = 30
_ROUNDING = 1e-15
_LIFE_YEARS_A_CALL = 20_000
_SEMI_MARKOV_DRAWS_A_CALL = 5
Calculation = Callable[..., Array]
"""(model, fine=...) -> (*draws, lives, starts, states)."""


@dataclass(frozen=True)
class Publication:
    """A model, and the lives and starting states for which it is published."""

    model: Model
    entry: ModelEntry
    rows: Rows
    segment: Segment
    lives: Lives
    starts: list[Start]
    known: Array
    """(lives, starts): those that the rates cover for a year."""

    @classmethod
    def of(cls, model: Model, entry: ModelEntry, rows: Rows, segment: Segment) -> "Publication":
        stated = getattr(entry, "durations", None)
        durations = stated or _list_default_durations(model)
        grids: dict[str, Any] = {"age": entry.ages or model.ages.whole_years()}
        if model.years is not None:
            grids["year"] = entry.years or model.years.whole_years()
        if model.select is not None:
            grids["since_issue"] = [0.0] if model.semi_markov else durations
        mesh = np.meshgrid(*grids.values(), indexing="ij")
        lives = Lives.of(**{clock: v.ravel() for clock, v in zip(grids, mesh, strict=True)})
        starts = [
            Start(state, duration=duration)
            for state in range(len(model.states))
            for duration in (durations if state in model.timed_states else [0.0])
        ]
        known = flag_covered(model, lives, starts)
        _check_covered(model, lives, starts, known, stated)
        kept = known.any(axis=1)
        return cls(model, entry, rows, segment, lives[kept], starts, known[kept])

    def add_transitions(self) -> None:
        table = partial(
            compute_probabilities, lives=self.lives, starts=self.starts, known=self.known
        )
        best, lower, upper = (np.minimum(values, 1) for values in self._compute_with_band(table))
        values = {
            "probability": best,
            "lower": lower,
            "upper": upper,
            "intensity": self._intensities(),
        }
        self.rows.add(
            "transitions",
            self.segment,
            **self._keys(self.lives, self.known, "from_state"),
            to_state=self._names,
            **{column: table[self.known] for column, table in values.items()},
        )

    def add_expectancies(self) -> None:
        model, end = self.model, self.model.ages.end
        for to_age in sorted({*(self.entry.to_ages or ()), end}):
            if not model.ages.start < to_age <= end:
                raise InputError(
                    f"to_ages: {to_age:g} is outside the model, which runs from "
                    f"{model.ages.start:g} to {end:g}. Remove it, or extend the model."
                )
            left = count_years_left(model, self.lives, to_age)
            # A cohort that runs out of years before this age has its row at a lower one.
            earlier = max((age for age in self.entry.to_ages or () if age < to_age), default=0)
            wanted = (left > SLACK) & (self.lives.age + left > earlier + SLACK)
            if isinstance(model, AnnualModel):
                wanted &= model.is_on_step(self.lives.age)
            known = self.known & wanted[:, None] & np.isin(self._start_states, model.live)
            self._add_expectancies(to_age, self._keep_within_durations(known, left))

    def _keep_within_durations(self, known: Array, left: Array) -> Array:
        """Those starts whose spells stay within the durations that the rates cover."""
        if self.model.durations is None:
            return known
        longest = left[:, None] + [start.duration for start in self.starts]
        if (known & (beyond := longest > self.model.durations.end + SLACK)).any():
            self.note(
                "caution:durations_stop",
                f"The rates stop at duration {self.model.durations.end:g}, so figures that need "
                "longer spells are left out. Extend the rates' `durations` to have them.",
            )
        return known & ~beyond

    def _add_expectancies(self, to_age: float, known: Array) -> None:
        if not (kept := known.any(axis=1)).any():
            return
        lives, known = self.lives[kept], known[kept]
        table = partial(
            compute_expected_years, lives=lives, starts=self.starts, known=known, to_age=to_age
        )
        best, lower, upper = self._compute_with_band(table)
        reached = (lives.age + count_years_left(self.model, lives, to_age)).round(9)
        self.rows.add(
            "expectancies",
            self.segment,
            **self._keys(lives, known, "start_state"),
            state=self._names[self.model.live],
            to_age=reached[np.nonzero(known)[0], None],
            years=best[known],
            lower=lower[known],
            upper=upper[known],
        )

    def add_metric(
        self, item: str, lives: Lives, duration: object, values: Array, weeks: object = None
    ) -> None:
        """A value that is NaN has no row."""
        known = ~np.isnan(values)
        columns = {"age": lives.age, "year": lives.year, "duration": duration, "value": values}
        columns["duration_weeks"] = weeks
        kept = {
            k: np.broadcast_to(v, known.shape)[known] for k, v in columns.items() if v is not None
        }
        self.rows.add("metrics", self.segment, item=item, **kept)

    @cached_property
    def just_selected(self) -> Lives:
        """A life of each published age and year, where the rates cover one from its selection."""
        lives = self.lives
        if lives.since_issue is not None:
            lives = replace(lives, since_issue=np.zeros(lives.shape))
            lives = lives[find_distinct_rows(*lives.clocks.values())[0]]
        return lives[flag_covered(self.model, lives, [Start(0)])[:, 0]]

    def note(self, kind: str, text: str) -> None:
        self.rows.note(self.segment, kind, text)

    @cached_property
    def _names(self) -> Array:
        return np.array(self.model.states, dtype=object)

    @cached_property
    def _start_states(self) -> Array:
        return np.array([start.state for start in self.starts])

    def _keys(self, lives: Lives, known: Array, state_column: str) -> dict[str, Any]:
        """The key columns of each known start. A state with no rate by duration has none."""
        life, start = (index[:, None] for index in np.nonzero(known))
        at, timed = lives[life], self.model.timed_states
        in_state = np.array([s.duration if s.state in timed else np.nan for s in self.starts])
        return {
            "age": at.age,
            "year": at.year,
            "duration": in_state[start] if timed else at.since_issue,
            state_column: self._names[self._start_states[start]],
        }

    def _compute_with_band(self, table: Calculation) -> tuple[Array, Array, Array]:
        """Rounding is removed, so that what cannot happen is 0 and what is certain has no band."""
        best = table(self.model, fine=True)
        best = np.where(best < _ROUNDING, 0.0, best)
        lower, upper = (
            np.where(np.abs(end - best) < 100 * _ROUNDING, best, end)
            for end in self._draw_band(table, best)
        )
        return best, lower, upper

    def _draw_band(self, table: Calculation, best: Array) -> tuple[Array, Array]:
        """Draws of a semi-Markov model take a coarse grid, and scale the best estimate."""
        model, count = self.model, self.entry.draws
        count = (100 if model.semi_markov else 200) if count is None else count
        if not (count and model.uncertain):
            return np.full(best.shape, np.nan), np.full(best.shape, np.nan)
        size = _SEMI_MARKOV_DRAWS_A_CALL if model.semi_markov else _LIFE_YEARS_A_CALL // len(best)
        drawn = np.empty((count, *best.shape))
        for draws in np.array_split(np.arange(count), -(-count // max(size, 1))):
            with locate_faults("in a draw of the fitted curves (`draws = 0` leaves out the bands)"):
                drawn[draws] = table(model.under(Variation(draws)), fine=False)
        if model.semi_markov:
            coarse = table(model, fine=False)
            drawn *= np.divide(best, coarse, out=np.ones(best.shape), where=coarse > SLACK)
        return find_band_limits(drawn)

    def _intensities(self) -> Array:
        """Of direct moves; 0 between other states. None for staying, or where q is 1."""
        model = self.model.embedded if isinstance(self.model, AnnualModel) else self.model
        table = np.full((*self.known.shape, len(self.model.states)), np.nan)
        if not isinstance(model, ContinuousModel):
            return table
        for column, start in enumerate(self.starts):
            known, exits = np.flatnonzero(self.known[:, column]), model.exits(start.state)
            table[known, column] = np.where(np.arange(table.shape[-1]) == start.state, np.nan, 0)
            if exits and len(known):
                at = replace(self.lives[known], in_state=np.full(len(known), start.duration))
                reached = [model.moves[move][1] for move in exits]
                table[known[:, None], column, reached] = model.forces.of_exits(
                    exits, at, strict=False
                ).T
        return np.where(np.isinf(table), np.nan, table)


def _list_default_durations(model: Model) -> Array:
    span = model.durations or model.select or _DEFAULT_DURATIONS
    span = span & Span(0.0, np.inf)
    return (
        span if span.end <= _LONGEST_DEFAULT_DURATION else span & _DEFAULT_DURATIONS
    ).whole_years()


def _check_covered(
    model: Model, lives: Lives, starts: list[Start], known: Array, stated: Sequence[float] | None
) -> None:
    """A table may lack some pairs of age and duration, but not all of a stated duration."""
    if (span := model.durations or model.select) is None:
        return
    life, start = np.nonzero(known)
    if model.semi_markov:
        found = {starts[i].duration for i in set(start) if starts[i].state in model.timed_states}
    else:
        found = set(lives.clocks["since_issue"][life].tolist())
    if missing := [duration for duration in stated or () if duration not in found]:
        raise InputError(
            f"durations: at no age do the rates cover the year from duration {missing[0]:g}. "
            "Remove it, or extend the rates."
        )
    if not found:
        raise InputError(
            f"the rates share durations {span}, and at no age do they cover a whole year, as "
            "one-year probabilities need. Extend the rates with their own `durations`."
        )
