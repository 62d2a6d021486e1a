"""What every benchmark shares: timing a process, and reporting a ratio against its target."""

import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

GRADUA = [sys.executable, "-m", "gradua.cli"]
_MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print("\\n", time.perf_counter() - start, peak, file=sys.stderr)
"""
"""A small go-between. A child's peak memory starts from its parent's, which here is large."""


@dataclass(frozen=True)
class Run:
    seconds: float
    peak_megabytes: float
    output: str


@dataclass(frozen=True)
class Comparison:
    """One line of the results. A module's `compare(folder)` yields these."""

    work: str
    peer: str
    measured: str
    target: str
    met: bool | None
    """None if the peer is missing."""


def run(command: Sequence[str | Path], folder: Path | None = None, repeats: int = 1) -> Run:
    """The quickest of several runs of a command, which must succeed."""
    return min((_run_once(command, folder) for _ in range(repeats)), key=lambda r: r.seconds)


def time_side_by_side(
    ours: Sequence[str | Path], theirs: Sequence[str | Path], folder: Path, repeats: int
) -> tuple[float, float]:
    """Each command's quickest seconds. They take turns, so a slow spell falls on both."""
    rounds = [[_run_once(c, folder).seconds for c in (ours, theirs)] for _ in range(repeats)]
    return min(first for first, _ in rounds), min(second for _, second in rounds)


def _run_once(command: Sequence[str | Path], folder: Path | None) -> Run:
    done = subprocess.run(
        [sys.executable, "-c", _MEASURE, *command], cwd=folder, capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(f"{command} failed:\n{done.stderr}")
    seconds, peak = map(float, done.stderr.split()[-2:])
    return Run(seconds, peak / (2**20 if sys.platform == "darwin" else 2**10), done.stdout)


def time_best_call(work: Callable[[], object], repeats: int = 3) -> float:
    """The quickest of several calls in this process."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def has_r(*packages: str) -> bool:
    if not shutil.which("Rscript"):
        return False
    loads = "; ".join(f"library({package})" for package in packages)
    return subprocess.run(["Rscript", "-e", loads], capture_output=True).returncode == 0
