"""A law of the user's own."""

from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ....errors import FitError, suggest
from ...arrays import Array
from ...formulas import AXES, FUNCTIONS, Formula
from ..experience import Experience
from ..method import Graduation
from .estimation import Law, LawProblem, build_formula_model, note_limits
from .search import ParameterSearch

_SCREENED_STARTS = 96
_KEPT_STARTS = 5
_SCOUTING_STEPS = 40
_HARDLY_BETTER = 2
"""In log-likelihood."""


class UserLaw(Law):
    """Any formula in age, duration, year and free parameters."""

    most_dimensions: ClassVar[int] = 3
    reads_axes_by_name: ClassVar[bool] = True

    method: Literal["law"] = "law"
    mu: Formula | None = None
    """The intensity at exact age. Give this or `q`."""
    q: Formula | None = None
    """The probability within the year that starts at `age`."""
    start: dict[str, float] = Field(default_factory=dict)
    """A first guess at each parameter. Parameters are reported in this order."""
    lower: dict[str, float] = Field(default_factory=dict)
    """The least value allowed, for any of the parameters."""
    upper: dict[str, float] = Field(default_factory=dict)
    """The greatest value allowed, for any of the parameters."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if (self.mu is None) == (self.q is None):
            raise ValueError('a law needs one of `mu` and `q`, such as mu = "exp(a + b * age)"')
        if faults := [*self._find_name_faults(), *self._find_limit_faults()]:
            raise ValueError(". ".join(faults))
        return self

    def _find_name_faults(self) -> list[str]:
        faults = [
            f"'{use.name}' is not a function. {suggest(use.name, FUNCTIONS).rstrip('.')}"
            for use in self._formula.uses
            if use.moved or use.segment
        ]
        plain = [use.name for use in self._formula.uses if not (use.moved or use.segment)]
        if unknown := [name for name in plain if name not in (*AXES, *self.start)]:
            faults.append(
                f"the formula's {', '.join(unknown)} must be age, duration, year or a parameter "
                f"with a first guess, as in start = {{ {unknown[0]} = 0.1 }}"
            )
        elif not self.start:
            faults.append(
                "the formula has no parameter to fit. Give it as a rate with no method; to test "
                "it against the data, name that rate in `expected` of an [experience.NAME]"
            )
        faults += [f"'{name}' cannot name a parameter" for name in self.start if name in AXES]
        unused = [name for name in self.start if name not in plain]
        return faults + [f"`start` has '{name}', which the formula lacks" for name in unused]

    def _find_limit_faults(self) -> list[str]:
        return [
            f"'{name}' has a limit, and is not a parameter. {suggest(name, self.start).rstrip('.')}"
            for name in self.lower | self.upper
            if name not in self.start
        ] + [
            f"the start of '{name}' lies outside its limits"
            for name, value in self.start.items()
            if not self.lower.get(name, value) <= value <= self.upper.get(name, value)
        ]

    @property
    def _formula(self) -> Formula:
        formula = self.mu or self.q
        assert formula is not None
        return formula

    def graduate(self, experience: Experience) -> Graduation:
        for axis in AXES:
            if axis in self._formula.names and axis not in experience.bounds:
                raise FitError(f"the law uses {axis}, which is summed out. Add it to `over`.")
        advice = "Change `start`, simplify the formula, or use auto."
        problem = LawProblem(
            experience, "mu" if self.mu else "q", self.objective, "the law", advice
        )
        names = list(self.start)
        law = build_formula_model(self._formula, names, problem.nodes.axes)
        lower = np.array([self.lower.get(name, -np.inf) for name in names])
        upper = np.array([self.upper.get(name, np.inf) for name in names])
        problem.check_enough_cells(len(names))
        search = problem.build_search(law, lower, upper)
        starts = _scatter_starts(np.array(list(self.start.values())), search)
        solution = problem.solve(law, self._scout(problem, search, starts), names, lower, upper)
        if (negative := self._flag_negative(problem, solution.parameters)).any():
            raise FitError(
                f"the law goes negative at {problem.nodes.describe(negative)}. Floor it with "
                "max(..., 0), limit its parameters with `lower`, or use gompertz or auto."
            )
        graduation = problem.build_graduation(self, self._formula.text, names, solution)
        return note_limits(graduation, solution)

    def _flag_negative(self, problem: LawProblem, parameters: Array) -> Array:
        axes = problem.nodes.axes
        values = self._formula.evaluate(axes | dict(zip(self.start, parameters, strict=True)))
        return np.broadcast_to(values < 0, axes["age"].shape)

    def _scout(
        self, problem: LawProblem, search: ParameterSearch, starts: list[Array]
    ) -> list[Array]:
        """Where the starts lead. A valid curve beats a negative one that fits hardly better."""
        ends = [search.descend(start, _SCOUTING_STEPS) for start in starts]
        rivals = [end for end in ends if end.loss <= min(e.loss for e in ends) + _HARDLY_BETTER]
        valid = [end for end in rivals if not self._flag_negative(problem, end.parameters).any()]
        return [end.parameters for end in (valid if any(e.converged for e in valid) else ends)]


def _scatter_starts(given: Array, search: ParameterSearch) -> list[Array]:
    """The user's start, then the best shapes among a fixed scatter of sizes and signs about it."""
    generator = np.random.default_rng(0)
    shape = (_SCREENED_STARTS, len(given))
    reach = generator.choice([0.05, 0.3, 1, 4], shape)
    signs = np.where(generator.random(shape) < np.where(given == 0, 0.3, reach / 16), -1, 1)
    sizes = np.where(given == 0, 0.01, given) * np.exp(reach * generator.standard_normal(shape))
    scatter = np.clip(signs * sizes, search.lower, search.upper)
    order = np.argsort([_score_shape(start, search) for start in scatter], kind="stable")
    return [given, *scatter[order[:_KEPT_STARTS]]]


def _score_shape(start: Array, search: ParameterSearch) -> float:
    """The loss once the level is put right, which a search does easily."""
    expected, objective = search.expected(start)[0], search.objective
    if np.isinf(objective.compute_loss(expected)):
        return np.inf
    return objective.compute_loss(expected * objective.events.sum() / expected.sum())
