"""Every example in the manual runs, and the generated pages are current.

A page's blocks run in order, in a folder that holds a copy of `data/`. A block with a `title` is
written to that file. Any other `toml` block is built as a study, and `sh`, `sql` and `python`
blocks are run. `text` and `console` blocks are formulas, output, or other programs' commands.
"""

import json
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tomllib
from unittest.mock import patch

import jsonschema
import pytest

import gradua
from support import DATA, ROOT, SHARED, build_here, command

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
CONTINUES = "# Add this to the page's first study."
GENERATE = runpy.run_path(str(ROOT / "docs" / "generate.py"))


def blocks(page):
    found = BLOCK.findall(page.read_text("utf-8"))
    return [block for block in found if block[1] or block[0] not in ("text", "console")]


def needs_prefect(page):
    return any(re.search(r"gradua[ .](build|verify)", code) for _, _, code in blocks(page))


def run_page(page, folder):
    shutil.copytree(DATA, folder / "data")
    names, first = {}, ""
    for number, (language, title, code) in enumerate(blocks(page)):
        if title:
            (folder / title).write_text(code, encoding="utf-8")
        elif language == "toml":
            first = first or code
            study = f"{first}\n{code}" if code.startswith(CONTINUES) else code
            (folder / f"example_{number}.toml").write_text(study, encoding="utf-8")
            assert not build_here(folder / f"example_{number}.toml", folder / "gradua.duckdb").held
        elif language == "sql":
            assert len(gradua.open(folder / "gradua.duckdb").sql(code)), code
        elif language == "python":
            exec(code, names)
        else:
            assert language == "sh", f"{page.name} has a block of {language}"
            run_commands(code, folder)


def run_commands(code, folder):
    for line in code.replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        variables = dict([words.pop(0).split("=")]) if "=" in words[0] else {}
        program, *arguments = words
        with patch.dict(os.environ, variables):
            result = command(*arguments, folder=folder)
        assert (program, result.status) == ("gradua", 3 if "exits 3" in line else 0), result.err


def pages(with_prefect):
    found = [page for page in PAGES if blocks(page) and needs_prefect(page) == with_prefect]
    return pytest.mark.parametrize("page", found, ids=lambda page: page.stem)


@pages(with_prefect=False)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_page(page, tmp_path)


@pages(with_prefect=True)
def test_examples_with_flows_run(page, tmp_path, monkeypatch, prefect_api):
    monkeypatch.chdir(tmp_path)
    run_page(page, tmp_path)


def test_every_link_leads_to_a_file():
    links = [
        (page, target)
        for page in PAGES
        for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text("utf-8"))
    ]
    assert links
    assert [
        (page.name, target) for page, target in links if not (page.parent / target).exists()
    ] == []


LIST_STALE_PAGES = """
from generate import write_pages
print(*(path.name for path, text in write_pages().items() if path.read_text("utf-8") != text))
"""


def test_the_reference_is_current():
    """In a new process, since `typing` keeps a union's members in the order that it first met."""
    arguments = [sys.executable, "-c", LIST_STALE_PAGES]
    stale = subprocess.check_output(arguments, cwd=ROOT / "docs", text=True).split()
    assert stale == [], "run `make reference`"


def test_the_json_schema_takes_every_study_and_refuses_a_misspelt_key():
    schema = jsonschema.Draft202012Validator(GENERATE["build_json_schema"]())
    texts = [
        path.read_text("utf-8") for path in (*DATA.glob("*.toml"), *SHARED.glob("studies/*.toml"))
    ]
    texts += [code for page in PAGES for language, _, code in blocks(page) if language == "toml"]
    assert [error.json_path for t in texts for error in schema.iter_errors(as_json(t))] == []
    for rate in ({"methd": "gm"}, {"method": "gm", "bandwidth": 3}, {"method": "gm", "s": "two"}):
        assert not schema.is_valid({"rates": {"a": {"source": "s"} | rate}})


def as_json(study):
    """As an editor sees it: TOML's dates are text."""
    return json.loads(json.dumps(tomllib.loads(study), default=str))
