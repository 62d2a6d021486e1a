"""The panel fit against R's msm on the same visits, and its growth with their number."""

import sys
from collections.abc import Iterator
from pathlib import Path

from harness import Comparison, has_r, run
from simulated_visits import STATES, TRUTH, compute_intensity, simulate_visits

from gradua.steps.commands.check import check

STUDY = """
[sources.visits]
path = "{name}.csv"
kind = "records"

[models.lives]
source = "visits"
{method}
draws = 0
"""
STUDIES = 200
CONSTANT = 'method = "gm"\nfit = { s = 1 }'
OURS = """
import sys, time
from pathlib import Path
from gradua.steps.commands.check import check

check(Path("small.toml"), Path("unused.duckdb"))  # Loads the modules, as library() does in R.
start = time.perf_counter()
fits = check(Path(sys.argv[1]), Path("unused.duckdb"))["fits"]
print(time.perf_counter() - start, fits.query("chosen")["deviance"].iloc[0])
"""
MSM = """
library(msm)
start <- proc.time()
visits <- read.csv("people.csv")
visits$state <- match(visits$state, c("well", "ill", "dead"))
moves <- rbind(c(0, 1, 1), c(1, 0, 1), c(0, 0, 0))
fit <- msm(state ~ age, subject = id, data = visits, qmatrix = moves, gen.inits = TRUE,
           deathexact = 3, control = list(fnscale = nrow(visits)))
cat((proc.time() - start)[["elapsed"]], format(fit$minus2loglik, digits = 12))
"""


def compare(folder: Path) -> Iterator[Comparison]:
    _write_study(folder, "small", 200, CONSTANT)
    _write_study(folder, "people", 20_000, CONSTANT)
    ours, deviance, _ = min(_time_fit(folder, "people") for _ in range(3))
    measured, met = f"{ours:.2f} s", None
    if has_r("msm"):
        theirs, reached = map(float, run(["Rscript", "-e", MSM], folder).output.split())
        if not -1 < deviance - reached < 0.01:
            raise RuntimeError(f"-2 log L is {deviance}, and msm's is {reached}")
        measured, met = (
            f"{measured} against {theirs:.1f} s: {theirs / ours:.1f} times",
            theirs >= 10 * ours,
        )
    work = "Panel fit from a file, 20,000 people, constant intensities"
    yield Comparison(work, "R's msm", measured, "10 times as fast", met)

    for name, people in {"quarter": 50_000, "whole": 200_000}.items():
        _write_study(folder, name, people, "")
    (quarter, *_), (whole, _, megabytes) = (_time_fit(folder, n) for n in ("quarter", "whole"))
    yield Comparison(
        work="Panel fit, 200,000 people with up to five visits, constant against Gompertz",
        peer="The same for 50,000",
        measured=f"{whole:.1f} s, {whole / quarter:.1f} times as long; {megabytes:,.0f} MB",
        target="under 5 times, and 2 GB",
        met=whole < 5 * quarter and megabytes < 2_000,
    )
    yield _measure_cover(folder)


def _measure_cover(folder: Path) -> Comparison:
    """How often the published band of mu holds the truth, over every move at 65, 75 and 85."""
    covered, rejected = [], []
    for seed in range(STUDIES):
        _write_study(folder, "cover", 2_000, "", seed)
        tables = check(folder / "cover.toml", folder / "unused.duckdb")
        rejected.append(tables["fit_tests"].query("test == 'chi_square'")["p_value"].iloc[0] < 0.05)
        for move in TRUTH:
            label = "from_state={},to_state={}".format(*STATES[list(move)])
            rows = tables["rates"].query(f"segment == '{label}' and age in (65, 75, 85)")
            truth = compute_intensity(move, rows["age"].to_numpy())
            covered += ((rows["lower"] <= truth) & (truth <= rows["upper"])).tolist()
    cover = sum(covered) / len(covered)
    return Comparison(
        work=f"Panel fit's 95% bands, {STUDIES} studies of 2,000 people",
        peer="The simulated truth",
        measured=f"{cover:.1%} cover; chi-square rejects {sum(rejected) / STUDIES:.1%} of fits",
        target="93% to 97%",
        met=0.93 <= cover <= 0.97,
    )


def _write_study(folder: Path, name: str, people: int, method: str, seed: int = 1) -> None:
    simulate_visits(people, seed).to_csv(folder / f"{name}.csv", index=False)
    (folder / f"{name}.toml").write_text(STUDY.format(name=name, method=method), encoding="utf-8")


def _time_fit(folder: Path, name: str) -> tuple[float, float, float]:
    """Seconds from the file to the tables, -2 log L, and peak megabytes."""
    done = run([sys.executable, "-c", OURS, f"{name}.toml"], folder)
    seconds, deviance = map(float, done.output.split())
    return seconds, deviance, done.peak_megabytes
