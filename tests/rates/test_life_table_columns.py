"""A given table agrees with its own data, whichever of its columns the study names."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from rate_cases import RATE, SOURCE, rows

from gradua.errors import InputError

TABLE = SOURCE + 'kind = "table"\n' + RATE
STARTS = np.array([0, 1, *range(5, 90, 5)])


def survive(age):
    """Makeham's law."""
    return np.exp(-0.001 * age - 3e-5 * (np.exp(0.1 * age) - 1) / 0.1)


def write_abridged(*columns, first_ages_only=False, **headings):
    ends = np.append(STARTS[1:], 140)
    lived = [
        np.trapezoid(survive(t := np.linspace(a, b, 2000)), t)
        for a, b in zip(STARTS, ends, strict=True)
    ]
    labels = [f"{a}-{b - 1}" for a, b in pairwise(STARTS)]
    deaths = survive(STARTS) - survive(ends)
    table = pd.DataFrame(
        {
            "age": [*(STARTS[:-1] if first_ages_only else labels), "85+"],
            "lx": 1e5 * survive(STARTS),
            "qx": np.append((deaths / survive(STARTS))[:-1], 1),
            "mx": deaths / lived,
            "ex": np.cumsum(lived[::-1])[::-1] / survive(STARTS),
        }
    )
    return table, {"d.csv": table[["age", *columns]].rename(columns=headings).to_csv(index=False)}


@pytest.mark.parametrize("first_ages_only", [False, True])
@pytest.mark.parametrize(
    ("entry", "columns", "headings"),
    [
        ('l = "lx"', ["lx", "ex"], {}),
        ('l = "lx / 1000"\nfractional = "udd"', ["lx", "mx"], {}),
        ('q = "nqx"', ["qx", "mx"], {"qx": "nqx"}),
        ('q = "qx"', ["qx", "lx", "ex"], {}),
        ('q = "qx"', ["qx", "mx"], {}),
    ],
)
def test_an_abridged_table_gives_back_its_survivors(
    run_study, entry, columns, headings, first_ages_only
):
    table, files = write_abridged(*columns, first_ages_only=first_ages_only, **headings)

    result = run_study(f"{TABLE}{entry}\nlife_table = true", files)

    life = rows(result, table="life_tables")
    assert life.l[STARTS].tolist() == approx(table.lx.tolist(), rel=1e-9)
    assert life.e[85] == approx(table.ex.iloc[-1], rel=1e-6)
    assert life.e[0] == approx(table.ex[0], rel=0.005)
    assert "caution" not in set(result["notes"].kind)


def test_a_bare_q_in_bands_is_yearly_and_draws_a_caution(run_study):
    result = run_study(TABLE + 'q = "qx"', {"d.csv": "age,qx\n60-64,0.01\n65-69,0.02\n"})
    assert rows(result).q[[60, 64, 65]].tolist() == [0.01, 0.01, 0.02]
    assert "`nqx`" in result["notes"].query("topic == 'banded_q'").text.item()


@pytest.mark.parametrize(
    ("entry", "q"),
    [
        ("l = { 60 = 1000, 61 = 900, 62 = 450, 63 = 0, 64 = 0 }", [0.1, 0.5, 1]),
        ("l = { 60 = 1000, 61 = 900, 62 = 450 }", [0.1, 0.5]),
        ('l = "63 - age"\nages = "60-62"', [1 / 3, 1 / 2, 1]),
    ],
)
def test_survivors_written_in_the_study(run_study, entry, q):
    assert rows(run_study("[rates.a]\n" + entry)).q.tolist() == approx(q)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,lx\n60,1000\n61,1010\n62,900\n", "from 1000 to 1010 after age 60"),
        ("age,lx\n60,1000\n61,990\n62,980\n64,900\n65,800\n", "no 'lx' at age 62"),
    ],
)
def test_survivors_that_rise_or_skip_an_age_are_refused(run_study, text, message):
    with pytest.raises(InputError, match=message):
        run_study(TABLE + 'l = "lx"', {"d.csv": text})


@pytest.mark.parametrize(
    "extension",
    ['"kannisto"', '"gompertz"', '"coale_kisker"', '{ method = "kannisto", from_age = 80 }'],
)
def test_an_open_band_keeps_its_rate_under_any_extension(run_study, extension):
    table, files = write_abridged("mx")
    entry = f'mu = "mx"\nextension = {extension}\nclosing_age = 120\nlife_table = true'

    life = rows(run_study(TABLE + entry, files), table="life_tables")

    assert life.e[85] == approx(table.ex.iloc[-1], rel=1e-3)
    assert life.l[95] == approx(1e5 * survive(95), rel=0.15)


def test_each_year_keeps_its_own_open_band(run_study):
    table, _ = write_abridged()
    years = pd.concat([table.assign(year=2000), table.assign(year=2001, mx=0.8 * table.mx)])
    entry = 'mu = "mx"\nextension = "kannisto"\nclosing_age = 120\nlife_table = true'
    result = run_study(TABLE + entry, {"d.csv": years[["age", "year", "mx"]].to_csv(index=False)})
    e = rows(result, table="life_tables").e[85]
    assert e.tolist() == approx(np.array([1, 1.25]) * table.ex.iloc[-1], rel=1e-3)


def test_a_fitted_open_band_keeps_its_rate_under_a_tail_that_ignores_it(run_study):
    table, _ = write_abridged()
    data = table.assign(exposure=1e5, deaths=1e5 * table.mx)[["age", "exposure", "deaths"]]
    entry = 'extension = "coale_kisker"\nclosing_age = 120\nlife_table = true'
    result = run_study(SOURCE + RATE + entry, {"d.csv": data.to_csv(index=False)})
    assert rows(result, table="life_tables").e[85] == approx(table.ex.iloc[-1], rel=0.01)


@pytest.mark.parametrize("given", ["q = 0.03", "mu = 0.03"])
def test_a_rate_named_as_a_scale_stands_for_the_figure_given(run_study, given):
    study = f"""[rates.trend]\n{given}\n[rates.a]\nq = 0.1\nages = "70-71"\nyears = "2020-2050"
        improvement = {{ scale = "trend", base_year = 2020 }}"""
    assert rows(run_study(study), index=["age", "year"]).q[70, 2050] == approx(0.1 * 0.97**30)
