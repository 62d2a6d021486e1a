"""Given rates: numbers, tables and formulas."""

import numpy as np
import pytest
from rate_cases import rows
from scipy.integrate import quad

from gradua.errors import InputError
from gradua.transforms.rates.domain import Clocks, Points
from gradua.transforms.variation import Variation

TABLE = '[sources.book]\npath = "t.csv"\nkind = "table"\n'
CALLED = """
rates.by_age.mu = "0.001 * age"
rates.by_year.mu = "0.99**(year - 2000)"
rates.select = { mu = "age + duration / 100", age_is = "entry" }
"""
BY_SEX = "sex,age,qx\nf,60,0.01\nf,61,0.02\nm,60,0.03\nm,61,0.04\n"
SELECT = """<XTbML><ContentClassification><TableName>Select</TableName></ContentClassification>
<Table><MetaData><ScalingFactor>0</ScalingFactor>
<AxisDef id="Age"><ScaleType>Age</ScaleType><AxisName>Age</AxisName></AxisDef>
<AxisDef id="Duration"><ScaleType>Ordinal Date</ScaleType><AxisName>Duration</AxisName></AxisDef>
</MetaData><Values>
<Axis t="60"><Axis><Y t="1">0.01</Y><Y t="2">0.02</Y></Axis></Axis>
<Axis t="61"><Axis><Y t="1">0.03</Y><Y t="2">0.04</Y></Axis></Axis></Values></Table>
<Table><MetaData><ScalingFactor>0</ScalingFactor>
<AxisDef id="Age"><ScaleType>Age</ScaleType><AxisName>Age</AxisName></AxisDef></MetaData>
<Values><Axis><Y t="62">0.1</Y><Y t="63">0.2</Y><Y t="64">1</Y></Axis></Values></Table></XTbML>"""


def test_q_is_the_exact_integral_of_a_formula(run_study):
    rates = run_study('[rates.a]\nmu = "0.0005 + 10**(0.038 * age - 4.12)"\nages = "20-110"')[
        "rates"
    ]
    growth = 0.038 * np.log(10)
    hazard = 0.0005 + 10 ** (0.038 * rates.age - 4.12) * np.expm1(growth) / growth
    assert rates.age.tolist() == list(range(20, 111))
    np.testing.assert_allclose(rates.q, -np.expm1(-hazard), rtol=1e-12)
    assert set(rates.origin) == {"given"}
    assert rates.se.isna().all()


@pytest.mark.parametrize(
    ("fractional", "mu", "half_year"),
    [("constant_force", -np.log(0.8), 1 - 0.8**0.5), ("udd", 0.2, 0.1)],
)
def test_fractional_spreads_q_over_the_year(rates_of, fractional, mu, half_year):
    rate = rates_of(f'[rates.a]\nq = {{ 60 = 0.2, 61 = 0.5 }}\nfractional = "{fractional}"')["a"][
        ""
    ]
    assert rate.mu(Points.of(60)) == pytest.approx(mu)
    assert -np.expm1(-rate.hazard(Points.of(60), 0.5)) == pytest.approx(half_year)
    assert rate.q(Points.of([60, 61])).tolist() == [0.2, 0.5]


def test_a_name_stands_for_the_formula_s_own_scale(run_study):
    result = run_study("""
        rates.base.q = { "60-61" = 0.1, 62 = 0.3 }
        rates.on_q.q = "2 * base"
        rates.on_mu.mu = "2 * base"
        rates.younger.q = "base(age - 3)"
    """)
    assert rows(result, "on_q").q.tolist() == pytest.approx([0.2, 0.2, 0.6])
    assert rows(result, "on_mu").q.tolist() == pytest.approx([0.19, 0.19, 0.51])
    assert rows(result, "younger").q.to_dict() == {63: 0.1, 64: 0.1, 65: 0.3}


def test_where_joins_two_tables(run_study):
    result = run_study("""
        rates.young.q = { 1 = 0.1, 2 = 0.2 }
        rates.old.q = { 3 = 0.3, 4 = 0.4 }
        rates.whole.q = "where(age < 3, young, old)"
    """)
    assert rows(result, "whole").q.to_dict() == {1: 0.1, 2: 0.2, 3: 0.3, 4: 0.4}


def test_columns_and_calls_on_a_segment(run_study):
    study = (
        TABLE
        + """by = ["sex"]
        [rates]
        base = { source = "book", q = "Qx" }
        unisex.q = "(base(sex='f') + base(sex='m')) / 2"
    """
    )
    unisex = rows(run_study(study, {"t.csv": BY_SEX}), "unisex")
    assert unisex.q.tolist() == pytest.approx([0.02, 0.03])
    assert set(unisex.segment) == {""}


