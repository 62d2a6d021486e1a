"""Danish diabetes: incidence derived from prevalence and mortality, beside the register's own.

    python docs/draw_prevalence.py FOLDER

FOLDER holds epi_pr.csv and epi_DMepi.csv: the data sets `pr` and `DMepi` of the R package Epi
(Carstensen and others), saved with write.csv(..., row.names = FALSE).
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from gradua.steps.commands.check import check

SMOOTH = 'fit_ages = "20-99"\ncentre = 60\nscale = 40'
RATES = {  # Name -> events, exposure.
    "onset": ("X", '"Y.nD"'),
    "death_well": ('"D.nD"', '"Y.nD"'),
    "death_ill": ('"D.DM"', '"Y.DM"'),
    "death_all": ('"D.nD" + "D.DM"', '"Y.nD" + "Y.DM"'),
}
MODELS = {  # Name -> its prevalence, its further settings, its label.
    "snapshot_stationary": ("snapshot", "", "Stationary, from the 2010 count"),
    "stationary": ("pooled", "", "Stationary, from the register"),
    "known_trend": ("pooled", "prevalence_trend = 0.04", "Prevalence rising by 4% a year"),
    "two_surveys": ("by_year", "", "Two surveys, 2009 and 2010"),
}


def write_study(folder: Path) -> str:
    register = f"path = '{folder / 'epi_DMepi.csv'}'\nby = ['sex']"
    rows = "from raw where P in (2009, 2010) and A between 20 and 99"
    shares = f'states = ["well", "ill"]\ndegree = 5\n{SMOOTH}'
    parts = [
        f"""[sources.{name}_counts]\n{register}
sql = '''select sex, A as age, sum({events}) as events, sum({exposure}) as exposure
{rows} group by all'''
[rates.{name}]\nsource = "{name}_counts"\nmethod = "gm"\nr = 0\ns = 6\n{SMOOTH}"""
        for name, (events, exposure) in RATES.items()
    ]
    parts.append(
        f"""[sources.count]\npath = '{folder / "epi_pr.csv"}'\nkind = "survey"\nby = ["sex"]
sql = "select sex, A as age, N as surveyed, X as ill from raw"
[sources.register]\n{register}\nkind = "survey"
sql = '''select sex, A as age, P as year, "Y.nD" + "Y.DM" as surveyed, "Y.DM" as ill {rows}'''
[prevalence.snapshot]\nsource = "count"\n{shares}
[prevalence.pooled]\nsource = "register"\n{shares}
[prevalence.by_year]\nsource = "register"\nover = ["age", "year"]\n{shares}"""
    )
    parts += [
        f"""[models.{name}]\nkind = "prevalence"\nprevalence = "{prevalence}"\nages = "20-98"
mortality = "death_all"\nrelative_risk.ill = "death_ill / death_well"\non_invalid = "nearest"
draws = 0\n{settings}"""
        for name, (prevalence, settings, _) in MODELS.items()
    ]
    return "\n".join(parts)


def derive_incidence(folder: Path) -> pd.DataFrame:
    """The probability of being well at an age and ill a year on, by sex and age."""
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "diabetes.toml"
        path.write_text(write_study(folder.resolve()), encoding="utf-8")
        result = check(path, Path(scratch) / "gradua.duckdb")
    moves = result["transitions"].query("from_state == 'well' and to_state == 'ill'")
    table = moves.pivot(index=["segment", "age"], columns="name", values="probability")
    forces = -np.log1p(-result["rates"].pivot(index=["segment", "age"], columns="name", values="q"))
    leaving, dying = forces["onset"] + forces["death_well"], forces["death_ill"]
    table["observed"] = forces["onset"] * (np.exp(-dying) - np.exp(-leaving)) / (leaving - dying)
    return table


def draw(table: pd.DataFrame, target: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 4), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, (segment, title) in zip(
        panels, {"sex=M": "Men", "sex=F": "Women"}.items(), strict=True
    ):
        own = 1000 * table.loc[segment].loc[:90]
        axes.plot(own["observed"], color="black", linewidth=2.2, label="Observed in the register")
        for name, (_, _, label) in reversed(MODELS.items()):
            axes.plot(own[name], linestyle="--" if "stationary" in name else "-", label=label)
        axes.set(title=title, xlabel="Age", xlim=(20, 90))
        axes.spines[["top", "right"]].set_visible(False)
    panels[0].set(ylabel="New cases in a year, per 1,000", ylim=(0, None))
    panels[1].legend(frameon=False, loc="upper left", fontsize=9)
    figure.savefig(target, dpi=110)


if __name__ == "__main__":
    found = derive_incidence(Path(sys.argv[1]))
    draw(found, Path(__file__).parent / "images" / "danish-diabetes.png")
    ratios = found[list(MODELS)].div(found["observed"], axis=0)
    print(ratios.query("age in (40, 50, 60, 70, 80)").unstack("segment").T.round(2))
