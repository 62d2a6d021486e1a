"""The public surface, as plain statements. Run this file at a release, to pin its surface."""

import dataclasses
import inspect
import json
import runpy
import tempfile
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
from typer.main import get_command

import gradua
from gradua.cli.main import app
from gradua.warehouse.connection import attach_warehouse
from gradua.warehouse.schema import create_warehouse

PINNED = Path(__file__).with_name("surface.txt")
FORMULAS = [
    "age",
    "age * sex",
    "age + sex + age:sex + I(age**2)",
    "bs(age, 6) + sex",
    "bs(age, 4) * sex",
    "log(age) + C(sex)",
]


def resolve(schema, node):
    while isinstance(node, dict) and "$ref" in node:
        target = schema
        for step in node["$ref"].split("/")[1:]:
            target = target[step]
        node = target | {key: value for key, value in node.items() if key != "$ref"}
    return node if isinstance(node, dict) else {}


def list_choices(node):
    return node.get("enum") or ([node["const"]] if "const" in node else [])


def walk_schema(schema, node, path):
    node = resolve(schema, node)
    yield from (f"{path} may be {json.dumps(choice)}" for choice in list_choices(node))
    for form in (*node.get("anyOf", ()), *node.get("oneOf", ())):
        yield from walk_schema(schema, form, path)
    for inner in ("items", "additionalProperties"):
        if isinstance(node.get(inner), dict):
            yield from walk_schema(schema, node[inner], path)
    keys = {k: resolve(schema, v) for k, v in node.get("properties", {}).items() if v is not True}
    kinds = list_choices(keys.get("kind", {})) or [keys.get("method", {}).get("const")]
    for kind in kinds:
        for key, field in keys.items():
            place = f"{path}{f'[{kind}]' if kind else ''}.{key}"
            yield place
            if key not in node.get("required", ()):
                yield f"{place} is optional"
            if field.get("default") is not None:
                yield f"{place} = {json.dumps(field['default'])}"
            yield from walk_schema(schema, field, place)


def list_study_keys():
    """Each key with its default and its choices, by the kind or method that takes it."""
    generator = runpy.run_path(str(Path(gradua.__file__).parent / "docs" / "generate.py"))
    schema = generator["build_json_schema"]()
    return walk_schema(schema, schema, "study")


def list_commands():
    group = get_command(app)
    for name, command in {"": group, **group.commands}.items():
        arguments = [p for p in command.params if not p.opts[0].startswith("-")]
        for parameter in command.params:
            if parameter in arguments:
                spellings = [f"argument {arguments.index(parameter) + 1}"]
            else:
                spellings = [*parameter.opts, *parameter.secondary_opts]
            for spelling in spellings:
                place = " ".join(filter(None, ["gradua", name, spelling]))
                yield place
                if not parameter.required:
                    yield f"{place} = {parameter.default}"
                if parameter.envvar:
                    yield f"{place} reads {parameter.envvar}"


def list_parameters(label, function):
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        place = f"{label}({parameter.name})"
        yield place
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            yield f"{place} is at {position}"
        if parameter.default is not parameter.empty:
            yield f"{place} = {parameter.default!r}"


def make_frame():
    ages = np.arange(50, 90)
    parts = [
        pd.DataFrame({"sex": sex, "age": ages, "exposure": 5000.0, "deaths": level * 1.1**ages})
        for sex, level in {"female": 0.2, "male": 0.3}.items()
    ]
    return pd.concat(parts).round({"deaths": 0})


def list_python_names():
    from gradua.api import Build, Reader, Version
    from gradua.flows.build import build_studies

    for name in gradua.__all__:
        yield f"gradua.{name}"
        if inspect.isfunction(member := getattr(gradua, name)):
            yield from list_parameters(f"gradua.{name}", member)
    yield f"flow build_studies is named {build_studies.name}"
    yield from list_parameters("flow build_studies", build_studies.fn)
    fitted = type(gradua.graduate(make_frame(), "gompertz", by="sex"))
    results = {"build": Build, "open": Reader, "check": Version, "graduate": fitted}
    for label, result in (results | {"InputError": gradua.InputError}).items():
        fields = dataclasses.fields(result) if dataclasses.is_dataclass(result) else ()
        own = {name: member for name, member in vars(result).items() if name[0] != "_"}
        inherited = ["faults"] if hasattr(result, "faults") else []
        for name in (*own, *inherited, *(field.name for field in fields)):
            yield f"{label}(...).{name}"
            if inspect.isfunction(own.get(name)):
                yield from list_parameters(f"{label}(...).{name}", own[name])


def list_warehouse_objects():
    """Columns keep their places, since programs read `select *` by position."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "empty.duckdb"
        with attach_warehouse(path, write=True) as connection:
            create_warehouse(connection)
        with duckdb.connect(path, read_only=True) as connection:
            found = connection.execute(
                """SELECT format('{}.{}.{} is column {}, {}',
                    schema_name, table_name, column_name, column_index, data_type)
                FROM duckdb_columns() WHERE database_name = 'empty'
                UNION ALL SELECT format('macro {}({}) is at {}', function_name, unnest(parameters),
                    generate_subscripts(parameters, 1))
                FROM duckdb_functions() WHERE database_name = 'empty' AND NOT internal"""
            ).fetchall()
    return [statement for (statement,) in found]


def list_glm_labels():
    for formula in FORMULAS:
        fit = gradua.graduate(make_frame(), "glm", by="sex", formula=formula)
        yield f"glm {formula} has {', '.join(dict.fromkeys(fit.parameters['parameter']))}"


PARTS = [list_study_keys, list_commands, list_python_names, list_warehouse_objects, list_glm_labels]


def list_surface():
    return {statement for part in PARTS for statement in part()}


if __name__ == "__main__":
    kept = PINNED.read_text("utf-8").splitlines() if PINNED.exists() else []
    PINNED.write_text("\n".join(sorted({*kept, *list_surface()})) + "\n", encoding="utf-8")
