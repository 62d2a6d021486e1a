"""Cautions for exits that heap on policy anniversaries, where the study does not allow for it."""

import math
from collections import Counter

import pandas as pd

from .anniversaries import (
    JUST_AFTER,
    JUST_BEFORE,
    NEAR_DAYS,
    ON_ANNIVERSARY,
    ON_MONTHLY_DATE,
    find_last_anniversary,
)
from .cells import Tabulation
from .outcomes import Outcomes
from .spells import USED

FEWEST_IN_A_HEAP = 10
STANDARD_ERRORS = 4
"""How far a heap must stand above chance."""
OTHER_MONTHLY_DATES = 9
"""Those of a policy year that are neither its anniversary nor near it."""
TOLERATED_BIAS = 0.05


def caution_on_heaped_exits(
    table: Tabulation, outcomes: Outcomes, cells: pd.DataFrame
) -> list[str]:
    if not table.spells.has_anniversaries:
        return []
    source, exits = table.spells.source, Counter[int]()
    used = f"disposition = {USED} AND seen"
    for timing, state, mark, count in table.count("timing, state, mark", used):
        exits[timing] += count * ((state, mark) in outcomes.causes)
    cautions = []
    by_chance = max(exits.total() / 365, exits[ON_MONTHLY_DATE] / OTHER_MONTHLY_DATES)
    if _is_heap(exits[ON_ANNIVERSARY], by_chance):
        if source.policy_years:
            cautions += _caution_on_partial_years(table, cells)
        elif (source.event_on_birthday, source.exposure) != ("old_age", "initial"):
            cautions.append(
                f"{exits[ON_ANNIVERSARY]:,} of {exits.total():,} exits fall on an anniversary. "
                "Taken as spread over the year, they give rates of the wrong size in the wrong "
                "policy year. Set `policy_years = true`."
            )
    if _is_heap(exits[JUST_AFTER], exits[JUST_BEFORE]):
        cautions.append(
            f"{exits[JUST_AFTER]:,} exits fall in the {NEAR_DAYS} days after an anniversary, and "
            f"{exits[JUST_BEFORE]:,} in as many days before one. If they are lapses in the days "
            "of grace, they belong to the year just ended: set `grace_days`, with `policy_years`."
        )
    return cautions


def _is_heap(count: int, by_chance: float) -> bool:
    noise = STANDARD_ERRORS * math.sqrt(count + by_chance)
    return count >= FEWEST_IN_A_HEAP and count > 1.25 * by_chance + noise


def _caution_on_partial_years(table: Tabulation, cells: pd.DataFrame) -> list[str]:
    """A year that the window cuts short has exposure, but no chance of the exits at its end.

    A year joined late has the reverse. The rate is worked out again with the exits on
    anniversaries taken among the policies that could have had one.
    """
    years = _measure_partial_years(table).join(
        cells.groupby("duration_from")[["exposure", "events"]].sum(), how="inner"
    )
    years = years.loc[years["heaped"] >= FEWEST_IN_A_HEAP]
    crude = years["events"] / years["exposure"]
    could_end = years["exposure"] - years["cut_short"] + years["joined_late"]
    fair = years["heaped"] / could_end + (years["events"] - years["heaped"]) / years["exposure"]
    bias = (crude / fair - 1).abs()
    if not (bias > TOLERATED_BIAS).any():
        return []
    worst = bias.idxmax()
    return [
        f"Exits heap on anniversaries, and some policy years are only partly observed. So the "
        f"crude rate of policy year {float(str(worst)) + 1:.0f} is {crude[worst]:.3g}, where whole "
        f"years would give about {fair[worst]:.3g}. "
        'Set `partial_years = "drop"`, with `window_end`.'
    ]


def _measure_partial_years(table: Tabulation) -> pd.DataFrame:
    """By duration: the exits on anniversaries, and the time in years that are not whole."""
    timeline = table.spells.times.timeline
    is_event = """seen AND EXISTS (
        FROM record_causes WHERE mark::VARCHAR = of_mark AND state IS NOT DISTINCT FROM of_state)"""
    into_year = {
        time: f"({time} - {find_last_anniversary(timeline, time)}) / 365.25"
        for time in ("entered", "exited")
    }
    query = f"""
        SELECT duration, sum(heaped) AS heaped, sum(cut_short) AS cut_short,
               sum(joined_late) AS joined_late
        FROM (SELECT unnest([{timeline.count_anniversaries("origin", "entered")},
                             {timeline.count_anniversaries("origin", "last")}])::DOUBLE AS duration,
                     unnest([{into_year["entered"]}, 0]) AS joined_late,
                     unnest([0, if(is_event, 0, {into_year["exited"]})]) AS cut_short,
                     unnest([0, (is_event AND ends_year)::INTEGER]) AS heaped
              FROM (SELECT *, {is_event} AS is_event FROM ({table.spells.select_windowed()})
                    WHERE disposition = {USED}))
        GROUP BY duration ORDER BY duration"""
    return table.spells.rows.con.sql(query).df().set_index("duration")
