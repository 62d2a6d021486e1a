"""The default method: its settings, and the recipes that it has had."""

from typing import ClassVar, Literal

import numpy as np

from ....errors import FitError
from ..experience import Experience
from ..method import Graduation, Method
from ..penalised.whittaker import Weight
from .by_age import graduate_by_age
from .priors import load_recipe
from .surface import graduate_surface


class Auto(Method):
    """Averages smooth curves and the known shapes of mortality, as far as the data favour each."""

    accepts_bands: ClassVar[bool] = True
    most_dimensions: ClassVar[int] = 2

    method: Literal["auto"] = "auto"
    recipe: Literal[1] = 1
    """Which edition of the method to use; by default the latest. An edition never changes, so
    naming one keeps a study's rates the same in later releases."""
    smoothing: tuple[Weight, Weight] | None = None
    """In two dimensions, the weights of the penalties along age and along the other axis. By
    default they are chosen by restricted maximum likelihood."""

    def graduate(self, experience: Experience) -> Graduation:
        two_axes = len(experience.bounds) > 1
        if self.smoothing and not two_axes:
            raise FitError(
                "auto takes `smoothing` only in two dimensions. Remove it, or use whittaker."
            )
        if not experience.events.any():
            raise FitError("there are no events to graduate. Merge this segment with another.")
        if experience.initial and np.all(experience.events >= experience.exposure_years):
            raise FitError(
                "every life in the initial exposure has the event, so the rate has no upper "
                'bound. Merge this segment with another, or check that the exposure is "initial".'
            )
        recipe = load_recipe(self.recipe, experience.relative)
        try:
            if two_axes:
                return graduate_surface(experience, recipe, self, self.smoothing)
            return graduate_by_age(experience, recipe, self)
        except np.linalg.LinAlgError:
            raise FitError(
                "auto does not converge on these data. Look for cells whose events are out of "
                "all proportion to their exposure, or use gompertz."
            ) from None