def test_mu_is_null_only_where_the_event_is_certain(run_study):
    result = run_study("rates.a.q = { 60 = 0.5, 61 = 1 }\nrates.b = { mu = 60, ages = 0 }")
    assert rows(result, "a").mu.isna().tolist() == [False, True]
    assert rows(result, "b").mu.item() == 60
    assert rows(result, "b").q.item() < 1


@pytest.mark.parametrize(("age_is", "hazard"), [("attained", 0.405 + 0.5), ("entry", 0.4 + 0.5)])
def test_q_advances_the_clocks(run_study, age_is, hazard):
    rates = run_study(f"""[rates.a]
        mu = "age / 100 + duration"
        age_is = "{age_is}"
        ages = 40
        durations = [0, 0.5]
    """)["rates"]
    assert rates.q[0] == pytest.approx(1 - np.exp(-hazard))


def test_clocks_are_inherited_and_converted(rates_of):
    found = rates_of("""
        rates.onset = { mu = "age + 0 * duration", age_is = "entry", duration_since = "issue" }
        rates.double.mu = "2 * onset"
        rates.attained = { mu = "onset", age_is = "attained" }
    """)
    assert found["double"][""].clocks == found["onset"][""].clocks
    assert found["attained"][""].mu(Points.of(50, 4)) == 46


def test_an_age_at_entry_survives_conversion_exactly():
    years = np.linspace(0, 5, 101)
    entry = Clocks("entry").translate(Points.of(30 + years, years), Clocks())
    assert set(entry.age) == {30}


def test_a_table_by_age_at_entry_ends_with_its_last_row(rates_of):
    study = TABLE + '[rates.a]\nsource = "book"\nq = "qx"\nage_is = "entry"'
    rate = rates_of(study, {"t.csv": "age,duration,qx\n30,0,0.1\n31,0,0.2\n"})["a"][""]
    assert rate.mu(Points.of(31, 1)) == pytest.approx(-np.log(0.8))
    with pytest.raises(InputError, match="age 32"):
        rate.mu(Points.of(32, 0.5))


def test_a_table_by_weeks_of_duration_gives_mu_and_not_q(run_study):
    files = {"t.csv": "age,duration_from,duration_to,r\n30,0,0.25,4\n30,0.25,1,2\n"}
    study = TABLE + '[rates.a]\nsource = "book"\nage_is = "entry"\n'
    rates = run_study(study + 'mu = "r"', files)["rates"]
    assert rates[["duration", "mu"]].to_numpy().tolist() == [[0, 4], [0.25, 2]]
    assert rates.q.tolist() == pytest.approx([1 - np.exp(-2.5), np.nan], nan_ok=True)
    with pytest.raises(InputError, match="q is read once a year"):
        run_study(study + 'q = "r / 10"', files)


def test_a_stress_scales_the_intensity_once(rates_of):
    found = rates_of('rates.a = { q = { 60 = 0.1 }, closing_age = 61 }\nrates.b.mu = "a + 1"')
    stress = Variation(scales={"a": 2})
    assert found["a"][""].under(stress).q(Points.of([60, 61])) == pytest.approx([0.19, 1])
    assert found["b"][""].under(stress).mu(Points.of(60)) == pytest.approx(1 - 2 * np.log(0.9))


def test_select_table_runs_into_its_ultimate_by_attained_age(run_study):
    study = """sources.book = { path = "t.xml", kind = "table" }
        rates.a = { source = "book", q = "select", ultimate = "ultimate", life_table = true }
        rates.b = { source = "book", q = "ultimate" }
    """
    result = run_study(study, {"t.xml": SELECT})
    q = result["rates"].query("name == 'a'").set_index(["age", "duration"]).q
    assert q.tolist() == pytest.approx([0.01, 0.02, 0.1, 0.03, 0.04, 0.2])
    assert rows(result, "b").q.to_dict() == {62: 0.1, 63: 0.2, 64: 1}
    table = result["life_tables"].set_index(["age", "duration"])
    assert table.l[61].tolist() == pytest.approx([100_000, 97_000, 93_120])
    lived = [q / -np.log(1 - q) for q in (0.03, 0.04, 0.2)]
    assert table.e[61, 0] == pytest.approx(np.dot([1, 0.97, 0.9312], lived))


