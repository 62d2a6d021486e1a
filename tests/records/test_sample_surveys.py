"""Real surveys, against figures from R's survey package and the files' own totals."""

import pandas as pd
import pytest

from support import DATA, shared

DESIGN = 'stratum = "SDMVSTRA", cluster = "SDMVPSU"'
NHANES = f'top_age = 80\ncolumns = {{ age = "RIDAGEYR", weight = "WTINT2YR", {DESIGN}'


def nhanes(*names):
    return {name.lower(): shared(f"samples/survey/{name}_J.xpt.gz") for name in names}


def assert_share(cells, state, respondents, share, se):
    cell = cells.set_index("state").loc[state]
    assert cells["respondents"].sum() == respondents
    assert (cell["share"], cell["share_se"]) == pytest.approx((share, se), abs=5e-7)


def test_nhanes_share_aged_80_and_over(read):
    states = 'state_when = { old = "RIDAGEYR = 80", young = "true" }'
    reading = read("survey", nhanes("DEMO")["demo"], f"{NHANES} }}\n{states}\nage_groups = 0")

    assert_share(reading.cells, "old", 9254, 0.034832, 0.003145)


def test_nhanes_ages_run_from_zero_to_an_open_band(read):
    cells = read("survey", nhanes("DEMO")["demo"], f'{NHANES}, state = "RIAGENDR" }}').cells

    assert cells.loc[cells["age_from"] == 0, "respondents"].sum() == 357
    assert set(cells.loc[cells["age_from"] == 80, "age_to"]) == {float("inf")}


@pytest.mark.parametrize(
    ("file", "question", "share", "se", "domain"),
    [
        ("DLQ", "DLQ060", 0.099345, 0.010594, "age_groups = 65"),
        ("PFQ", "PFQ054", 0.246706, 0.022778, 'age_groups = 0\nwhere = "RIDAGEYR >= 65"'),
    ],
)
def test_nhanes_questions_joined_to_the_design(read, file, question, share, se, domain):
    answers = f'state = "{question}" }}\nstates = {{ yes = 1, no = 2 }}\nrefusals = [7, 9]'
    cells = read("survey", nhanes("DEMO", file), f"{NHANES}, {answers}\n{domain}").cells

    assert_share(cells, "yes", 1500, share, se)
    # The counts carry the design: taken as a simple sample, they give the same error.
    assert (share * (1 - share) / cells["count"].sum()) ** 0.5 == pytest.approx(se, abs=1e-6)


def test_nhanes_answers_give_the_shipped_disability_counts(read):
    settings = """
        columns = { age = "RIDAGEYR", weight = "WTINT2YR" }
        by = "RIAGENDR"
        top_age = 80
        age_groups = [40, 45, 50, 55, 60, 65, 70, 75, 80]
        where = "DLQ050 in (1, 2) and DLQ060 in (1, 2) and DLQ080 in (1, 2)"
        state_when.dependent = "DLQ060 = 1"
        state_when.limited = "DLQ050 = 1 or DLQ080 = 1"
        state_when.independent = "true"
    """
    cells = read("survey", nhanes("DEMO", "DLQ"), settings).cells
    shipped = pd.read_csv(DATA / "us-2017-18-disability.csv").sort_values(["sex", "age", "state"])

    ours = cells.sort_values(["RIAGENDR", "age_from", "state"], ascending=[False, True, True])
    assert list(ours["count"]) == pytest.approx(list(shipped["count"]), abs=0.005)


def test_cholesterol_with_bands_and_missing_answers(read):
    columns = f'columns = {{ state = "HI_CHOL", weight = "WTMEC2YR", {DESIGN} }}'
    reading = read(
        "survey", shared("samples/survey/survey_nhanes.csv"), f"{columns}\nage_groups = 0"
    )

    assert_share(reading.cells, "1", 7846, 0.112143, 0.005446)
    assert reading.exclusions == {"no answer": 745}


def test_ages_in_decades_and_no_design(read):
    path = shared("samples/survey/aer_NMES1988.csv")
    settings = 'columns = { state = "adl" }\nage_unit = "decades"'

    assert_share(
        read("survey", path, f"{settings}\nage_groups = 0").cells,
        "limited",
        4406,
        0.204040,
        0.006072,
    )
    by_age = read("survey", path, settings).cells.groupby("age_from")["count"].sum()
    expected = (pd.read_csv(path)["age"] * 10).round().value_counts()
    assert by_age.to_dict() == pytest.approx(expected.to_dict())


def test_danish_diabetes_counts(read):
    settings = 'columns = { age = "A", surveyed = "N" }\nby = "sex"'
    cells = read("survey", shared("samples/prevalence/epi_pr.csv"), settings).cells

    assert cells.groupby("state")["count"].sum().to_dict() == {
        "X": 274_369,
        "(rest)": 5_534_738 - 274_369,
    }


def test_english_heart_disease_counts(read):
    settings = 'columns = { surveyed = "prev_denom", ill = "prev_num" }\nby = ["gender", "area"]'
    reading = read("survey", shared("samples/prevalence/disbayes_ihdengland.csv"), settings)

    assert reading.cells.loc[reading.cells["state"] == "ill", "count"].sum() == 517_010
    assert reading.cells["count"].sum() == 37_068_796
    assert sum(reading.rows_used.values()) == 3400


def test_french_proportions_with_nested_states(read):
    settings = """
        columns = { state = "incap", count = "prevalence" }
        by = "sex"
        where = "incap in ('gali_incl_moderate', 'gali_severe')"
        counts_are = "proportions"
        sample_size = 1000
        nested = ["gali_incl_moderate", "gali_severe"]
    """
    path = shared("samples/prevalence/france_gali_eusilc.csv")
    reading = read("survey", path, settings)

    counts = reading.cells.query("year == 2024 and sex == 'female' and age_from == 85").set_index(
        "state"
    )["count"]
    given = pd.read_csv(path).query("year == 2024 and sex == 'female' and agebracket == '[85,Inf]'")
    assert counts["gali_severe"] == pytest.approx(349, abs=0.5)
    assert counts["(rest)"] == pytest.approx(1000 * (1 - given["prevalence"].max()))
    assert sum(reading.rows_read.values()) == 2736
    assert set(reading.cells["sex"]) == {"female", "male"}


def test_shipped_counts_in_bands(read):
    cells = read("survey", DATA / "us-2017-18-disability.csv", 'by = "sex"').cells

    first = cells.query("sex == 'female' and age_from == 40 and age_to == 45")
    assert dict(zip(first["state"], first["count"], strict=True)) == {
        "independent": 93.33,
        "limited": 9.17,
        "dependent": 3.92,
    }
    assert len(cells) == 54
