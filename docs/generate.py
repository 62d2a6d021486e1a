"""Writes the JSON Schema and the reference pages from the code. Run it with `make reference`."""

import ast
import inspect
import json
from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, models_json_schema
from typer.main import get_command

from gradua.cli.main import app
from gradua.steps.block import BLOCKS
from gradua.steps.corrections import CORRECTIONS
from gradua.steps.study_file import STUDY_SETTINGS
from gradua.transforms.graduation.registry import METHODS, load_method
from gradua.transforms.settings import Settings
from gradua.warehouse.macros import MACROS
from gradua.warehouse.tables import TABLES

Schema = dict[str, Any]
NOTICE = "This page is generated from the code, by `make reference`."
_TYPES = {
    "string": "text",
    "integer": "whole number",
    "boolean": "true or false",
    "object": "table",
}


def list_kinds() -> dict[str, dict[str, type[BaseModel]]]:
    found = {section: dict(block.settings.KINDS) for section, block in BLOCKS.items()}
    found |= {heading: {heading: keys} for heading, keys in STUDY_SETTINGS.items()}
    return found | {"methods": {name: load_method(name) for name in METHODS}}


def build_definitions() -> dict[str, Schema]:
    models = dict.fromkeys(model for group in list_kinds().values() for model in group.values())
    modes = [(model, "validation") for model in models]
    return models_json_schema(modes, schema_generator=_WithDocstrings)[1]["$defs"]


class _WithDocstrings(GenerateJsonSchema):
    """pydantic can collect fields' docstrings, but would parse the source in every command."""

    def model_schema(self, schema: Any) -> Schema:
        found, model = super().model_schema(schema), schema["cls"]
        for name, text in _read_field_docstrings(model).items():
            found["properties"][model.model_fields[name].alias or name]["description"] = text
        return found


def _read_field_docstrings(model: type[BaseModel]) -> dict[str, str]:
    found = {}
    for base in reversed(model.__mro__[: model.__mro__.index(Settings)]):
        [definition] = ast.parse(inspect.getsource(base)).body
        for statement, following in pairwise(definition.body):
            match statement, following:
                case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                    found[name] = inspect.cleandoc(text)
    return {name: text for name, text in found.items() if name in model.model_fields}


def build_json_schema() -> Schema:
    """A method's settings stand beside the keys of the entry that names it."""
    defined, groups = build_definitions(), list_kinds()
    methods = {name: defined[model.__name__] for name, model in groups.pop("methods").items()}
    for name, definition in defined.items():
        if name in ("FittedEntry", "SmoothedEntry", "Extension"):
            own = dict.fromkeys(definition["properties"], True)
            definition["properties"]["method"] = {
                "enum": list(METHODS),
                "description": "The method.",
            }
            definition["anyOf"] = [
                _merge_method_keys(own, name, method) for name, method in methods.items()
            ]
            del definition["additionalProperties"]
    sections = {
        section: {
            "type": "object",
            "additionalProperties": {"anyOf": _refer_to_models(group.values())},
        }
        for section, group in groups.items()
    }
    sections |= {heading: _refer_to_models([keys])[0] for heading, keys in STUDY_SETTINGS.items()}
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "A Gradua study",
        "type": "object",
        "properties": {"name": {"type": "string"}, "description": {"type": "string"}} | sections,
        "additionalProperties": False,
        "$defs": defined,
    }


def _refer_to_models(models: Iterable[type[BaseModel]]) -> list[Schema]:
    return [{"$ref": f"#/$defs/{model.__name__}"} for model in dict.fromkeys(models)]


def _merge_method_keys(own: Schema, name: str, method: Schema) -> Schema:
    place = f"#/$defs/{method['title']}/properties"
    theirs = {key: {"$ref": f"{place}/{key}"} for key in method["properties"]}
    return {"properties": own | theirs | {"method": {"const": name}}, "additionalProperties": False}


