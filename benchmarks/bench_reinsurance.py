"""Claims-difference cover should take time by the cohort, and hardly any by the member."""

from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path

from harness import GRADUA, Comparison, run, time_best_call

from gradua.steps.commands.check import check

PATHS = 100_000
MOST_RATIO = 5
COHORTS, MOST_MIXED_RATIO, MOST_MEGABYTES = 40, 50, 2000
PREMIUMS = {5: 0.04065, 300: 0.00614}
"""Operation I of Pociello (2000), recomputed."""


def compare(folder: Path) -> Iterator[Comparison]:
    small, large = (_time_like_members(folder, members) for members in PREMIUMS)
    yield Comparison(
        work=f"Claims-difference cover, 300 members, {PATHS:,} paths",
        peer="The same for 5 members",
        measured=f"{large:.2f} s against {small:.2f} s: {large / small:.1f} times",
        target=f"under {MOST_RATIO} times",
        met=large / small < MOST_RATIO,
    )
    yield _compare_mixed_group(folder)


def _compare_mixed_group(folder: Path) -> Comparison:
    """Every cohort has an age of its own, so none shares another's basic premium."""
    cohorts = ", ".join(f"{{ count = 25, age = {20 + n} }}" for n in range(COHORTS))
    like = _write_study(folder / "like.toml", "[{ count = 1000, age = 40 }]")
    mixed = _write_study(folder / "mixed.toml", f"[{cohorts}]")
    one = time_best_call(lambda: check(like, folder / "gradua.duckdb"))
    many = run([*GRADUA, "check", mixed], folder)
    ratio = many.seconds / one
    return Comparison(
        work=f"Claims-difference cover, 1,000 members in {COHORTS} cohorts, {PATHS:,} paths",
        peer="One cohort of their mean age",
        measured=f"{many.seconds:.0f} s against {one:.2f} s: {ratio:.0f} times, in "
        f"{many.peak_megabytes:.0f} MB",
        target=f"under {MOST_MIXED_RATIO} times, and {MOST_MEGABYTES:,} MB",
        met=ratio < MOST_MIXED_RATIO and many.peak_megabytes < MOST_MEGABYTES,
    )


def _write_study(study: Path, members: int | str) -> Path:
    basis = files("gradua.data").joinpath("group_reinsurance.toml").read_text(encoding="utf-8")
    basis = basis.replace('ages = "30-110"', 'ages = "20-110"')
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
    return study


def _time_like_members(folder: Path, members: int) -> float:
    study = _write_study(folder / f"group_of_{members}.toml", members)

    def price() -> None:
        rows = check(study, folder / "gradua.duckdb")["reinsurance"]
        premium = rows.query("item == 'premium'")["value"].item()
        if abs(premium / PREMIUMS[members] - 1) > 0.03:
            raise RuntimeError(f"{members} members pay {premium}, not {PREMIUMS[members]}")

    return time_best_call(price)
