"""Fractional polynomials (Royston and Altman, 1994; Renshaw and Haberman, 1995)."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import combinations, combinations_with_replacement, product
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ....errors import FitError
from ..cautions import flag_bent_cells
from ..experience import Experience
from ..method import Graduation
from .estimation import Law, LawProblem, LawSolution
from .linear import LinearLaw, evaluate_columns, write_linear_sum

Powers = Annotated[tuple[float, ...], Field(min_length=1, max_length=4)]
_AGE_POWERS = (-2.0, -1.0, -0.5, 0.0, 0.5, 1.0, 2.0, 3.0)
_DURATION_POWERS = (0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0)
"""All positive, so that the rate has a value at duration 0."""


class FractionalPolynomial(Law):
    """ln mu = b0 + the sum of b x^p over a few powers p, where x = age + shift.

    Power 0 is ln x, and a repeated power is the previous term times ln x. With duration, the
    terms in age come first, then those in duration, then their products.
    """

    most_dimensions: ClassVar[int] = 2

    method: Literal["fractional_polynomial"] = "fractional_polynomial"
    powers: Powers | None = None
    """The powers of age. By default they are searched for; with duration, age is linear."""
    duration_powers: Powers | None = None
    """The powers of duration. By default they are searched for."""
    degree: int | None = Field(None, ge=1, le=3)
    """How many powers to search for; 2 by default."""
    search: Annotated[tuple[float, ...], Field(min_length=1, max_length=25)] | None = None
    """The powers to try. For age the default is -2, -1, -0.5, 0, 0.5, 1, 2 and 3."""
    shift: float | None = Field(None, ge=0)
    """Years added to age, to keep it positive. The default is 1 if the data hold age 0, else 0."""
    duration_scale: float = Field(1, gt=0)
    """Units of duration in a year: 52.18 gives coefficients by the week."""
    interaction: bool = True
    """Whether terms in age multiply terms in duration."""

    @model_validator(mode="after")
    def _has_enough_to_search(self) -> Self:
        if self.duration_powers and (self.degree or self.search):
            raise ValueError("`duration_powers` leaves nothing for `degree` or `search` to find")
        return self

    def graduate(self, experience: Experience) -> Graduation:
        self._check_axes(experience)
        advice = "Lower `degree`, or use gompertz or auto."
        problem = LawProblem(experience, "mu", self.objective, self.name, advice)
        forms = self._list_forms(experience)
        names = [f"b{n}" for n in range(len(forms[0]._columns()))]
        problem.check_enough_cells(len(names))
        best = forms[0] if len(forms) == 1 else min(forms, key=lambda f: f._rank(problem, names))
        formula, solution = best._solve(problem, names)
        graduation = problem.build_graduation(best, formula, names, solution)
        if len(forms) == 1:
            return graduation
        found = best.duration_powers or best.powers or ()
        return replace(
            graduation,
            effective_parameters=graduation.effective_parameters + len(found),
            remark=f"The best of {len(forms)} sets of powers is {_list_powers(found)}. "
            "Each power counts as a parameter.",
        )

    def _check_axes(self, experience: Experience) -> None:
        if "year" in experience.bounds:
            raise FitError(f"{self.name} takes age and duration. For calendar years use glm.")
        if "duration" in experience.bounds:
            return
        if self.duration_powers or self.duration_scale != 1 or not self.interaction:
            raise FitError(
                "`duration_powers`, `duration_scale` and `interaction` need duration. "
                "Add it to `over`, or remove them."
            )
        if self.powers and (self.degree or self.search):
            raise FitError("`powers` leaves nothing for `degree` or `search` to find. Remove one.")

    def _list_forms(self, experience: Experience) -> list[Self]:
        """Every set of powers to try, as settings with nothing left to choose."""
        shift = float(experience.bounds["age"][0].min() < 1) if self.shift is None else self.shift
        fixed = {"shift": shift, "degree": None, "search": None}
        degree = self.degree or 2
        if "duration" in experience.bounds:
            fixed["powers"] = self.powers or (1.0,)
            key, given = "duration_powers", self.duration_powers
            searched = combinations(sorted(set(self.search or _DURATION_POWERS)), degree)
        else:
            key, given = "powers", self.powers
            searched = combinations_with_replacement(
                sorted(set(self.search or _AGE_POWERS)), degree
            )
        if not (choices := [given] if given else list(searched)):
            raise FitError(
                f"`search` needs at least {degree} different powers, or a lower `degree`."
            )
        return [self.model_copy(update=fixed | {key: powers}) for powers in choices]

    def _columns(self) -> list[str]:
        by_age = _write_terms(
            f"(age + {self.shift:.15g})" if self.shift else "age", self.powers or ()
        )
        unit = (
            f"({self.duration_scale:.15g} * duration)" if self.duration_scale != 1 else "duration"
        )
        by_duration = _write_terms(unit, self.duration_powers or ())
        products = [f"{a} * {d}" for a, d in product(by_age, by_duration) if self.interaction]
        return ["1", *by_age, *by_duration, *products]

    def _solve(self, problem: LawProblem, names: list[str]) -> tuple[str, LawSolution]:
        solution = LinearLaw(
            problem, evaluate_columns(self._columns(), problem.nodes), names
        ).solve()
        return f"exp({write_linear_sum(names, self._columns())})", solution

    def _rank(self, problem: LawProblem, names: list[str]) -> tuple[bool, float]:
        """A curve that meets infant deaths at age 1/2 can soar before it, and so ranks last."""
        try:
            formula, solution = self._solve(problem, names)
        except FitError:
            return True, np.inf
        curve = problem.build_curve(formula, names, solution.parameters, solution.root)
        bent = flag_bent_cells(curve, problem.experience, solution.expected)
        return bool(bent.any()), round(solution.loss, 7)


def _write_terms(variable: str, powers: Iterable[float]) -> list[str]:
    latest: dict[float, str] = {}
    terms = []
    for power in powers:
        plain = {0.0: f"log({variable})", 1.0: variable}.get(power, f"{variable}**{power:.15g}")
        latest[power] = f"{latest[power]} * log({variable})" if power in latest else plain
        terms.append(latest[power])
    return terms


def _list_powers(powers: Iterable[float]) -> str:
    return f"({', '.join(f'{power:g}' for power in powers)})"