def _format_table(headings: list[str], rows: Iterable[Iterable[object]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    cells = ([" ".join(str(cell).split()).replace("|", "\\|") for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


def _type(schema: Schema) -> str:
    if "$ref" in schema:
        name = schema["$ref"].rpartition("/")[2]
        return f"[{name}](#{name.lower()})"
    if schema.get("title") in ("range", "formula"):
        return schema["title"]
    if values := schema.get("enum") or ([schema["const"]] if "const" in schema else []):
        return ", ".join(f"`{value}`" for value in values)
    if forms := schema.get("anyOf") or schema.get("oneOf"):
        return " or ".join(dict.fromkeys(_type(f) for f in forms if f.get("type") != "null"))
    inner = schema.get("items") or schema.get("additionalProperties")
    kind = str(schema.get("type", "any"))
    kind = "list" if kind == "array" else _TYPES.get(kind, kind)
    return f"{kind} of {_type(inner)}" if isinstance(inner, dict) and inner else kind


def _tabulate_keys(definition: Schema, keys: Iterable[str]) -> str:
    rows = []
    for key in keys:
        field = definition["properties"][key]
        default = field.get("default")
        shown = "" if default in (None, "", [], {}) else f"`{json.dumps(default)}`"
        needed = key in definition.get("required", ())
        rows.append(
            [f"`{key}`", _type(field), "needed" if needed else shown, field.get("description", "")]
        )
    return (
        _format_table(["Key", "Value", "Default", "Meaning"], rows)
        if rows
        else "It has no other keys."
    )


def _group(group: dict[str, type[BaseModel]], defined: dict[str, Schema]) -> Iterator[str]:
    """Keys that several kinds declare alike stand once, with the kinds that take them."""
    holders: dict[str, list[str]] = {}
    for name, model in group.items():
        for key, field in defined[model.__name__]["properties"].items():
            holders.setdefault(json.dumps([key, field]), []).append(name)
    sharing: dict[tuple[str, ...], list[str]] = {(name,): [] for name in group}
    for declared, names in holders.items():
        if (key := json.loads(declared)[0]) not in ("description", "method") or "fitted" in names:
            sharing.setdefault(tuple(names), []).append(key)
    for names, keys in sorted(sharing.items(), key=lambda pair: -len(pair[0])):
        definition = defined[group[names[0]].__name__]
        yield f"### {', '.join(names)}"
        if len(names) == 1:
            yield definition.get("description", "").split("\n\n")[0]
        yield _tabulate_keys(definition, keys)


def write_study_page() -> Iterator[str]:
    defined, groups = build_definitions(), list_kinds()
    yield f"# The study file\n\n{NOTICE}"
    yield (
        "A study has a `name` (by default the file's stem), a `description`, and these sections. "
        "Each entry is headed `[section.NAME]`, and may have a `description` too. Names match "
        "`[a-z][a-z0-9_]*` and are unique across sections. Paths start from the study file.\n\n"
        'A *range* is a number, a list, or text such as `"20-110"`, which includes all of '
        "age 110. A *formula* is a number or [arithmetic in quotes](../rates.md). A heading that "
        "names several kinds lists the keys that they share.\n\n"
        "For completion in an editor, put `#:schema` and the path of "
        "[study.schema.json](study.schema.json) on the study's first line."
    )
    for section, group in groups.items():
        heading = f"`[{section}]`" if section in STUDY_SETTINGS else f"`[{section}.NAME]`"
        yield "## Methods of graduation" if section == "methods" else f"## {heading}"
        yield from _group(group, defined)
    yield "## Tables inside entries"
    listed = {model.__name__ for group in groups.values() for model in group.values()}
    for name in sorted(defined.keys() - listed):
        yield f"### {name}\n\n{defined[name].get('description', '').split(chr(10) * 2)[0]}"
        yield _tabulate_keys(defined[name], defined[name].get("properties", ()))


def write_commands_page() -> Iterator[str]:
    yield f"# Commands\n\n{NOTICE}"
    yield (
        "Results go to standard output, and progress to standard error. The exit status is 0 when "
        "done; 2 for a bad study, input or usage; 3 if a version is held or not verified; and 1 "
        "for a fault of Gradua's own. `GRADUA_WAREHOUSE` stands in for `--warehouse`."
    )
    group: Any = get_command(app)
    for name, command in group.commands.items():
        yield f"## gradua {name}\n\n{inspect.cleandoc(command.help)}"
        yield _format_table(
            ["Argument", "Default", "Meaning"], map(_describe_parameter, command.params)
        )


def _describe_parameter(parameter: Any) -> list[str]:
    names = [*parameter.opts, *parameter.secondary_opts]
    label = ", ".join(names) if names[0].startswith("-") else parameter.metavar or names[0].upper()
    default = "" if parameter.default in (None, False) else f"`{parameter.default}`"
    return [f"`{label}`", "needed" if parameter.required else default, parameter.help]


def write_warehouse_page() -> Iterator[str]:
    yield f"# The warehouse's tables\n\n{NOTICE}"
    yield (
        "Each table is in `history`, for all versions, and in `main`, for the current ones. "
        "Every table starts with `study` and `version`, and all but the first three go on with "
        "`name`, the entry, and `segment`. Those and the columns in bold are its unique key. "
        "[SQL](../sql.md) has recipes."
    )
    for table in TABLES.values():
        rows = (
            [f"**`{c.name}`**" if c.key else f"`{c.name}`", c.type, c.comment]
            for c in table.own_columns
        )
        yield f"## {table.name}\n\n{table.comment}"
        yield _format_table(["Column", "Type", "Meaning"], rows)
    yield "## Macros"
    yield _format_table(
        ["Macro", "Meaning"], ([f"`{macro.name}`", macro.comment] for macro in MACROS)
    )


def write_corrections_page() -> Iterator[str]:
    yield f"# Corrected results\n\n{NOTICE}"
    yield (
        "An earlier release got these results wrong. `gradua verify` names the correction that "
        "explains a difference in an older version. See [Upgrades](../operations.md#upgrades)."
    )
    rows = ([f"`{c.name}`", f"`{c.section}`", c.words] for c in CORRECTIONS)
    yield _format_table(["Correction", "Section", "What was wrong"], rows)


def _format_schema(schema: Schema) -> str:
    lines = (
        f"{json.dumps(name)}: {json.dumps(body)}" for name, body in schema.pop("$defs").items()
    )
    return json.dumps(schema)[:-1] + ', "$defs": {\n' + ",\n".join(lines) + "\n}}"


def write_pages() -> dict[Path, str]:
    folder = Path(__file__).parent / "reference"
    written = {
        "study-file": write_study_page(),
        "commands": write_commands_page(),
        "warehouse": write_warehouse_page(),
        "corrections": write_corrections_page(),
    }
    texts = {f"{name}.md": "\n\n".join(filter(None, parts)) for name, parts in written.items()}
    texts["study.schema.json"] = _format_schema(build_json_schema())
    return {folder / name: f"{text}\n" for name, text in texts.items()}


if __name__ == "__main__":
    for path, text in write_pages().items():
        path.write_text(text, encoding="utf-8", newline="\n")