def test_a_select_formula_gives_the_standard_select_life_table(run_study):
    """Dickson, Hardy and Waters: mu[x]+s = 0.9^(2 - s) mu(x + s) for two years."""
    result = run_study("""
        rates.base = { mu = "0.00022 + 2.7e-6 * 1.124**age", ages = "20-130" }
        [rates.a]
        mu = "0.9**(2 - duration) * base"
        age_is = "entry"
        ages = "20-80"
        select_years = 2
        ultimate = "base"
        life_table = true
    """)

    def mu(s):
        return 0.9 ** max(2 - s, 0) * (0.00022 + 2.7e-6 * 1.124 ** (50 + s))

    table = rows(result, table="life_tables", index=["age", "duration"]).loc[50]
    hazards = [quad(mu, s, s + 1)[0] for s in range(3)]
    assert table.q.tolist() == pytest.approx(-np.expm1(-np.array(hazards)), rel=1e-10)
    assert table.e.is_monotonic_decreasing


def test_life_table_matches_numerical_integration(run_study):
    """Makeham's law of the Standard Ultimate Life Table (Dickson, Hardy and Waters)."""
    study = '[rates.a]\nmu = "0.00022 + 2.7e-6 * 1.124**age"\nages = "20-130"\nlife_table = true'
    table = run_study(study)["life_tables"].set_index("age")

    def survival(t):
        return np.exp(-0.00022 * t - 2.7e-6 * 1.124**65 * (1.124**t - 1) / np.log(1.124))

    assert table.l[20] == 100_000
    assert table.l[65] == pytest.approx(94_579.7, abs=0.05)
    assert table.e[65] == pytest.approx(quad(survival, 0, 70)[0], rel=1e-9)
    np.testing.assert_allclose(table.d[:-1], -np.diff(table.l), atol=1e-9)


def test_life_table_under_udd_by_hand(run_study):
    study = '[rates.a]\nq = { 0 = 0.2, 1 = 0.5, 2 = 1 }\nfractional = "udd"\nlife_table = true'
    table = run_study(study)["life_tables"]
    assert table.e.tolist() == pytest.approx([0.9 + 0.6 + 0.2, 1, 0.5], abs=1e-8)


def test_a_table_that_does_not_close_has_no_expectation(run_study):
    result = run_study('[rates.a]\nmu = 0.02\nages = "20-100"\nlife_table = true')
    assert result["life_tables"].e.isna().all()
    assert "closing_age" in result["notes"].text.item()


def test_period_life_tables_hold_the_year_still(run_study):
    table = run_study("""[rates.a]
        q = "0.5 - 0.1 * (year - 2020)"
        years = "2020-2021"
        ages = "0-2"
        closing_age = 2
        fractional = "udd"
        life_table = true
    """)["life_tables"].set_index(["year", "age"])
    assert table.l[2021].tolist() == pytest.approx([100_000, 60_000, 36_000])
    assert table.e[2020, 0] == pytest.approx(0.75 + 0.375 + 0.125, abs=1e-8)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("", "needs a `source`"),
        ("muu = 0.1", "Did you mean 'mu'"),
        ("mu = 0.1\nq = 0.1", "not both"),
        ("mu = true", "number"),
        ("mu = -0.1\nages = 5", "cannot be negative"),
        ('mu = "60.6 - age"\nages = "50-60"', "age 60.75"),
        ('mu = "sqrt(60.5 - age)"\nages = "50-60"', "has no finite value"),
        ('mu = "1 / (60 - age)"\nages = "50-60"', "no finite value at or just after age 60"),
        ("q = 1.2\nages = 5", "from 0 to 1|above 1"),
        ("q = { 20 = 0.1, 22 = 0.1 }", "no value at age 21"),
        ('q = { "20-25" = 0.1, 22 = 0.1 }', "overlap"),
        ("q = { 20.5 = 0.1 }", "not a whole age"),
        ('q = { 20 = "x" }', "not a number"),
        ('q = { 20 = 0.1 }\nages = "20-21"', "at age 21"),
        ("q = { 20 = 0.1 }\nclosing_age = 30", "at age 21"),
        ("q = { 20 = 0.1 }\nclosing_age = 10", "closing_age"),
        ('mu = 0.1\nfractional = "udd"', "fractional"),
        ("mu = 0.1\nages = 5\ndurations = 1", "does not depend on duration"),
        ('mu = 0.1\nage_is = "entry"', "does not depend on duration"),
        ("mu = 0.1\nlife_table = true", "Give it `ages`"),
        ('source = "book"\nq = "qxx"', "Did you mean 'qx'"),
        ('source = "book"\nq = 0.1', "names no column"),
        ('source = "book"\nq = "qx"\n[rates.qx]\nq = 0.1', "both a rate and a column"),
        ('source = "book"\nq = "qx"', "no 'qx' at age 61"),
        ('source = "book"', "is a table"),
    ],
)
def test_bad_entries_say_what_to_do(run_study, entry, message):
    with pytest.raises(InputError, match=message):
        run_study(f"{TABLE}[rates.a]\n{entry}", {"t.csv": "age,qx\n60,0.1\n62,0.2\n63,0.3\n"})


