"""From published figures to counts on the scale of the effective sample."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from ...errors import InputError, suggest
from ..counts.placed_rows import PlacedRows
from ..settings.survey import REST, SurveySource
from ..tables.columns import RowCheck
from .answers import REFUSED

TOTAL = "(total)"
"""The column of a file's own total over states."""
ROUNDING = 0.005
"""How far a whole may be from the sum of its published parts, as a share, from rounding alone."""
LARGEST_USUAL_SAMPLE = 1_000_000
_WHOLE = {"percentages": 100.0, "proportions": 1.0}


@dataclass(frozen=True)
class PublishedFigures:
    source: SurveySource
    placed: PlacedRows
    values: pd.DataFrame
    """A row for each age of each segment, and a column for each state. NaN where it has no row."""
    surveyed: pd.Series | None
    """NaN where an age's rows disagree."""

    def refuse(self, bad: pd.Series, text: str) -> None:
        """Raise a fault at the first row of each of these ages. Its cell takes the {} in `text`."""
        if not bad.any():
            return
        placed = self.placed
        segments = dict(list(placed.segments.items())[: len(self.source.by)])
        keys = [*segments, *placed.coordinates]
        placed.rows.con.register(
            "bad_ages", bad.loc[bad].index.to_frame(index=False).set_axis(keys, axis=1)
        )
        first = (
            f"QUALIFY row_number() OVER (PARTITION BY {', '.join(keys)} ORDER BY _file, _row) = 1"
        )
        rows = f"(FROM {placed.used} NATURAL JOIN bad_ages {first})"
        cell = replace(placed, segments=segments).name_cell()
        raise InputError(*placed.rows.report_rows([RowCheck("true", text, (cell,))], rows))


def compute_effective_counts(figures: PublishedFigures) -> pd.DataFrame:
    """The people surveyed in each state, divided by any design effect."""
    source = figures.source
    if figures.surveyed is not None:
        figures.refuse(
            figures.surveyed.isna(),
            "at {}, the states differ in the number surveyed. Give each the age's whole sample.",
        )
    values = _subtract_nested(figures)
    if TOTAL in values:
        total = values.pop(TOTAL).where(figures.values[TOTAL].notna(), values.sum(axis=1))
        values = _add_rest(figures, values, total, _allow_rounding(figures, values))
    if source.counts_are in _WHOLE:
        counts = _count_from_shares(figures, values / _WHOLE[source.counts_are])
    elif source.counts_are == "population":
        counts = _count_from_population(figures, values)
    else:
        counts = _count_people(figures, values)
    return counts / (source.design_effect or 1)


def _subtract_nested(figures: PublishedFigures) -> pd.DataFrame:
    source, values = figures.source, figures.values
    if source.counts_are in _WHOLE:
        figures.refuse(
            values.drop(columns=[TOTAL, REFUSED], errors="ignore").isna().any(axis=1),
            "at {}, a state has no figure, which is not taken for zero. Supply it, or leave the "
            "age out with `where`.",
        )
    values = values.fillna(0.0)
    for name in source.nested:
        if name not in values:
            raise InputError(f"nested: there is no state '{name}'. {suggest(name, values.columns)}")
    for wide, narrow in pairwise(source.nested):
        values[wide] -= values[narrow]
        figures.refuse(
            values.loc[:, wide] < 0,
            "at {}, a state in `nested` is larger than the one before it. List the widest first.",
        )
    return values


def _add_rest(
    figures: PublishedFigures, values: pd.DataFrame, whole: pd.Series | float, rounding: float
) -> pd.DataFrame:
    """Those in no named state have one of their own, unless there are none beyond rounding."""
    rest = whole - values.sum(axis=1)
    figures.refuse(
        rest < -rounding * whole,
        "at {}, the states add up to more than all who were surveyed. If one includes another, "
        "list them in `nested`; if some figures are no state, pick the states with `states`; if "
        "they are not people, set `counts_are`.",
    )
    if values.shape[1] > 1 and (rest <= rounding * whole).all():
        return values
    return values.assign(**{REST: rest.clip(lower=0) + values.get(REST, 0)})


def _allow_rounding(figures: PublishedFigures, values: pd.DataFrame) -> float:
    """Whole numbers of people add up exactly. Estimates and grossed-up totals need not."""
    whole = (values % 1 == 0).all(axis=None)
    return 1e-9 if whole and figures.source.counts_are in (None, "people") else ROUNDING


