"""The fingerprint follows the code that can change a number, and no other text."""

import ast

import pytest

from gradua.steps.fingerprint import hash_code, list_calculation_files, strip_comments
from support import ROOT


def list_code_nodes(source):
    """What Python's own parser finds, less strings that stand alone."""
    tree = ast.parse(source)
    for node in ast.walk(tree):
        if isinstance(getattr(node, "body", None), list):
            node.body = [part for part in node.body if not is_docstring(part)]
    return ast.dump(tree)


def is_docstring(node):
    return isinstance(node, ast.Expr) and isinstance(getattr(node.value, "value", None), str)


def fill_empty_bodies(source):
    """A class or function may have had nothing but a docstring."""
    lines = source.split("\n")
    while True:
        try:
            ast.parse("\n".join(lines))
        except IndentationError as error:
            header = int(error.msg.rpartition(" ")[2]) - 1
            end = next(n for n in range(header, len(lines)) if lines[n].endswith(":"))
            lines[end] += ' ""'
        else:
            return "\n".join(lines)


def test_stripping_comments_loses_no_code():
    for name in list_calculation_files(ROOT):
        if name.endswith(".py"):
            source = (ROOT / name).read_text("utf-8")
            stripped = fill_empty_bodies(strip_comments(source))
            assert list_code_nodes(stripped) == list_code_nodes(source), name


CODE = '''"""A module."""

RATE = 0.03  # A comment.
"""What the rate is."""


def make_query():
    """A docstring."""
    return run(
        """select 1 # of rows"""
    )
'''


@pytest.mark.parametrize(
    ("name", "old", "new", "moves"),
    [
        ("transforms/a.py", "A comment.", "Another.\n# And a line.\n", False),
        ("transforms/a.py", '    """A docstring."""\n', "", False),
        ("transforms/a.py", "What the rate is.", "Reworded\n\nat length.", False),
        ("transforms/a.py", "0.03", "0.04", True),
        ("transforms/a.py", "of rows", "of columns", True),
        ("transforms/recipe.json", "0.03", "0.04", True),
        ("steps/rates/run.py", "0.03", "0.04", True),
        ("steps/rates/report.py", "0.03", "0.04", False),
        ("steps/commands/diff.py", "0.03", "0.04", False),
    ],
)
def test_the_hash_moves_with_calculations_alone(tmp_path, name, old, new, moves):
    (tmp_path / name).parent.mkdir(parents=True)
    (tmp_path / name).write_text(CODE)
    before = hash_code(tmp_path)

    (tmp_path / name).write_text(CODE.replace(old, new), newline="\r\n")

    assert (hash_code(tmp_path) != before) == moves
