"""The formula language: arithmetic on names, parsed and never run as code."""

import ast
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Any

import numpy as np
from pydantic_core import core_schema

from ..errors import InputError, suggest
from .arrays import Array

MOST_CHARACTERS = 4_000
MOST_DEPTH = 100
AXES = ("age", "duration", "year")


def _choose_branch(condition: Array, then: Array, otherwise: Array) -> Array:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, then, otherwise))


def _wrap_comparison(test: Callable[[Array, Array], Array]) -> Callable[[Array, Array], Array]:
    """A comparison as 1 or 0. An undefined operand leaves it undefined."""
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, test(a, b))


# Name -> function, fewest arguments, most arguments.
FUNCTIONS: dict[str, tuple[Callable[..., Array], int, int]] = {
    "exp": (np.exp, 1, 1),
    "log": (np.log, 1, 1),
    "ln": (np.log, 1, 1),
    "sqrt": (np.sqrt, 1, 1),
    "abs": (np.abs, 1, 1),
    "floor": (np.floor, 1, 1),
    "min": (lambda *values: reduce(np.minimum, values), 2, MOST_DEPTH),
    "max": (lambda *values: reduce(np.maximum, values), 2, MOST_DEPTH),
    "where": (_choose_branch, 3, 3),
}
_OPERATORS: dict[type, Callable[..., Array]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: _wrap_comparison(np.less),
    ast.LtE: _wrap_comparison(np.less_equal),
    ast.Gt: _wrap_comparison(np.greater),
    ast.GtE: _wrap_comparison(np.greater_equal),
    ast.Eq: _wrap_comparison(np.equal),
    ast.NotEq: _wrap_comparison(np.not_equal),
    ast.And: _wrap_comparison(np.logical_and),
    ast.Or: _wrap_comparison(np.logical_or),
}
_SYMBOLS = {ast.Not: "not", ast.Mod: "%", ast.FloorDiv: "//", ast.BitAnd: "&", ast.BitOr: "|"}
_COMPOUNDS = (ast.BinOp, ast.UnaryOp, ast.Compare, ast.BoolOp, ast.keyword, ast.Load)


@dataclass(frozen=True)
class Use:
    """One mention of a name, such as `base`, `base(age - 3)` or `base(sex='female')`."""

    name: str
    segment: tuple[tuple[str, str], ...] = ()
    """The `by` columns that the call fixes."""
    moved: tuple[str, ...] = ()
    """The axes that the call sets."""


Resolver = Callable[[Use, Mapping[str, Array]], Any]
"""Gives the value of a name, with the values of the axes that its call sets."""


@dataclass(frozen=True)
class Formula:
    """A parsed formula. As a setting it is given as text or as a number."""

    text: str
    _tree: ast.expr = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_tree", _parse(self.text))

    @cached_property
    def uses(self) -> tuple[Use, ...]:
        """Every name other than a built-in function, in order of appearance."""
        return tuple(dict.fromkeys(_find_uses(self._tree)))

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(use.name for use in self.uses))

    @cached_property
    def branches(self) -> bool:
        """Whether `where` may leave a name unused at some points."""
        return any(_get_called_name(node) == "where" for node in ast.walk(self._tree))

    def evaluate(self, values: Mapping[str, Any] | Resolver) -> Array:
        """The formula's value, NaN where it is undefined. Arrays broadcast."""
        resolve = values if callable(values) else _make_resolver(values)
        with np.errstate(all="ignore"):
            return np.asarray(_evaluate(self._tree, resolve))

    @classmethod
    def from_setting(cls, given: Any) -> "Formula":
        if isinstance(given, Formula):
            return given
        if isinstance(given, bool) or not isinstance(given, str | int | float):
            raise ValueError("give a number, or a formula in quotes")
        try:
            return cls(str(given))
        except InputError as error:
            raise ValueError(str(error)) from None

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any) -> core_schema.CoreSchema:
        as_text = core_schema.plain_serializer_function_ser_schema(lambda formula: formula.text)
        return core_schema.no_info_plain_validator_function(cls.from_setting, serialization=as_text)

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: Any, handler: Any) -> dict[str, Any]:
        return {"title": "formula", "type": ["string", "number"]}


