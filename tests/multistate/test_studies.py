"""Models as a study writes them, and the tables that they publish."""

import re

import numpy as np
import pytest
from scipy.integrate import quad

from gradua.errors import InputError
from support import DATA, shared

SELECT = "age,duration,q\n" + "".join(
    f"{age},{d},{(age - 29) / 10 + d / 100}\n" for age in (30, 31, 32) for d in range(3)
)
FITTED = f"""
[sources.deaths]
path = '{DATA / "cmi-1979-82-deaths.csv"}'
age_basis = "nearest"
[rates.death]
source = "deaths"
method = "gompertz"
"""


def models_of(name):
    """A worked study, less the entries that its models do not need."""
    path = shared(f"studies/{name}.toml")
    blocks = re.split(r"(?m)^(?=\[)", path.read_text().replace('"../', f'"{path.parent}/../'))
    return "".join(b for b in blocks if not re.match(r"\[(contracts|treaties|\w+\.recover)", b))


def column(frame, name, query):
    return frame.query(query)[name].tolist()


def test_the_worked_models_give_their_figures(run_study):
    sickness = run_study(models_of("sickness"))["transitions"].query("name == 'constant'")
    from_active = column(sickness, "probability", "age == 45 and from_state == 'active'")
    assert from_active == pytest.approx([0.8724441, 0.1144919, 0.0130640], abs=1e-6)
    from_sick = np.reshape(column(sickness, "probability", "from_state == 'sick'"), (-1, 3))
    assert np.abs(from_sick - [0.7632793, 0.2083910, 0.0283296]).max() < 1e-6
    men = run_study(models_of("disability"))["transitions"].query("segment == 'sex=male'")
    found = column(men, "probability", "age == 50 and from_state == 'active'")
    assert found[:2] == pytest.approx([0.993189623, 0.003244154], abs=1e-9)
    life = run_study(models_of("life"))
    found = column(life["transitions"], "probability", "age == 25 and from_state == 'alive_alive'")
    assert found == pytest.approx(np.kron([0.97, 0.03], [0.98, 0.02]))
    found = column(life["expectancies"], "years", "name == 'partner' and age == 22")
    assert found == pytest.approx([0.5 + 0.98 + 0.98 * 0.96 * (1 + 0.94 / 2)])


def test_expectancies_stop_at_each_stated_age(run_study):
    result = run_study("[models.m]\nto_ages = 65.5\ntransitions.alive.dead = 0.02")
    rows = result["expectancies"]
    assert rows["years"].to_numpy() == pytest.approx(
        -np.expm1(-0.02 * (rows.to_age - rows.age)) / 0.02
    )
    assert rows.groupby("to_age")["age"].max().to_dict() == {65.5: 65, 121: 120}
    assert "covers 0-120" in result["notes"]["text"].str.cat()


@pytest.mark.parametrize("kind", ["continuous", "annual"])
def test_a_select_table_is_read_by_age_at_issue(run_study, kind):
    study = f"""
        [sources.table]
        path = "select.csv"
        kind = "table"
        [rates.select]
        source = "table"
        q = "q"
        age_is = "entry"
        duration_since = "issue"
        [models.m]
        kind = "{kind}"
        transitions.alive.dead = "select"
    """
    rows = run_study(study, {"select.csv": SELECT})["transitions"]
    rows = rows.query("from_state == 'alive' and to_state == 'dead'")
    assert len(rows) == 9
    expected = (rows.age - rows.duration - 29) / 10 + rows.duration / 100
    assert rows["probability"].to_numpy() == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("recovery", ["0", "0 * duration"])
def test_expectancies_follow_a_cohort_through_the_years(run_study, recovery):
    rows = run_study(f"""
        [models.m]
        ages = "60-63"
        years = "2030-2032"
        transitions.well = {{ ill = 0, dead = "0.1 * (year - 2029)" }}
        transitions.ill.well = "{recovery}"
    """)["expectancies"].query("start_state == 'well' and state == 'well'")
    left = np.minimum(64 - rows.age, 2033 - rows.year)
    expected = [
        quad(lambda t, y=year: np.exp(-0.1 * (y - 2029) * t - 0.05 * t**2), 0, years)[0]
        for year, years in zip(rows.year, left, strict=True)
    ]
    assert len(rows) == 12
    assert rows["to_age"].tolist() == (rows.age + left).tolist()
    assert rows["years"].to_numpy() == pytest.approx(expected, abs=1e-7)


