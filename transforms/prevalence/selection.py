"""Fitting a method to every survey of a segment, and choosing its complexity."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from ...errors import FitError
from ..arrays import Array
from ..rates.domain import Points
from .methods import Fit, ShareMethod
from .prevalence import invalid_shares
from .survey import Survey


@dataclass(frozen=True)
class Candidate:
    """Resolved settings and their fits. All the surveys share settings, so that they compare."""

    settings: ShareMethod
    surveys: Sequence[Survey]
    fits: Sequence[Fit]
    failure: str = ""

    @classmethod
    def of(cls, settings: ShareMethod, surveys: Sequence[Survey]) -> "Candidate":
        try:
            return cls(settings, surveys, [settings.fit(survey) for survey in surveys])
        except FitError as error:
            return cls(settings, surveys, [], str(error))

    def valid_at(self, ages: Array, states: tuple[str, ...]) -> "Candidate":
        """A failure, if its shares leave 0 to 1 at these ages."""
        for fit in self.fits:
            if fault := invalid_shares(states, fit.curve.shares(ages), Points(ages)):
                mend = (
                    "Narrow `ages`, or use the multinomial method, whose shares are always valid."
                )
                return replace(self, fits=[], failure=f"{fault}. {mend}")
        return self

    @cached_property
    def fitted(self) -> list[Array]:
        """Each survey's shares by cell."""
        pairs = zip(self.surveys, self.fits, strict=True)
        return [survey.cell_means(fit.curve.shares(survey.part_ages)) for survey, fit in pairs]

    @property
    def deviance(self) -> float:
        return sum(s.deviance(fitted) for s, fitted in zip(self.surveys, self.fitted, strict=True))

    @property
    def objective(self) -> float | None:
        values = [fit.objective for fit in self.fits if fit.objective is not None]
        return sum(values) if values else None

    @property
    def effective_parameters(self) -> float:
        return sum(fit.effective_parameters for fit in self.fits)

    @property
    def aic(self) -> float:
        return self.deviance + 2 * self.effective_parameters

    @property
    def bic(self) -> float:
        """n counts the cells in which anybody was surveyed."""
        cells = sum(len(survey.mean_ages) for survey in self.surveys)
        return self.deviance + math.log(cells) * self.effective_parameters


def best_of(candidates: Sequence[Candidate]) -> Candidate:
    """The one with the lowest BIC. If none fits, the simplest one's failure is raised."""
    if valid := [candidate for candidate in candidates if not candidate.failure]:
        return min(valid, key=lambda candidate: candidate.bic)
    raise FitError(candidates[0].failure)
