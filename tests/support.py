"""Paths and helpers that the tests share."""

import io
import lzma
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import chdir, contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import pytest

ROOT = Path(__file__).parent.parent
DATA = ROOT / "data"
REFERENCE = ROOT / "tests" / "reference"
SHARED = ROOT.parent / "shared"


def shared(relative):
    """A file that is kept outside the project. The test is skipped where it is absent."""
    if not (SHARED / relative).exists():
        pytest.skip(f"../shared/{relative} is absent")
    return SHARED / relative


SMALL = """
description = "Two sexes"

[sources.deaths]
path = "deaths.csv"
by = ["sex"]
credit = "Made up"

[rates.mortality]
source = "deaths"
method = "gompertz"
"""


class Project:
    """A small study in a folder of its own, with its data and its warehouse."""

    def __init__(self, folder):
        self.folder = folder
        self.study = folder / "small.toml"
        self.data = folder / "deaths.csv"
        self.path = folder / "gradua.duckdb"
        self.study.write_text(SMALL, encoding="utf-8")
        self.write_data()

    def write_data(self, extra_deaths=0, groups=("female", "male")):
        """Gompertz deaths with a ripple. The extra ones are at age 70 in the first group."""
        lines = ["sex,age,exposure,deaths"]
        for number, group in enumerate(groups):
            for age in range(60, 81):
                deaths = round((20 + 10 * number) * 1.1 ** (age - 60)) + (age * 7) % 5 - 2
                deaths += extra_deaths * (age == 70 and number == 0)
                quoted = group.replace('"', '""')
                lines.append(f'"{quoted}",{age},2000,{deaths}')
        self.data.write_text("\n".join(lines) + "\n", encoding="utf-8")

    def add(self, text):
        self.study.write_text(self.study.read_text("utf-8") + text + "\n", encoding="utf-8")

    def restore_format(self, number):
        """Take the stored warehouse of that format as this project's, and return its bytes."""
        packed = ROOT / "tests" / "warehouse" / "formats" / f"{number}.duckdb.xz"
        self.path.write_bytes(content := lzma.decompress(packed.read_bytes()))
        return content

    def build(self, study=None, **options):
        return build_here(study or self.study, self.path, **options)

    @property
    def warehouse(self):
        from gradua.warehouse.reading import Warehouse

        return Warehouse(self.path)

    def sql(self, query):
        with self.warehouse.connect() as connection:
            return connection.execute(query).fetchall()

    def tamper(self, statement):
        import duckdb

        with duckdb.connect(self.path) as connection:
            connection.execute(statement)

    def run(self, *arguments):
        return command(*arguments, folder=self.folder)


def build_here(study, warehouse, overrides=None, **options):
    """The steps of a build, without the flow around them."""
    from gradua.steps.build_status import Request
    from gradua.steps.plan import Plan
    from gradua.steps.publish import load_kept_build, publish
    from gradua.steps.runner import Executor, run_entries, tabulate

    plan = Plan.of(study, warehouse, overrides)
    frames = load_kept_build(plan) or tabulate(
        plan.study, run_entries(plan.study, plan.read, Executor())
    )
    return publish(plan, frames, Request(**options))


def command(*arguments, folder):
    """Run the command line in this process. Gives its `status`, `out` and `err`."""
    from gradua.cli.main import main

    out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
    argv = ["gradua", *map(str, arguments)]
    with (
        chdir(folder),
        patch.object(sys, "argv", argv),
        patch.dict(os.environ, GRADUA_DEBUG="1"),
        redirect_stdout(out),
        redirect_stderr(err),
        pytest.raises(SystemExit) as stopped,
    ):
        main()
    out, err = (stream.buffer.getvalue().decode() for stream in (out, err))
    return SimpleNamespace(status=stopped.value.code or 0, out=out, err=err)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def wait_until(condition, seconds=180, ignoring=()):
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with suppress(ignoring):
            if result := condition():
                return result
        time.sleep(0.1)
    raise AssertionError("waited in vain")


@contextmanager
def running(*arguments, log, folder=None):
    """A Python process, stopped with all its children at the end of the block."""
    with log.open("w") as output:
        process = subprocess.Popen(
            [sys.executable, *map(str, arguments)],
            cwd=folder or log.parent,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL) if hasattr(os, "killpg") else process.kill()
        process.wait()
