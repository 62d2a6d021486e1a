"""Draw the pictures of choosing-a-method.md. Run it from anywhere."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gradua.transforms.graduation.experience import Experience
from gradua.transforms.graduation.fitting import fit_method
from gradua.transforms.graduation.registry import load_method
from gradua.transforms.variation import find_band_limits

DOCS = Path(__file__).parent
DATA = DOCS.parent / "data"
BLUE, GREY = "#1f5fa8", "#6b6b6b"


def draw_panel(axes: Axes, experience: Experience, method: str, **settings: object) -> None:
    result = fit_method(experience, load_method(method)(**settings))
    at, curve = experience.parts, result.graduation.curve
    mu = np.where(result.defined, curve.mu(at), np.nan)
    lower, upper = find_band_limits(curve.drawn(method, np.arange(4000)).mu(at))
    seen = experience.events > 0
    axes.fill_between(at.age, lower, upper, result.defined, color=BLUE, alpha=0.2, linewidth=0)
    axes.plot(at.age[seen], experience.crude[seen], ".", color=GREY, markersize=3.5)
    axes.plot(at.age, mu, color=BLUE, linewidth=1.4)
    given = "".join(f", {key} = {value}" for key, value in settings.items())
    parameters = result.graduation.effective_parameters
    axes.set_title(f"{method}{given}\n{parameters:.3g} parameters", loc="left", fontsize=9)
    axes.spines[["top", "right"]].set_visible(False)


def draw(name: str, experience: Experience, methods: list[dict], **scale: object) -> None:
    figure = Figure(figsize=(9.5, 5.6), layout="constrained")
    grid = figure.subplots(2, 3, sharex=True, sharey=True)
    for axes, settings in zip(grid.flat, methods, strict=True):
        draw_panel(axes, experience, **settings)
        axes.set(**scale)
    figure.supxlabel("Age", fontsize=10)
    figure.supylabel("Intensity a year", fontsize=10)
    figure.savefig(DOCS / "images" / f"methods-{name}.png", dpi=110)


def name_methods(*methods: str) -> list[dict]:
    return [{"method": method} for method in methods]


def main() -> None:
    widows = pd.read_csv(DATA / "cmi-1979-82-deaths.csv")
    draw(
        "thin",
        Experience.by_age(widows.age, widows.deaths, widows.exposure),
        name_methods(
            "auto", "gompertz", "makeham", "local_polynomial", "regression_spline", "kernel"
        ),
        yscale="log",
        ylim=(1e-4, 3),
    )
    men = pd.read_csv(DATA / "us-2016-deaths.csv").query("sex == 'male'")
    laws = name_methods("auto", "makeham", "heligman_pollard", "fractional_polynomial")
    draw(
        "national",
        Experience.by_age(men.age + 0.5, men.deaths, men.exposure),
        [*laws, *name_methods("regression_spline"), {"method": "kernel", "bandwidth": 3}],
        yscale="log",
    )
    claims = pd.read_csv(DATA / "cmi-1975-78-inceptions.csv")
    spencer = {"method": "moving_average", "weights": "spencer_21"}
    draw(
        "sickness",
        Experience.by_age(claims.age, claims.inceptions, claims.exposure, variance_factor=2.3),
        [
            *name_methods("auto", "gompertz"),
            {"method": "gm", "s": 3},
            *name_methods("kernel", "dynamic"),
            spencer,
        ],
    )


if __name__ == "__main__":
    main()
