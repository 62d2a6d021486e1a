"""What reading a source gives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from ..transforms.cells import Conventions

Note = tuple[str, str]
"""A kind (`choice`, `assumption` or `caution`) and a text."""


@dataclass(frozen=True)
class Reading:
    """A source as aggregated cells, with every row accounted for."""

    cells: pd.DataFrame
    """One row for each cell: the `by` columns as text, whichever of `cells.COORDINATES` apply,
    and a float column for each measure. `Cells` gives the meanings."""
    by: tuple[str, ...]
    conventions: Conventions
    rows_read: Mapping[str, int]
    """File label -> its data rows."""
    rows_used: Mapping[str, int | None]
    exclusions: Mapping[str, int] = field(default_factory=dict)
    """Reason -> rows left out. A reason never quotes a person's record."""
    notes: Sequence[Note] = ()
    rejected: pd.DataFrame | None = None
    """Bad records that the study allows. They go to a file beside it, never to the warehouse."""
    by_names: Mapping[str, str] = field(default_factory=dict)
    """A name in `by` -> the study's own, where that is also the name of a measure."""
    counts_deaths: bool = False
    """Whether a heading or a file's name says that the events are deaths."""
    intervals: pd.DataFrame | None = None
    """For visits: the `by` columns, and the fields of `VisitIntervals`."""
    covariances: pd.DataFrame | None = None
    """For a survey with a design: the `by` columns, and the fields of `ShareCovariances`."""
    by_number: pd.DataFrame | None = None
    """For records that give a glm numbers: further cells, split by those too."""
