"""Today's code beside the first release's, which is taken from the repository's history."""

import io
import subprocess
import sys
import tarfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from bench_build import write_portfolio
from harness import Comparison, run

FIRST_RELEASE = "4f03726ff081f8e81253419bd3b8bb9ccffa7177"
ROOT = Path(__file__).parent.parent
CHECK = """
import sys, time
sys.path[:0] = sys.argv[1:]
import gradua
gradua.check("warm.toml")  # So that imports are not timed.
start = time.perf_counter()
tables = gradua.check("timed.toml")
print(time.perf_counter() - start, *tables["fits"]["objective"])
"""


def unpack_release(folder: Path) -> bool:
    """False where the history is absent, as in a shallow clone."""
    command = ["git", "archive", "--prefix=gradua/", FIRST_RELEASE]
    packed = subprocess.run(command, cwd=ROOT, capture_output=True)
    if packed.returncode == 0:
        with tarfile.open(fileobj=io.BytesIO(packed.stdout)) as archive:
            archive.extractall(folder, filter="data")
    return packed.returncode == 0


def time_check(folder: Path, *code: Path) -> tuple[float, np.ndarray]:
    """The seconds that `check` takes, and each fit's objective. `code` is searched first."""
    seconds, *objectives = run([sys.executable, "-c", CHECK, *code], folder).output.split()
    return float(seconds), np.array(objectives, float)


def compare(folder: Path) -> Iterator[Comparison]:
    has_release = unpack_release(folder / "first")
    for method, segments, speed in (("heligman_pollard", 100, 5.0), ("auto", 1_000, 1 / 1.1)):
        work, target = f"`check` of {segments:,} fits by `{method}`", f"{speed:.2g} times as fast"
        if not has_release:
            yield Comparison(work, "The first release", "", target, None)
            continue
        write_portfolio(folder, "warm", 1, f'method = "{method}"')
        write_portfolio(folder, "timed", segments, f'method = "{method}"')
        before, old = time_check(folder, folder / "first")
        now, new = time_check(folder)
        differ = np.count_nonzero(~np.isclose(new, old, rtol=1e-6))
        measured = f"{before / now:.2f} times as fast ({now:.1f} s); {differ} fits differ"
        peer = f"The first release ({before:.1f} s)"
        yield Comparison(work, peer, measured, target, before / now >= speed)
