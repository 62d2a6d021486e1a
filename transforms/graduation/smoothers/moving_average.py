"""Moving weighted averages, and the summation formulas of Spencer (1904)."""

from dataclasses import replace
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ....errors import FitError
from ...arrays import Array
from ...rates.domain import Points
from ..experience import Experience
from ..method import Estimates, Graduation, Method
from .grid import assemble_graduation, convert_to_log_mu, convert_to_rates

_HALVES = {
    "spencer_15": (-3, -6, -5, 3, 21, 46, 67, 74),
    "spencer_21": (-1, -3, -5, -5, -2, 6, 18, 33, 47, 57, 60),
}
_FIX = "Narrow `fit_ages`, or use whittaker or auto."


class MovingAverage(Method):
    """A weighted mean of the crude rates around each age. The table's ends get no value."""

    method: Literal["moving_average"] = "moving_average"
    weights: Literal["equal", "spencer_15", "spencer_21"] | tuple[float, ...] = "equal"
    """A name, or an odd number of weights from the youngest age. Their sum is scaled to 1."""
    window: int | None = Field(None, ge=3, le=201)
    """The odd number of ages under equal weights; 5 by default."""

    @model_validator(mode="after")
    def _check_odd_weights(self) -> Self:
        if self.window and self.weights != "equal" and self.window != len(self._weights):
            raise ValueError("`window` differs from the number of `weights`. Remove it")
        if len(self._weights) % 2 == 0:
            raise ValueError("a moving average needs an odd number of ages, so that one is central")
        if not self._weights.sum() > 0:
            raise ValueError("the weights must have a positive sum")
        return self

    @property
    def _weights(self) -> Array:
        if isinstance(self.weights, tuple):
            return np.array(self.weights)
        if self.weights == "equal":
            return np.ones(self.window or 5)
        return np.array(_HALVES[self.weights] + _HALVES[self.weights][-2::-1])

    def graduate(self, experience: Experience) -> Graduation:
        weights, exposed = self._weights / self._weights.sum(), experience.exposed
        ages, size = experience.parts.age[exposed], len(weights)
        if len(ages) <= size:
            raise FitError(
                f"a moving average of {size} needs more ages than that, and there are {len(ages)}. "
                "Use a shorter one, or whittaker or auto."
            )
        if (gaps := np.diff(ages) > np.diff(ages).min() + 1e-6).any():
            raise FitError(
                f"{self.name} needs a crude rate at evenly spaced ages, and there is no exposure "
                f"just after age {ages[np.argmax(gaps)]:g}. {_FIX}"
            )
        knots = ages[size // 2 : len(ages) - size // 2]
        matrix = sum(w * np.eye(len(knots), len(ages), n) for n, w in enumerate(weights))
        rates = matrix @ experience.crude[exposed]
        log_mu = convert_to_log_mu(rates, Points(knots), experience, self.name, _FIX)
        slopes = np.outer(
            convert_to_rates(log_mu, experience)[1], experience.exposure_years[exposed]
        )
        settings = self.model_copy(update={"window": size})
        result = assemble_graduation(
            settings, experience, {"age": knots}, log_mu, matrix / slopes, Estimates()
        )
        return replace(result, remark=f"The first and last {size // 2} age(s) have no value.")
