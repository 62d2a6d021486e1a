"""Draw docs/images/models-sickness.png from the example study data/disability.toml."""

import tempfile
from pathlib import Path

from matplotlib.figure import Figure

from gradua.steps.commands.check import check
from gradua.transforms.rates.domain import WEEKS_A_YEAR

DOCS = Path(__file__).parent


def draw() -> None:
    with tempfile.TemporaryDirectory() as folder:
        tables = check(DOCS.parent / "data" / "disability.toml", Path(folder) / "gradua.duckdb")
    metrics = tables["metrics"].assign(weeks=lambda m: (m["duration"] * WEEKS_A_YEAR).round())
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    continuance = metrics.query("item == 'continuance:disabled' and age in (30, 45, 60)")
    for age, rows in continuance.groupby("age"):
        left.plot(rows["weeks"], rows["value"], marker=".", label=f"Onset at {age:g}")
    left.set(title="Continuance", xlabel="Weeks since onset", ylabel="Still disabled", ylim=(0, 1))
    for weeks, rows in metrics.query("item == 'claim_inception_rate:disabled'").groupby("weeks"):
        right.plot(rows["age"], rows["value"], label=f"Deferred {weeks:g} weeks")
    right.set(title="Claim inception rates", xlabel="Age", ylabel="Claims a year of life")
    for axes in (left, right):
        axes.legend(frameon=False)
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(DOCS / "images" / "models-sickness.png", dpi=110)


if __name__ == "__main__":
    draw()
