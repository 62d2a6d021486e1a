"""Generalised linear models, with covariates (Renshaw, 1991)."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import ClassVar, Literal

import numpy as np
from pydantic import field_validator

from ....errors import FitError, InputError, suggest
from ...formulas import AXES, MOST_CHARACTERS
from ...rates.domain import Points
from ...segments import Segment
from ..experience import Experience
from ..method import Estimates, Graduation
from .curve import LawCurve, SegmentedCurve
from .estimation import Law, LawProblem, LawSolution
from .linear import LINK_FORMULA, LINK_SCALE, LinearLaw, Link, evaluate_columns, write_linear_sum
from .model_formula import Term, Variable, parse_model

_MOST_COLUMNS = 1_000


class GLM(Law):
    """A link of the rate is linear in the terms of a model formula."""

    most_dimensions: ClassVar[int] = 3

    method: Literal["glm"] = "glm"
    formula: str | None = None
    """Terms in age, duration, year and `by` columns, such as "poly(age, 2) + age * sex". The
    default is the sum of the dimensions in `over`."""
    link: Link = "log"
    """log models ln mu at exact age. logit and cloglog model q for the year that starts there."""

    @field_validator("formula")
    @classmethod
    def _is_readable(cls, formula: str | None) -> str | None:
        try:
            parse_model("age" if formula is None else formula)
        except InputError as error:
            raise ValueError(str(error)) from None
        return formula

    @property
    def linked_columns(self) -> tuple[str, ...]:
        return tuple(sorted(set(_names(parse_model(self.formula or "age"))) - set(AXES)))

    def graduate(self, experience: Experience) -> Graduation:
        formula = self.formula or " + ".join(experience.bounds)
        terms, known = parse_model(formula), [*experience.bounds, *experience.covariates]
        for name in _names(terms):
            if name not in known:
                fix = "Add it to `over`." if name in AXES else suggest(name, known)
                raise FitError(f"the glm's '{name}' is not a dimension or a `by` column. {fix}")
        advice = "Remove terms from the formula, or use auto."
        problem = LawProblem(experience, LINK_SCALE[self.link], self.objective, "the glm", advice)
        columns = _columns(terms, problem)
        labels = tuple(column.label for column in columns)
        law = LinearLaw(problem, _design(columns, problem), labels, self.link)
        solution = law.solve(by_statsmodels=True)
        curves = {
            Segment.of(values): self._curve(problem, columns, values, solution)
            for values, _ in experience.segments
        }
        return Graduation(
            settings=self.model_copy(
                update={"formula": formula, "objective": problem.objective.name}
            ),
            curve=SegmentedCurve(curves) if experience.covariates else curves[Segment()],
            expected=solution.expected,
            objective=solution.objective,
            effective_parameters=float(len(columns)),
            estimates=Estimates(labels, solution.parameters, solution.root @ solution.root.T),
        )

    def _curve(
        self,
        problem: LawProblem,
        columns: list["_Column"],
        values: Mapping[str, str],
        solution: LawSolution,
    ) -> LawCurve:
        """One segment's formula, in which parameter n of the fit is called bn."""
        own = _in_segment(columns, values)
        names, places = [f"b{n}" for n in own], list(own)
        text = LINK_FORMULA[self.link].format(write_linear_sum(names, list(own.values())) or "0")
        if len(text) > MOST_CHARACTERS:
            raise FitError("the glm has too many terms to write down. Use fewer, or use p_spline.")
        return problem.curve(text, names, solution.parameters[places], solution.root[places])


@dataclass(frozen=True)
class _Column:
    label: str
    text: str = "1"
    """Its value, as a formula."""
    levels: tuple[tuple[str, str], ...] = ()
    """The `by` columns' values outside which it is zero."""


def _names(terms: list[Term]) -> list[str]:
    return [name for term in terms for variable in term for name in variable.formula.names]


def _columns(terms: list[Term], problem: LawProblem) -> list[_Column]:
    """A factor's first level is the baseline, wherever the term without it can stand for that."""
    present, columns = {frozenset(term) for term in terms}, []
    for term in terms:
        choices = []
        for variable in term:
            rest = frozenset(term) - {variable}
            if variable.kind == "factor":
                choices.append(
                    _levels(variable.formula.text, problem.experience)[rest in present :]
                )
                present.add(rest)
            else:
                choices.append(_basis(variable, problem))
        if len(columns) + np.prod([float(len(each)) for each in choices]) > _MOST_COLUMNS:
            raise FitError(f"the glm has over {_MOST_COLUMNS:,} parameters. {problem.advice}")
        columns += [_multiplied(factors) for factors in product(*choices)]
    return columns


