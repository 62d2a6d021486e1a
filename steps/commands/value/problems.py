"""Why policies cannot be valued, and reporting that by row."""

from dataclasses import dataclass, field

import numpy as np

from ....errors import MOST_FAULTS_SHOWN
from ....transforms.arrays import Array
from .policies import PolicyFile

_MOST_RUNS_SHOWN = 50


@dataclass(frozen=True)
class Problems:
    """Why policies cannot be valued. Each keeps the first cause found."""

    cause: Array
    """Each policy's place in `causes`, or -1."""
    causes: list[str] = field(default_factory=list)

    def add(self, policies: Array, text: str) -> None:
        """`policies` are flags, or positions."""
        rows = np.flatnonzero(policies) if policies.dtype == bool else policies
        if len(rows := rows[self.cause[rows] < 0]):
            if (text := text.removesuffix(".")) not in self.causes:
                self.causes.append(text)
            self.cause[rows] = self.causes.index(text)

    def faults(self, file: PolicyFile | None) -> list[str]:
        """One for each policy of the file; or if they are many, one for each cause."""
        texts = [cause if cause.endswith("?") else f"{cause}." for cause in self.causes]
        if file is None:
            return texts
        path, numbers, bad = file.path, file.row_numbers(), np.flatnonzero(self.cause >= 0)
        if len(bad) <= MOST_FAULTS_SHOWN:
            return [f"{path}, row {numbers[row]}: {texts[self.cause[row]]}" for row in bad]
        return [
            f"{path}, {_runs(numbers[self.cause == i])}: {text}" for i, text in enumerate(texts)
        ]


def _runs(rows: Array) -> str:
    runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1)[:_MOST_RUNS_SHOWN] + 1)
    shown = [f"{r[0]}-{r[-1]}" if len(r) > 1 else f"{r[0]}" for r in runs[:_MOST_RUNS_SHOWN]]
    more = f" and {len(runs[-1]):,} more (--keep-going marks each)" * (len(runs) > _MOST_RUNS_SHOWN)
    return f"row{'s' * (len(rows) > 1)} {', '.join(shown)}{more}"
