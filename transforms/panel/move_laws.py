"""The law that each move's intensity follows in a panel fit.

Any law or GLM will do. It is first graduated on rough counts, as though every move happened halfway
between its visits. That gives its formula, and parameters from which the panel fit can start.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..formulas import Formula
from ..graduation.experience import Experience
from ..graduation.laws.curve import LawCurve
from ..graduation.method import Method
from ..rates.domain import Points
from ..segments import Segment
from .structure import CodedIntervals, NamedMove, PanelStructure

_TOKEN_YEARS = 1e-3


@dataclass(frozen=True)
class RoughExposure:
    """The years that follow a visit in one state, by the year of age at their middle."""

    ages: Array
    years: Array
    place: Array
    """For each interval that starts in the state, its position in `ages`."""

    @classmethod
    def of(cls, segment: CodedIntervals, start: int) -> "RoughExposure":
        """A segment with nobody in the state gets a token cell, so that it still has a curve."""
        intervals = segment[segment.start == start]
        if not len(intervals.age):
            return cls(segment.age[:1] // 1 + 0.5, np.array([_TOKEN_YEARS]), np.zeros(0, int))
        ages, place = np.unique((intervals.age + intervals.years / 2) // 1, return_inverse=True)
        years = np.bincount(place, intervals.count * np.maximum(intervals.years, _TOKEN_YEARS))
        return cls(ages + 0.5, years, place)


@dataclass(frozen=True)
class MoveLaw:
    """One move's curve in each segment. The curves share one list of parameters."""

    method: Method
    curves: Sequence[LawCurve]
    exposures: Sequence[RoughExposure]
    start: Mapping[str, float] = field(default_factory=dict)
    """Each parameter, as the formulas call it."""
    labels: Sequence[str] = ()
    """The same, as a reader knows them."""

    @classmethod
    def start_from_counts(
        cls,
        method: Method,
        move: NamedMove,
        structure: PanelStructure,
        parts: Mapping[Segment, CodedIntervals],
    ) -> "MoveLaw":
        """Raise `FitError` if the counts cannot give the law a shape."""
        start = structure.followed.index(move[0])
        outcome = structure.locate_outcome(move[1])
        own = [part[part.start == start] for part in parts.values()]
        exposures = [RoughExposure.of(part, start) for part in parts.values()]
        years = np.concatenate([exposure.years for exposure in exposures])
        seen = [
            np.bincount(exposure.place, part.count * (part.outcome == outcome), 1)
            for part, exposure in zip(own, exposures, strict=True)
        ]
        # A direct move may never be seen as a pair of visits, so one event is spread over them all.
        events = np.concatenate(seen) + years / years.sum()
        sizes = [len(exposure.ages) for exposure in exposures]
        experience = replace(
            Experience.by_age(np.concatenate([each.ages for each in exposures]), events, years),
            covariates={
                column: np.repeat([dict(segment.pairs)[column] for segment in parts], sizes)
                for column in method.linked_columns
            },
        )
        rough = method.graduate(experience)
        curves = [rough.curve.in_segment(dict(segment.pairs)) for segment in parts]
        laws = [curve for curve in curves if isinstance(curve, LawCurve)]
        assert len(laws) == len(curves), "only laws come here"
        values = {name: value for law in laws for name, value in law.parameters.items()}
        if method.linked_columns:  # Parameter n of a GLM is bn, and a segment has only some.
            values = dict(sorted(values.items(), key=lambda pair: int(pair[0][1:])))
        labels = rough.estimates.names if len(rough.estimates.names) == len(values) else values
        return cls(rough.settings, laws, exposures, values, tuple(labels))

    def set_to_zero(self) -> "MoveLaw":
        nothing = LawCurve(Formula("0"), "mu", {}, np.zeros((0, 0)))
        return MoveLaw(self.method, [nothing] * len(self.curves), self.exposures)

    def build_curve(self, segment: int, values: Array, root: Array | None = None) -> LawCurve:
        """The segment's curve at these parameters. `root` has a row for each of them."""
        curve = self.curves[segment]
        places = [list(self.start).index(name) for name in curve.parameters]
        parameters = dict(zip(curve.parameters, values[places].tolist(), strict=True))
        return replace(
            curve, parameters=parameters, root=curve.root if root is None else root[places]
        )

    def evaluate(self, segment: int, values: Array, ages: Array) -> tuple[Array, Array]:
        """The intensity, and its slope in each parameter. It is NaN beyond a parameter's bounds."""
        curve, slopes = self.build_curve(segment, values), np.zeros((*ages.shape, len(values)))
        if not curve.parameters:
            return curve.mu(Points(ages)), slopes
        with np.errstate(all="ignore"):
            mu, own = curve.compute_mu_and_slopes(Points(ages))
        slopes[..., [list(self.start).index(name) for name in curve.parameters]] = own
        return (mu if self._within_bounds(curve) else mu * np.nan), np.nan_to_num(slopes)

    def _within_bounds(self, curve: LawCurve) -> bool:
        lower, upper = (getattr(self.method, side, {}) for side in ("lower", "upper"))
        return all(
            lower.get(name, -np.inf) <= value <= upper.get(name, np.inf)
            for name, value in curve.parameters.items()
        )

    def evaluate_where_exposed(
        self, values: Array, segment: int | None = None
    ) -> tuple[Array, Array, Array]:
        """The intensity, its slopes and the rough exposure, over one segment or all."""
        found = [
            (*self.evaluate(number, values, exposure.ages), exposure.years)
            for number, exposure in enumerate(self.exposures)
            if segment in (None, number)
        ]
        mu, slopes, years = (np.concatenate(each) for each in zip(*found, strict=True))
        return mu, slopes, years

    @cached_property
    def to_parameters(self) -> Array:
        """From coordinates in which a unit moves log mu by about 1, and no two are alike."""
        if not self.start:
            return np.zeros((0, 0))
        mu, slopes, years = self.evaluate_where_exposed(np.array(list(self.start.values())))
        weights = np.sqrt(years / years.sum()) / np.maximum(
            mu, 1e-3 * np.average(mu, weights=years)
        )
        triangle = np.linalg.qr(slopes * weights[:, None], mode="r")
        return np.linalg.inv(triangle * np.sign(np.diag(triangle))[:, None])