def test_an_intensity_that_turns_negative_within_its_last_year_is_named_as_one(run_study):
    with pytest.raises(InputError, match=r"mu = -0.00025 at age 50.25, but it cannot be negative"):
        run_study('[rates.a]\nmu = "0.05 - 0.001 * age"\nages = "40-50"')


def test_a_table_says_that_its_age_basis_does_not_move_it(run_study):
    source = '[sources.book]\npath = "b.csv"\nkind = "table"\nage_basis = "next"\n'
    result = run_study(source + '[rates.a]\nsource = "book"\nq = "qx"', {"b.csv": "age,qx\n60,0.1"})
    assert result["rates"][["age", "q"]].to_numpy().tolist() == [[60, 0.1]]
    assert "does not move it" in result["notes"].text.item()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("by_year(age, 2020)", r"sets its duration.*write by_year\(year=...\)"),
        ("by_age(year=1965 + age)", "sets its year, on which it does not depend"),
        ("select(age - 3)", r"select\(age - duration - 3\)"),
        ("select(age, duration + 1)", "`age` here is attained"),
    ],
)
def test_a_call_that_would_be_misread_is_refused(run_study, call, message):
    with pytest.raises(InputError, match=message):
        run_study(f'{CALLED}rates.a = {{ mu = "0 * duration + {call}", age_is = "attained" }}')


@pytest.mark.parametrize(
    ("call", "mu"),
    [("select(age - duration - 3)", 43.04), ("select(age, 0)", 50), ("select(40)", 40.04)],
)
def test_a_call_on_a_select_rate_gives_its_age_at_entry(rates_of, call, mu):
    study = f'{CALLED}rates.a = {{ mu = "0 * duration + {call}", age_is = "attained" }}'
    assert rates_of(study)["a"][""].mu(Points.of(50, 4)) == pytest.approx(mu)


@pytest.mark.parametrize(
    ("cohort", "first", "keys"),
    [("year - age", 1960, 'years = "2020-2060"'), ("age - duration", 30, 'durations = "0-60"')],
)
def test_rounding_never_moves_a_life_into_another_cohort(run_study, cohort, first, keys):
    study = f'[rates.a]\nmu = "where({cohort} < {first}, 0.05, 0.02)"\nages = "40-100"\n{keys}'
    rates = run_study(study)["rates"]
    expected = -np.expm1(-np.where(rates.eval(cohort) < first, 0.05, 0.02))
    np.testing.assert_allclose(rates["q"], expected, rtol=1e-10)


def test_a_formula_that_flickers_is_refused_and_a_daily_step_is_not(run_study):
    daily = run_study('[rates.a]\nmu = "0.01 + floor(365 * age) / 365"\nages = 0')["rates"]
    assert daily["q"].item() == pytest.approx(-np.expm1(-0.01 - 182 / 365), rel=1e-8)
    with pytest.raises(InputError, match="jumps too often"):
        run_study('[rates.a]\nmu = "0.01 + 0.01 * (exp(log(age)) < age)"\nages = "20-100"')


def test_a_sheet_gives_its_select_and_ultimate_rates_under_any_heading(run_study):
    study = """
        sources.s = { path = "s.csv", kind = "table", across = "duration", first_duration = 1 }
        rates.a = { source = "s", q = "value / 1000", ultimate = "ult / 1000", closing_age = 46 }
    """
    sheet = "Age,1,2,Ult,Attained age\n40,5,7,14,42\n41,6,8,15,43\n42,,,16,44\n43,,,17,45\n"
    result = run_study(study, {"s.csv": sheet})
    assert result["rates"].query("age == 40").q.tolist() == pytest.approx([0.005, 0.007, 0.014])
    ultimate = result["ultimate_rates"].set_index("age").q.to_dict()
    assert ultimate == pytest.approx({42: 0.014, 43: 0.015, 44: 0.016, 45: 0.017, 46: 1})
