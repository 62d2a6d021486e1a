"""Several methods tried on the same data, and the choice of one. Every block that fits uses it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Generic, Protocol, Self, TypeVar

import numpy as np

from ..errors import FitError


class Named(Protocol):
    @property
    def name(self) -> str: ...


MethodT = TypeVar("MethodT", bound=Named, covariant=True)
FitT = TypeVar("FitT", covariant=True)


@dataclass(frozen=True)
class Candidate(Generic[MethodT, FitT]):
    """One method, and what came of fitting it."""

    method: MethodT
    fit: FitT | None
    """None if it failed."""
    message: str = ""
    """Why it failed, or what it chose and how it compares."""
    score: float | None = None
    """The criterion, of which less is better. Without one, a candidate is never chosen."""

    def add_remark(self, remark: str) -> Self:
        """A failure keeps its own message."""
        if self.fit is None:
            return self
        return replace(self, message=f"{self.message} {remark}".strip())


@dataclass(frozen=True)
class Comparison(Generic[MethodT, FitT]):
    """The candidates in the order tried, and the position of the one chosen."""

    candidates: tuple[Candidate[MethodT, FitT], ...]
    chosen: int

    @property
    def best(self) -> FitT:
        best = self.candidates[self.chosen].fit
        assert best is not None
        return best

    def remark_on_choice(self, remark: str) -> Self:
        candidates = list(self.candidates)
        candidates[self.chosen] = candidates[self.chosen].add_remark(remark)
        return replace(self, candidates=tuple(candidates))


def attempt_fit(method: MethodT, fit: Callable[[MethodT], FitT]) -> Candidate[MethodT, FitT]:
    """A `FitError` becomes the candidate's message, and a fit's `remark` does likewise."""
    try:
        result = fit(method)
    except FitError as error:
        return Candidate(method, None, " ".join(error.faults))
    return Candidate(method, result, getattr(result, "remark", ""))


def choose_candidate(candidates: Sequence[Candidate[MethodT, FitT]]) -> Comparison[MethodT, FitT]:
    """The lowest score, and the earlier method in a tie. Raise `FitError` if none has a score."""
    scores = [np.inf if c.score is None else round(c.score, 7) for c in candidates]
    if np.isinf(min(scores)):
        raise FitError(
            *(f"candidate {n} ({c.method.name}): {c.message}" for n, c in enumerate(candidates))
        )
    return Comparison(tuple(candidates), int(np.argmin(scores)))
