"""The edit loop: a contract edited under `check --watch`, against a cold `check`."""

import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

from harness import GRADUA, Comparison, run

EDITS = 5


def wait_for_check(watcher: subprocess.Popen[str]) -> None:
    assert watcher.stderr is not None
    for line in watcher.stderr:
        assert not line.startswith("Error"), line
        if line.startswith("Checked at"):
            return
    raise RuntimeError("the watcher ended")


def compare(folder: Path) -> Iterator[Comparison]:
    run([*GRADUA, "init", "--example", "long_term_care"], folder)
    study, seconds = folder / "long_term_care.toml", []
    head, key, tail = study.read_text("utf-8").partition("\ninterest = ")
    cold = run([*GRADUA, "check", study], folder, repeats=3).seconds
    command = [*GRADUA, "check", study, "--watch"]
    streams = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, cwd=folder, text=True, **streams) as watcher:
        try:
            wait_for_check(watcher)
            for edit in range(EDITS):
                start, rest = time.perf_counter(), tail.partition("\n")[2]
                study.write_text(f"{head}{key}0.0{edit + 1}1\n{rest}", encoding="utf-8")
                wait_for_check(watcher)
                seconds.append(time.perf_counter() - start)
        finally:
            watcher.terminate()
    ratio = cold / min(seconds)
    yield Comparison(
        "A contract of the long-term-care example, edited under `--watch`",
        f"A cold `check` ({cold:.1f} s)",
        f"{ratio:.1f} times as fast",
        "5 times as fast",
        ratio >= 5,
    )