def test_independent_rates_are_converted_and_kept(run_study):
    result = run_study("""
        [models.given]
        kind = "annual"
        ages = 40
        decrements = "independent"
        fractional = "udd"
        transitions.active = { dead = 0.1, lapsed = 0.2 }
        [models.found]
        kind = "annual"
        ages = 40
        transitions.active = { dead = 0.09, lapsed = 0.19 }
    """)
    found = column(
        result["transitions"], "probability", "name == 'given' and from_state == 'active'"
    )
    assert found == pytest.approx([0.72, 0.1 * 0.9, 0.2 * 0.95])
    assert result["metrics"]["item"].tolist() == ["independent_q:dead", "independent_q:lapsed"] * 2
    expected = [0.1, 0.2, 1 - 0.72 ** (9 / 28), 1 - 0.72 ** (19 / 28)]
    assert result["metrics"]["value"].tolist() == pytest.approx(expected)


def test_a_couple_takes_each_life_from_its_own_segment(run_study):
    table = "sex,age,q\nf,60,0.1\nf,61,0.2\nm,62,0.3\nm,63,0.4\n"
    study = """
        [sources.table]
        path = "q.csv"
        kind = "table"
        by = ["sex"]
        [rates.death]
        source = "table"
        q = "q"
        [models.one]
        transitions.alive.dead = "death"
        [models.couple]
        kind = "joint"
        lives = ["one(sex='m')", "one(sex='f')"]
        age_gap = -2
    """
    rows = run_study(study, {"q.csv": table})["transitions"]
    found = column(rows, "probability", "from_state == 'alive_alive' and to_state == 'dead_dead'")
    assert found == pytest.approx([0.03, 0.08])


def test_sickness_tables_at_constant_rates(run_study):
    metrics = run_study("""
        [models.m]
        ages = "30-49"
        transitions = { well.ill = 0.3, ill.well = 2 }
        sickness = { deferred_weeks = [0, 13, 26], interest = 0.03, until_age = 45 }
    """)["metrics"].query("age == 43")
    table = {item: rows.set_index("duration")["value"] for item, rows in metrics.groupby("item")}
    onsets, durations = 0.3 * 2 / 2.3, np.array([0, 13, 26]) / 52.18
    staying, force = np.exp(-2 * durations), 2 + np.log(1.03)
    continuance = table["continuance:ill"]
    assert continuance.to_numpy() == pytest.approx(np.exp(-2 * continuance.index), abs=1e-9)
    assert table["claim_inception_rate:ill"].to_numpy() == pytest.approx(onsets * staying, abs=1e-6)
    weeks = -np.diff([*staying, 0]) * onsets / 2 * 52.18
    assert table["sickness_rate:ill"].to_numpy() == pytest.approx(weeks, abs=1e-5)
    assert table["disabled_annuity:ill"].to_numpy() == pytest.approx(-np.expm1(-2 * force) / force)
    first_year = onsets + 0.3 * 0.3 / 2.3 * -np.expm1(-2.3) / 2.3
    assert table["inceptions:ill"].tolist() == pytest.approx([first_year], abs=1e-7)


@pytest.mark.parametrize("death", ["g82", "g82 + 0 * duration"])
def test_probabilities_over_other_periods(run_study, death):
    rows = run_study(f"""
        rates.g82.mu = "0.0005 + 10**(0.038 * age - 4.12)"
        [models.m]
        ages = [30, 64]
        periods = 35
        transitions.active = {{ disabled = "0.0004 + 10**(0.06 * age - 5.46)", dead = "g82" }}
        transitions.disabled.dead = "{death}"
    """)["metrics"].query("item.str.startswith('probability:active')")
    assert rows[["age", "duration"]].to_numpy().tolist() == [[30, 35]] * 3
    found = rows.set_index("item")["value"][
        [f"probability:active.{s}" for s in ("disabled", "dead")]
    ]
    assert found.tolist() == pytest.approx([0.146952553, 0.230020652], abs=1e-9)


def test_an_annual_chain_between_fractional_ages(run_study):
    result = run_study("""
        [models.m]
        kind = "annual"
        fractional = "udd"
        ages = 40.5
        periods = 0.25
        transitions.alive = { dead = { 40 = 0.1, 41 = 0.2 }, lapsed = 0 }
    """)
    staying = column(result["transitions"], "probability", "to_state == 'alive'")[0]
    assert staying == pytest.approx(0.9 * 0.9 / 0.95)
    dying = column(result["metrics"], "value", "item == 'probability:alive.dead'")
    assert dying == pytest.approx([0.025 / 0.95])


