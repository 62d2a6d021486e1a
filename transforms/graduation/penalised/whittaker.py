"""Whittaker-Henderson graduation (Whittaker, 1923; Henderson, 1924)."""

from typing import Literal

import numpy as np

from ...arrays import Array
from .margins import Margin, differences
from .smoother import Smoother


class Whittaker(Smoother):
    """Whittaker-Henderson: a value for each age, with a penalty on their differences."""

    method: Literal["whittaker"] = "whittaker"

    def margin(self, axis: int, knots: Array, order: int) -> Margin:
        return Margin(knots, np.eye(len(knots)), differences(knots, order))
