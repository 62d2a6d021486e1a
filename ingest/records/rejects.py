"""Bad records: the faults that stop a build, or the rows that a study allows to be set aside."""

import pandas as pd

from ...errors import InputError
from ..tables.columns import ROWS_SHOWN, shown
from .histories import OVERLAP, REPEAT
from .rules import Rule
from .spells import Spells

_KEEP = 'If each is a policy that should count in full, set `overlaps = "keep"`'
_BETWEEN_ROWS = {
    REPEAT: Rule("", "the record repeats another of the same id", f"Remove one. {_KEEP}"),
    OVERLAP: Rule("", "the record overlaps another of the same id", f"Correct the times. {_KEEP}"),
}


def rule_of(spells: Spells, fault: int) -> Rule:
    return _BETWEEN_ROWS.get(fault) or spells.rules[fault]


def refusal(spells: Spells, bad: dict[int, int], records: int) -> InputError:
    """The first few rows that break each rule. `bad` gives how many break it."""
    first = f"row_number() OVER (PARTITION BY fault ORDER BY _file, _row) <= {ROWS_SHOWN}"
    found = spells.rows.con.execute(f"{_bad(spells)} QUALIFY {first} ORDER BY fault, _file, _row")
    names = [column[0] for column in found.description]
    faults: dict[int, list[str]] = {}
    for values in found.fetchall():
        row = dict(zip(names, values, strict=True))
        faults.setdefault(row["fault"], []).append(_message(spells, row))
    for fault, messages in faults.items():
        if bad[fault] > len(messages):
            messages[-1] += f" The same holds for {bad[fault] - len(messages):,} more rows."
    count, allowed = sum(bad.values()), spells.source.max_rejected
    verb = "is" if count == 1 else "are"
    share = f"{count:,} of {records:,} records ({100 * count / records:.3g}%) {verb} bad"
    summary = (
        f"{share}, and `max_rejected` allows {100 * allowed:.3g}%."
        if allowed
        else f"{share}. Mend the file, add `corrections`, or allow a share with `max_rejected`."
    )
    return InputError(
        *(m for messages in faults.values() for m in messages), f"{spells.rows.label}: {summary}"
    )


def rejected_rows(spells: Spells) -> pd.DataFrame:
    """Each bad record as it was read, after its file, row and fault."""
    bad = f"SELECT _file, _row, min(fault) AS _fault FROM ({_bad(spells)}) GROUP BY ALL"
    rows = f"({bad}) JOIN {spells.rows.numbered} USING (_file, _row)"
    frame = spells.rows.con.execute(f"SELECT * EXCLUDE (_kept) FROM {rows} ORDER BY ALL").df()
    frame["_fault"] = [rule_of(spells, fault).reason for fault in frame["_fault"]]
    names = {f"_{name}": name for name in ("file", "row", "fault") if name not in frame}
    return frame.rename(columns=names)


def _bad(spells: Spells) -> str:
    return f"SELECT * FROM ({spells.checked(numbered=True)}) WHERE _kept AND fault IS NOT NULL"


def _message(spells: Spells, row: dict) -> str:
    rule = rule_of(spells, row["fault"])
    values = {spells.roles[r]: row[f"given_{r}"] for r in rule.shown if r in spells.roles}
    details = [
        f"{column} is '{shown(value)}'" for column, value in values.items() if value is not None
    ]
    if row["fault"] in _BETWEEN_ROWS:
        details = [f"row {row['other_row']}"]
    detail = f" ({', '.join(details)})" if details else ""
    return f"{row['_file']}, row {row['_row']}: {rule.reason}{detail}. {rule.fix}."
