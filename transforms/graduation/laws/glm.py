"""Generalised linear models, with covariates (Renshaw, 1991)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, ClassVar, Literal

import numpy as np
import scipy
from pydantic import field_validator

from ....errors import FitError, InputError, suggest
from ...arrays import Array
from ...formulas import AXES, MOST_CHARACTERS
from ...segments import Segment
from ..experience import Experience
from ..method import Estimates, Graduation
from .curve import LawCurve, SegmentedCurve
from .estimation import Law, LawProblem, LawSolution
from .linear import LINK_FORMULA, LINK_SCALE, LinearLaw, Link, write_linear_sum
from .model_columns import DesignColumn, ModelDesign, multiply_columns, resolve_bare_names
from .model_formula import Term, parse_model

_MOST_LEVELS_NAMED = 8
_INDEPENDENT = 1e-9
"""The share of a column that must lie outside the span of those before it."""


class GLM(Law):
    """A link of the rate is linear in the terms of a model formula."""

    most_dimensions: ClassVar[int] = 3
    reads_axes_by_name: ClassVar[bool] = True

    method: Literal["glm"] = "glm"
    formula: str | None = None
    """Terms in age, duration, year, `by` columns and numbers from the records, such as
    "poly(age, 2) + age * sex". The default is the sum of the dimensions in `over`."""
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
        return tuple(sorted(set(_list_names(parse_model(self.formula or "age"))) - set(AXES)))

    def list_factor_terms(self, by: Sequence[str]) -> list[tuple[str, ...]]:
        terms = resolve_bare_names(parse_model(self.formula or "age"), ())
        names = [tuple(_list_names([term])) for term in terms if _has_only_factors(term)]
        return [own for own in names if set(own) <= set(by)]

    def graduate(self, experience: Experience) -> Graduation:
        formula = self.formula or " + ".join(experience.bounds)
        fit = self._fit_model(formula, experience)
        curves = {}
        for values, _ in experience.segments:
            typical = {name: f"{v:.12g}" for name, v in fit.find_typical_numbers(values).items()}
            curves[Segment.of(values)] = fit.write_curve(values | typical)
        labels, root = tuple(column.label for column in fit.columns), fit.solution.root
        return Graduation(
            settings=self.model_copy(
                update={"formula": formula, "objective": fit.problem.objective.name}
            ),
            curve=SegmentedCurve(curves) if experience.covariates else curves[Segment()],
            expected=fit.solution.expected,
            objective=fit.solution.objective,
            effective_parameters=float(len(labels) + len(fit.empty_levels)),
            estimates=Estimates(labels, fit.solution.parameters, root @ root.T),
            caution=_describe_empty_levels(fit.empty_levels),
            model=fit,
        )

    def _fit_model(self, formula: str, experience: Experience) -> "ModelFit":
        known = [*experience.bounds, *experience.covariates, *experience.numbers]
        for name in _list_names(parse_model(formula)):
            if name not in known:
                fix = "Add it to `over`." if name in AXES else suggest(name, known)
                raise FitError(f"the glm's '{name}' is not a dimension or a `by` column. {fix}")
        advice = "Remove terms from the formula, or use auto."
        problem = LawProblem(experience, LINK_SCALE[self.link], self.objective, "the glm", advice)
        design = ModelDesign(resolve_bare_names(parse_model(formula), experience.numbers), problem)
        return ModelFit.of(design, self.link)


@dataclass(frozen=True)
class ModelFit:
    """A fitted model formula, from which the curve of any set of values can be written."""

    design: ModelDesign
    link: Link
    problem: LawProblem
    """Without the cells of the empty levels."""
    columns: list[DesignColumn]
    empty_levels: list[DesignColumn]
    """Levels along an axis that have exposure and no events. Their best estimate is zero."""

    @classmethod
    def of(cls, design: ModelDesign, link: Link) -> "ModelFit":
        problem, columns = design.problem, design.columns
        if not (empty := _find_empty_levels(design)):
            return cls(design, link, problem, columns, [])
        is_empty = np.zeros(len(problem.experience.events), bool)
        is_empty[problem.objective.used] = design.flag_cells(empty).any(axis=1)
        problem = replace(problem, experience=problem.experience.without(is_empty))
        values = design.evaluate(columns)
        # A column that was never determined stays in, and the fit then names it.
        kept = _flag_independent(problem.average_by_cell(values))
        kept |= ~_flag_independent(design.problem.average_by_cell(values))
        return cls(design, link, problem, [columns[n] for n in np.flatnonzero(kept)], empty)

    @cached_property
    def law(self) -> LinearLaw:
        labels = [column.label for column in self.columns]
        return LinearLaw(self.problem, self.design.evaluate(self.columns), labels, self.link)

    @cached_property
    def solution(self) -> LawSolution:
        return self.law.fit_as_glm()

    def check_values(self, values: Mapping[str, str]) -> None:
        """Refuse a category that the fit has not seen, which would pass for the baseline."""
        for name in {v.formula.text for t in self.design.terms for v in t if v.kind == "factor"}:
            known = {own[name] for own, _ in self.problem.experience.segments if name in own}
            if name not in AXES and values[name] not in known:
                raise FitError(
                    f"the fit has no events for {name} '{values[name]}'. "
                    + suggest(values[name], known)
                )

    def find_typical_numbers(self, values: Mapping[str, str]) -> dict[str, float]:
        """For one segment, the single value of each number that leaves its expected events alone.

        A mean would not, since the rate is not linear in the number.
        """
        experience = self.problem.experience
        if not experience.numbers:
            return {}
        cells = next(c for own, c in experience.segments if own.items() <= values.items())
        parts = cells[experience.part_cell]
        curve, nodes = self.write_curve(values), self.problem.nodes[parts]
        exposure = experience.part_exposure_years[parts]
        numbers: dict[str, Any] = {
            name: by_cell[experience.part_cell[parts], None]
            for name, by_cell in experience.numbers.items()
        }

        def total_events(changed: Mapping[str, float]) -> float:
            rates = curve.formula.evaluate(nodes.axes | curve.parameters | numbers | dict(changed))
            return float(exposure @ (rates + np.zeros(nodes.age.shape)).mean(axis=1))

        target = total_events({})
        for name, own in dict(numbers).items():
            numbers[name] = _find_root_near_median(
                lambda value, name=name: total_events({name: value}) / target - 1, own
            )
        return numbers

    def write_curve(self, values: Mapping[str, str]) -> LawCurve:
        """The formula at these values of the columns. Parameter n of the fit is called bn."""
        texts = {n: column.write_for_segment(values) for n, column in enumerate(self.columns)}
        own = {place: text for place, text in texts.items() if text is not None}
        names, places = [f"b{n}" for n in own], list(own)
        text = LINK_FORMULA[self.link].format(write_linear_sum(names, list(own.values())) or "0")
        if zeros := [z for level in self.empty_levels if (z := level.write_for_segment(values))]:
            text = f"(max(0, {', '.join(zeros)}) == 0) * ({text})"
        if len(text) > MOST_CHARACTERS:
            raise FitError("the glm has too many terms to write down. Use fewer, or use p_spline.")
        parameters, root = self.solution.parameters[places], self.solution.root[places]
        return self.problem.build_curve(text, names, parameters, root)


def _list_names(terms: Sequence[Term]) -> list[str]:
    return [name for term in terms for variable in term for name in variable.formula.names]


def _has_only_factors(term: Term) -> bool:
    return bool(term) and all(variable.kind == "factor" for variable in term)


def _find_empty_levels(design: ModelDesign) -> list[DesignColumn]:
    """An age or a duration may truly have no events. A whole segment with none has no table."""
    events, empty = design.problem.objective.events, []
    counted = np.zeros(len(events), bool)
    for term in filter(_has_only_factors, design.terms if design.columns else ()):
        levels = [
            multiply_columns(parts, term) for parts in product(*map(design.list_columns, term))
        ]
        for level, cells in zip(levels, design.flag_cells(levels).T, strict=True):
            if events @ cells > 0 or not (cells & ~counted).any():
                continue
            if len(level.levels) == len(term):
                raise FitError(
                    f"the glm cannot determine {level.label}, which has no events. Merge it with "
                    "another level, or blend with a `standard` by `full_credibility_events`."
                )
            empty.append(level)
            counted |= cells
    return empty


def _find_root_near_median(gap: Callable[[float], float], values: Array) -> float:
    trials = np.unique(np.quantile(values, np.linspace(0, 1, 21)))
    gaps, median = np.array([gap(value) for value in trials]), float(np.median(values))
    crossings = np.flatnonzero(gaps[:-1] * gaps[1:] < 0)
    if np.abs(gaps).max() < 1e-12:
        return median
    if not len(crossings):
        return float(trials[np.argmin(np.abs(gaps))])
    low = crossings[np.argmin(np.abs(trials[crossings] - median))]
    root: Any = scipy.optimize.brentq(gap, trials[low], trials[low + 1])
    return root


def _flag_independent(columns: Array) -> Array:
    """Flags the columns that add something to those before them."""
    basis, flags = np.zeros((len(columns), 0)), []
    for column in columns.T:
        rest = column - basis @ (basis.T @ column)
        rest -= basis @ (basis.T @ rest)
        flags.append((size := np.linalg.norm(rest)) > _INDEPENDENT * np.linalg.norm(column))
        if flags[-1]:
            basis = np.column_stack([basis, rest / size])
    return np.array(flags)


def _describe_empty_levels(levels: Sequence[DesignColumn]) -> str:
    if not levels:
        return ""
    named = ", ".join(level.label for level in levels[:_MOST_LEVELS_NAMED])
    more = f" and {len(levels) - _MOST_LEVELS_NAMED} more" * (len(levels) > _MOST_LEVELS_NAMED)
    return (
        f"There are no events at {named}{more}, so the rate there is zero. If some are possible "
        "there, use a term that is smooth."
    )
