"""Splitting spells by age, year and duration, without a row for each life-year.

Birthdays and anniversaries cut each calendar year into *steps*, and a step lies in one cell.
Lives share a *line* if they were born in one year, their durations began in one year, and their
birthday, anniversary and 29 February come in one order: they pass the same cells in turn. A life's
time in a step is a difference of two places, so a line's exposure there needs only the sums of its
lives' places. One pass adds these up by step of entry and by step of exit. Running sums of
entries less exits then give every step's exposure. All the sums are of whole numbers, and so the
same in any order.

The spells have the columns `born`, `origin` (of duration), `entered`, `exited`, and `last`, the
instant whose cell takes the exit.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from ...transforms.cells import AgeBasis
from .timeline import RecordTimeline

LIVES = "lives"


@dataclass(frozen=True)
class Splitting:
    timeline: RecordTimeline
    age_basis: AgeBasis
    clocks: tuple[str, ...]
    """Which of age and duration run. The first defines the year of initial exposure."""
    initial: bool
    weights: Mapping[str, str]
    """Name -> the whole number that each spell counts for."""
    keys: Sequence[str]
    """The columns that divide both the lines and the cells."""
    policy_years: bool = False
    """If so, `last` comes before `exited` only for an exit that ends a policy year."""

    def select_totals(self, spells: str, of_line: Sequence[str], of_exit: Sequence[str]) -> str:
        """The single pass. `of_line` and `of_exit` are further columns to keep apart."""
        line = ", ".join([*self._line, *of_line])
        exit_ = ", ".join(["exit_step", *of_exit])
        sums = [
            f"{_sum_weighted(weight, term)} AS {name}_{part}"
            for name, weight in self.weights.items()
            for part, term in (self._carried | self._ends).items()
        ]
        return f"""
            SELECT {line}, entry_step, {exit_}, grouping(exit_step) = 0 AS is_exit,
                   {", ".join(sums)}
            FROM ({self._place_spells(spells)})
            GROUP BY GROUPING SETS (({line}, entry_step), ({line}, {exit_}))"""

    def select_exposure(self, totals: str, axes: Sequence[str]) -> str:
        """Each cell's exposure, in the timeline's units, for each weight."""
        line = ", ".join(self._line)
        carried = [f"{name}_{part}" for name in self.weights for part in self._carried]
        changes = [f"sum(if(is_exit, -{c}, {c})) AS {c}" for c in carried]
        changes += [f"sum(if(is_exit, {w}_exit, -{w}_entry)) AS {w}_ends" for w in self.weights]
        running = [f"sum(coalesce({c}, 0)) OVER along AS {c}_on" for c in carried]
        sums = [f"sum({self._sum_time_in_step(name)})::DOUBLE AS {name}" for name in self.weights]
        return f"""
            WITH changes AS (
                SELECT *, dense_rank() OVER (ORDER BY {line}) AS line FROM (
                    SELECT {line}, if(is_exit, exit_step, entry_step) AS step, {", ".join(changes)}
                    FROM {totals} GROUP BY ALL)
            ), steps AS (
                SELECT line, {line}, unnest(range(min(step), max(step) + 1)) AS step
                FROM changes GROUP BY line, {line}
            ), running AS (
                SELECT steps.*, changes.* EXCLUDE (line, step, {line}), {", ".join(running)}
                FROM steps LEFT JOIN changes USING (line, step)
                WINDOW along AS (PARTITION BY line ORDER BY step ROWS UNBOUNDED PRECEDING)
            )
            SELECT {self._locate_cell("step", axes)}, {", ".join(sums)} FROM running GROUP BY ALL"""

    def select_events(self, totals: str, axes: Sequence[str]) -> str:
        """Each cell's exits by `cause`, and the rest of the year that initial exposure adds."""
        parts = ["one", *(["rest"] if self.initial else [])]
        sums = [f"sum({w}_{part})::DOUBLE AS {w}_{part}" for w in self.weights for part in parts]
        return f"""
            SELECT {self._locate_cell("exit_step", axes)}, cause, {", ".join(sums)}
            FROM {totals} GROUP BY ALL"""

    @property
    def _steps_a_year(self) -> int:
        return len(self.clocks) + 1

    @cached_property
    def _line(self) -> list[str]:
        line = [*self.keys, "early_cuts", *(f"{clock}_year" for clock in self.clocks)]
        if "age" not in self.clocks:
            return [*line, "age_at_origin"]
        return [*line, "age_first"] if "duration" in self.clocks else line

    @cached_property
    def _carried(self) -> dict[str, str]:
        """What a life adds to the running sums: itself, and the places that cut its years."""
        cuts = [f"{clock}_place" for clock in self.clocks]
        if len(cuts) == 2:
            cuts = [f"{which}({', '.join(cuts)})" for which in ("least", "greatest")]
        return {"one": "1"} | {f"cut{n}": cut for n, cut in enumerate(cuts, 1)}

    @cached_property
    def _ends(self) -> dict[str, str]:
        """Entry and exit as time since their year began, and the time to the next birthday."""
        terms = {"entry": "entry_elapsed", "exit": "exit_time"}
        if self.initial:
            time, place = self.timeline, f"{self.clocks[0]}_place"
            this_year = f"{place} - {time.count_skipped_days('exit_year', place)}"
            next_year = f"{place} - {time.count_skipped_days('(exit_year + 1)', place)}"
            next_year += f" + {time.measure_year('exit_year')}"
            terms["rest"] = f"(if(exit_place < {place}, {this_year}, {next_year}) - exit_time)"
        return terms

    def _place_spells(self, spells: str) -> str:
        """The spells with their lines and steps. Each SELECT builds on the last, to work less."""
        time = self.timeline
        instants = {"age": "born", "duration": "origin", "entry": "entered", "exit": "last"}
        dated = {f"{name}_year": time.extract_year(at) for name, at in instants.items()}
        dated |= {f"{name}_elapsed": time.measure_elapsed(at) for name, at in instants.items()}
        places = {f"{n}_place": time.locate_in_year(f"{n}_year", f"{n}_elapsed") for n in instants}
        if self.age_basis == "nearest":
            dated["age_year"], places["age_place"] = time.locate_half_year_before("born")
        steps = {
            f"{end}_step": f"{end}_year * {self._steps_a_year}"
            + "".join(f" + ({end}_place >= {clock}_place)::INTEGER" for clock in self.clocks)
            for end in ("entry", "exit")
        }
        late = "".join(f" - {time.is_after_leap_day(f'{clock}_place')}" for clock in self.clocks)
        steps["early_cuts"] = f"{len(self.clocks)}{late}"
        steps["age_first"] = "age_place <= duration_place"
        steps["exit_time"] = "exit_elapsed + (exited - last)"
        if self.policy_years:
            year_end = f"if(duration_place = 0, {time.measure_year('exit_year')}, duration_place)"
            steps["exit_time"] = f"if(last < exited, {year_end}, exit_elapsed)"
        steps["age_at_origin"] = "duration_year - age_year - (duration_place < age_place)::INTEGER"
        for columns in (dated, places, steps):
            added = ", ".join(f"{value} AS {name}" for name, value in columns.items())
            spells = f"SELECT *, {added} FROM ({spells})"
        return spells

    def _sum_time_in_step(self, weight: str) -> str:
        """The step's end for lives that go on, less its start for those that came to it."""
        steps = self._steps_a_year
        length = self.timeline.measure_year(f"(step // {steps})")

        def cut(n: int, total: str) -> str:
            lives = total.format(f"{weight}_one")
            if n in (0, steps):
                return f"{lives} * {length}" if n else "0"
            skipped = f"if({n} > early_cuts, {lives} * (366 - {length}), 0)"
            return f"({total.format(f'{weight}_cut{n}')} - {skipped})"

        go_on, came = "{0}_on", "({0}_on - coalesce({0}, 0))"
        cases = [f"WHEN {n} THEN {cut(n + 1, go_on)} - {cut(n, came)}" for n in range(steps)]
        return f"CASE step % {steps} {' '.join(cases)} END + coalesce({weight}_ends, 0)"

    def _locate_cell(self, step: str, axes: Sequence[str]) -> str:
        """The cell in which a line's step lies."""
        year, passed = f"({step} // {self._steps_a_year})", f"({step} % {self._steps_a_year})"
        ahead = {"age": passed, "duration": passed}
        if len(self.clocks) == 2:
            ahead = {
                "age": f"({passed} + age_first::INTEGER) // 2",
                "duration": f"({passed} + (NOT age_first)::INTEGER) // 2",
            }
        values = {"year": year, "age": "age_at_origin"}
        values |= {clock: f"{year} - {clock}_year - 1 + {ahead[clock]}" for clock in self.clocks}
        values["age"] += " + 1" * (self.age_basis == "next")
        return ", ".join([*self.keys, *(f"{values[axis]} AS {axis}" for axis in axes)])


def _sum_weighted(weight: str, term: str) -> str:
    factors = [factor for factor in (weight, term) if factor != "1"]
    return f"sum({' * '.join(factors)})" if factors else "count(*)"
