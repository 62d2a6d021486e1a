"""The Gompertz-Makeham family (Forfar, McCutcheon and Wilkie, 1988)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Literal, Self

import numpy as np
from numpy.polynomial import Chebyshev, Legendre, Polynomial
from pydantic import Field, model_validator

from ...arrays import Array
from ...rates.rate import Scale
from ..experience import Experience
from ..method import Graduation
from .estimation import Law, LawProblem, LawSolution
from .linear import LinearLaw, write_linear_sum

_BASES = {"power": Polynomial, "chebyshev": Chebyshev, "legendre": Legendre}


class _ScaledLaw(Law):
    centre: float = 0
    """The formula's variable is t = (age - centre) / scale."""
    scale: float = Field(1, gt=0)
    """See `centre`."""


class GM(_ScaledLaw):
    """mu = a polynomial of r terms + exp(a polynomial of s terms), floored at zero."""

    formula_scale: ClassVar[Scale] = "mu"

    method: Literal["gm"] = "gm"
    r: int = Field(0, ge=0, le=6)
    """The number of terms outside the exponential: a0, a1, ..."""
    s: int = Field(2, ge=0, le=12)
    """The number of terms inside the exponential: b0, b1, ..."""
    basis: Literal["power", "chebyshev", "legendre"] = "power"
    """The polynomials in t. The choice changes the parameters and not the curve."""

    @model_validator(mode="after")
    def _is_identified(self) -> Self:
        if self.r + self.s == 0:
            raise ValueError(
                "r and s are both 0, which leaves no formula. Gompertz's law has s = 2"
            )
        if self.r > 0 and self.s == 1:
            raise ValueError("with s = 1, a0 and exp(b0) are the same constant. Use s = 0 or s = 2")
        return self

    def graduate(self, experience: Experience) -> Graduation:
        return self.graduate_as(self, experience)

    def graduate_as(self, settings: Law, experience: Experience) -> Graduation:
        """Fit this formula on behalf of `settings`, which may be a law with a name of its own."""
        orders = f"({self.r},{self.s})" if settings is self else ""
        problem = LawProblem(
            experience, self.formula_scale, self.objective, settings.name + orders, self._advice
        )
        names = [f"a{i}" for i in range(self.r)] + [f"b{j}" for j in range(self.s)]
        problem.check_enough_cells(len(names))
        family = _ChebyshevGM(problem, self.r, self.s)
        solution = family.solve(names).reparameterise(self._from_window(family.window))
        return problem.build_graduation(settings, self._formula(names), names, solution)

    @property
    def _advice(self) -> str:
        if self.r + self.s <= 2:
            return "Use gm with s = 1, which is a constant rate, or add data."
        return "Use gompertz, which has two parameters, or auto."

    def _from_window(self, window: tuple[float, float]) -> Array:
        """From Chebyshev coefficients on the data's window to those of the study's basis."""
        matrix = np.zeros((self.r + self.s, self.r + self.s))
        domain = (self.centre - self.scale, self.centre + self.scale)
        for first, count in ((0, self.r), (self.r, self.s)):
            for degree in range(count):
                column = Chebyshev.basis(degree, window).convert(domain, _BASES[self.basis]).coef
                matrix[first : first + len(column), first + degree] = column
        return matrix

    def _formula(self, names: list[str]) -> str:
        outside = write_linear_sum(names[: self.r], [self._write_term(i) for i in range(self.r)])
        inside = write_linear_sum(names[self.r :], [self._write_term(j) for j in range(self.s)])
        text = " + ".join(filter(None, [outside, inside and f"exp({inside})"]))
        text = f"max({text}, 0)" if self.r else text
        return text if self.formula_scale == "mu" else f"1 / (1 + 1 / {text})"

    def _write_term(self, degree: int) -> str:
        t = f"(age - {self.centre:.15g})" if self.centre else "age"
        t = f"({t} / {self.scale:.15g})" if self.scale != 1 else t
        powers = ["1", t, *(f"{t}**{n}" for n in range(2, degree + 1))]
        if degree < 2 or self.basis == "power":
            return powers[degree]
        factors = _BASES[self.basis].basis(degree).convert(kind=Polynomial).coef
        used = [n for n in range(degree, -1, -1) if abs(factors[n]) > 1e-9]
        text = write_linear_sum([f"{factors[n]:.15g}" for n in used], [powers[n] for n in used])
        return f"({text.replace('+ -', '- ')})"


class LGM(GM):
    """q / (1 - q) = GM(r,s), for the year that starts at each age."""

    formula_scale: ClassVar[Scale] = "q"

    method: Literal["lgm"] = "lgm"  # pyright: ignore[reportIncompatibleVariableOverride]


