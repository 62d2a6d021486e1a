"""Runs the benchmarks, or those named, and prints each result beside its target."""

import compileall
import os
import re
import sys
import tempfile
from importlib import import_module
from pathlib import Path

_VERDICTS = {True: "met", False: "**missed**", None: "peer missing"}


def main(wanted: list[str]) -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    known = sorted(p.stem.removeprefix("bench_") for p in Path(__file__).parent.glob("bench_*.py"))
    if unknown := set(wanted) - set(known):
        sys.exit(f"No benchmark is named {', '.join(unknown)}. Choose from: {', '.join(known)}.")
    # An install compiles the package, as it has the peers. A checkout may not have been.
    compileall.compile_dir(Path(__file__).parent.parent, quiet=1, rx=re.compile(r"\.venv"))
    print("| Work | Peer | Measured | Target | Result |\n|---|---|---|---|---|")
    for name in wanted or known:
        with tempfile.TemporaryDirectory() as folder:
            for line in import_module(f"bench_{name}").compare(Path(folder)):
                verdict = _VERDICTS[None if line.met is None else bool(line.met)]
                cells = (line.work, line.peer, line.measured, line.target, verdict)
                print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
