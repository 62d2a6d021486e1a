"""Splitting spells by age, year and duration, without a row for each life-year.

Birthdays and anniversaries cut each calendar year into *steps*, and a step lies in one cell.
Lives born in one year, whose durations began in one year, and whose birthday and anniversary
come in the same order, share a *line*: they pass the same cells in the same order. A life's time
in a step is a difference of two places, so a line's exposure there needs only the sums of its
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
from .timeline import LEAP_DAY, Timeline

LIVES = "lives"


@dataclass(frozen=True)
class Splitting:
    timeline: Timeline
    age_basis: AgeBasis
    clocks: tuple[str, ...]
    """Which of age and duration run. The first defines the year of initial exposure."""
    initial: bool
    weights: Mapping[str, str]
    """Name -> the whole number that each spell counts for."""
    keys: Sequence[str]
    """The columns that divide both the lines and the cells."""

    def totals(self, spells: str, of_line: Sequence[str], of_exit: Sequence[str]) -> str:
        """The single pass. `of_line` and `of_exit` are further columns to keep apart."""
        line = ", ".join([*self._line, *of_line])
        exit_ = ", ".join(["exit_step", *of_exit])
        sums = [
            f"sum({_times(weight, term)}) AS {name}_{part}"
            for name, weight in self.weights.items()
            for part, term in (self._carried | self._ends).items()
        ]
        return f"""
            SELECT {line}, entry_step, {exit_}, grouping(exit_step) = 0 AS is_exit,
                   sum(rows) AS rows, {", ".join(sums)}
            FROM ({self._placed(spells)})
            GROUP BY GROUPING SETS (({line}, entry_step), ({line}, {exit_}))"""

    def exposure(self, totals: str, axes: Sequence[str]) -> str:
        """Each cell's exposure, in the timeline's steps, for each weight."""
        line = ", ".join(self._line)
        carried = [f"{name}_{part}" for name in self.weights for part in self._carried]
        changes = [f"sum(if(is_exit, -{c}, {c})) AS {c}" for c in carried]
        changes += [
            f"sum(if(is_exit, {name}_exit, -{name}_entry)) AS {name}_ends" for name in self.weights
        ]
        running = [f"sum(coalesce({c}, 0)) OVER along AS {c}_on" for c in carried]
        sums = [f"sum({self._time_in_step(name)})::DOUBLE AS {name}" for name in self.weights]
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
            SELECT {self._cell("step", axes)}, {", ".join(sums)} FROM running GROUP BY ALL"""

    def events(self, totals: str, axes: Sequence[str]) -> str:
        """Each cell's exits by `cause`, and the rest of the year that initial exposure adds."""
        parts = ["one", *(["rest"] if self.initial else [])]
        sums = [f"sum({w}_{part})::DOUBLE AS {w}_{part}" for w in self.weights for part in parts]
        return f"""
            SELECT {self._cell("exit_step", axes)}, cause, {", ".join(sums)}
            FROM {totals} WHERE cause IS NOT NULL GROUP BY ALL"""

    @cached_property
    def _line(self) -> list[str]:
        order = ["age_first"] if len(self.clocks) == 2 else []
        return [*self.keys, "age_year", *(["duration_year"] * ("duration" in self.clocks)), *order]

    @cached_property
    def _cuts(self) -> list[str]:
        """The places that divide a year, in order."""
        places = [f"{clock}_place" for clock in self.clocks]
        both = ", ".join(places)
        return [f"least({both})", f"greatest({both})"] if len(places) == 2 else places

    @cached_property
    def _carried(self) -> dict[str, str]:
        """What a life adds to the running sums, from entry to exit."""
        terms = {"one": "1"} | {f"cut{n}": cut for n, cut in enumerate(self._cuts, 1)}
        if self.timeline.skips_leap_day:
            terms |= {
                f"late{n}": f"({cut} > {LEAP_DAY})::INTEGER" for n, cut in enumerate(self._cuts, 1)
            }
        return terms

    @cached_property
    def _ends(self) -> dict[str, str]:
        """Entry and exit as time since their year began, and the time to the next birthday."""
        time = self.timeline
        terms = {"entry": time.elapsed("entered"), "exit": "exit_elapsed"}
        if self.initial:
            place, year = f"{self.clocks[0]}_place", time.year("last")
            this_year = f"{place} - {time.skipped(year, place)}"
            next_year = (
                f"{time.year_length(year)} + {place} - {time.skipped(f'({year} + 1)', place)}"
            )
            terms["rest"] = f"(if(exit_place < {place}, {this_year}, {next_year}) - exit_elapsed)"
        return terms

    def _placed(self, spells: str) -> str:
        time = self.timeline
        age_year, age_place = time.year("born"), time.place("born")
        if self.age_basis == "nearest":
            age_year, age_place = time.half_year_before("born")
        if "age" not in self.clocks:
            age_year = f"{time.year('origin')} - {age_year} - ({time.place('origin')} < {age_place})::INTEGER"

        def step(instant: str, place: str) -> str:
            passed = [f"({place} >= {clock}_place)::INTEGER" for clock in self.clocks]
            return " + ".join([f"{time.year(instant)} * {len(self.clocks) + 1}", *passed])

        return f"""
            SELECT *, age_place <= duration_place AS age_first,
                   {step("entered", "entry_place")} AS entry_step,
                   {step("last", "exit_place")} AS exit_step
            FROM (SELECT *, {age_year} AS age_year, {age_place} AS age_place,
                         {time.year("origin")} AS duration_year,
                         {time.place("origin")} AS duration_place,
                         {time.place("entered")} AS entry_place, {time.place("last")} AS exit_place,
                         {time.elapsed("last")} + (exited - last) AS exit_elapsed
                  FROM ({spells}))"""

    def _time_in_step(self, weight: str) -> str:
        """The step's end for lives that go on, less its start for those that came, plus the ends."""
        steps = len(self.clocks) + 1
        length = self.timeline.year_length(f"(step // {steps})")

        def cut(n: int, total: str) -> str:
            if n in (0, steps):
                return f"{total.format(f'{weight}_one')} * {length}" if n else "0"
            place = total.format(f"{weight}_cut{n}")
            if not self.timeline.skips_leap_day:
                return place
            return f"({place} - {total.format(f'{weight}_late{n}')} * (366 - {length}))"

        go_on, came = "{0}_on", "({0}_on - coalesce({0}, 0))"
        cases = [f"WHEN {n} THEN {cut(n + 1, go_on)} - {cut(n, came)}" for n in range(steps)]
        return f"CASE step % {steps} {' '.join(cases)} END + coalesce({weight}_ends, 0)"

    def _cell(self, step: str, axes: Sequence[str]) -> str:
        """The cell in which a line's step lies. Where age does not run, `age_year` is the age."""
        steps = len(self.clocks) + 1
        year, passed = f"({step} // {steps})", f"({step} % {steps})"
        ahead = {"age": passed, "duration": passed}
        if len(self.clocks) == 2:
            ahead = {
                "age": f"({passed} + age_first::INTEGER) // 2",
                "duration": f"({passed} + (NOT age_first)::INTEGER) // 2",
            }
        values = {"year": year, "age": "age_year"}
        values |= {clock: f"{year} - {clock}_year - 1 + {ahead[clock]}" for clock in self.clocks}
        values["age"] += " + 1" * (self.age_basis == "next")
        return ", ".join([*self.keys, *(f"{values[axis]} AS {axis}" for axis in axes)])


def _times(weight: str, term: str) -> str:
    return term if weight == "1" else f"{weight} * {term}"
