"""Fitted rates, from a study to its rows."""

import json

import numpy as np
import pandas as pd
import pytest
from rate_cases import GOMPERTZ, RATE, SOURCE, WHITTAKER, counts, law, rows

import gradua
from gradua.errors import InputError
from gradua.transforms.rates.domain import Points
from gradua.transforms.variation import Variation
from support import DATA, shared


def test_the_deaths_example_gives_the_published_graduation(run_study):
    result = run_study(DATA / "cmi_deaths.toml")
    parameters = rows(result, "gompertz", "parameters", "position")
    assert parameters.estimate.tolist() == pytest.approx([-3.553013, 4.316586], abs=1e-5)
    at_70 = rows(result, "gompertz").loc[70]
    assert (at_70.mu, at_70.se / at_70.mu) == pytest.approx((0.02864, 0.039234), abs=1e-5)
    assert at_70.upper / at_70.mu == pytest.approx(np.exp(1.959964 * 0.039234), abs=1e-5)
    chi_square = rows(result, "gompertz", "fit_tests", "test").loc["chi_square"]
    assert (chi_square.statistic, chi_square.df) == pytest.approx((38.294, 39), abs=0.002)
    assert rows(result, "gompertz", "experience").test_group.nunique() == 41
    assert rows(result, "best_formula", "fits", "method").chosen.tolist() == [True] + [False] * 3
    assert result["gates"].passed.tolist() == [True] * 3
    assert result["life_tables"].e.notna().all()


def test_the_inceptions_example_gives_the_reference_figures(run_study):
    result = run_study(DATA / "cmi_inceptions.toml")
    assert rows(result, "cubic", "fits", "method").objective.item() == pytest.approx(
        -24706.9424, abs=1e-3
    )
    tests = rows(result, "cubic", "fit_tests", "test")
    assert tests.statistic["chi_square"] == pytest.approx(41.4053, abs=0.005)
    assert tests.index[tests.blocking].tolist() == ["chi_square"]
    assert (rows(result, "cubic", "experience").z ** 2).sum() == pytest.approx(41.4053, abs=0.005)
    at_43 = [rows(result, name).mu[43] for name in ("kernel", "whittaker")]
    assert at_43 == pytest.approx([0.271901, 0.272822], abs=2e-6)
    assert json.loads(result["fits"].settings[0])["variance_factor"] > 2
    assert pd.isna(rows(result, "automatic", "fit_tests", "test").passed["chi_square"])


def test_recoveries_by_age_and_duration(run_study):
    study = shared("studies/sickness.toml").read_text().split("[models")[0]
    result = run_study(study.replace("../reference", str(DATA)) + "group_expected = 0")
    assert result["parameters"].set_index("parameter").estimate.to_dict() == pytest.approx(
        {"a": 51.0718, "b": -2.70992, "c": 1.31494, "d": 4.88637}, rel=1e-3
    )
    assert rows(result, "recovery_fitted", index=["age", "duration"]).mu[50, 0] == pytest.approx(
        51.0718, rel=1e-3
    )
    tests = result["fit_tests"].set_index("test").statistic
    assert tests[["chi_square", "signs", "runs"]].tolist() == pytest.approx(
        [149.34, 71, 68], abs=0.01
    )


@pytest.mark.parametrize(
    ("basis", "offset", "first"), [("last", 0.5, 60), ("nearest", 0, 60), ("next", -0.5, 59)]
)
@pytest.mark.parametrize("entry", [GOMPERTZ, WHITTAKER])
def test_age_basis_fixes_the_centre(run_study, entry, basis, offset, first):
    files = counts(lambda d: law(d.age + offset))
    rates = rows(run_study(f'{SOURCE}age_basis = "{basis}"\n{entry}', files))
    assert rates.index.tolist() == list(range(first, first + 30))
    np.testing.assert_allclose(rates.mu, law(rates.index), rtol=1e-6)
    np.testing.assert_allclose(
        rates.q, -np.expm1(-law(rates.index) * np.expm1(0.1) / 0.1), rtol=1e-6
    )


