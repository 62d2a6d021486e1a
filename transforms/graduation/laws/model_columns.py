"""From the terms of a model formula to the columns of its design.

Each column is kept as the text of a formula, so that a fitted curve can be written down.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from ....errors import FitError, suggest
from ...arrays import Array
from ...formulas import AXES
from .estimation import LawProblem
from .linear import evaluate_columns
from .model_formula import Term, Variable

_MOST_COLUMNS = 1_000
_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")


@dataclass(frozen=True)
class DesignColumn:
    label: str
    text: str = "1"
    """Its value, as a formula."""
    levels: tuple[tuple[str, str], ...] = ()
    """The `by` columns' values outside which it is zero."""
    term: Term = ()

    def write_for_segment(self, values: Mapping[str, str]) -> str | None:
        """Its formula with these values in place of their names, or None where it is zero."""

        def write_number(match: re.Match[str]) -> str:
            if match[0] not in values:
                return match[0]
            if np.isinf(size := _order_numbers_first(values[match[0]])[0]):
                raise FitError(
                    f"the glm does arithmetic on '{match[0]}', whose value '{values[match[0]]}' "
                    "is not a number. Name the column alone, to treat its values as categories."
                )
            return f"({size:.15g})"

        if any(values[name] != level for name, level in self.levels):
            return None
        return _NAME.sub(write_number, self.text)


def resolve_bare_names(terms: Sequence[Term], numbers: Collection[str]) -> list[Term]:
    """A bare name is a number if it is an axis or one of these, and otherwise a factor."""

    def resolve(variable: Variable) -> Variable:
        if variable.kind != "name":
            return variable
        is_number = variable.formula.text in (*AXES, *numbers)
        return replace(variable, kind="number" if is_number else "factor")

    resolved: dict[frozenset[Variable], Term] = {}
    for term in (tuple(dict.fromkeys(map(resolve, term))) for term in terms):
        resolved.setdefault(frozenset(term), term)
    return list(resolved.values())


