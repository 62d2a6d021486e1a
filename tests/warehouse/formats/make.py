"""Stores a warehouse of the current format, for later releases to open. Run it once a format."""

import lzma
import os
import shutil
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2]))

from gradua.steps.plan import Plan
from gradua.steps.release.approvals import approve, promote
from gradua.warehouse.format import FORMAT
from gradua.warehouse.reading import Warehouse
from support import DATA, build_here

FOLLOWER = """
[sources.widows]
published = "cmi_deaths.widows"

[rates.loaded]
source = "widows"
q = "min(1.1 * q, 1)"
"""

if __name__ == "__main__":
    os.environ["GRADUA_USER"] = "gradua"
    provenance = Plan.provenance
    Plan.provenance = lambda plan: provenance(plan) | {"study_path": plan.document.path.name}
    with tempfile.TemporaryDirectory() as name:
        folder, path = Path(name), Path(name) / "gradua.duckdb"
        shutil.copytree(DATA, folder, dirs_exist_ok=True)
        for own in Path(__file__).parent.glob("*.toml"):
            shutil.copy(own, folder)
        for study in sorted(folder.glob("*.toml")):
            build_here(study, path)
        (folder / "follower.toml").write_text(FOLLOWER)
        build_here(folder / "follower.toml", path)
        build_here(folder / "follower.toml", path, force=True, hold=True, note="Held")
        promote(Warehouse(path), "follower", 2, "Released")
        os.environ["GRADUA_USER"] = "reviewer"
        approve(Warehouse(path), "blocks", 1, "Reviewed")
        with lzma.open(Path(__file__).with_name(f"{FORMAT}.duckdb.xz"), "xb") as stored:
            stored.write(path.read_bytes())