def test_fit_ages_limit_the_data_and_a_law_goes_beyond_them(run_study):
    files = counts(lambda d: law(d.age + 0.5) * np.where(d.age < 70, 2, 1))
    result = run_study(SOURCE + GOMPERTZ + 'fit_ages = "70-89"\nages = "65-100"', files)
    rates, cells = rows(result), rows(result, table="experience")
    assert rates.index[rates.origin == "fitted"].tolist() == list(range(70, 90))
    assert rates.mu[100] == pytest.approx(law(100))
    assert cells.index[~cells.used].tolist() == list(range(60, 70))
    assert cells.events[66] / cells.expected[66] == pytest.approx(2)


def test_other_dimensions_are_summed_out_after_their_limits(run_study):
    files = counts(lambda d: law(d.age + 0.5) * (d.year - 2019), year=[2020, 2021, 2022])
    result = run_study(SOURCE + GOMPERTZ + 'fit_years = "2020-2021"', files)
    assert rows(result).mu[70] == pytest.approx(1.5 * law(70))
    assert rows(result, table="experience").exposure.tolist() == [2e4] * 30


def test_ages_at_entry_become_attained_when_duration_is_summed_out(run_study):
    files = counts(lambda d: law(d.age + d.duration + 1), duration=range(5))
    rates = rows(run_study(SOURCE + GOMPERTZ + 'age_is = "entry"', files))
    np.testing.assert_allclose(rates.mu, law(rates.index))


def test_a_surface_by_age_and_year(run_study):
    files = counts(
        lambda d: law(d.age + 0.5) * 0.98 ** (d.year + 0.5 - 2020), year=range(2020, 2026)
    )
    rates = run_study(SOURCE + RATE + 'method = "whittaker"\nover = ["age", "year"]', files)[
        "rates"
    ]
    assert len(rates) == 180
    np.testing.assert_allclose(rates.mu, law(rates.age) * 0.98 ** (rates.year - 2020), rtol=1e-5)
    assert rates.q.notna().all()


def test_fitted_select_rate_pools_the_ultimate(rates_of):
    files = counts(
        lambda d: law(d.age + 0.5) * 0.8 ** (2 - d.duration.clip(0, 2)), duration=range(6)
    )
    study = SOURCE + RATE + 'method = "whittaker"\nover = ["age", "duration"]\nselect_years = 2'
    rate = rates_of(study, files)["a"][""]
    assert rate.grid("duration").tolist() == [0, 1, 2]
    found = rate.mu(Points.of(70, [0.5, 1.5, 2, 30])) / law(70)
    assert found == pytest.approx([0.64, 0.8, 1, 1], rel=1e-5)


def test_select_rate_as_a_ratio_to_its_own_ultimate(run_study):
    files = counts(lambda d: law(d.age + 0.5) * np.where(d.duration < 2, 0.6, 1), duration=range(6))
    study = (
        SOURCE
        + GOMPERTZ
        + """fit_durations = "2-5"
        closing_age = 110
        [rates.b]
        source = "data"
        method = "whittaker"
        over = ["age", "duration"]
        order = 1
        standard = "a"
        ultimate = "a"
        select_years = 2
        life_table = true
    """
    )
    result = run_study(study, files)
    rates = rows(result, "b", index=["age", "duration"])
    assert (rates.mu[70] / law(70)).tolist() == pytest.approx([0.6, 0.6, 1], rel=1e-5)
    assert rates.se[100, 2] == pytest.approx(rows(result).se[100])
    e = rows(result, "b", "life_tables", ["age", "duration"]).e
    assert e[70, 0] > e[70, 1] > e[70, 2] > 0


