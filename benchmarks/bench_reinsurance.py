"""Claims-difference cover should cost about as much for a large group as for a small one."""

from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path

from harness import Comparison, best_seconds

from gradua.steps.commands.check import check

PATHS = 100_000
MOST_RATIO = 5
PREMIUMS = {5: 0.04065, 300: 0.00614}
"""Operation I of Pociello (2000), recomputed."""


def compare(folder: Path) -> Iterator[Comparison]:
    small, large = (_seconds(folder, members) for members in PREMIUMS)
    yield Comparison(
        work=f"Claims-difference cover, 300 members, {PATHS:,} paths",
        peer="The same for 5 members",
        measured=f"{large:.2f} s against {small:.2f} s: {large / small:.1f} times",
        target=f"under {MOST_RATIO} times",
        met=large / small < MOST_RATIO,
    )


def _seconds(folder: Path, members: int) -> float:
    basis = files("gradua.data").joinpath("group_reinsurance.toml").read_text(encoding="utf-8")
    study = folder / f"group_of_{members}.toml"
    study.write_text(
        f"""{basis.partition("[treaties")[0]}
[treaties.fund]
kind = "claims_difference"
contract = "permanent"
members = {members}
loading = 0.02
margin = 0.04
paths = {PATHS}
""",
        encoding="utf-8",
    )

    def price() -> None:
        rows = check(study, folder / "gradua.duckdb")["reinsurance"]
        premium = rows.query("item == 'premium'")["value"].item()
        if abs(premium / PREMIUMS[members] - 1) > 0.03:
            raise RuntimeError(f"{members} members pay {premium}, not {PREMIUMS[members]}")

    return best_seconds(price)
