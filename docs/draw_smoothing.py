"""Draw the picture of smoothing.md. Run it from anywhere."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gradua.transforms.graduation.auto import Auto
from gradua.transforms.graduation.experience import Experience
from gradua.transforms.graduation.penalised.whittaker import Whittaker
from gradua.transforms.variation import Z_95

DOCS = Path(__file__).parent
BLUE, ORANGE = "#1f5fa8", "#c8641b"


def main() -> None:
    men = pd.read_csv(DOCS.parent / "data" / "us-2016-deaths.csv").query("sex == 'male'")
    ages, truth = men.age.to_numpy() + 0.5, (men.deaths / men.exposure).to_numpy()
    figure = Figure(figsize=(9.5, 3.4), layout="constrained")
    panels, random = figure.subplots(1, 3, sharey=True), np.random.default_rng(0)
    for axes, deaths in zip(panels, (200, 2_000, 20_000), strict=True):
        exposure = men.exposure.to_numpy() * deaths / men.deaths.sum()
        sample = Experience.by_age(ages, random.poisson(exposure * truth), exposure)
        auto, plain = (method.graduate(sample).curve for method in (Auto(), Whittaker()))
        mu = auto.mu(sample.parts)
        reach = np.exp(Z_95 * auto.se(sample.parts) / mu)
        axes.fill_between(ages, mu / reach, mu * reach, color=BLUE, alpha=0.18, linewidth=0)
        axes.plot(ages, truth, "k:", linewidth=1.2, label="true: US males, 2016")
        axes.plot(ages, plain.mu(sample.parts), color=ORANGE, linewidth=1.2, label="whittaker")
        axes.plot(ages, mu, color=BLUE, linewidth=1.4, label="auto, with its 95% band")
        axes.set(yscale="log", xlabel="age")
        axes.set_title(f"About {deaths:,} deaths", loc="left", fontsize=10)
        axes.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel("mu")
    panels[0].legend(frameon=False, fontsize=8, loc="upper left")
    figure.savefig(DOCS / "images" / "auto.png", dpi=110)


if __name__ == "__main__":
    main()