def _parse(text: str) -> ast.expr:
    if len(text) > MOST_CHARACTERS:
        raise InputError(
            f"the formula has {len(text):,} characters, over the limit of {MOST_CHARACTERS:,}. "
            "Split it into several rates."
        )
    if "#" in text:
        raise InputError(f"'#' cannot stand in the formula '{text}'. Put comments outside it.")
    try:
        tree = ast.parse(" ".join(text.strip().splitlines()), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        cause = getattr(error, "msg", "it is nested too deeply")
        fix = "Write arithmetic such as 0.0005 + 10**(0.038 * age - 4.12)"
        fix = "Write 80% as 0.8" if "%" in text else fix
        raise InputError(f"cannot read the formula '{text[:200]}': {cause}. {fix}.") from None
    _check_node(tree, depth=1)
    return tree


def _check_node(node: ast.AST, depth: int) -> None:
    if depth > MOST_DEPTH:
        raise InputError(
            f"the formula is nested over {MOST_DEPTH} levels deep. Split it into several rates."
        )
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
        children = _list_arguments(node)
    elif isinstance(node, ast.Name) or _is_number(node) or type(node) in _OPERATORS:
        return
    elif isinstance(node, _COMPOUNDS):
        children = ast.iter_child_nodes(node)
    else:
        raise InputError(_describe_refusal(node))
    for child in children:
        _check_node(child, depth + 1)


def _describe_refusal(node: ast.AST) -> str:
    fix = (
        "Use numbers with a decimal point, names, + - * / **, comparisons and "
        f"{', '.join(FUNCTIONS)}"
    )
    match node:
        case ast.BitXor():
            return "'^' is not a power in a formula. Write ** instead."
        case ast.Constant(value=str()):
            return (
                f"the text {ast.unparse(node)} cannot stand in a formula. For a value that differs "
                "by segment, use a column of a table with `by`."
            )
        case ast.IfExp():
            fix = "Write where(test, a, b)"
    shown = ast.unparse(node) or _SYMBOLS.get(type(node), type(node).__name__)
    return f"'{shown}' cannot stand in a formula. {fix}."


def _is_number(node: ast.AST) -> bool:
    return (
        isinstance(node, ast.Constant)
        and isinstance(node.value, int | float)
        and not isinstance(node.value, bool)
        and abs(node.value) < 1e308
    )


def _get_called_name(node: ast.AST) -> str | None:
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


def _list_arguments(call: ast.Call) -> list[ast.expr]:
    """The arithmetic inside a call, once the call's own shape is found valid."""
    name = _get_called_name(call)
    if name not in FUNCTIONS:
        return list(_split_call(call)[1].values())
    _, fewest, most = FUNCTIONS[name]
    if call.keywords or not fewest <= len(call.args) <= most:
        count = fewest if fewest == most else f"{fewest} or more"
        raise InputError(f"'{ast.unparse(call)}': {name} takes {count} plain argument(s).")
    return call.args


def _split_call(call: ast.Call) -> tuple[Use, dict[str, ast.expr]]:
    """A call on a rate, as the segment that it fixes and the axes that it sets."""
    axes: dict[str, ast.expr] = dict(zip(AXES, call.args, strict=False))
    segment: dict[str, str] = {}
    for keyword in call.keywords:
        if keyword.arg in AXES and keyword.arg not in axes:
            axes[keyword.arg] = keyword.value
        elif keyword.arg and keyword.arg not in AXES and isinstance(keyword.value, ast.Constant):
            segment[keyword.arg] = str(keyword.value.value)
    if len(axes) + len(segment) != len(call.args) + len(call.keywords):
        raise InputError(
            f"cannot read the call '{ast.unparse(call)}'. Give age, duration and year once each, "
            "and a segment in quotes: base(age - 3, sex='female')."
        )
    return Use(_get_called_name(call) or "", tuple(sorted(segment.items())), tuple(axes)), axes


def _find_uses(node: ast.AST) -> Iterator[Use]:
    if isinstance(node, ast.Name):
        yield Use(node.id)
        return
    if isinstance(node, ast.Call) and _get_called_name(node) not in FUNCTIONS:
        yield _split_call(node)[0]
    children = _list_arguments(node) if isinstance(node, ast.Call) else ast.iter_child_nodes(node)
    for child in children:
        yield from _find_uses(child)


def _make_resolver(values: Mapping[str, Any]) -> Resolver:
    def resolve(use: Use, axes: Mapping[str, Array]) -> Any:
        if use.moved or use.segment:
            raise InputError(f"'{use.name}' is not a function. {suggest(use.name, FUNCTIONS)}")
        if use.name not in values:
            raise InputError(f"'{use.name}' is unknown in the formula. {suggest(use.name, values)}")
        return values[use.name]

    return resolve


def _evaluate(node: ast.AST, resolve: Resolver) -> Any:
    def each(nodes: list[ast.expr]) -> list[Any]:
        return [_evaluate(child, resolve) for child in nodes]

    match node:
        case ast.Constant(value=int() | float() as number):
            return float(number)
        case ast.Name(id=name):
            return resolve(Use(name), {})
        case ast.BinOp(left, op, right):
            return _OPERATORS[type(op)](_evaluate(left, resolve), _evaluate(right, resolve))
        case ast.UnaryOp(op, operand):
            return _OPERATORS[type(op)](_evaluate(operand, resolve))
        case ast.BoolOp(op, operands):
            return reduce(_OPERATORS[type(op)], each(operands))
        case ast.Compare(left, ops, rest):
            sides = each([left, *rest])
            tests = (_OPERATORS[type(op)](*sides[i : i + 2]) for i, op in enumerate(ops))
            return reduce(np.multiply, tests)
        case ast.Call(ast.Name(id=name), arguments) if name in FUNCTIONS:
            return FUNCTIONS[name][0](*each(arguments))
    assert isinstance(node, ast.Call)
    use, axes = _split_call(node)
    return resolve(use, {axis: _evaluate(value, resolve) for axis, value in axes.items()})
