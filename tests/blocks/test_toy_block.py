"""A new block is one folder and one line. It runs in a process of its own, as it adds a table."""

import json
import subprocess
import sys
from pathlib import Path

import pandas as pd

SESSION = """
import json, sys
from pathlib import Path
from gradua.steps.block import BLOCKS

BLOCKS.add("tallies")

from support import Project

project = Project(Path(sys.argv[1]))
project.add('[tallies.all_deaths]\\nsource = "deaths"\\nmax_change = 0.01')
said = {"check": project.run("check", "small.toml"), "build": project.run("build", "small.toml")}
project.write_data(extra_deaths=100)
said |= {
    "held": project.run("build", "small.toml"),
    "diff": project.run("diff", "small", 1, 2),
    "explain": project.run("explain", "small.all_deaths"),
    "report": project.run("report", "small", "-o", "small.html"),
    "export": project.run("export", "small.all_deaths", "-o", "tallies.csv"),
    "verify": project.run("verify", "small"),
}
project.tamper("update history.tallies set total = 0")
said["tampered"] = project.run("verify", "small")
print(json.dumps({name: [result.status, result.out] for name, result in said.items()}))
"""


def test_it_is_checked_built_gated_reported_compared_exported_and_verified(
    tmp_path, prefect_api, monkeypatch
):
    here = Path(__file__).parent
    monkeypatch.setenv("PYTHONPATH", str(here), prepend=":")
    monkeypatch.setenv("PYTHONPATH", str(here.parent), prepend=":")

    done = subprocess.run([sys.executable, "-c", SESSION, tmp_path], capture_output=True, text=True)

    assert done.returncode == 0, done.stderr
    said = json.loads(done.stdout.splitlines()[-1])
    assert {name for name, (status, _) in said.items() if status} == {"held", "tampered"}
    assert "Events in all" in said["check"][1]
    assert "a total" in said["held"][1] and "a total" in said["diff"][1]
    assert "tallies.total" in said["tampered"][1]
    assert "Events in all" in (tmp_path / "small.html").read_text("utf-8")
    deaths = pd.read_csv(tmp_path / "deaths.csv").groupby("sex")["deaths"].sum()
    assert pd.read_csv(tmp_path / "tallies.csv")["total"].tolist() == (deaths - [100, 0]).tolist()