def test_a_model_of_claims_alone_gives_its_continuance(run_study):
    metrics = run_study("""
        [models.m]
        ages = "40-49"
        transitions.ill = { well = "2 / (1 + duration)", dead = 0.1 }
        sickness.continuance_weeks = [26.09, 52.18]
    """)["metrics"].query("age == 40")
    assert set(metrics["item"]) == {"continuance:ill", "disabled_annuity:ill"}
    expected = [np.exp(-0.1 * z) / (1 + z) ** 2 for z in (0.5, 1)]
    assert column(metrics, "value", "item == 'continuance:ill'") == pytest.approx(expected)


@pytest.mark.parametrize("age", [40.5, 190])
def test_a_model_at_one_unusual_age(run_study, age):
    study = f"[models.m]\nages = {age}\ntransitions = {{ a.i = 0.1, i.d = 'duration' }}"
    found = column(run_study(study)["transitions"], "probability", "from_state == 'a'")
    assert found[0] == pytest.approx(np.exp(-0.1))


def test_figures_beyond_the_known_durations_are_left_out_with_a_caution(run_study):
    result = run_study("""
        [rates.recovery]
        mu = "2 / (1 + duration)"
        durations = "0-2"
        [models.m]
        ages = "30-39"
        transitions = { well.ill = 0.3, ill.well = "recovery" }
    """)
    assert set(result["transitions"]["duration"].dropna()) == {0, 1, 2}
    assert result["expectancies"]["age"].min() == 37
    assert "stop at duration 3" in result["notes"]["text"].str.cat()


@pytest.mark.parametrize("recovery", ["0", "0 * duration"])
def test_bands_agree_with_the_fitted_rate_s_own(run_study, recovery):
    result = run_study(f"""{FITTED}
        [models.m]
        ages = "70-72"
        draws = {100 if "duration" in recovery else 2000}
        transitions = {{ well.dead = "death", well.ill = 0, ill.well = "{recovery}" }}
    """)
    [row] = (
        result["transitions"]
        .query("age == 70 and from_state == 'well' and to_state == 'dead'")
        .itertuples()
    )
    [rate] = result["rates"].query("age == 70").itertuples()
    width = (row.upper - row.lower) / row.probability
    assert row.lower < row.probability < row.upper
    assert width == pytest.approx(
        (rate.upper - rate.lower) / rate.mu, rel=0.25 if "d" in recovery else 0.08
    )
    years = result["expectancies"].query("start_state == 'well' and state == 'well'")
    assert ((years.lower < years.years) & (years.years < years.upper)).all()


def test_the_simulated_portfolio_gives_back_its_true_intensities(run_study):
    study = (DATA / "disability.toml").read_text().partition("[contracts")[0]
    study = study.replace('path = "', f'path = "{DATA}/').replace(
        "[models.income]", "[models.income]\ndraws = 0"
    )
    fitted = run_study(study)["parameters"].sort_values(["segment", "position"])
    true = [-10, 0.09, -5.2, 0.04, 1.4, -0.02, -1.5, -5.5, 0.05]
    assert np.abs((fitted["estimate"] - true) / fitted["se"]).max() < 3
    assert fitted["segment"].iloc[0] == "from_state=active,to_state=dead"


RECORDS = "sex,state,entry_age,exit_age,event\n" + "".join(
    f"{sex},well,40,{end},{event}\n{sex},ill,41,{end + 1},{back}\n"
    for sex, back in (("f", "well"), ("m", "dead"))
    for end, event in ((40.5, "ill"), (41.5, "dead"), (42.5, "ill"))
)
FROM_RECORDS = """
    [sources.spells]
    path = "spells.csv"
    kind = "records"
    by = ["sex"]
    [models.m]
    source = "spells"
    method = "gm"
    fit = { r = 0, s = 1 }
"""