@dataclass(frozen=True)
class ModelDesign:
    """The columns that these terms have on a problem's cells."""

    terms: Sequence[Term]
    problem: LawProblem

    @cached_property
    def columns(self) -> list[DesignColumn]:
        """A factor loses its baseline, and `cr` its constant, if another term stands for that."""
        present, columns = {frozenset(term) for term in self.terms}, []
        for term in self.terms:
            choices = []
            for variable in term:
                own, rest = self.list_columns(variable), frozenset(term) - {variable}
                if variable.kind in ("factor", "cr"):
                    baseline = self.find_baseline(variable)
                    own = [column for column in own if rest not in present or column != baseline]
                    present.add(rest)
                choices.append(own)
            if len(columns) + np.prod([float(len(each)) for each in choices]) > _MOST_COLUMNS:
                advice = self.problem.advice
                raise FitError(f"the glm has over {_MOST_COLUMNS:,} parameters. {advice}")
            columns += [multiply_columns(parts, term) for parts in product(*choices)]
        return columns

    def evaluate(self, columns: Sequence[DesignColumn]) -> Array:
        """The columns, along a last axis, at the problem's nodes."""
        experience, nodes = self.problem.experience, self.problem.nodes
        design = np.zeros((*nodes.age.shape, len(columns)))
        for values, cells in experience.segments:
            parts = np.flatnonzero(cells[experience.part_cell])
            numbers = {
                name: by_cell[experience.part_cell[parts], None]
                for name, by_cell in experience.numbers.items()
            }
            texts = {n: column.write_for_segment(values) for n, column in enumerate(columns)}
            if own := {place: text for place, text in texts.items() if text is not None}:
                rows = np.zeros((len(parts), *design.shape[1:]))
                rows[..., list(own)] = evaluate_columns(own.values(), nodes[parts], numbers)
                design[parts] = rows
        return design

    def list_columns(self, variable: Variable) -> list[DesignColumn]:
        """All of one variable's columns, its baseline included."""
        text = variable.formula.text
        match variable.kind:
            case "factor":
                return self._list_levels(text)
            case "poly":
                powers = [text, *(f"{text}**{n}" for n in range(2, variable.size + 1))]
                return [DesignColumn(power, power) for power in powers]
            case "ns" | "bs" | "cr":
                texts = _write_spline(variable, self._place_knots(variable))
                first = 0 if variable.kind == "cr" else 1
                return [
                    DesignColumn(f"{variable.label}[{n}]", each)
                    for n, each in enumerate(texts[first:], first)
                ]
        return [DesignColumn(text, text)]

    def find_baseline(self, variable: Variable) -> DesignColumn:
        """The level that the formula names, and otherwise the first that has events."""
        columns, name = self.list_columns(variable), variable.formula.text
        if variable.kind == "cr":
            return columns[0]
        levels = {column.label[len(name) + 1 : -1]: column for column in columns}
        mentions = (v for term in self.terms for v in term if v == variable)
        if (stated := next((v.baseline for v in mentions if v.baseline), None)) is None:
            events = self.problem.objective.events
            return next(c for c in columns if self.flag_cells([c])[:, 0] @ events > 0)
        if stated not in levels:
            raise FitError(f"the glm's {name} has no level '{stated}'. {suggest(stated, levels)}")
        return levels[stated]

    def flag_cells(self, levels: Sequence[DesignColumn]) -> Array:
        """For each level, along a last axis, flags on the fitted cells that belong to it."""
        return self.problem.average_by_cell(self.evaluate(levels)) > 0

    def _list_levels(self, name: str) -> list[DesignColumn]:
        """A column for each value of a `by` column, or for each cell along an axis."""
        experience = self.problem.experience
        if name in experience.numbers:
            raise FitError(
                f"'{name}' is a number from the records. For categories, put it in the source's "
                "`by`, or group it with `bands`."
            )
        if name not in AXES:
            values = sorted({own[name] for own, _ in experience.segments}, key=_order_numbers_first)
            return [DesignColumn(f"{name}[{value}]", "1", ((name, value),)) for value in values]
        starts = [f"{s:.15g}" for s in np.unique(experience.bounds[name][0][experience.exposed])]
        tests = [f"({name} >= {start})" for start in starts[1:]]
        return [
            DesignColumn(f"{name}[{start}]", f"({reached} - {passed})" if passed else reached)
            for start, reached, passed in zip(starts, ["1", *tests], [*tests, ""], strict=True)
        ]

    def _place_knots(self, variable: Variable) -> Array:
        """The ends of the data, and between them the stated knots or even quantiles."""
        column = DesignColumn("", variable.formula.text)
        values = self.problem.average_by_cell(self.evaluate([column]))[:, 0]
        if variable.knots is not None:
            first, last = values.min(), values.max()
            if outside := [knot for knot in variable.knots if not first < knot < last]:
                raise FitError(
                    f"the knot of {variable.label} at {outside[0]:g} is not inside the data, "
                    f"{first:g} to {last:g}. Move it or remove it."
                )
            return np.array([first, *variable.knots, last])
        count = variable.size + {"ns": 1, "cr": 0, "bs": 2 - variable.degree}[variable.kind]
        values = np.unique(values.round(9)) if variable.kind == "cr" else values
        knots = np.quantile(values, np.linspace(0, 1, count))
        if len(np.unique(knots)) < count:
            call = f"{variable.kind}({variable.formula.text}, {variable.size})"
            raise self.problem.report_undetermined([call])
        return knots


def multiply_columns(parts: Sequence[DesignColumn], term: Term) -> DesignColumn:
    return DesignColumn(
        ":".join(part.label for part in parts) or "intercept",
        " * ".join(part.text for part in parts if part.text != "1") or "1",
        tuple(level for part in parts for level in part.levels),
        term,
    )


def _order_numbers_first(value: str) -> tuple[float, str]:
    is_number = re.fullmatch(r"-?\d+(\.\d+)?(e[-+]\d+)?", value)
    return (float(value) if is_number else np.inf, value)


def _write_spline(variable: Variable, knots: Array) -> list[str]:
    """The constant, and then a basis of truncated powers."""
    x, degree = variable.formula.text, variable.degree
    pieces = [f"max({x} - {knot:.12g}, 0)**{degree}" for knot in knots]
    if variable.kind == "bs":
        powers = [f"({x} - {knots[0]:.12g})**{n}" for n in range(1, degree + 1)]
        return ["1", *powers, *pieces[1:-1]]
    # The natural cubic basis of Hastie, Tibshirani and Friedman (2009), section 5.2.1.
    bends = [
        f"({piece} - {pieces[-1]}) / {knots[-1] - knot:.12g}"
        for piece, knot in zip(pieces[:-1], knots, strict=False)
    ]
    return ["1", x, *(f"({bend} - {bends[-1]})" for bend in bends[:-1])]
