"""Draws docs/images/waves.png, from the study in the tutorial on survey waves."""

import re
import tempfile
from pathlib import Path

import gradua
from gradua.steps.models.visit_charts import plot_visit_moves

DOCS = Path(__file__).parent

if __name__ == "__main__":
    page = (DOCS / "tutorials" / "survey-waves.md").read_text(encoding="utf-8")
    [study] = re.findall(r'```toml title="waves.toml"\n(.*?)\[contracts', page, re.DOTALL)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "waves.toml"
        path.write_text(study.replace("data/", f"{DOCS.parent.as_posix()}/data/"), encoding="utf-8")
        moves = gradua.check(path)["visit_moves"]
    plot_visit_moves(moves).savefig(DOCS / "images" / "waves.png", dpi=110)
