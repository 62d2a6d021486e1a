"""Rates with no age, rates that pool segments, and cells that are kept as observed."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from rate_cases import RATE, SOURCE, counts, rows

from gradua.errors import InputError

BY_DURATION = RATE + 'over = ["duration"]\n'
INITIAL = SOURCE + 'exposure = "initial"\n'
Q = 0.12 * 0.9 ** np.arange(12)
SHOCKED = np.where(np.arange(12) == 9, 0.61, np.where(np.arange(12) == 10, 0.25, Q))


def write_lapses(q=Q, lives=1e4, **columns):
    frame = pd.DataFrame({"duration": range(len(q)), "exposure": lives, "events": lives * q})
    return {"d.csv": frame.assign(**columns).to_csv(index=False)}


def by_duration(result, name="a"):
    return rows(result, name, index="duration")


@pytest.mark.parametrize(
    "method",
    [
        "",
        'method = "p_spline"',
        'method = "local_polynomial"',
        'method = "gm"\ns = 3',
        'method = "glm"\nlink = "logit"\nformula = "poly(duration, 2)"',
        'method = "law"\nq = "a * b**duration"\nstart = { a = 0.1, b = 1 }',
        'candidates = ["gompertz", "auto"]\nselect = "cross_validation"',
    ],
)
def test_any_method_graduates_by_duration_alone(run_study, method):
    result = run_study(INITIAL + BY_DURATION + method, write_lapses())

    rates = by_duration(result)
    assert rates.age.isna().all() and result["experience"].age.isna().all()
    assert rates.q.tolist() == approx(Q, rel=0.015)
    assert "caution" not in set(result["notes"].kind)


def test_a_source_without_ages_asks_for_over(run_study):
    with pytest.raises(InputError, match=r'has no age. Write over = \["duration"\]'):
        run_study(SOURCE + RATE, write_lapses())


def test_a_shock_is_kept_as_observed_and_leaves_its_neighbours_alone(run_study):
    study = INITIAL + BY_DURATION + "crude_at = { duration = [9, 10] }"

    rates = by_duration(run_study(study, write_lapses(SHOCKED)))

    assert rates.q[[9, 10]].tolist() == approx([0.61, 0.25], rel=1e-9)
    assert rates.q.tolist() == approx(SHOCKED, rel=0.015)
    assert rates.origin[[8, 9, 10, 11]].tolist() == ["fitted", "crude", "crude", "fitted"]
    half_width = 1.96 * np.sqrt(0.61 * 0.39 / 1e4)
    assert rates.loc[9, ["q_lower", "q_upper"]].tolist() == approx(
        [0.61 - half_width, 0.61 + half_width], abs=1e-4
    )


@pytest.mark.parametrize("method", ["auto", "gompertz"])
def test_a_retirement_age_draws_a_caution_until_it_is_kept(run_study, method):
    files = counts(lambda d: np.where(d.age == 65, 2, 0.02), exposure=3000)
    study = f'{SOURCE}{RATE}method = "{method}"\n'
    notes = run_study(study, files)["notes"]
    assert "crude_at = { age = [65] }" in notes.query("topic == 'spike'").text.item()

    result = run_study(study + "crude_at = { age = [65] }", files)

    assert rows(result).q[[64, 65, 66]].tolist() == approx(-np.expm1([-0.02, -2, -0.02]), rel=0.01)
    assert "spike" not in set(result["notes"].topic)


def test_a_shock_in_a_table_by_age_at_entry(run_study):
    q = np.array([0.03] * 7 + [0.3, 0.1, 0.1])
    files = counts(lambda d: q[d.duration], 2000, age=range(40, 45), duration=range(10))
    entry = 'over = ["age", "duration"]\nage_is = "entry"\ncrude_at = { duration = "7-9" }'
    rates = rows(run_study(INITIAL + RATE + entry, files))
    assert rates.q[42].tolist() == approx(q, rel=1e-3)


def test_months_on_initial_exposure(run_study):
    """Exposure is the policies in force at the start of each month."""
    monthly = np.where(np.arange(36) == 12, 0.2, 0.01)
    study = f'{INITIAL}duration_unit = "months"\n{BY_DURATION}crude_at = {{ duration = [1.04] }}'

    rates = rows(run_study(study, write_lapses(monthly)), index="origin")

    assert rates.mu.tolist() == approx(-12 * np.log1p(-monthly), rel=1e-6)
    assert rates.q.iloc[[0, 12]].tolist() == approx([1 - 0.99**12, 1 - 0.8 * 0.99**11], rel=1e-6)


def test_it_serves_a_model_and_formulas_at_any_age(run_study):
    study = f"""{INITIAL}{BY_DURATION}crude_at = {{ duration = [9, 10] }}
        [rates.prudent]
        q = "0.9 * a"
        life_table = true
        [models.book]
        transitions.active = {{ lapsed = "a", dead = 0.01 }}
        ages = "30-60"
        [contracts.saving]
        model = "book"
        ages = [30, 45]
        benefits.gone = {{ kind = "lump_sum", to = ["lapsed", "dead"], amount = 1 }}
        term = 12
        interest = 0
    """
    result = run_study(study, write_lapses(SHOCKED))

    q = by_duration(result).q
    assert by_duration(result, "prudent").q.tolist() == approx(0.9 * q)
    assert result["rates"].age.isna().all()
    assert result["life_tables"].l.iloc[-1] == approx(1e5 * np.prod(1 - 0.9 * q[:-1]))
    in_force = np.prod(1 - q) * np.exp(-0.12)
    paid = result["valuations"].query("item == 'benefits'").value
    assert paid.tolist() == approx([1 - in_force] * 2, rel=1e-6)


def test_a_given_table_by_duration_has_no_age(run_study):
    files = {"d.csv": "duration,lapse,inforce\n0,0.2,100\n1,0.1,80\n2,0.05,72\n"}
    table = SOURCE + 'kind = "table"\n' + RATE
    assert by_duration(run_study(table + 'q = "lapse"', files)).q.tolist() == [0.2, 0.1, 0.05]
    rates = by_duration(run_study(table + 'l = "inforce"', files))
    assert rates.q.tolist() == approx([0.2, 0.1]) and rates.age.isna().all()


def test_select_factors_by_duration_keep_the_standards_ages(run_study):
    factors = np.array([0.5, 0.8, 1])
    files = counts(lambda d: factors[d.duration] * 1e-3 * (d.age + 0.5), duration=range(3))
    study = f"""{SOURCE}{BY_DURATION}standard = "book"\nmethod = "glm"
        formula = "factor(duration)"\n[rates.book]\nmu = "0.001 * age" """
    assert rows(run_study(study, files)).mu[70].tolist() == approx(0.07 * factors)


class TestBy:
    FILES = counts(lambda d: 0.01 * (1 + (d.sex == "m")), sex=["f", "m"], plan=["x", "y"])
    STUDY = SOURCE + 'by = ["sex", "plan"]\n' + RATE + 'method = "gm"\ns = 1\n'

    @pytest.mark.parametrize(
        ("by", "mu"), [('["sex"]', {"sex=f": 0.01, "sex=m": 0.02}), ("[]", {"": 0.015})]
    )
    def test_the_other_columns_are_summed_out(self, run_study, by, mu):
        result = run_study(f"{self.STUDY}by = {by}", self.FILES)
        assert result["rates"].groupby("segment").mu.mean().to_dict() == approx(mu)
        assert result["experience"].exposure.sum() == 120e4

    def test_a_column_that_the_source_lacks_is_refused(self, run_study):
        with pytest.raises(InputError, match=r"not split by 'sx'.*'sex'"):
            run_study(self.STUDY + 'by = ["sx"]', self.FILES)
