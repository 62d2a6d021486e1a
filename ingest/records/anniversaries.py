"""Policy anniversaries as SQL: the exits that end a policy year, and the years seen whole.

Premiums fall due and surrender charges end on anniversaries, so lapses gather there. Such an exit
closes the year just completed. Taken as the first event of the next year, with no exposure of its
own, it would put a shock lapse in the wrong year and at the wrong size.
"""

from .timeline import RecordTimeline

NEAR_DAYS = 45
"""Exits this soon after an anniversary are compared with those as soon before it."""

ELSEWHERE, ON_ANNIVERSARY, JUST_AFTER, JUST_BEFORE, ON_MONTHLY_DATE = range(5)
"""An exit's `timing` within its policy year."""


def find_last_anniversary(timeline: RecordTimeline, time: str) -> str:
    """The start of the policy year in which a time falls."""
    return timeline.find_anniversary("origin", timeline.count_anniversaries("origin", time))


def find_next_anniversary(timeline: RecordTimeline, time: str) -> str:
    """The first start of a policy year at or after a time."""
    completed = timeline.count_anniversaries("origin", f"({time} - 1)")
    return timeline.find_anniversary("origin", f"({completed} + 1)")


def date_exits_to_anniversaries(records: str, timeline: RecordTimeline, grace_days: int) -> str:
    """Move an exit in the days of grace back to its anniversary, and mark it `ends_year`."""
    grace_ends = timeline.add_length("anniversary", str(grace_days), "days")
    ends_year = f"anniversary > entered AND exited <= {grace_ends}"
    return f"""
        SELECT * REPLACE (if(ends_year, anniversary, exited) AS exited)
        FROM (SELECT *, coalesce({ends_year}, false) AS ends_year
              FROM (SELECT *, {find_last_anniversary(timeline, "exited")} AS anniversary
                    FROM ({records})))"""


def classify_exit_dates(records: str, timeline: RecordTimeline) -> str:
    """Add each exit's `timing`. Dates known only to the month show as monthly dates."""
    return f"""
        SELECT *, (CASE WHEN year_began > origin AND exited = year_began THEN {ON_ANNIVERSARY}
                        WHEN year_began > origin AND exited - year_began <= {NEAR_DAYS}
                            THEN {JUST_AFTER}
                        WHEN exited - year_began >= {365 - NEAR_DAYS} THEN {JUST_BEFORE}
                        WHEN day(exited) = day(origin) THEN {ON_MONTHLY_DATE}
                        ELSE {ELSEWHERE} END)::TINYINT AS timing
        FROM (SELECT *, {find_last_anniversary(timeline, "exited")} AS year_began
              FROM ({records}))"""
