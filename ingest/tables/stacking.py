"""Files or sheets of one layout, one under the other."""

from collections.abc import Sequence
from dataclasses import replace

from ...errors import InputError
from ..sql.sandbox import quote
from ..types.vocabulary import slug
from .relation import NUMERIC, Relation


def stacked(parts: Sequence[tuple[str, Relation]]) -> Relation:
    """The rows of labelled relations, under the first one's spelling of their headings."""
    first = parts[0][1]
    if len(parts) == 1:
        return first
    pairs = [(relation, _spellings(label, relation, *parts[0])) for label, relation in parts]
    types = {n: _common({r.columns[own[n]] for r, own in pairs}) for n in first.columns}
    quick, numbered = [], []
    for relation, own in pairs:
        picks = (
            f"{_as(own[name], relation, type)} AS {quote(name)}" for name, type in types.items()
        )
        select = f"SELECT {', '.join(picks)}, _file, _row FROM"
        quick.append(f"{select} ({relation.quick})")
        numbered.append(f"{select} ({relation.numbered})")
    codes = {n: {c for r, own in pairs for c in r.withheld.get(own[n], ())} for n in types}
    return replace(
        first,
        quick=_union(quick),
        numbered=_union(numbered),
        columns=types,
        left_out={key: count for r, _ in pairs for key, count in r.left_out.items()},
        withheld={name: tuple(sorted(found)) for name, found in codes.items()},
        doubts={n: r.doubts[own[n]] for r, own in pairs for n in types if own[n] in r.doubts},
        notes=tuple(note for relation, _ in pairs for note in relation.notes),
    )


def _spellings(label: str, relation: Relation, first_label: str, first: Relation) -> dict[str, str]:
    """Each of the first relation's columns -> the same column in this one."""
    if relation.columns.keys() == first.columns.keys():
        return {name: name for name in first.columns}
    own = {slug(name): name for name in relation.columns}
    if odd := sorted(own.keys() ^ set(map(slug, first.columns))):
        raise InputError(
            f"{label}: its columns differ from those of {first_label}, in {', '.join(odd[:8])}. "
            "Files and sheets stack only if they have the same headings."
        )
    return {name: own[slug(name)] for name in first.columns}


def _common(types: set[str]) -> str:
    return types.pop() if len(types) == 1 else "DOUBLE" if types <= set(NUMERIC) else "VARCHAR"


def _as(column: str, relation: Relation, type: str) -> str:
    """A number that joins text is written so that its decimal mark cannot be mistaken."""
    value = f"{quote(column)}::{type}"
    if (relation.columns[column], type) == ("DOUBLE", "VARCHAR"):
        mark = relation.style.stated or relation.style.shown or "."
        return f"replace(regexp_replace({value}, '(\\.\\d{{3}})$', '\\10'), '.', '{mark}')"
    return value


def _union(queries: Sequence[str]) -> str:
    """Balanced, since a long chain of unions passes DuckDB's limit on depth."""
    half = len(queries) // 2
    return (
        f"({_union(queries[:half])}) UNION ALL ({_union(queries[half:])})" if half else queries[0]
    )