def test_a_select_smoother_stays_within_its_data_though_the_ultimate_goes_on(rates_of):
    study = SOURCE + '[rates.b]\nmu = 0.5\nages = "60-110"'
    entry = 'over = ["age", "duration"]\nselect_years = 3\nultimate = "b"'
    rate = rates_of(f"{study}\n{WHITTAKER}{entry}", counts(duration=range(4)))["a"][""]
    assert rate.mu(Points.of(100, 3)) == 0.5
    with pytest.raises(InputError, match="covers ages 60-89"):
        rate.q(Points.of(100, 0))


def test_a_failed_candidate_is_stored_and_never_chosen(run_study):
    study = SOURCE + RATE + 'candidates = ["heligman_pollard", "gompertz"]'
    result = run_study(study, counts(age=range(60, 66)))
    assert result["fits"][["converged", "chosen"]].to_numpy().tolist() == [[False] * 2, [True] * 2]
    assert set(result["fit_tests"].candidate) == {1}


def test_a_required_test_blocks_when_it_fails_or_has_no_verdict(run_study):
    bent = counts(lambda d: law(d.age) * (1 + ((d.age - 75) / 15) ** 2))
    failed = run_study(SOURCE + GOMPERTZ + 'require = ["chi_square", "runs"]', bent)["gates"]
    assert failed.passed.tolist() == [False, False]
    thin = run_study(SOURCE + GOMPERTZ + 'require = "runs"', counts(exposure=2))["gates"]
    assert not thin.passed.item()
    assert "too few" in thin.detail.item()


def test_glm_runs_across_segments_and_draws_them_together(rates_of):
    files = counts(lambda d: law(d.age + 0.5) * np.where(d.sex == "m", 1.5, 1), sex=["f", "m"])
    study = SOURCE + 'by = ["sex"]\n' + RATE + 'method = "glm"\nformula = "age + sex"'
    found, at = rates_of(study, files)["a"], Points.of([60, 89])
    assert found["sex=m"].mu(at) == pytest.approx(1.5 * law(at.age))
    female, male = (rate.under(Variation(3)).mu(at) for rate in found.values())
    assert np.ptp(male / female) == pytest.approx(0, abs=1e-9)
    assert female != pytest.approx(law(at.age), rel=1e-6)


def test_bands_graduate_to_single_ages(run_study):
    lines = ["age,exposure,deaths"]
    lines += [
        f"{x}-{x + 4},5000,{1000 * law(np.arange(x, x + 5) + 0.5).sum()}" for x in range(50, 90, 5)
    ]
    result = run_study(SOURCE + GOMPERTZ, {"d.csv": "\n".join(lines)})
    np.testing.assert_allclose(rows(result).mu, law(np.arange(50, 90)), rtol=1e-6)
    assert rows(result, table="experience").age_to[50] == 55


def test_a_moving_average_publishes_only_where_it_has_values(run_study):
    result = run_study(SOURCE + RATE + 'method = "moving_average"', counts())
    cells = rows(result, table="experience").dropna(subset="expected")
    assert rows(result).index.tolist() == cells.index.tolist()
    assert 60 < cells.index[0] < cells.index[-1] < 89


def test_a_formula_on_a_fitted_rate_carries_its_error(run_study):
    study = SOURCE + GOMPERTZ + '[rates.b]\nmu = "2 * a"\n[rates.c]\nmu = "a + a(age + 0)"'
    result = run_study(study, counts())
    np.testing.assert_allclose(rows(result, "b").se, 2 * rows(result).se, rtol=1e-6)
    np.testing.assert_allclose(rows(result, "c").se, 2 * rows(result).se, rtol=0.07)


