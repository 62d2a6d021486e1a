"""From the totals of the single pass to a frame of cells."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ...transforms.cells import NUMBER_PREFIX
from ..settings.common import YEARS
from ..types.vocabulary import find_respellings, normalise_code
from .outcomes import UNNAMED, Outcomes
from .roles import has_age, has_calendar
from .spells import SQUARE_UNIT, USED, RecordSpells
from .splitting import LIVES, Splitting

TOTALS = "record_totals"
"""The temporary table that the pass writes."""


@dataclass(frozen=True)
class Tabulation:
    spells: RecordSpells

    @cached_property
    def splitting(self) -> Splitting:
        source, roles = self.spells.source, self.spells.roles
        age_runs = has_age(roles) and source.age_is != "entry"
        clocks = ["age"] * age_runs + ["duration"] * ("duration" in self.axes)
        if source.policy_years:
            clocks.reverse()
        keys = [*self.spells.segments.values(), *["state"] * ("state" in roles)]
        keys += [number.alias for number in self.spells.numbers]
        weights = {LIVES: "1"}
        if "amount" in roles:
            scaled = f"(if(disposition = {USED}, amount, 0) * {self.spells.amount_scale!r}::DOUBLE)"
            weights["amount"] = f"{scaled}::BIGINT::HUGEINT"
            weights["amount_squared"] = f"({scaled} * {scaled} / {SQUARE_UNIT})::HUGEINT"
        return Splitting(
            self.spells.times.timeline,
            source.age_basis,
            tuple(clocks),
            source.exposure == "initial",
            weights,
            keys + ["band"] * bool(source.duration_groups),
            source.policy_years,
        )

    @cached_property
    def axes(self) -> list[str]:
        source = self.spells.source
        by_year = has_calendar(self.spells.roles) and source.split_by_year is not False
        by_duration = source.has_duration and not source.duration_groups
        return (
            ["age"] * has_age(self.spells.roles) + ["duration"] * by_duration + ["year"] * by_year
        )

    def total_records(self) -> None:
        """Read every record, once."""
        spells = self.spells.select_windowed()
        if self.spells.source.duration_groups:
            spells = self.spells.split_into_duration_bands(spells)
        of_exit = ["_file", "fault", "mark", "seen", "is_open", *["remark"] * self.spells.linked]
        of_exit += ["holds_exit"] * bool(self.spells.source.duration_groups)
        of_exit += ["timing"] * self.spells.has_anniversaries
        totals = self.splitting.select_totals(spells, ["disposition"], of_exit)
        # Columns that are NULL throughout would only slow the grouping, so they are added after.
        columns = ["* REPLACE (mark::VARCHAR AS mark)"]
        columns += ["NULL::VARCHAR AS state"] * ("state" not in self.splitting.keys)
        columns += ["NULL::INTEGER AS remark"] * (not self.spells.linked)
        self.spells.rows.con.execute(
            f"CREATE OR REPLACE TEMP TABLE {TOTALS} AS SELECT {', '.join(columns)} FROM ({totals})"
        )

    def count(self, columns: str, condition: str = "true") -> list[tuple]:
        """The records with each value of some columns. The count comes last."""
        once = "holds_exit" if self.spells.source.duration_groups else "is_exit"
        counts = f"SELECT {columns}, sum({LIVES}_one) FROM {TOTALS} WHERE {once} AND {condition}"
        return self.spells.rows.con.sql(f"{counts} GROUP BY ALL ORDER BY ALL").fetchall()

    @cached_property
    def respellings(self) -> dict[str, dict[str, str]]:
        """`by` column -> each label that respells a commoner one -> that one."""
        return {
            name: find_respellings(dict(self.count(alias, f"disposition = {USED}")), name)
            for name, alias in self.spells.segments.items()
            if name not in self.spells.source.bands
        }

    def build_cells(self, outcomes: Outcomes) -> pd.DataFrame:
        con = self.spells.rows.con
        pairs = [(state, mark, cause) for (state, mark), cause in outcomes.causes.items()]
        con.execute(
            "CREATE OR REPLACE TEMP TABLE record_causes (of_state TEXT, of_mark TEXT, cause TEXT)"
        )
        if pairs:
            con.executemany("INSERT INTO record_causes VALUES (?, ?, ?)", pairs)
        used = f"(SELECT * FROM {TOTALS} WHERE disposition = {USED})"
        same = "mark = of_mark AND state IS NOT DISTINCT FROM of_state"
        ended = f"({used} JOIN record_causes ON seen AND {same})"
        exposure = self._query_by_cell(self.splitting.select_exposure(used, self.axes), outcomes)
        events = self._query_by_cell(
            self.splitting.select_events(ended, self.axes), outcomes, "cause"
        )
        causes = sorted(set(outcomes.causes.values()) - {UNNAMED})
        return self._add_coordinates(
            self._compute_measures(exposure.query(f"{LIVES} > 0"), events, causes)
        )

    def _query_by_cell(self, query: str, outcomes: Outcomes, *further: str) -> pd.DataFrame:
        frame = self.spells.rows.con.sql(f"{query} ORDER BY ALL").df()
        frame = self.respell_labels(frame, outcomes, *["state"] * ("state" in frame))
        return _sum_by(frame, [*self.splitting.keys, *self.axes, *further])

    def respell_labels(self, frame: pd.DataFrame, outcomes: Outcomes, *states: str) -> pd.DataFrame:
        """Give each state in these columns, and each segment, its commonest spelling."""
        for column in states:
            written = frame[column].dropna().unique()
            names = {state: outcomes.spellings[normalise_code(state)] for state in written}
            frame[column] = frame[column].map(names)
        for name, alias in self.spells.segments.items():
            frame[alias] = (
                frame[alias]
                .replace(self.respellings.get(name, {}))
                .astype(str)
                .str.normalize("NFC")
            )
        return frame

    def _compute_measures(
        self, exposure: pd.DataFrame, events: pd.DataFrame, causes: list[str]
    ) -> pd.DataFrame:
        keys = [*self.splitting.keys, *self.axes]
        by_cause = {"": _sum_by(events, keys)}
        for cause in causes:
            of_cause = events.loc[events.index.get_level_values("cause") == cause]
            by_cause[f":{cause}"] = _sum_by(of_cause, keys)
        index = exposure.index.union(by_cause[""].index)
        exposure, measures = exposure.reindex(index, fill_value=0), {}
        for suffix, exits in by_cause.items():
            measures |= self._measure_cause(exposure, exits.reindex(index, fill_value=0), suffix)
        return pd.DataFrame(measures, dtype=float).sort_index().reset_index()

    def _measure_cause(self, exposure: pd.DataFrame, exits: pd.DataFrame, suffix: str) -> dict:
        """The measures of one cause, or with no suffix of all. Central exposure serves them all."""
        measures, per_year = {}, self.splitting.timeline.per_year
        for weight, scale in self._scales.items():
            prefix = "" if weight == LIVES else f"{weight}_"
            if self.splitting.initial or not suffix:
                time = exposure[weight] + exits.get(f"{weight}_rest", 0)
                measures[f"{prefix}exposure{suffix}"] = time / scale / per_year
            if weight != "amount_squared":
                measures[f"{prefix}events{suffix}"] = exits[f"{weight}_one"] / scale
        return measures

    @cached_property
    def _scales(self) -> dict[str, float]:
        if "amount" not in self.spells.roles:
            return {LIVES: 1}
        scale = self.spells.amount_scale
        return {LIVES: 1, "amount": scale, "amount_squared": scale**2 / SQUARE_UNIT}

    def _add_coordinates(self, cells: pd.DataFrame) -> pd.DataFrame:
        """Give the cells the coordinates that every source has."""
        for axis in ("age", "duration"):
            if axis in cells:
                cells[f"{axis}_from"] = cells.pop(axis).astype(float)
                cells[f"{axis}_to"] = cells[f"{axis}_from"] + 1
        if "age_from" not in cells:
            cells["age_from"] = cells["age_to"] = np.nan
        if "year" in cells:
            cells["year"] = cells["year"].astype(float)
        if "band" in cells:
            ends = (
                np.append(self.spells.band_starts, np.inf) * YEARS[self.spells.source.duration_unit]
            )
            band = cells.pop("band").to_numpy()
            cells["duration_from"], cells["duration_to"] = ends[band], ends[band + 1]
        names = {alias: name for name, alias in self.spells.segments.items()}
        names |= {number.alias: NUMBER_PREFIX + number.name for number in self.spells.numbers}
        return cells.rename(columns=names)


def _sum_by(frame: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    return pd.DataFrame(frame.groupby(keys, dropna=False).sum())
