import runpy

import numpy as np
import pandas as pd
import pytest

from gradua.transforms.prevalence import sullivan
from support import DATA, ROOT, shared

AGES = [40, 50, 60, 70, 80]
DERIVED_OVER_OBSERVED = {
    ("snapshot_stationary", "M"): [0.81, 0.79, 0.75, 0.62, 0.45],
    ("snapshot_stationary", "F"): [0.81, 0.68, 0.73, 0.80, 0.68],
    ("stationary", "M"): [0.69, 0.70, 0.63, 0.42, 0.22],
    ("stationary", "F"): [0.64, 0.60, 0.59, 0.53, 0.36],
    ("two_surveys", "M"): [0.93, 0.96, 0.97, 0.93, 0.93],
    ("two_surveys", "F"): [0.89, 0.94, 0.96, 0.94, 0.96],
}
OBSERVED = {"M": [2.67, 6.34, 10.96, 13.42, 11.48], "F": [1.97, 4.13, 7.03, 9.32, 9.06]}


def test_danish_diabetes():
    """The figures are from a separate calculation, which takes each rate at mid-year."""
    script = runpy.run_path(ROOT / "docs" / "draw_prevalence.py")

    table = script["derive_incidence"](shared("samples/prevalence/epi_pr.csv").parent)

    for (model, sex), ratios in DERIVED_OVER_OBSERVED.items():
        own = table.loc[f"sex={sex}"].loc[AGES]
        assert (1000 * own.observed).tolist() == pytest.approx(OBSERVED[sex], abs=0.01)
        assert (own[model] / own.observed).tolist() == pytest.approx(ratios, abs=0.01)
    men, women = table.loc["sex=M"], table.loc["sex=F"]
    assert list(women.query("snapshot_stationary == 0").index) == list(range(92, 99))
    assert list(men.query("stationary == 0").index) == [96, 97, 98]
    assert list(men.query("two_surveys == 0").index) == [97, 98]
    assert women.two_surveys.min() > 0


def manual(sheet, **columns):
    """A sheet of Jagger and others' guide to the Sullivan method."""
    path = shared("samples/prevalence/sullivan_manual_jun2007.en.xls")
    cells = pd.read_excel(path, sheet, header=None, skiprows=5, engine="calamine").replace(
        "85+", 85
    )
    return pd.DataFrame({name: cells[ord(c) - ord("A")] for name, c in columns.items()}).astype(
        float
    )


@pytest.mark.parametrize(
    ("sheet", "columns", "row", "at_birth", "at_65"),
    [
        ("Ex 1", "GHK", 65, (81.4152, 66.5732), (19.8660, 12.2951)),
        ("Ex 4", "IJM", 14, (81.3719, 66.5423), (19.8280, 12.2695)),
    ],
)
def test_sullivan_manual(sheet, columns, row, at_birth, at_65):
    alive, lived, disabled = manual(sheet, **dict(zip("lLp", columns, strict=True))).to_numpy().T

    years = sullivan.compute_expectancies(alive, lived, np.stack([1 - disabled, disabled], axis=1))

    assert (years[0].sum(), years[0, 0]) == pytest.approx(at_birth, abs=5e-5)
    assert (years[row].sum(), years[row, 0]) == pytest.approx(at_65, abs=5e-5)


def test_sullivan_manual_through_a_study(run_study):
    bands = manual("Ex 4", age="A", m="F", alive="I", lived="J", share="M", surveyed="R")
    alive = np.interp(np.arange(86), bands.age, bands.alive)
    labels = [f"{a:g}-{b - 1:g}" for a, b in zip(bands.age, bands.age[1:], strict=False)] + ["85+"]
    survey = bands[["surveyed"]].assign(age=labels, disabled=bands.share * bands.surveyed)
    life = pd.DataFrame({"age": range(85), "qx": 1 - alive[1:] / alive[:-1]})

    result = run_study(
        f"""
        sources.life = {{ path = "life.csv", kind = "table" }}
        sources.survey = {{ path = "survey.csv", kind = "survey" }}
        rates.young = {{ source = "life", q = "qx", fractional = "udd" }}
        rates.women = {{ mu = "where(age < 85, young, {bands.m.iloc[-1]})", ages = "0-160" }}
        [prevalence.shares]
        source = "survey"
        states = ["free", "disabled"]
        population = "women"
        """,
        {"life.csv": life.to_csv(index=False), "survey.csv": survey.to_csv(index=False)},
    )

    free = result["health_expectancies"].query("state == 'free'").set_index(["basis", "age"])
    assert free.years["crude", 65] == pytest.approx(12.2695, abs=5e-5)
    assert free.se["crude"][[0.0, 65.0]].tolist() == pytest.approx([0.355173, 0.219138], abs=5e-7)
    # The manual has infants die early in their year, where this life table spreads them evenly.
    infants = (alive[:2].mean() - bands.lived[0]) / alive[0]
    assert free.years["crude", 0] - infants == pytest.approx(66.5423, abs=5e-5)
    assert free.years["fitted", 65] == pytest.approx(12.2695, abs=2 * 0.219138)


def test_long_term_care_ends_in_a_closed_table_with_bands(run_study):
    result = run_study(DATA / "long_term_care.toml")

    moves = result["transitions"].query("segment == 'sex=female' and name == 'care'")
    shares = result["prevalence"].query("segment == 'sex=female' and age == 65").set_index("state")
    years = result["expectancies"].query("segment == 'sex=female' and age == 65")
    life = result["life_tables"].query("segment == 'sex=female' and age == 65").e.item()
    premiums = result["valuations"].query("item == 'premium'")
    assert (moves.query("age == 110 and to_state == 'dead'").probability == 1).all()
    assert shares.fitted @ years.groupby("start_state").years.sum() == pytest.approx(life, abs=0.01)
    assert ((premiums.lower < premiums.value) & (premiums.value < premiums.upper)).all()
    assert result["notes"].text.str.contains("understates incidence").any()
