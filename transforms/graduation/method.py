"""What a graduation method is: frozen settings, a pure function and a frozen result."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ..arrays import Array
from ..rates.domain import Points
from ..settings import Settings
from .experience import Experience

if TYPE_CHECKING:
    from .laws.glm import ModelFit


class Curve(ABC):
    """A fitted intensity with its uncertainty. It can be evaluated at any point."""

    @abstractmethod
    def mu(self, at: Points) -> Array:
        """The intensity, after a leading axis of draws if the curve has several."""

    @abstractmethod
    def se(self, at: Points) -> Array:
        """The standard error of mu, variance factor included."""

    @abstractmethod
    def drawn(self, seed: str, draws: int | Array) -> "Curve":
        """Whole curves drawn from the fit's uncertainty, by `variation.standard_normals`."""

    @abstractmethod
    def definition(self) -> dict[str, Any]:
        """The best estimate as JSON values, under a `kind`. It is part of the warehouse format."""

    @property
    def is_smoothed(self) -> bool:
        """Whether it comes from a smoother, which says nothing beyond its data."""
        return False

    def read_as_fitted(self, centres: Points) -> Array:
        """The best estimate of mu as the fit reads it, for cells with these centres."""
        return self.mu(centres)

    def in_segment(self, values: Mapping[str, str]) -> "Curve":
        """The curve of one segment, if the fit ran across several."""
        return self


@dataclass(frozen=True)
class Estimates:
    """The numbers that an auditor traces: a law's parameters, or a smoother's bandwidth."""

    names: tuple[str, ...] = ()
    values: Array = field(default_factory=lambda: np.zeros(0))
    covariance: Array | None = None


@dataclass(frozen=True, kw_only=True)
class Graduation:
    settings: "Method"
    """The method with its automatic choices resolved. Fitting with it gives this curve again."""
    curve: Curve
    expected: Array
    """Expected events in each cell; NaN where the method gives no value."""
    objective: float | None
    effective_parameters: float
    leverages: Array | None = None
    """Each cell's part in those, where the curve's errors do not show it."""
    estimates: Estimates = field(default_factory=Estimates)
    remark: str = ""
    """What the method chose and why, in a sentence."""
    caution: str = ""
    """Where this method in particular should not be trusted."""
    model: "ModelFit | None" = None
    """A glm's terms and columns, from which its relativities and further curves come."""


class Method(Settings, ABC):
    """Subclass, give `method` a literal default, and add a line to the registry."""

    accepts_bands: ClassVar[bool] = False
    most_dimensions: ClassVar[int] = 1
    fewest_ages: ClassVar[int] = 2
    reads_axes_by_name: ClassVar[bool] = False
    """Whether a formula says which axes it uses. Other methods take the first axis for age."""

    @property
    def name(self) -> str:
        return type(self).model_fields["method"].default

    @property
    def linked_columns(self) -> tuple[str, ...]:
        """The `by` columns across which one fit runs. They arrive as `Experience.covariates`."""
        return ()

    def list_factor_terms(self, by: Sequence[str]) -> list[tuple[str, ...]]:
        """Each set of these `by` columns for whose every combination it fits a level."""
        return []

    @abstractmethod
    def graduate(self, experience: Experience) -> Graduation:
        """Fit, or raise `FitError` with the cause and a method that would work."""
