"""How far a fit reaches: the range that it publishes by default, and the edges of its data."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..graduation.experience import Experience
from .domain import SLACK, Domain, Span
from .step_table import OLDEST_AGE


@dataclass(frozen=True)
class Reach:
    domain: Domain
    data: Domain
    """The exact edges of the exposed cells. Beyond them the curve is extrapolated."""
    starts: dict[str, list[float]]
    """The durations or years published, on an axis where they are not just the whole years."""
    ultimate_from: float | None = None
    """Where an open band of durations starts. From there on, duration has no effect."""

    @classmethod
    def of(cls, experience: Experience, defined: Array) -> "Reach":
        """`defined` flags the cells in which the method gives a value."""
        domain, data, starts, ultimate_from = {}, {}, {}, None
        for axis, (start, end) in experience.bounds.items():
            if axis == "age":
                end = np.where(np.isinf(end), experience.parts.age.max() + 0.5, end)
            elif np.isinf(end).any():
                ultimate_from = float(start[np.isinf(end)].min())
                end = np.minimum(end, OLDEST_AGE)
            domain[axis] = _edges(start[defined], end[defined])
            data[axis] = _edges(*(edge[defined & experience.exposed] for edge in (start, end)))
            if (
                axis != "age"
                and (own := _starts(start[defined], end[defined], domain[axis])) is not None
            ):
                starts[axis] = own.tolist()
        domain["age"] = whole_ages(domain["age"])
        return cls(Domain(**domain), Domain(**data), starts, ultimate_from)

    @classmethod
    def restore(cls, definition: dict[str, Any]) -> "Reach":
        domain, data = (
            Domain(**{axis: Span(*ends) for axis, ends in definition[key].items()})
            for key in ("domain", "data")
        )
        return cls(domain, data, definition["starts"], definition["ultimate_from"])

    def definition(self) -> dict[str, Any]:
        spans = {
            key: {axis: [span.start, span.end] for axis, span in domain.axes.items()}
            for key, domain in (("domain", self.domain), ("data", self.data))
        }
        return {
            "kind": "reach",
            **spans,
            "starts": self.starts,
            "ultimate_from": self.ultimate_from,
        }


def _edges(start: Array, end: Array) -> Span:
    """Points have no edges. They reach a little way out, but not into another whole year."""
    first, last = float(start.min()), float(end.max())
    if (end > start).all():
        return Span(first, last)
    points = np.unique(np.concatenate([start, end]))
    gaps = np.diff(points) if len(points) > 1 else np.ones(1)
    if (end == start)[start == first].all():
        first = max(np.floor(first), first - 2 * gaps[0])
    if (end == start)[end == last].any():
        last = min(np.floor(last) + 1, last + gaps[-1])
    return Span(float(first), float(last))


def whole_ages(span: Span) -> Span:
    """The ages published for cells that cover the span."""
    first = max(float(np.ceil(span.start - SLACK)), 0.0) + 0.0
    return Span(first, max(float(np.ceil(span.end - SLACK)), first + 1))


def _starts(start: Array, end: Array, span: Span) -> Array | None:
    """Each whole year up to any open band, and the start of each cell that is not whole."""
    whole = np.arange(np.ceil(span.start), start.max() + 1 if span.end == OLDEST_AGE else span.end)
    starts = np.union1d(whole[whole < span.end - SLACK], start)
    return None if np.array_equal(starts, span.whole_years()) else starts
