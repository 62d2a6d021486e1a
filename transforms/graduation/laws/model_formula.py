"""Model formulas in the notation of Wilkinson and Rogers (1973).

formulaic expands a formula into its terms. Its evaluator runs Python, so it is never called: each
variable is read here, and its arithmetic becomes one of Gradua's own formulas.
"""

import ast
import re
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, Literal

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode, Factor, Token

from ....errors import InputError, suggest
from ...formulas import FUNCTIONS, MOST_CHARACTERS, Formula

_PARSER = DefaultFormulaParser(feature_flags=DefaultFormulaParser.FeatureFlags.NONE)
_MOST_TERMS = 200
_MOST_PRODUCTS = 100_000
_MOST_COLUMNS = 20
_FEWEST_COLUMNS = {"poly": 1, "ns": 1, "bs": 3, "cr": 3}
_FACTORS = ("factor", "C", "relevel")
_CALLABLE = (*FUNCTIONS, "I", *_FACTORS, *_FEWEST_COLUMNS)
_SPACE_BEFORE_BRACKET = re.compile(rf"\b({'|'.join(_CALLABLE)})\s+\(")
_NOT_TAKEN = {
    "offset": "The exposure is always the offset. Remove the term, or use a `standard` table.",
    "s": 'Use ns(age, n), or method = "p_spline".',
}
_JOIN_NAMES = "Join names with + : * and /, and put arithmetic inside I(...)."


@dataclass(frozen=True)
class Variable:
    """One part of a term: a bare name, a number, a set of categories, or a basis of columns.

    A bare name is a number if it is an axis or comes from the records, and otherwise categories.
    """

    kind: Literal["name", "number", "factor", "poly", "ns", "bs", "cr"]
    formula: Formula
    size: int = 1
    """A basis's columns. As in patsy, those of `cr` include the constant."""
    knots: tuple[float, ...] | None = None
    """A spline's inner knots, if the formula places them."""
    degree: int = 3
    baseline: str | None = field(default=None, compare=False)
    """The category from which the others are measured."""

    @property
    def label(self) -> str:
        is_basis = self.kind in _FEWEST_COLUMNS
        return f"{self.kind}({self.formula.text})" if is_basis else self.formula.text


Term = tuple[Variable, ...]
"""A product of variables. The empty one is the intercept."""


@lru_cache(maxsize=256)
def parse_model(text: str) -> tuple[Term, ...]:
    """The terms, simplest first. Raises `InputError`."""
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"a model formula has at most {MOST_CHARACTERS:,} characters.")
    response, _, right = text.rpartition("~")
    if response.strip() not in ("", "events", "deaths", "mu", "q"):
        raise InputError(f"the response is always the events. Remove '{response.strip()} ~'.")
    right = _SPACE_BEFORE_BRACKET.sub(r"\1(", right)
    terms = [
        tuple(_read_variable(factor, right) for factor in factors if factor.expr != "1")
        for factors in (_expand_terms(right) if right.strip() else ())
    ]
    if not terms:
        raise InputError(f"the model formula '{text}' has no terms. Write, say, \"age + sex\".")
    if len(terms) > _MOST_TERMS:
        raise InputError(f"the model formula has over {_MOST_TERMS} terms. Cross fewer variables.")
    return tuple(sorted(terms, key=len))


def _expand_terms(text: str) -> list[tuple[Factor, ...]]:
    try:
        _count_products(_PARSER.get_ast(text))
        terms: Any = _PARSER.get_terms(text)
    except (FormulaicError, SyntaxError, ValueError, RecursionError) as error:
        cause = str(getattr(error, "msg", error)).splitlines()[0].rstrip(".")
        if text.count("(") != text.count(")"):
            cause = "its brackets do not match"
        raise InputError(
            f"cannot read the model formula '{text.strip()}': {cause}. {_JOIN_NAMES}"
        ) from None
    return [term.factors for term in terms]


def _count_products(node: ASTNode | Token | None) -> int:
    """The most terms that a node can expand to.

    It refuses arithmetic that the notation would pass over: to R, `age^2` and `(age - 60)` are
    both just `age`.
    """
    if not isinstance(node, ASTNode):
        if node is not None and node.kind is Token.Kind.VALUE and node.token != "1":
            raise InputError(f"{node.token} cannot stand alone in a model formula. {_JOIN_NAMES}")
        return 1
    symbol = node.operator.symbol
    if symbol in ("^", "**"):
        base, power = node.args
        if len({str(name) for name in _list_leaves(base)} - {"1"}) < 2:
            raise InputError("write a power in a model formula as I(age**2) or poly(age, 2).")
        count = _count_products(base) ** min(int(str(power)) if str(power).isdigit() else 1, 20)
    else:
        counts = [_count_products(argument) for argument in node.args]
        count = sum(counts) + (counts[0] * counts[-1] if symbol in ("*", ":") else 0)
    if count > _MOST_PRODUCTS:
        raise InputError(f"the model formula has over {_MOST_TERMS} terms. Cross fewer variables.")
    return count


