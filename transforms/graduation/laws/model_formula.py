"""Model formulas in the notation of Wilkinson and Rogers (1973), parsed and never run as code."""

import re
from dataclasses import dataclass
from itertools import product
from typing import Literal

from ....errors import InputError, suggest
from ...formulas import AXES, FUNCTIONS, MOST_CHARACTERS, Formula

_MOST_TERMS = 200
_MOST_NESTING = 20
_MOST_SIZE = 20
_CALL = re.compile(r"(\w+)\s*\((.*)\)", re.DOTALL)
_SIZE = re.compile(r"\s*(?:(?:df|degree)\s*=\s*)?(\d{1,3})\s*")
_FEWEST = {"poly": 1, "ns": 1, "bs": 3}
_RAW = re.compile(r",\s*raw\s*=\s*(?:TRUE|True|true|T)\s*$")
_NOT_TAKEN = {
    "offset": "The exposure is always the offset. Remove the term, or use a `standard` table.",
    "s": 'Use ns(age, n), or method = "p_spline".',
}
_WRAPPERS = ("I", "factor", "C", *_FEWEST)


@dataclass(frozen=True)
class Variable:
    """One factor of a term: a number, a set of categories, or a basis of `size` columns."""

    kind: Literal["number", "factor", "poly", "ns", "bs"]
    formula: Formula
    size: int = 1


Term = tuple[Variable, ...]
"""A product of variables. The empty one is the intercept."""


def parse_model(text: str) -> list[Term]:
    """The terms, simplest first. Raises `InputError`."""
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"a model formula has at most {MOST_CHARACTERS:,} characters.")
    response, _, right = text.rpartition("~")
    if response.strip() not in ("", "events", "deaths", "mu", "q"):
        raise InputError(f"the response is always the events. Remove '{response.strip()} ~'.")
    terms = sorted(_sum(right, [()], 0), key=len)
    if not terms:
        raise InputError(f"the model formula '{text}' has no terms. Write, say, \"age + sex\".")
    return terms


def _sum(text: str, terms: list[Term], depth: int) -> list[Term]:
    if depth > _MOST_NESTING:
        raise InputError("the model formula is nested too deeply. Remove some brackets.")
    pieces = _split(text, "+-")
    for sign, piece in pieces[1:] if len(pieces) > 1 and not pieces[0][1] else pieces:
        named = [()] if piece in ("0", "1") else _product(piece, depth)
        if (sign == "-") != (piece == "0"):
            terms = [term for term in terms if set(term) not in map(set, named)]
        else:
            terms = _distinct(terms + named)
    return terms


def _product(text: str, depth: int) -> list[Term]:
    terms: list[Term] = []
    for _, crossed in _split(text, "*"):
        joint: list[Term] = [()]
        for _, piece in _split(crossed, ":"):
            joint = _crossed(joint, _atom(piece, depth))
        terms = _distinct(terms + joint + _crossed(terms, joint))
    return terms


def _crossed(left: list[Term], right: list[Term]) -> list[Term]:
    return _distinct([tuple(dict.fromkeys(a + b)) for a, b in product(left, right)])


def _distinct(terms: list[Term]) -> list[Term]:
    by_variables: dict[frozenset[Variable], Term] = {}
    for term in terms:
        by_variables.setdefault(frozenset(term), term)
    if len(by_variables) > _MOST_TERMS:
        raise InputError(f"the model formula has over {_MOST_TERMS} terms. Cross fewer variables.")
    return list(by_variables.values())


def _split(text: str, operators: str) -> list[tuple[str, str]]:
    """The pieces between operators that stand outside brackets, each with the one before it."""
    pieces, depth, start = [], 0, 0
    for place, character in enumerate(text):
        depth += (character == "(") - (character == ")")
        if depth == 0 and character in operators:
            pieces.append((text[start - 1 : start], text[start:place].strip()))
            start = place + 1
        if depth == 0 and (character == "^" or text.startswith("**", place)):
            raise InputError("write a power in a model formula as I(age**2) or poly(age, 2).")
    if depth:
        raise InputError(f"the brackets in '{text.strip()}' do not match.")
    return [*pieces, (text[start - 1 : start], text[start:].strip())]


def _atom(text: str, depth: int) -> list[Term]:
    if text.startswith("(") and text.endswith(")"):
        return _sum(text[1:-1], [], depth + 1)
    if text.isidentifier():
        return [(Variable("number" if text in AXES else "factor", _arithmetic(text)),)]
    if not (call := _CALL.fullmatch(text)):
        raise InputError(
            f"cannot read the term '{text}' of the model formula. Join names with + : and *, and "
            "put arithmetic inside I(...)."
        )
    return [(_called(call[1], call[2].replace("^", "**")),)]


def _called(name: str, inside: str) -> Variable:
    if name in FUNCTIONS:
        return Variable("number", _arithmetic(f"{name}({inside})"))
    if name == "I":
        return Variable("number", _arithmetic(f"({inside.strip()})"))
    if name in ("factor", "C"):
        if not inside.strip().isidentifier():
            raise InputError(f"{name}(...) takes the name of an axis or of a `by` column.")
        return Variable("factor", _arithmetic(inside.strip()))
    if name not in ("poly", "ns", "bs"):
        fix = _NOT_TAKEN.get(name) or suggest(name, [*FUNCTIONS, *_WRAPPERS])
        raise InputError(f"'{name}' is not a function of model formulas. {fix}")
    variable, _, last = _RAW.sub("", inside).rpartition(",")
    if not (size := _SIZE.fullmatch(last)) or not _FEWEST[name] <= int(size[1]) <= _MOST_SIZE:
        raise InputError(
            f"write {name}(age, n), with n a whole number from {_FEWEST[name]} to {_MOST_SIZE}."
        )
    variable = variable.strip()
    formula = _arithmetic(variable if variable.isidentifier() else f"({variable})")
    return Variable(name, formula, int(size[1]))


def _arithmetic(text: str) -> Formula:
    formula = Formula(text)
    for use in formula.uses:
        if use.moved or use.segment:
            raise InputError(f"'{use.name}' is not a function. {suggest(use.name, FUNCTIONS)}")
    return formula
