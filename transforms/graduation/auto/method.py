"""The settings of the default method."""

from dataclasses import replace
from typing import ClassVar, Literal

from ..experience import Experience
from ..method import Graduation, Method
from ..penalised.whittaker import Whittaker


class Auto(Method):
    """Chooses the smoothing from the data."""

    accepts_bands: ClassVar[bool] = True

    method: Literal["auto"] = "auto"

    def graduate(self, experience: Experience) -> Graduation:
        return replace(Whittaker().graduate(experience), settings=self)
