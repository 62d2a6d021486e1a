"""Known rates are recovered where bands, standards, given tables and extensions meet."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from rate_cases import GOMPERTZ, RATE, SOURCE, WHITTAKER, counts, law, rows

import gradua
from gradua.errors import InputError


def cautions(result):
    return " ".join(result["notes"].query("kind == 'caution'").text)


def stationary_to_85():
    """Single ages from 60, and 85+, in a population that dies by `law`."""
    ages = np.arange(60, 125)
    mu = law(ages + 0.5)
    deaths = 1e6 * np.exp(mu - np.cumsum(mu)) * -np.expm1(-mu)
    cells = pd.DataFrame({"exposure": deaths / mu, "deaths": deaths})
    labels = pd.Index([str(age) if age < 85 else "85+" for age in ages], name="age")
    return {"d.csv": cells.groupby(labels).sum().to_csv()}


@pytest.mark.parametrize("times", [0.5, 2])
@pytest.mark.parametrize("method", ['method = "gm"\ns = 1', 'method = "auto"'])
def test_an_open_band_is_spread_by_the_fit_and_not_by_its_standard(run_study, times, method):
    book = f'[rates.book]\nmu = "{times} * exp(-10 + 0.1 * age)"\n'
    result = run_study(SOURCE + book + RATE + f'standard = "book"\n{method}', stationary_to_85())
    mu = rows(result).mu
    assert mu.to_numpy() == approx(law(mu.index.to_numpy()), rel=1e-3)
    ratios = result["metrics"].query("item == 'actual_to_standard'").value
    assert ratios.to_numpy() == approx(1 / times, rel=1e-3)


class TestSelectStandard:
    BOOK = """
        [rates.book]
        q = "1 - exp(-exp(-10 + 0.1 * age + 0.2 * duration))"
        age_is = "entry"
        ages = "50-89"
        durations = "0-4"
    """
    FIT = RATE + 'standard = "book"\nmethod = "glm"\nformula = "age"\n'

    @pytest.mark.parametrize("over", ['["age"]', '["age", "duration"]'])
    @pytest.mark.parametrize(
        ("age_is", "basis"), [("entry", "last"), ("entry", "nearest"), ("attained", "last")]
    )
    def test_data_made_from_its_rows_give_back_their_ratio(self, run_study, age_is, basis, over):
        def mu(cells):
            entry = cells.age - cells.duration * (age_is == "attained")
            return 0.8 * law(entry + 2 * cells.duration)

        study = f'{SOURCE}age_basis = "{basis}"\n{self.BOOK}{self.FIT}'
        result = run_study(
            study + f'age_is = "{age_is}"\nover = {over}', counts(mu, duration=range(5))
        )
        assert result["parameters"].estimate.tolist() == approx([np.log(0.8), 0], abs=1e-7)

    @pytest.mark.parametrize(("ages", "keys"), [(range(60, 99), ""), (range(60, 90), "ages = 99")])
    def test_a_fault_names_it_with_its_own_range(self, run_study, ages, keys):
        study = SOURCE + self.BOOK + self.FIT + f'age_is = "attained"\n{keys}'
        with pytest.raises(InputError, match="'book' covers ages 50-89 and durations 0-4"):
            run_study(study, counts(age=ages, duration=range(5)))


@pytest.mark.parametrize(("band", "last"), [("85+", 110), ("115+", 115)])
def test_a_given_open_band_is_published_to_110_and_holds_beyond(run_study, band, last):
    table = f'{{ "60-{int(band[:-1]) - 1}" = 0.1, "{band}" = 0.8 }}'
    later = '[rates.b]\nmu = "a"\nages = "140-141"\n[rates.c]\nmu = "a"'
    result = run_study(f"[rates.a]\nmu = {table}\nlife_table = true\n{later}")
    assert [rows(result, name).index.max() for name in "abc"] == [last, 141, last]
    assert rows(result, table="life_tables").e.iloc[-1] == approx(1 / 0.8)


@pytest.mark.parametrize(
    ("keys", "cautioned"),
    [
        ("", True),
        ('ages = "60-85"', False),
        ("closing_age = 85", False),
        ('extension = "gompertz"\nclosing_age = 100', False),
    ],
)
def test_cautions_are_only_about_ages_at_which_the_curve_is_published(run_study, keys, cautioned):
    [text] = counts(exposure=300, age=range(60, 85)).values()
    study = SOURCE + WHITTAKER.replace("100", "10") + keys
    result = run_study(study, {"d.csv": text + "85+,100,17\n"})
    assert ("standard error exceeds the rate" in cautions(result)) == cautioned


def test_a_step_that_a_smoother_rounds_off_draws_a_caution(run_study):
    files = counts(lambda cells: np.array([0.2, 0.08, 0.05])[cells.duration], duration=range(3))
    study = SOURCE + WHITTAKER.replace("100", "1") + 'over = ["age", "duration"]'
    assert "bends sharply" in cautions(run_study(study, files))
    assert not cautions(run_study(SOURCE + GOMPERTZ, counts()))


class TestOpenDurations:
    BOOK = '[rates.book]\nmu = "exp(-10 + 0.1 * age) * min(0.5 + 0.1 * duration, {most})"\n'
    FIT = WHITTAKER + 'standard = "book"\n'
    OVER = 'over = ["age", "duration"]\n'

    def files(self, durations, most):
        [text] = counts(
            lambda d: law(d.age + 0.5) * np.minimum(0.55 + 0.1 * d.duration, most),
            duration=range(3),
        ).values()
        return {"d.csv": text.replace(",2,", f",{durations},")}

    @pytest.mark.parametrize(
        ("last", "keys"), [("2+", ""), ("2+", OVER), ("2", OVER + "select_years = 1")]
    )
    def test_a_standard_may_not_change_within_them(self, run_study, last, keys):
        with pytest.raises(InputError, match="one band, within which 'book' still changes"):
            run_study(SOURCE + self.BOOK.format(most=1) + self.FIT + keys, self.files(last, 1))

    @pytest.mark.parametrize("keys", ["", OVER])
    @pytest.mark.parametrize(("most", "kept"), [(0.7, ""), (1, 'fit_durations = "0-1"')])
    def test_a_level_standard_or_a_band_left_out_is_sound(self, run_study, keys, most, kept):
        study = SOURCE + self.BOOK.format(most=most) + self.FIT + keys + kept
        result = run_study(study, self.files("2+", most))
        assert rows(result, index=["age", "duration"]).mu[70, 1] == approx(0.6 * law(70))

    def test_a_life_table_by_age_at_entry_is_told_that_it_stops_ageing(self, run_study):
        study = SOURCE + WHITTAKER + self.OVER + 'age_is = "entry"\nlife_table = true'
        assert "stays level as a life ages" in cautions(run_study(study, self.files("2+", 1)))


def test_a_standard_by_a_column_that_the_data_lack_draws_a_caution(run_study):
    book = '[sources.big]\npath = "t.csv"\nby = ["sex"]\n'
    book += '[rates.book]\nsource = "big"\nmethod = "gompertz"\n'
    by_sex = counts(sex=["female", "male"])
    study, files = book + GOMPERTZ + 'standard = "book"', {"t.csv": by_sex["d.csv"]}
    assert "each sex is fitted to all" in cautions(run_study(SOURCE + study, files | counts()))
    assert not cautions(
        run_study(SOURCE + 'by = ["sex"]\n' + study, files | counts(sex=["male", "female"]))
    )


def test_graduate_splits_records_by_duration_as_a_study_does(run_study):
    random = np.random.default_rng(1)
    entry, lifetime = random.uniform(60, 70, 500), random.exponential(8, 500)
    records = pd.DataFrame(
        {"entry_age": entry, "exit_age": entry + np.minimum(lifetime, 3), "event": lifetime < 3}
    )
    study = SOURCE + 'kind = "records"\n' + WHITTAKER + 'over = ["age", "duration"]'
    result = run_study(study, {"d.csv": records.to_csv(index=False)})
    fit = gradua.graduate(
        records, "whittaker", kind="records", smoothing=100, over=["age", "duration"]
    )
    assert fit.rates.mu.tolist() == approx(result["rates"].mu.tolist())


def test_a_constraint_keeps_the_steps_of_a_standard(run_study):
    """The ratio falls by 1% within each year, and levelling that hardly moves the year's mean."""
    book = '[rates.book]\nq = "1 - exp(-exp(-10 + 0.11 * age))"\n'
    fit = GOMPERTZ + 'standard = "book"\n'
    bound = fit.replace("rates.a", "rates.b") + "rising_with_age = true"
    result = run_study(SOURCE + book + fit + bound, counts())
    assert len(result["adjustments"])
    assert rows(result, "b").q.tolist() == approx(rows(result).q.tolist(), rel=1e-3)
