"""A rate taken from another study prices a contract as it does in its own."""

import numpy as np
import pytest
from pytest import approx

import gradua
from gradua.errors import InputError

COVER = """
[models.life]
transitions.alive.dead = "{rate}"

[contracts.cover]
model = "life"
ages = 62
term = 10
interest = 0.03
premium = {{ states = "alive", frequency = 12 }}
benefits.death = {{ kind = "lump_sum", to = "dead", amount = 1000, frequency = "continuous" }}
"""
SELECT = """
[rates.select]
mu = "mortality * (0.5 + 0.25 * duration)"
age_is = "entry"
duration_since = "issue"
ages = "60-65"
select_years = 2
ultimate = "mortality"
"""


def follow(project, rate, keys, more=""):
    study = project.folder / "follower.toml"
    source = f'[sources.table]\npublished = "small.{rate}"\n'
    study.write_text(f'{source}[rates.taken]\nsource = "table"\n{keys}\n{more}')
    project.build(study)
    return gradua.open(project.path)


def read_premiums(reader, study):
    rows = reader.tables(study)["valuations"].query("item == 'premium' and scenario == 'base'")
    return rows.sort_values("segment")


@pytest.mark.parametrize(
    ("rate", "keys"), [("mortality", 'q = "q"'), ("mortality", 'mu = "mu"'), ("select", 'q = "q"')]
)
def test_the_premium_and_its_band_are_those_of_the_first_study(project, rate, keys):
    project.add(SELECT + COVER.format(rate=rate))
    project.build()

    reader = follow(project, rate, keys, COVER.format(rate="taken"))

    own, taken = (read_premiums(reader, study) for study in ("small", "follower"))
    assert taken["value"].tolist() == approx(own["value"].tolist(), rel=1e-7)
    # Their draws are independent, and a few hundred of them place a band's width to about 5%.
    widths = [(rows["upper"] - rows["lower"]).tolist() for rows in (taken, own)]
    assert widths[0] == approx(widths[1], rel=0.2)
    quote = reader.value("follower.cover", age=62).sort_values("segment")
    assert quote["premium"].tolist() == approx(own["value"].tolist(), rel=1e-7)


def test_a_scaled_q_is_exact_and_keeps_the_shape_and_the_relative_error(project):
    project.build()

    reader = follow(project, "mortality", 'q = "0.8 * q"')

    own, taken = reader.show("small.mortality"), reader.show("follower.taken")
    assert taken["q"].tolist() == approx((0.8 * own["q"]).tolist(), rel=1e-9)
    shapes = [(rows["mu"] / -np.log1p(-rows["q"])).tolist() for rows in (taken, own)]
    assert shapes[0] == approx(shapes[1], rel=1e-9)
    assert (taken["se"] / taken["mu"]).tolist() == approx(
        (own["se"] / own["mu"]).tolist(), rel=0.04
    )


def test_a_stated_fractional_assumption_replaces_the_shape(project):
    project.build()

    taken = follow(project, "mortality", 'q = "q"\nfractional = "udd"').show("follower.taken")

    assert taken["mu"].tolist() == approx(taken["q"].tolist())


def test_a_rate_within_years_comes_whole(project):
    project.add('[rates.recovery]\nmu = "6 * exp(-3 * duration)"\nages = "40-41"')
    project.add("durations = [0, 0.25, 0.5, 1]")
    project.build()

    reader = follow(project, "recovery", 'q = "q"\ndurations = [0, 0.25, 0.5]')

    taken = reader.show("follower.taken")
    assert taken["mu"].tolist() == approx((6 * np.exp(-3 * taken["duration"])).tolist())


def test_namesakes_in_the_two_studies_share_neither_draws_nor_stresses(project):
    project.build()
    namesake = project.study.read_text().partition("[sources")[2]
    gap = '[rates.gap]\nmu = "taken / mortality"\n'
    stress = "scenarios.heavy = { scale = { mortality = 2 } }"

    reader = follow(
        project,
        "mortality",
        'mu = "mu"',
        f"[sources{namesake}{gap}{COVER.format(rate='gap * mortality')}{stress}",
    )

    own, ratio = reader.show("small.mortality"), reader.show("follower.gap")
    assert ratio["se"].tolist() == approx((2**0.5 * own["se"] / own["mu"]).tolist(), rel=0.1)
    premiums = reader.tables("follower")["valuations"].query("item == 'premium'")
    base, heavy = (rows["value"].tolist() for _, rows in premiums.groupby("scenario"))
    assert heavy == approx(base)


def test_it_verifies_and_passes_on_to_a_third_study(project, prefect_api):
    project.build()
    follow(project, "mortality", 'q = "q"')
    third = project.folder / "third.toml"
    third.write_text('[sources.s]\npublished = "follower.taken"\n[rates.r]\nsource = "s"\nq = "q"')
    project.build(third)

    assert project.run("verify", "third").status == 0
    last, own = (gradua.open(project.path).show(e) for e in ("third.r", "small.mortality"))
    assert last["mu"].tolist() == approx(own["mu"].tolist(), rel=1e-9)
    assert last["se"].notna().all()


def test_a_table_that_no_rebuild_gives_comes_bare_with_a_caution(project):
    project.add('[rates.recovery]\nmu = "6"\nages = "40-41"')
    project.add('[rates.weekly]\nmu = "recovery * exp(-duration)"\ndurations = [0, 0.5]')
    project.build()
    project.tamper("update history.rates set q = q * 0.99")

    reader = follow(project, "mortality", 'q = "q"')

    assert "bare_table" in set(reader.tables("follower")["notes"]["topic"])
    taken = reader.show("follower.taken")
    assert taken["q"].tolist() == reader.show("small.mortality")["q"].tolist()
    with pytest.raises(InputError, match="its yearly q alone would misstate it"):
        follow(project, "weekly", 'q = "q"')
