"""Linking the records of one life: overlaps, visits, moves between spells, and unbroken stays.

Each function takes a SELECT of records and gives another with the same columns. A row is usable
if `where` keeps it and it has no fault; only usable rows are linked.
"""

from ..sql.quoting import list_literals
from .outcomes import DEATH

REPEAT, OVERLAP = -1, -2
"""Faults that lie between two rows. `other_row` is the second."""
FOLLOWED, SAME_TIME, UNSEEN_MOVE, SINGLE_VISIT = 1, 2, 3, 4
"""Values of `remark`."""

_LIFE = """
    WINDOW life AS (PARTITION BY id, _kept AND fault IS NULL
                    ORDER BY entered, exited NULLS LAST, _file, _row),
           before AS (life ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING)"""
_LIFE_OF_STARTS = _LIFE.replace("NULLS LAST", "NULLS FIRST")
"""For rows with no end. Only a death has been given one, and comes last of the rows at its time."""
_SAME_STATE = "lower(state) IS NOT DISTINCT FROM lower(lag(state) OVER life)"


def flag_overlaps(records: str) -> str:
    """Of two spells that cover the same time, the later is at fault."""
    repeat = f"""entered = lag(entered) OVER life AND {_SAME_STATE}
                 AND exited IS NOT DISTINCT FROM lag(exited) OVER life"""
    after_open = "bool_or(exited IS NULL) OVER before"
    return f"""
        SELECT * REPLACE (
            coalesce(fault, CASE WHEN id IS NULL THEN NULL WHEN {repeat} THEN {REPEAT}
                WHEN {after_open} OR entered < max(exited) OVER before THEN {OVERLAP} END) AS fault,
            CASE WHEN {repeat} THEN lag(_row) OVER life
                 WHEN {after_open} THEN min(if(exited IS NULL, _row, NULL)) OVER before
                 ELSE arg_max(_row, exited) OVER before END AS other_row,
            if(id IS NOT NULL AND lead(entered) OVER life IS NOT NULL, {FOLLOWED}, NULL) AS remark)
        FROM ({records}) {_LIFE}"""


def flag_repeats(records: str) -> str:
    """For rows that have a start and no end."""
    repeat = f"entered = lag(entered) OVER life AND {_SAME_STATE}"
    return f"""
        SELECT * REPLACE (coalesce(fault, if({repeat}, {REPEAT}, NULL)) AS fault,
                          lag(_row) OVER life AS other_row)
        FROM ({records}) {_LIFE_OF_STARTS}"""


def extend_to_next_row(records: str, visits: bool) -> str:
    """Each row lasts until the next. The last is open, unless it is a visit."""
    following = "lead(entered) OVER life"
    alone = (
        f"{str(visits).upper()} AND count(*) OVER (PARTITION BY id, _kept AND fault IS NULL) = 1"
    )
    return f"""
        SELECT * REPLACE (
            coalesce({following}, {"entered" if visits else "exited"}) AS exited,
            lead(state) OVER life AS mark,
            CASE WHEN {alone} THEN {SINGLE_VISIT} WHEN {following} = entered THEN {SAME_TIME} END
                AS remark)
        FROM ({records}) {_LIFE_OF_STARTS}"""


def infer_moves(records: str, one_day: int) -> str:
    """A spell ends in the state of the next, if that starts at once or on the next day."""
    follows = f"lead(entered) OVER life <= exited + {one_day}"
    changes = "lower(lead(state) OVER life) <> lower(state)"
    return f"""
        SELECT * REPLACE (if({follows}, lead(state) OVER life, NULL) AS mark,
                          if({changes} AND NOT ({follows}), {UNSEEN_MOVE}, NULL) AS remark)
        FROM ({records}) {_LIFE}"""


def close_at_death(records: str) -> str:
    """An open spell in a state such as "dead" only says when the one before it ended."""
    dead = f"exited IS NULL AND strip_accents(lower(state)) IN ({list_literals(sorted(DEATH))})"
    return f"SELECT * REPLACE (if({dead}, entered, exited) AS exited) FROM ({records})"


def set_duration_origins(records: str, one_day: int) -> str:
    """Duration runs from the start of an unbroken stay in a state; with none, from first entry."""
    unbroken = f"state IS NULL OR entered <= lag(exited) OVER life + {one_day}"
    goes_on = f"id = lag(id) OVER life AND {_SAME_STATE} AND ({unbroken})"
    begun = f"SELECT * REPLACE (if({goes_on}, NULL, entered) AS origin) FROM ({records}) {_LIFE}"
    latest = "max(origin) OVER (life ROWS UNBOUNDED PRECEDING)"
    return f"SELECT * REPLACE ({latest} AS origin) FROM ({begun}) {_LIFE}"