class TestStandard:
    STUDY = SOURCE + '[rates.book]\nmu = "exp(-10 + 0.1 * age) * (1 + 0.3 * (age > 75))"\n'
    FILES = counts(lambda d: 0.8 * law(d.age + 0.5) * (1 + 0.3 * (d.age >= 75)), exposure=100)

    def test_the_ratio_keeps_the_standard_s_shape_and_is_held_beyond_the_data(self, run_study):
        result = run_study(
            self.STUDY + WHITTAKER + 'standard = "book"\nages = "50-100"', self.FILES
        )
        rates = rows(result)
        book = law(rates.index) * (1 + 0.3 * (rates.index > 75))
        np.testing.assert_allclose(rates.mu, 0.8 * book, rtol=1e-6)
        assert rates.origin[[59, 60, 89, 90]].tolist() == [
            "extrapolated",
            "fitted",
            "fitted",
            "extrapolated",
        ]
        ratios = result["metrics"].query("item == 'actual_to_standard'")
        assert ratios.value.tolist() == pytest.approx([0.8] * 7)
        assert ratios.age.tolist()[:6] == [60, 65, 70, 75, 80, 85]

    def test_credibility_follows_the_square_root_rule(self, run_study):
        study = self.STUDY + GOMPERTZ + 'standard = "book"\nfull_credibility_events = 1082'
        result = run_study(study, self.FILES)
        cells = result["experience"]
        blend = 1 - 0.2 * np.sqrt(cells.events.sum() / 1082)
        assert rows(result).mu[70] == pytest.approx(blend * law(70))
        assert cells.expected.sum() == pytest.approx(cells.events.sum() * blend / 0.8)

    def test_a_cell_centred_on_a_step_takes_both_sides(self, run_study):
        study = SOURCE + 'age_basis = "nearest"\n[rates.book]\nmu = "exp(0.1 * floor(age) - 10)"\n'
        files = counts(lambda d: (law(d.age - 1) + law(d.age)) / 2)
        result = run_study(study + GOMPERTZ + 'standard = "book"', files)
        assert rows(result).mu[70] == pytest.approx(law(70))

    def test_a_standard_by_year_is_applied_before_years_are_summed_out(self, run_study):
        study = SOURCE + '[rates.book]\nmu = "exp(0.1 * age - 10) * 0.9**(year - 2020)"\n'
        files = counts(
            lambda d: 0.7 * law(d.age + 0.5) * 0.9 ** (d.year - 2019.5), year=[2020, 2023]
        )
        rates = rows(
            run_study(study + GOMPERTZ + 'standard = "book"', files), index=["age", "year"]
        )
        assert rates.mu[70, 2022] == pytest.approx(0.7 * 0.81 * law(70))

    SELECT = '[rates.book]\nmu = "exp(0.1 * (age + duration) - 10) * min(0.5 + duration / 4, 1)"\n'
    SELECT += 'age_is = "entry"\n'
    BY_ENTRY = counts(
        lambda d: 0.7 * law(d.age + d.duration + 1) * np.minimum(0.625 + d.duration / 4, 1),
        duration=range(4),
    )

    def test_ages_at_entry_stay_so_under_a_standard_by_duration(self, run_study):
        entry = 'standard = "book"\nage_is = "entry"\nrising_with_age = true\n'
        entry += "full_credibility_events = 1e9"
        result = run_study(SOURCE + self.SELECT + GOMPERTZ + entry, self.BY_ENTRY)
        experience, rates = result["experience"], rows(result, index=["age", "duration"])
        ratio = 1 - 0.3 * np.sqrt(experience.events.sum() / 1e9)
        assert rates.index[[0, -1]].tolist() == [(60, 0), (89, 3)]
        assert rates.mu[70, 0] == pytest.approx(ratio * 0.5 * law(70))
        assert rates.mu[70, 3] == pytest.approx(ratio * law(73))
        np.testing.assert_allclose(experience.expected, experience.events * ratio / 0.7)
        assert cautions_in(result) == ""

    def test_a_standard_by_age_at_entry_asks_what_the_data_s_ages_are(self, run_study):
        result = run_study(SOURCE + self.SELECT + GOMPERTZ + 'standard = "book"', self.BY_ENTRY)
        assert "taken as attained" in cautions_in(result)


