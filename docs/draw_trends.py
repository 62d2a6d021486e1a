"""Draw the pictures of trends.md, from its first study. Run it from anywhere."""

import re
import shutil
import tempfile
from pathlib import Path

import gradua
from gradua.steps.trends import charts

DOCS = Path(__file__).parent

if __name__ == "__main__":
    page = (DOCS / "trends.md").read_text("utf-8")
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(DOCS.parent / "data", Path(folder) / "data")
        study = Path(folder) / "longevity.toml"
        study.write_text(re.findall(r"```toml.*?\n(.*?)```", page, re.DOTALL)[0], "utf-8")
        tables = gradua.check(study)
    figures = {
        "trend-fan": charts.plot_expectancies(tables["trend_expectancies"], tables["trends"]),
        "trend-maps": charts.plot_maps(tables["trends"], tables["trend_cells"]),
    }
    for name, figure in figures.items():
        figure.savefig(DOCS / "images" / f"{name}.png", dpi=110)
