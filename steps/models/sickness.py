"""A continuous model's sickness tables, in `metrics`."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...errors import InputError
from ...transforms.arrays import Array
from ...transforms.multistate import sickness
from ...transforms.multistate.cohorts import Start
from ...transforms.multistate.continuous import ContinuousModel
from ...transforms.multistate.lives import Lives
from ...transforms.multistate.sickness import Career
from ...transforms.multistate.tables import count_years_left, flag_known_exits, follow_cohort
from ...transforms.rates.domain import SLACK, WEEKS_A_YEAR
from .publish import Publication
from .settings import Sickness


@dataclass(frozen=True)
class SicknessTables:
    publication: Publication
    model: ContinuousModel
    settings: Sickness

    def add_all(self) -> None:
        if not (states := self._states()) or not len(self._lives.age):
            return
        if entered := [state for state in states if state in self._entry_states]:
            self._add_first_year(entered)
            self._add_career(entered)
            self.publication.note(
                "assumption",
                f"Sickness and claim rates are for a life in '{self.model.states[0]}' at "
                f"{self._entry_age:g}.",
            )
        for state in states:
            self._add_continuance(state)
            self._add_annuities(state)
        self.publication.note(
            "assumption",
            f"Disabled-life annuities are continuous, stop at {self._until_age:g}, and use "
            f"interest of {self.settings.interest * 100:g}%.",
        )

    @property
    def _entry_states(self) -> set[int]:
        return {reached for _, reached in self.model.moves}

    def _states(self) -> list[int]:
        """The first state counts only if the tables are asked for, as in a model of claims."""
        model, live = self.model, set(self.model.live.tolist())
        named = {model.position(state) for state in self.settings.states or ()}
        if wrong := sorted(named - live):
            raise InputError(f"nobody leaves '{model.states[wrong[0]]}'. Name another state.")
        states = named or (model.timed_states or live) - {0}
        if not states and getattr(self.publication.entry, "sickness", None):
            if not model.timed_states:
                raise InputError("the model has no state of sickness. Name one in `states`.")
            return [0]
        return sorted(states)

    @property
    def _lives(self) -> Lives:
        return self.publication.just_selected

    @property
    def _deferred_periods(self) -> Array:
        return np.array(self.settings.deferred_weeks) / WEEKS_A_YEAR

    @property
    def _entry_age(self) -> float:
        ages = self.model.ages
        return self._age("entry_age", float(next(iter(ages.whole_years()), ages.start)), margin=1)

    @property
    def _until_age(self) -> float:
        return self._age("until_age", self.model.ages.end, margin=0)

    def _age(self, key: str, default: float, margin: int) -> float:
        age = getattr(self.settings, key)
        if age is not None and not self.model.ages.start <= age <= self.model.ages.end - margin:
            raise InputError(f"{key}: {age:g} is outside the model's ages, {self.model.ages}.")
        return default if age is None else age

    def _put(self, table: str, state: int, lives: Lives, duration: object, values: Array) -> None:
        weeks = None if duration is None else np.round(np.asarray(duration) * WEEKS_A_YEAR, 6)
        item = f"{table}:{self.model.states[state]}"
        self.publication.add_metric(item, lives, duration, values, weeks)

    def _add_first_year(self, states: list[int]) -> None:
        limits = [limit for limit in self._deferred_periods.tolist() if 0 < limit < 1]
        known = np.ones((len(self._lives.age), 1), dtype=bool)
        for rows, _, spells in follow_cohort(self.model, self._lives, [Start(0)], known, limits):
            for state in states:
                found = sickness.count_inceptions(spells, state)[:, 0]
                self._put("inceptions", state, self._lives[rows], None, found)
                for limit in limits:
                    found = sickness.compute_probability_within(spells, state, limit)[:, 0]
                    self._put("probability_within", state, self._lives[rows], limit, found)

    def _add_career(self, states: list[int]) -> None:
        model, years = self.model, self._lives.year
        life = model.on_own_clocks(
            Lives.of(self._entry_age, None if years is None else years.min())
        )
        longest = np.inf if model.durations is None else model.durations.end
        count = int(min(count_years_left(model, life, model.ages.end), longest) + SLACK)
        career = Career.of(
            model, life, count, self._deferred_periods[self._deferred_periods > 0].tolist()
        )
        lives = life.later(np.arange(count))
        for state in states:
            for first, last in pairwise([*self._deferred_periods.tolist(), np.inf]):
                rates = career.sickness_rates(state, first, last)
                self._put("sickness_rate", state, lives, first, rates)
                rates = career.claim_inception_rates(state, first)
                self._put("claim_inception_rate", state, lives, first, rates)

    def _add_continuance(self, state: int) -> None:
        """By age at onset."""
        lengths = np.array(self.settings.continuance_weeks) / WEEKS_A_YEAR
        lives, lengths = self._spells(state, np.zeros(1), lengths)
        if len(lengths):
            found, _ = sickness.follow_unbroken_spell(self.model, state, lives, lengths)
            self._put("continuance", state, lives, lengths, found)

    def _add_annuities(self, state: int) -> None:
        """By age when the claim begins, at the end of the deferred period."""
        left = self._until_age - self._lives.age[:, None]
        lives, left = self._spells(state, self._deferred_periods, left)
        if len(left):
            force = np.log1p(self.settings.interest)
            _, found = sickness.follow_unbroken_spell(self.model, state, lives, left, force)
            self._put("disabled_annuity", state, lives, lives.in_state, found)

    def _spells(self, state: int, in_state: Array, years: Array) -> tuple[Lives, Array]:
        """Each life with each duration and length of time, where the model covers them."""
        model = self.model
        clocks = self._lives[:, None].clocks | {"in_state": in_state}
        *columns, years = np.broadcast_arrays(*clocks.values(), years)
        lives = Lives(**dict(zip(clocks, columns, strict=True)))
        kept = (years > 0) & (years <= count_years_left(model, lives, model.ages.end) + SLACK)
        kept &= flag_known_exits(model, state, lives, years)
        return lives[kept], years[kept]
