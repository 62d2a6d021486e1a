"""The ages and years at which a prevalence is published, unless its entry states them."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ...errors import InputError
from ...transforms.arrays import Array
from ...transforms.prevalence.prevalence import Prevalence
from ...transforms.prevalence.survivors import bounded
from ...transforms.rates.domain import Points
from .settings import PrevalenceEntry


def published_years(prevalence: Prevalence) -> Sequence[float | None]:
    span = prevalence.domain.year
    return [None] if span is None else np.arange(span.start, span.end + 1).tolist()


def published_ages(entry: PrevalenceEntry, prevalence: Prevalence, year: float | None) -> Array:
    """Formulas that set no limit are published as far as they give valid shares."""
    if entry.ages or prevalence.domain.age.bounded:
        return np.array(entry.ages or prevalence.domain.age.whole_years())
    tried, valid = bounded(prevalence.domain.age).whole_years(), []
    for age in tried:
        with suppress(InputError):
            prevalence.shares(Points.of([age], year=year))
            valid.append(age)
    return np.array(valid) if valid else tried