def _count_people(figures: PublishedFigures, values: pd.DataFrame) -> pd.DataFrame:
    if figures.source.counts_are is None:
        _doubt_people(figures, values)
    if figures.surveyed is None:
        return values
    return _add_rest(figures, values, figures.surveyed, _allow_rounding(figures, values))


def _doubt_people(figures: PublishedFigures, values: pd.DataFrame) -> None:
    """Shares and grossed-up totals, taken for people, would give errors of the wrong size."""
    label, totals = figures.placed.rows.label, values.sum(axis=1)
    fractional = bool((values % 1 != 0).any(axis=None))
    sized = figures.surveyed is not None
    add_to_100 = len(totals) > 1 and np.allclose(
        totals, 100, rtol=2 * ROUNDING if fractional else 0
    )
    if figures.surveyed is not None:
        add_to_100 &= not np.allclose(totals, figures.surveyed, rtol=ROUNDING)
    named = any(
        sign in str(name).lower()
        for name in figures.placed.measures.values()
        for sign in ("%", "percent", "pct")
    )
    if (
        (fractional and (totals <= 1 + ROUNDING).all())
        or (add_to_100 and (fractional or sized))
        or named
    ):
        raise InputError(
            f'{label}: the figures look like shares. If so, set `counts_are = "percentages"` or '
            '"proportions", and give the sample as `surveyed` in `columns` or as `sample_size`. '
            'If not, set `counts_are = "people"`.'
        )
    everyone = (totals if figures.surveyed is None else figures.surveyed).sum()
    doubt = None
    if everyone > LARGEST_USUAL_SAMPLE:
        doubt = f'{everyone:,.0f} people. If they are grossed up, set `counts_are = "population"`'
    elif add_to_100 or (sized and fractional and (totals <= 100).all()):
        doubt = 'people. If they are percentages, set `counts_are = "percentages"`'
    if doubt:
        figures.placed.notes.append(
            ("caution:doubtful_sample", f"{label}: its figures are read as a sample of {doubt}.")
        )


def _count_from_shares(figures: PublishedFigures, shares: pd.DataFrame) -> pd.DataFrame:
    source = figures.source
    if source.counts_are == "percentages" and (shares.sum(axis=1) <= 0.01 * (1 + ROUNDING)).all():
        text = (
            'No percentage is above 1. If they are proportions, set `counts_are = "proportions"`.'
        )
        figures.placed.notes.append(("caution:doubtful_percentages", text))
    whole_percents = bool((shares * 100).round(9).mod(1).eq(0).all(axis=None))
    shares = _add_rest(figures, shares, 1.0, ROUNDING * (shares.shape[1] if whole_percents else 1))
    return shares.div(shares.sum(axis=1), axis=0).mul(_find_sample_size(figures), axis=0)


def _count_from_population(figures: PublishedFigures, totals: pd.DataFrame) -> pd.DataFrame:
    """Beside `sample_size`, a column `surveyed` is each age's population rather than its sample."""
    size = figures.source.sample_size
    if size and figures.surveyed is not None:
        totals = _add_rest(figures, totals, figures.surveyed, ROUNDING)
    of_age = totals.sum(axis=1)
    if size is None:
        return totals.div(of_age.where(of_age > 0, 1), axis=0).mul(
            _find_sample_size(figures), axis=0
        )
    surveys = (
        of_age.groupby(level="year").transform("sum")
        if "year" in of_age.index.names
        else of_age.sum()
    )
    text = f"The sample of {size:,.0f} is shared among the rows used, in proportion to population."
    figures.placed.notes.append(("assumption", text))
    return totals.div(surveys, axis=0) * size


def _find_sample_size(figures: PublishedFigures) -> pd.Series | float:
    size, label = figures.source.sample_size, figures.placed.rows.label
    if size and figures.surveyed is not None:
        raise InputError(f"{label}: it has the number surveyed. Remove `sample_size`.")
    if figures.surveyed is not None:
        return figures.surveyed
    if size is None:
        raise InputError(
            f"{label}: figures that are {figures.source.counts_are} say nothing of the sample, "
            "which sets their errors. Name a column `surveyed` in `columns`, or set `sample_size`."
        )
    return size
