"""P-splines (Eilers and Marx, 1996; in two dimensions, Currie, Durban and Eilers, 2004)."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from ...arrays import Array
from ..experience import Experience
from ..method import Graduation
from .margins import Margin, make_spline_margin
from .whittaker import PenalisedSmoother, expand_to_axes

Intervals = Annotated[int, Field(ge=1, le=200, strict=True)]
KNOTS_PER_INTERVAL = 4
DEFAULT_INTERVALS = (5, 40)


class PSpline(PenalisedSmoother):
    """P-splines: B-splines on even intervals, with a penalty on differences of coefficients."""

    method: Literal["p_spline"] = "p_spline"
    intervals: Intervals | tuple[Intervals, Intervals] | None = None
    """How many equal pieces the spline has; or one number for age and one for the other axis. By
    default there is a piece for every four distinct values, with at least 5 and at most 40."""
    degree: Annotated[int, Field(ge=1, le=5, strict=True)] = 3
    """The degree of each piece."""

    def graduate(self, experience: Experience) -> Graduation:
        if self.intervals is not None:
            expand_to_axes(self.intervals, experience)
            return super().graduate(experience)
        counts = [np.unique(values).size for values in experience.parts.axes.values()]
        pieces = np.clip(np.array(counts) // KNOTS_PER_INTERVAL, *DEFAULT_INTERVALS).tolist()
        intervals = pieces[0] if len(pieces) == 1 else tuple(pieces)
        return self.model_copy(update={"intervals": intervals}).graduate(experience)

    def make_margin(self, axis: int, knots: Array, order: int) -> Margin:
        pieces = int(np.broadcast_to(self.intervals or 1, 2)[axis])
        return make_spline_margin(knots, order, pieces, self.degree)