def _multiplied(factors: tuple[_Column, ...]) -> _Column:
    return _Column(
        ":".join(each.label for each in factors) or "intercept",
        " * ".join(each.text for each in factors if each.text != "1") or "1",
        tuple(level for each in factors for level in each.levels),
    )


def _levels(name: str, experience: Experience) -> list[_Column]:
    """A column for each value of a `by` column, or for each cell along an axis."""
    if name not in AXES:
        values = sorted({segment[name] for segment, _ in experience.segments}, key=_natural_order)
        return [_Column(f"{name}[{value}]", "1", ((name, value),)) for value in values]
    starts = [f"{s:.15g}" for s in np.unique(experience.bounds[name][0][experience.exposed])]
    tests = [f"({name} >= {start})" for start in starts[1:]]
    return [
        _Column(f"{name}[{start}]", f"({reached} - {passed})" if passed else reached)
        for start, reached, passed in zip(starts, ["1", *tests], [*tests, ""], strict=True)
    ]


def _natural_order(value: str) -> tuple[float, str]:
    return (float(value) if re.fullmatch(r"-?\d+(\.\d+)?", value) else np.inf, value)


def _basis(variable: Variable, problem: LawProblem) -> list[_Column]:
    x, size = variable.formula.text, variable.size
    if variable.kind == "number":
        return [_Column(x, x)]
    powers = [x, *(f"{x}**{n}" for n in range(2, max(size, 3) + 1))]
    if variable.kind == "poly":
        return [_Column(power, power) for power in powers[:size]]
    values = problem.cell_means(_design([_Column(x, x)], problem))[:, 0]
    count = size + 1 if variable.kind == "ns" else size - 1
    knots = np.quantile(values, np.linspace(0, 1, count))
    if len(np.unique(knots)) < count:
        raise problem.undetermined([f"{variable.kind}({x}, {size})"])
    cubes = [f"max({x} - {knot:.12g}, 0)**3" for knot in knots]
    if variable.kind == "bs":
        texts = [f"({x} - {knots[0]:.12g})**{n}" for n in (1, 2, 3)] + cubes[1:-1]
    else:  # The natural cubic basis of Hastie, Tibshirani and Friedman (2009), section 5.2.1.
        bends = [
            f"({cube} - {cubes[-1]}) / {knots[-1] - knot:.12g}"
            for cube, knot in zip(cubes[:-1], knots, strict=False)
        ]
        texts = [x, *(f"({bend} - {bends[-1]})" for bend in bends[:-1])]
    return [_Column(f"{variable.kind}({x})[{n}]", text) for n, text in enumerate(texts, 1)]


def _in_segment(columns: list[_Column], values: Mapping[str, str]) -> dict[int, str]:
    """The place and formula of each column that applies, with `by` columns turned to numbers."""

    def number(match: re.Match[str]) -> str:
        if match[0] not in values:
            return match[0]
        if np.isinf(size := _natural_order(values[match[0]])[0]):
            raise FitError(
                f"the glm does arithmetic on '{match[0]}', whose value '{values[match[0]]}' is not "
                "a number. Name the column alone, to treat its values as categories."
            )
        return f"({size:.15g})"

    return {
        place: re.sub(r"(?<![\w.])[^\W\d]\w*", number, column.text)
        for place, column in enumerate(columns)
        if all(values[name] == level for name, level in column.levels)
    }


def _design(columns: list[_Column], problem: LawProblem) -> np.ndarray:
    design = np.zeros((*problem.nodes.age.shape, len(columns)))
    for values, cells in problem.experience.segments:
        parts = np.flatnonzero(cells[problem.experience.part_cell])
        nodes = Points(**{axis: at[parts] for axis, at in problem.nodes.axes.items()})
        if own := _in_segment(columns, values):
            rows = np.zeros((*nodes.age.shape, len(columns)))
            rows[..., list(own)] = evaluate_columns(own.values(), nodes)
            design[parts] = rows
    return design
