"""Bases that the valuation tests share, and readers of their results."""

SMALL_TABLE = """
[rates.first]
q = { 25 = 0.03, 26 = 0.05, 27 = 0.06, 28 = 0.08, 29 = 0.09, 30 = 0.10, 31 = 0.11 }
[models.single]
kind = "annual"
transitions.alive.dead = "first"
"""

G82 = """
[rates.dying]
mu = "0.0005 + 10**(0.038 * age - 4.12)"
[models.g82]
ages = "20-70"
transitions.active = { disabled = "0.0004 + 10**(0.06 * age - 5.46)", dead = "dying" }
transitions.disabled.dead = "dying"
"""

SULT = """
[rates.sult]
mu = "0.00022 + 2.7e-6 * 1.124**age"
"""

SICKNESS = """
[models.sickness]
ages = "30-60"
transitions.active = { sick = 0.3, dead = 0.01 }
transitions.sick = { active = 2, dead = 0.05 }
"""

CARE_CHAIN = """
[models.care]
kind = "annual"
ages = "60-80"
transitions.well = { ill = "0.004 * age - 0.1", dead = 0.03 }
transitions.ill = { well = 0.2, dead = "0.003 * age" }
"""


def items(result, name="c", **where):
    rows = result["valuations"]
    for column, value in ({"name": name, "scenario": "base"} | where).items():
        rows = rows[rows[column] == value]
    assert rows["item"].is_unique
    return dict(zip(rows["item"], rows["value"], strict=True))


def reserves(result, state, name="c"):
    rows = result["reserves"]
    return rows[(rows["name"] == name) & (rows["state"] == state)].set_index("t")


def contract(name="c", **keys):
    """A contract's TOML. Each value is TOML too, and __ in a key stands for a dot."""
    lines = (f"{key.replace('__', '.')} = {value}" for key, value in keys.items())
    return "\n".join(["", f"[contracts.{name}]", *lines, ""])