def test_each_segment_fits_the_moves_that_it_shows(run_study):
    study = FROM_RECORDS + 'states = ["well", "ill", "dead"]\ntransitions.well.dead = 0.01'
    rows = run_study(study, {"spells.csv": RECORDS})["transitions"].query("age == 41")
    found = rows.query("from_state != 'dead'")["intensity"].dropna().tolist()
    assert found == pytest.approx([2 / 4.5, 0.01, 3 / 4.5, 0, 2 / 4.5, 0.01, 0, 3 / 4.5])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("", r'Write states = \["dead", "ill", "well"\]'),
        ('states = ["well", "il", "dead"]', "the data have the state 'ill' too. Did you mean 'il'"),
        ('states = ["well", "ill", "dead"]\nfits.well.il.s = 2', "Did you mean 'well.ill'"),
        ("fits.well.ill.smothing = 2", "fits.well.ill: smothing: unknown key"),
    ],
)
def test_faults_in_a_fitted_model(run_study, keys, message):
    with pytest.raises(InputError, match=message):
        run_study(FROM_RECORDS + keys, {"spells.csv": RECORDS})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("", "there are none"),
        ('kind = "anual"', "Did you mean 'annual'"),
        ("transitions.a.a = 1", "staying takes the remainder"),
        ('transitions."a.b" = 1', "no quotes around from.to"),
        (
            "transitions = { active.disabeld = 1, disabled.dead = 1 }",
            "'disabled' cannot be reached.*'disabeld'",
        ),
        (
            "transitions = { well.ill = 1, well.dead = 1, ill.daed = 1 }",
            "'dead' and 'daed' look like",
        ),
        ('states = ["well", "ill"]\ntransitions.well.sick = 1', "'sick' is not one of"),
        (
            'transitions.a.b = "(60 - age) / 100"',
            "'a.b' gives mu = -.* at age 60.*cannot be negative",
        ),
        ('transitions.a.b = "log(age - 20)"', "'a.b': the formula .* has no finite value"),
        ('transitions.a.b = "mortalty"', r"there is no \[rates.mortalty\]"),
        (
            'kind = "annual"\ntransitions.a = { b = 0.5, c = "age / 200" }',
            "leaving 'a' add to more than 1 at age 101",
        ),
        ('kind = "annual"\nages = 40.5\ntransitions.a.b = 0.5', "whole years"),
        ('transitions.a.b = "year / 1e5"', "Give the `years`"),
        ("years = 2030\ntransitions.a.b = 1", "no rate in this model depends on `year`"),
        ("durations = 1\ntransitions.a.b = 1", "no rate in this model depends on `duration`"),
        ('ages = "20-30"\ntransitions.a.b = { 20 = 0.1 }', "ages: 20-30 goes beyond 20-20"),
        ("transitions.a = { b = { 20 = 0.1 }, c = { 30 = 0.1 } }", "share no range"),
        ("step = 0.5\ntransitions.a.b = 1", "name a `solver`"),
        ('solver = "waters"\ntransitions.a.b = "duration"', "cohort scheme"),
        ('method = "gompertz"\ntransitions.a.b = 1', "no `source` to fit"),
        ("ages = 30\nperiods = 2\ntransitions.a.b = 1", "periods: the model covers no life for 2"),
        ('kind = "annual"\nperiods = 0.5\ntransitions.a.b = 0.1', "or set `fractional`"),
        ("draws = 5\ntransitions.a.b = 1", "at least 40"),
        ("ages = 30\nto_ages = 65\ntransitions.a.b = 1", "to_ages: 65 is outside"),
        ("sickness = {}\ntransitions.a.b = 1", "no state of sickness"),
        ('kind = "joint"\nlives = ["a"]', "name two models"),
        ("transitions.a.b = 1\nprojection = { years = 1, population.c = 1 }", "no state 'c'"),
        ("transitions.a.b = 1\nprojection = { years = 1, population.a = -1 }", "-1 lives at age 0"),
        (
            "ages = 30\ntransitions.a.b = 1\nprojection = { years = 1, population.a = { 29 = 5 } }",
            "from age 29 lie outside",
        ),
    ],
)
def test_bad_input_says_what_to_mend(run_study, keys, message):
    with pytest.raises(InputError, match=message):
        run_study(f"[models.m]\n{keys}")


def test_faults_name_the_segment(run_study):
    study = """
        [sources.one]
        path = "one.csv"
        kind = "table"
        by = ["sex"]
        [sources.two]
        path = "two.csv"
        kind = "table"
        by = ["sex"]
        [rates.death]
        source = "one"
        q = "q"
        [rates.lapse]
        source = "two"
        q = "q"
        [models.m]
        kind = "annual"
        transitions.active = { dead = "death", lapsed = "lapse" }
    """
    one = "sex,age,q\nf,60,0.1\nm,60,0.6\n"
    with pytest.raises(
        InputError, match=r"sex=m: .* leaving 'active' add to more than 1 at age 60"
    ):
        run_study(study, {"one.csv": one, "two.csv": one})
    with pytest.raises(InputError, match="'sex=m' is in 'death' but not in 'lapse'"):
        run_study(study, {"two.csv": one.replace("m,", "x,")})


def test_states_that_are_meant_to_be_alike_or_unreached_are_accepted(run_study):
    rows = run_study("""
        [models.m]
        ages = 40
        starts = ["smoker"]
        transitions = { well.dead_a = 1, well.grade1 = 1, smoker.dead_b = 1, smoker.grade2 = 1 }
    """)["transitions"]
    assert rows["from_state"].nunique() == 6