class TestRecords:
    @staticmethod
    def lives():
        random = np.random.default_rng(1)
        amount = random.choice([1_000, 9_000], 4000)
        years = random.exponential(np.where(amount > 5_000, 10, 5))
        cause = np.where(years > 1, "", random.choice(["death", "lapse"], 4000))
        entry = random.integers(60, 63, 4000)
        columns = {"entry_age": entry, "exit_age": entry + np.minimum(years, 1), "amount": amount}
        return pd.DataFrame(columns | {"event": cause})

    def test_one_decrement_by_amounts_has_the_variance_of_amounts(self):
        lives = self.lives()
        keys = {"kind": "records", "s": 1, "event": "death"}
        result = gradua.graduate(lives, "gm", weight="amounts", **keys)
        years, dead = lives.exit_age - lives.entry_age, lives.event == "death"
        exposure = (years * lives.amount).sum()
        mu = lives.amount[dead].sum() / exposure
        assert result.experience.events.sum() == pytest.approx(lives.amount[dead].sum())
        assert result.rates.mu[0] == pytest.approx(mu, rel=2e-3)
        se = np.sqrt(mu * (years * lives.amount**2).sum()) / exposure
        assert result.rates.se[0] == pytest.approx(se, rel=2e-3)
        by_lives = gradua.graduate(lives, "gm", **keys)
        assert by_lives.rates.mu[0] == pytest.approx(dead.sum() / years.sum())

    def test_an_event_without_exposure_is_kept(self):
        lives = pd.DataFrame({"entry_age": 60, "exit_age": [61.5, 62, 61], "event": [0, 1, 0]})
        result = gradua.graduate(lives, "gm", s=1, kind="records")
        assert result.rates.mu[0] == pytest.approx(1 / 4.5)
        assert result.adjustments[["age", "size"]].to_numpy().tolist() == [[62, 1]]

    @pytest.mark.parametrize("method", ["gompertz", "auto", "whittaker"])
    def test_a_late_entrant_s_death_does_not_drag_q_to_1(self, method):
        """The last death has 0.3 of a year's initial exposure. The rest of it counts at age 98."""
        exits = [*np.linspace(90.2, 97.5, 30), 99, 99.9]
        lives = pd.DataFrame({"entry_age": [90] * 31 + [99.7], "exit_age": exits})
        lives["event"] = [1] * 30 + [0, 1]
        result = gradua.graduate(lives, method, kind="records", exposure="initial")
        cells = result.experience[["age", "exposure", "events"]].copy()
        cells.loc[cells.age >= 98, "events"] = [0.7, cells.exposure.iloc[-1]]
        by_hand = gradua.graduate(cells, method, exposure="initial")
        np.testing.assert_allclose(result.rates.q, by_hand.rates.q, rtol=1e-6)
        assert result.adjustments[["age", "size"]].to_numpy().tolist() == [[99, pytest.approx(0.7)]]

    def test_codes_need_no_quotes(self):
        lives = self.lives().assign(
            grade=lambda d: d.amount // 1000,
            event=lambda d: d.event.map({"": 0, "death": 1, "lapse": 2}),
        )
        keys = {"kind": "records", "by": "grade", "event": 2, "rising_with": {"grade": [9, 1]}}
        result = gradua.graduate(lives, "gm", s=1, **keys)
        assert result.experience.events.sum() == (lives.event == 2).sum()

    def test_a_misspelt_event_suggests_the_nearest(self):
        with pytest.raises(InputError, match="Did you mean 'death'"):
            gradua.graduate(self.lives(), kind="records", event="deaths")