class Gompertz(_ScaledLaw):
    """mu = exp(b0 + b1 t), which is GM(0,2)."""

    method: Literal["gompertz"] = "gompertz"

    def graduate(self, experience: Experience) -> Graduation:
        return GM(r=0, **self.model_dump(exclude={"method"})).graduate_as(self, experience)


class Makeham(_ScaledLaw):
    """mu = a0 + exp(b0 + b1 t), which is GM(1,2)."""

    method: Literal["makeham"] = "makeham"

    def graduate(self, experience: Experience) -> Graduation:
        return GM(r=1, **self.model_dump(exclude={"method"})).graduate_as(self, experience)


@dataclass(frozen=True)
class _ChebyshevGM:
    """GM(r,s) or LGM(r,s) on Chebyshev polynomials over the data's ages."""

    problem: LawProblem
    r: int
    s: int

    @cached_property
    def window(self) -> tuple[float, float]:
        ages = self.problem.nodes.age
        return float(ages.min()) - 0.5, float(ages.max()) + 0.5

    @cached_property
    def columns(self) -> Array:
        first, last = self.window
        t = (2 * self.problem.nodes.age - first - last) / (last - first)
        return np.polynomial.chebyshev.chebvander(t, max(self.r, self.s) - 1)

    def solve(self, names: list[str]) -> LawSolution:
        if self.r == 0:
            return self._build_linear_law(names).fit_as_glm()
        return self.problem.solve(
            self._evaluate_law, self._guess_starts(), names, unfloored=self._evaluate_without_floor
        )

    def _build_linear_law(self, names: list[str]) -> LinearLaw:
        link = "log" if self.problem.scale == "mu" else "logit"
        return LinearLaw(self.problem, self.columns[..., : len(names)], names, link)

    def _evaluate_without_floor(self, parameters: Array) -> tuple[Array, Array]:
        outer, inner = self.columns[..., : self.r], self.columns[..., : self.s]
        exponential = np.exp(inner @ parameters[self.r :]) * (self.s > 0)
        slopes = np.concatenate([outer, exponential[..., None] * inner], axis=-1)
        return outer @ parameters[: self.r] + exponential, slopes

    def _evaluate_law(self, parameters: Array) -> tuple[Array, Array]:
        value, slopes = self._evaluate_without_floor(parameters)
        value = np.maximum(value, 0)
        slopes *= (value > 0)[..., None]
        if self.problem.scale == "mu":
            return value, slopes
        return value / (1 + value), slopes / ((1 + value) ** 2)[..., None]

    def _guess_starts(self) -> Iterator[Array]:
        """The optima of the formulas nested in this one, and splits of a fitted curve in two."""
        objective = self.problem.objective
        if self.s == 0:
            yield np.eye(self.r)[0] * objective.events.sum() / objective.exposure.sum()
            return
        for r, s in ((self.r - 1, self.s), (self.r, self.s - 1)):
            if r > 0 and s > 1 and (nested := replace(self, r=r, s=s)._scout_start()) is not None:
                yield np.insert(nested, r if r < self.r else r + s, 0)
        yield from self._split_curve()

    def _scout_start(self) -> Array | None:
        search = self.problem.build_search(self._evaluate_law)
        best = min(
            (search.descend(start, 40) for start in self._split_curve()), key=lambda o: o.loss
        )
        return best.parameters if np.isfinite(best.loss) else None

    def _split_curve(self) -> Iterator[Array]:
        """GM(0,s), with a constant or a slope taken out of it and the exponential refitted."""
        linear = self._build_linear_law([f"b{j}" for j in range(self.s)])
        plain = self.problem.build_search(linear.law).descend(linear.estimate_roughly(), 15)
        exponent = linear.to_design @ plain.parameters
        yield np.append(np.zeros(self.r), exponent)
        means, events = self.problem.average_by_cell(self.columns), self.problem.objective.events
        rates, weights = np.exp(means[:, : self.s] @ exponent), np.sqrt(events)
        low, usual = np.quantile(rates[events > 0], [0.05, 0.5])
        shapes = [(0.8 * low, 0), (0.7 * usual, 0), (-usual, 0), (-5 * usual, 0)]
        shapes += [(usual / 2, usual / 2), (0, -usual), (-usual, -3 * usual)] * (self.r > 1)
        for shape in shapes:
            outer = np.append(shape, np.zeros(self.r))[: self.r]
            rest = np.log(np.maximum(rates - means[:, : self.r] @ outer, rates / 20))
            inner = np.linalg.lstsq(means[:, : self.s] * weights[:, None], rest * weights)[0]
            yield np.append(outer, inner)
