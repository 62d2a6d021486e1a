"""The oldest ages, the closing age, and constraints."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rate_cases import GOMPERTZ, RATE, SOURCE, WHITTAKER, counts, law, rows

from gradua.errors import InputError
from gradua.transforms.graduation.grid_curve import GridCurve
from gradua.transforms.rates.constraints import ConstrainedRate, solve_constraints
from gradua.transforms.rates.domain import Domain, Points, Span
from gradua.transforms.rates.fitted import FittedRange, FittedRate
from gradua.transforms.rates.rate import Rate
from gradua.transforms.variation import Variation

BOOK = '[rates.book]\nmu = "1 / (1 + exp(10 - 0.1 * age))"\nages = "60-94"\n'


def kannisto(age):
    return law(age) / (1 + law(age))


def smoothed(log_mu, se=0.1):
    """A fitted rate with knots at the centres of the ages from 0."""
    domain, size = Domain(Span(0, len(log_mu))), len(log_mu)
    curve = GridCurve({"age": np.arange(size) + 0.5}, np.array(log_mu), se * np.eye(size))
    return FittedRate(
        name="a", domain=domain, curve=curve, fitted_range=FittedRange(domain, domain, {}), seed="a"
    )


def test_kannisto_recovers_the_true_tail_and_closes(run_study):
    study = SOURCE + WHITTAKER + 'extension = "kannisto"\nclosing_age = 120\nlife_table = true'
    result = run_study(study, counts(lambda d: kannisto(d.age + 0.5), exposure=1e6))
    rates = rows(result)
    assert rates.index[rates.origin == "extrapolated"].tolist() == list(range(90, 121))
    np.testing.assert_allclose(rates.mu.loc[:119], kannisto(np.arange(60, 120)), rtol=1e-3)
    assert rates.se.loc[:119].gt(0).all()
    assert rates.q[120] == 1
    assert rates.loc[120, ["mu", "se", "lower", "upper"]].isna().all()
    assert result["life_tables"].e.notna().all()


@pytest.mark.parametrize("method", ["kannisto", "coale_kisker", "gompertz"])
def test_an_extension_joins_without_a_step_and_its_draws_match_its_errors(rates_of, method):
    study = (
        SOURCE
        + WHITTAKER
        + f'extension = {{ method = "{method}", from_age = 85 }}\nages = "60-110"'
    )
    rate = rates_of(study, counts(seed=1))["a"][""]
    drawn = rate.under(Variation(np.arange(2000)))
    below, above = drawn.mu(Points.of([85 - 1e-7, 85])).T
    np.testing.assert_allclose(below, above, rtol=1e-6)
    at = Points.of([70, 85, 100])
    np.testing.assert_allclose(drawn.mu(at).std(axis=0), rate.raw_se(at), rtol=0.1)
    assert drawn.q(at).shape == (2000, 3)


def test_coale_kisker_by_hand(run_study):
    """Growth falls from 0.1 at 90 so that log mu rises by 1 in 20 years: 0.1 t - t^2 / 400."""
    rates = rows(
        run_study(SOURCE + GOMPERTZ + 'extension = "coale_kisker"\nages = "60-120"', counts())
    )
    assert rates.mu[[100, 110, 120]].tolist() == pytest.approx([np.exp(-0.25), 1, 1])


def test_a_given_table_is_extended_and_closed(run_study):
    study = BOOK + '[rates.a]\nq = "book"\nextension = "kannisto"\nclosing_age = 115'
    result = run_study(study)
    rates = rows(result)
    assert rates.q.loc[:94].tolist() == pytest.approx(rows(result, "book").q.tolist(), rel=1e-14)
    assert rates.origin[[94, 95, 115]].tolist() == ["given", "extrapolated", "extrapolated"]
    np.testing.assert_allclose(rates.mu.loc[95:114], kannisto(np.arange(95, 115)), rtol=1e-3)
    assert rates.q.is_monotonic_increasing
    assert rates.se.isna().all()


def test_an_extension_takes_over_at_an_open_band(run_study):
    ages = np.arange(85, 111)
    lived = np.exp(-np.cumsum(kannisto(ages + 0.5)) + kannisto(ages + 0.5) / 2)
    files = counts(lambda d: kannisto(d.age + 0.5), age=range(60, 85))
    files["d.csv"] += f"85+,{5e4},{5e4 * np.average(kannisto(ages + 0.5), weights=lived)}\n"
    rates = rows(run_study(SOURCE + RATE + 'extension = "kannisto"\nclosing_age = 120', files))
    assert rates.origin[[84, 85]].tolist() == ["fitted", "extrapolated"]
    assert rates.mu[105] == pytest.approx(kannisto(105), rel=0.005)


def test_a_surface_is_extended_in_every_year(rates_of):
    files = counts(lambda d: law(d.age + 0.5) * 0.98 ** (d.year - 2020), year=range(2020, 2025))
    study = (
        RATE
        + 'method = "whittaker"\nover = ["age", "year"]\nextension = "gompertz"\nclosing_age = 110'
    )
    rate = rates_of(SOURCE + study, files)["a"][""]
    mu = rate.mu(Points.of([[90 - 1e-7], [90]], year=[2020, 2024]))
    np.testing.assert_allclose(mu[0], mu[1], rtol=1e-6)
    assert mu[1, 1] / mu[1, 0] == pytest.approx(0.98**4, rel=1e-4)


def test_rising_with_age_pools_a_dip_and_records_the_moves(run_study):
    files = counts(lambda d: law(d.age + 0.5) * np.where(d.age > 84, 0.5, 1))
    free, bound = (
        run_study(SOURCE + WHITTAKER + extra, files) for extra in ("", "rising_with_age = true")
    )
    before, after = rows(free), rows(bound)
    assert not before.mu.is_monotonic_increasing
    assert min(np.diff(after.mu).min(), np.diff(after.q).min()) > -1e-12
    moves = bound["adjustments"].set_index("age")["size"].reindex(after.index, fill_value=0)
    np.testing.assert_allclose(after.mu - before.mu, moves, atol=1e-12)
    assert after.mu[70] == pytest.approx(before.mu[70], rel=1e-12)
    assert bound["fit_tests"].statistic[0] > free["fit_tests"].statistic[0]


def test_where_segments_cross_the_thinner_gives_way(run_study):
    files = counts(
        lambda d: law(d.age + 0.5) * np.where(d.sex == "f", np.exp(0.02 * (d.age - 79.5)), 1),
        exposure=lambda d: np.where(d.sex == "f", 1e2, 1e5),
        sex=["f", "m"],
    )
    study = SOURCE + 'by = ["sex"]\n' + GOMPERTZ + 'rising_with = { sex = ["f", "m"] }'
    mu = rows(run_study(study, files), index=["segment", "age"]).mu
    assert (mu["sex=m"] >= mu["sex=f"] * (1 - 1e-12)).all()
    assert mu["sex=m", 89] == pytest.approx(law(89), rel=1e-3)
    assert mu["sex=f", 65] == pytest.approx(law(65) * np.exp(-0.3))


@given(st.lists(st.floats(-6, 0), min_size=18, max_size=18))
def test_both_constraints_hold_between_the_knots_too(values):
    rates = [smoothed(values[n : n + 6], se=0.1 + n / 10) for n in (0, 6, 12)]
    pairs = zip(rates, solve_constraints(rates, Span()), strict=True)
    at = Points(np.linspace(0, 6, 61))
    log_mu = np.log([ConstrainedRate.on(r, moves=m, best=r).mu(at) for r, m in pairs])
    assert min(np.diff(log_mu, axis=0).min(), np.diff(log_mu, axis=1).min()) > -1e-8


@given(st.lists(st.floats(-9, 1), min_size=4, max_size=4), st.floats(0, 2), st.floats(0.01, 2))
def test_the_exact_integral_of_a_smoother_matches_quadrature(log_mu, age, years):
    rate, at = smoothed(log_mu), Points.of([age])
    assert rate.raw_hazard(at, years) == pytest.approx(Rate.raw_hazard(rate, at, years), rel=1e-8)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ('extension = "kannisto"', "needs an end"),
        ('extension = "kanisto"\nclosing_age = 120', "Did you mean 'kannisto'"),
        ('extension = "whittaker"\nclosing_age = 120', "cannot go beyond"),
        ("extension = { from = 80 }\nclosing_age = 120", "from_age"),
        ("extension = { from_age = 100 }\nclosing_age = 120", "outside the rate's own ages"),
        ("extension = { mu_at_110 = 1 }\nclosing_age = 120", "no effect"),
        ('extension = "kannisto"\nages = "60-80"', "after the table's last age"),
        ('closing_age = 80\nages = "60-89"', "beyond closing_age"),
    ],
)
def test_bad_ends_say_what_to_do(run_study, entry, message):
    with pytest.raises(InputError, match=message):
        run_study(SOURCE + WHITTAKER + entry, counts())


OPEN_RATE = 100 / np.exp(-np.cumsum(kannisto(np.arange(90, 150, 0.01))) / 100).sum()
OPEN_TABLE = "age,qx,mx\n" + "".join(
    f"{age},{-np.expm1(-kannisto(age + 0.5))},{kannisto(age + 0.5)}\n" for age in range(60, 90)
)


@pytest.mark.parametrize("given", ['q = "qx"', 'q = "qx"\nfractional = "udd"', 'mu = "mx"'])
@pytest.mark.parametrize("last_row", [f"90+,1,{OPEN_RATE}", "90,1,"])
def test_a_given_table_is_extended_from_its_open_band_or_its_q_of_1(run_study, given, last_row):
    study = f'{SOURCE}kind = "table"\n{RATE}{given}\nextension = "kannisto"\nclosing_age = 120'
    result = run_study(study, {"d.csv": OPEN_TABLE + last_row})
    assert rows(result).origin[[89, 90]].tolist() == ["given", "extrapolated"]
    np.testing.assert_allclose(rows(result).mu.loc[90:119], kannisto(np.arange(90, 120)), rtol=0.02)
    assert set(result["notes"].kind) == {"choice"}


@pytest.mark.parametrize(
    ("table", "entry", "caution"),
    [
        (OPEN_TABLE + f"90+,1,{OPEN_RATE}", 'q = "qx"', "nobody outlives age 90"),
        ("age,qx\n60-64,0.06\n65-69,0.09", 'q = "qx"', "ages 60-64 is taken as that of each"),
        (OPEN_TABLE, 'mu = "9 * mx"\nextension = "coale_kisker"\nages = "60-110"', "it falls"),
    ],
    ids=["open band", "abridged", "falling"],
)
def test_a_table_that_may_be_misread_draws_a_caution(run_study, table, entry, caution):
    notes = run_study(f'{SOURCE}kind = "table"\n{RATE}{entry}', {"d.csv": table})["notes"]
    assert caution in notes.text[notes.kind == "caution"].item()


def test_years_that_one_law_cannot_serve_draw_a_caution(run_study):
    """The law runs through the mean of 1.5 and 0.5."""
    files = counts(lambda d: law(d.age + 0.5) * (1.5 - (d.year - 2000)), year=[2000, 2001])
    entry = 'method = "glm"\nformula = "age + factor(year)"\nover = ["age", "year"]\n'
    result = run_study(SOURCE + RATE + entry + 'extension = "gompertz"\nages = "60-99"', files)
    assert (
        "0.50 to 1.50 times the law"
        in result["notes"].query("topic == 'extension_gap'").text.item()
    )