def test_graduate_returns_frames_with_the_frame_s_own_keys():
    deaths = pd.read_csv(DATA / "cmi-1979-82-deaths.csv")
    frame = pd.concat([deaths.assign(scheme=1), deaths.assign(scheme=2, deaths=2 * deaths.deaths)])
    result = gradua.graduate(
        frame, "gompertz", by="scheme", age_basis="nearest", ages=np.arange(60, 80)
    )
    mu = result.rates.set_index(["scheme", "age"]).mu
    assert (mu[1, 70], mu[2, 70]) == pytest.approx((0.02864, 0.05728), abs=1e-5)
    assert len(result.parameters) == 4
    assert result.plot().axes[0].lines
    assert "gompertz: ages 60 to 79, 2 segment(s)" in repr(result)
    with pytest.raises(InputError, match="negative"):
        gradua.graduate(deaths.assign(exposure=-deaths.exposure))
    with pytest.raises(InputError, match=r"write columns=\{'events': 'deaths'"):
        gradua.graduate(deaths, events="deaths")
    assert "Caution: The formula is below zero" in repr(gradua.graduate(deaths, "makeham"))


@pytest.mark.parametrize("values", [(False, True), (1.0, 2.5)])
@pytest.mark.parametrize(("right", "edges"), [(False, range(60, 91, 5)), (True, range(59, 90, 5))])
def test_graduate_takes_what_groupby_gives(values, right, edges):
    ages = pd.Series(np.tile(np.arange(60, 90), 2), name="age")
    frame = pd.DataFrame({"grade": np.repeat(values, 30), "exposure": 1e4})
    frame["deaths"] = 1e4 * law(ages + 0.5)
    bands = frame.groupby(["grade", pd.cut(ages, edges, right=right)], observed=True).sum()
    rates = gradua.graduate(bands, "gompertz", by="grade").rates
    assert rates.mu[(rates.grade == values[1]) & (rates.age == 70)].item() == pytest.approx(law(70))


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ('method = "gompretz"', "Did you mean 'gompertz'"),
        ("method = 3", "name a method"),
        ('method = "kernel"\nbandwith = 3', "bandwith: unknown key. Did you mean 'bandwidth'"),
        ('method = "gm"\nfit_age = 3', "Did you mean 'fit_ages'"),
        ("bandwidth = 3", "setting of kernel"),
        ('method = "gm"\ns = -1\nlife_table = 1', r"(?s)s: -1.*life_table"),
        ('candidates = [{ method = "gm", ss = 1 }]', "candidates.1.ss"),
        ("candidates = []", "candidates"),
        ('method = "gm"\ncandidates = ["gm"]', "not both"),
        ('select = "bic"', "candidates"),
        ("over = []", "needs a dimension"),
        ('over = ["age", "year"]', "no year"),
        ('years = "2020-2021"', "does not depend on year"),
        ('fit_ages = "20-30"', "no cell lies within `fit_ages`"),
        ('require = ["chisquare"]', "Did you mean 'chi_square'"),
        ('variance_factor = "estimate"\nrequire = ["chi_square"]', "by construction"),
        ("variance_factor = 0", "variance_factor"),
        ('method = "whittaker"\nages = "60-90"', 'ages: a smoother.*extension = "kannisto"'),
        ('method = "whittaker"\nages = "59-89"', "ages: a smoother"),
        ('method = "whittaker"\nclosing_age = 120', "closing_age: a smoother"),
        ('weight = "amounts"', "needs records"),
        ('method = "gompertz"\nages = [70, 9000]', "no finite value"),
        ('event = "death"', "no event 'death'"),
        ('state = "sick"', "no states"),
        ('age_is = "entry"', "no duration"),
        ("full_credibility_events = 100", "needs a `standard`"),
        ('standard = "b"\n[rates.b]\nq = { "60-80" = 0.1 }', "standard: 'b' covers ages 60-80"),
        ('method = "glm"\nformula = "age + sex"', "'sex'"),
        ('rising_with = { sex = ["f", "m"] }', "not a `by` column"),
        ('mu = "exp(a + b * age)"', 'method = "law"'),
    ],
)
def test_bad_entries_say_what_to_do(run_study, entry, message):
    with pytest.raises(InputError, match=message):
        run_study(SOURCE + RATE + entry, counts())


