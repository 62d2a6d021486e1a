"""Draw the README's picture, from the example that has its study."""

from pathlib import Path

import gradua
from gradua.steps.rates.charts import plot_fit

HERE = Path(__file__).parent

if __name__ == "__main__":
    version = gradua.check(HERE.parent / "data" / "cmi_deaths.toml")
    figure = plot_fit(
        version.rows("experience", "widows"), version.rows("rates", "widows"), "nearest"
    )
    figure.set_size_inches(8, 3.8)
    figure.savefig(HERE / "images" / "widows.png", dpi=110)