def _list_leaves(node: Any) -> list[Token]:
    if not isinstance(node, ASTNode):
        return [node]
    return [leaf for argument in node.args for leaf in _list_leaves(argument)]


def _read_variable(factor: Factor, formula: str) -> Variable:
    """A call is read as it was typed, since its text becomes the label of a parameter."""
    if factor.expr.isidentifier():
        return Variable("name", _read_arithmetic(factor.expr))
    token: Any = factor.token
    text = formula[token.source_start : token.source_end + 1].replace("^", "**")
    if not (match := re.fullmatch(r"(\w+)\((.*)\)", text, re.DOTALL)):
        raise InputError(f"cannot read the term '{factor.expr}' of the formula. {_JOIN_NAMES}")
    name, inside = match.groups()
    if name in FUNCTIONS:
        return Variable("number", _read_arithmetic(text))
    if name == "I":
        return Variable("number", _read_arithmetic(f"({inside.strip()})"))
    if name not in _CALLABLE:
        fix = _NOT_TAKEN.get(name) or suggest(name, _CALLABLE)
        raise InputError(f"'{name}' is not a function of model formulas. {fix}")
    call = ast.parse(text, mode="eval").body
    if not isinstance(call, ast.Call) or not call.args:
        raise InputError(f"{name}(...) needs the name of an axis or of a column first.")
    subject = ast.get_source_segment(text, call.args[0]) or ""
    if name in _FACTORS:
        return _read_factor(name, subject, call)
    return _read_basis(name, subject if subject.isidentifier() else f"({subject})", call)


def _read_factor(name: str, subject: str, call: ast.Call) -> Variable:
    """As `C(sex)`, `C(sex, Treatment('M'))` or `relevel(sex, ref='M')`."""
    if not subject.isidentifier():
        raise InputError(f"{name}(...) takes the name of an axis or of a `by` column.")
    options = {word.arg: word.value for word in call.keywords} | dict(enumerate(call.args[1:]))
    match name, list(options.values()):
        case _, []:
            baseline = None
        case "relevel", [ast.Constant(value)]:
            baseline = str(value)
        case _, [
            ast.Call(function, [ast.Constant(value)], [])
            | ast.Call(function, [], [ast.keyword(value=ast.Constant(value))])
        ] if ast.unparse(function) in ("Treatment", "contr.treatment"):
            baseline = str(value)
        case _:
            raise InputError(
                f"categories are measured from a baseline. Write C({subject}), or name the "
                f"baseline as in C({subject}, Treatment('M'))."
            )
    return Variable("factor", _read_arithmetic(subject), baseline=baseline)


def _read_basis(name: Any, subject: str, call: ast.Call) -> Variable:
    """As `poly(age, 2)`, `ns(age, df=4)` or `bs(age, knots=[50, 70], degree=2)`."""
    options = {word.arg: word.value for word in call.keywords}
    options |= dict(zip(("df", "more"), call.args[1:], strict=False))
    if name == "poly" and ast.unparse(options.get("raw", call)) in ("TRUE", "True", "true", "T"):
        del options["raw"]
    if name != "bs" and "degree" in options and "df" not in options:
        options["df"] = options.pop("degree")
    is_cubic = name != "bs" or "degree" not in options
    degree = 3 if is_cubic else _read_whole_number(options.pop("degree"))
    knots = _read_knots(options.pop("knots")) if name != "poly" and "knots" in options else None
    if knots is not None:
        size = len(knots) + {"bs": degree, "ns": 1, "cr": 2}[name]
    elif "df" in options:
        size = _read_whole_number(options.pop("df"))
    else:
        size = 0 if is_cubic else degree
    fewest = _FEWEST_COLUMNS[name] if is_cubic else degree
    if options or not 1 <= degree <= 5 or not fewest <= size <= _MOST_COLUMNS:
        placed = "" if name == "poly" else f", or {name}(age, knots=[50, 70])"
        raise InputError(
            f"write {name}(age, n), with n a whole number from {_FEWEST_COLUMNS[name]} to "
            f"{_MOST_COLUMNS}{placed}.{' Its `degree` may be 1 to 5.' * (name == 'bs')}"
        )
    return Variable(name, _read_arithmetic(subject), size, knots, degree)


def _read_whole_number(node: ast.expr) -> int:
    """0 for anything else, which no basis accepts."""
    return node.value if isinstance(node, ast.Constant) and type(node.value) is int else 0


def _read_knots(node: ast.expr) -> tuple[float, ...]:
    match node:
        case ast.List(items) | ast.Tuple(items) | ast.Call(ast.Name("c"), items):
            pass
        case _:
            items = [node]
    try:
        return tuple(sorted({float(ast.literal_eval(item)) for item in items}))
    except (ValueError, TypeError):
        raise InputError("`knots` is a list of numbers, as in knots=[50, 70].") from None


def _read_arithmetic(text: str) -> Formula:
    formula = Formula(text)
    for use in formula.uses:
        if use.moved or use.segment:
            raise InputError(f"'{use.name}' is not a function. {suggest(use.name, FUNCTIONS)}")
    return formula