def cautions_in(result):
    return " ".join(result["notes"].query("kind == 'caution'").text)


def test_a_rate_that_cannot_be_trusted_draws_a_caution(run_study):
    files = {"d.csv": (DATA / "cmi-1979-82-deaths.csv").read_text()}
    study = SOURCE + 'age_basis = "nearest"\n' + RATE
    assert "zero at ages 17-31," in cautions_in(run_study(study + 'method = "makeham"', files))
    assert "No event is within" in cautions_in(run_study(study + 'method = "kernel"', files))
    assert cautions_in(run_study(study + 'method = "gompertz"', files)) == ""


def test_q_at_age_0_is_the_one_fitted_or_draws_a_caution(run_study):
    files = {"d.csv": (DATA / "us-2016-deaths.csv").read_text()}
    study = SOURCE + "where = \"sex = 'male'\"\n" + RATE + 'method = "fractional_polynomial"\n'
    searched = run_study(study, files)
    fitted = rows(searched, table="experience").fitted[0]
    assert rows(searched).q[0] == pytest.approx(fitted, rel=0.1)
    assert "bends sharply" not in cautions_in(searched)
    assert "the cell from age 0 it expects" in cautions_in(
        run_study(study + "powers = [-2, 1]", files)
    )


def test_two_fit_ages_that_look_like_a_range_draw_a_caution(run_study):
    result = run_study(SOURCE + GOMPERTZ + "fit_ages = [60, 89]", counts())
    assert result["experience"].used.sum() == 2
    assert 'write "60-89"' in cautions_in(result)


@pytest.mark.parametrize(
    ("entry", "caution"),
    [
        ('method = "gm"\ns = 3\nages = "60-140"', "falls by over half at ages 137-140."),
        ('extension = { method = "gm", s = 3 }\nages = "60-140"', "over half at ages 137-140."),
        ('method = "makeham"\nages = "0-89"', "the rate is zero at ages 0-"),
        ('method = "gm"\ns = 6\nages = "20-89"', "error exceeds the rate at ages 20-"),
        ('method = "gompertz"\nages = "0-140"', ""),
    ],
)
def test_a_law_that_goes_wild_beyond_its_data_draws_a_caution(run_study, entry, caution):
    """The true curve peaks at 110, and halves in 26.3 years on either side."""
    files = counts(lambda d: 0.2 * np.exp(-0.001 * (d.age + 0.5 - 110) ** 2), exposure=1e6)
    found = cautions_in(run_study(SOURCE + RATE + entry, files))
    assert caution in found
    assert bool(found) == bool(caution)


def test_years_may_be_listed_with_ranges_and_two_draw_a_caution(run_study):
    files = counts(year=range(2015, 2023))
    listed = run_study(SOURCE + GOMPERTZ + 'fit_years = ["2015-2019", 2022]', files)
    assert rows(listed, table="experience").exposure[60] == 6e4
    two = run_study(SOURCE + GOMPERTZ + "fit_years = [2015, 2019]", files)
    assert 'write "2015-2019"' in cautions_in(two)


def test_a_curve_that_misses_infant_deaths_draws_a_caution(run_study):
    files = {"d.csv": (DATA / "us-2016-deaths.csv").read_text()}
    study = SOURCE + "where = \"sex = 'male'\"\n" + RATE + 'method = "dynamic"'
    assert "At age 0 the curve expects" in cautions_in(run_study(study, files))


def test_the_binomial_objective_gives_each_death_a_whole_life():
    frame = pd.DataFrame({"age": [97, 98, 99], "exposure": [9, 4, 0.1], "deaths": [2, 2, 1]})
    found = gradua.graduate(frame, "gm", s=1, objective="binomial").rates.q[0]
    assert found == pytest.approx(5 / (10 + 5 + 1))
