"""Each correction to rates covers the studies that it changes, and no other."""

import pytest
from rate_cases import GOMPERTZ, RATE, SOURCE, counts

from gradua.steps.corrections import CORRECTIONS

TABLE = SOURCE + 'kind = "table"\n' + RATE
BANDS = {"d.csv": "age,nqx,mx\n70-74,0.1,0.02\n75-79,0.18,0.04\n80-84,0.3,0.07\n85+,1,0.16\n"}
JOINT = SOURCE + 'by = ["sex"]\n' + RATE + 'method = "glm"\nformula = "age + sex"\n'
BY_SEX = counts(sex=["f", "m"])
BLEND = 'standard = "b"\nfull_credibility_events = 1e6\n[rates.b]\nmu = 0.01'
SCALED = '[rates.a]\nq = 0.1\nages = "70-71"\nyears = "2020-2021"\nimprovement.base_year = 2020\n'
RECORDS = {"d.csv": "entry_age,exit_age,event,amount\n70,70.5,1,10\n70,72,0,50\n"}
MONTHS = counts(duration=["0-0.5", "0.5-1"])
STORED_ONCE = "joint_fit_stored_once_in_rates"


@pytest.mark.parametrize(
    ("study", "files", "names"),
    [
        (SOURCE + GOMPERTZ + 'extension = "kannisto"\nclosing_age = 120', counts(), []),
        (SOURCE + 'by = ["sex"]\n' + GOMPERTZ + BLEND, BY_SEX, []),
        (SCALED + "improvement.scale = 0.03", {}, []),
        (SCALED + 'improvement.scale = "b"\n[rates.b]\nq = 0.03', {}, ["scale_reads_q"]),
        (TABLE + 'mu = "mx"', BANDS, []),
        (TABLE + 'q = "nqx"', BANDS, ["whole_band_q"]),
        (
            TABLE + 'mu = "mx"\nextension = "kannisto"\nages = "70-99"',
            BANDS,
            ["open_band_extension"],
        ),
        (SOURCE + GOMPERTZ + "life_table = true", counts(), ["open_band_expectation"]),
        (SOURCE + GOMPERTZ, counts(age=range(30)), []),
        (
            SOURCE + 'age_basis = "nearest"\n' + GOMPERTZ,
            counts(age=range(30)),
            ["first_year_of_life"],
        ),
        (SOURCE + 'exposure = "initial"\n' + GOMPERTZ, MONTHS, ["initial_exposure_within_years"]),
        (
            SOURCE + RATE + 'method = "glm"\nformula = "bs(age, degree=2)"',
            counts(),
            ["spline_degree"],
        ),
        (JOINT, BY_SEX, [STORED_ONCE]),
        (JOINT + BLEND, BY_SEX, ["credibility_of_joint_fit", STORED_ONCE]),
        (
            f'{SOURCE}kind = "records"\n{RATE}method = "gm"\ns = 1\nweight = "amounts"',
            RECORDS,
            ["amounts_reproduced_in_rates"],
        ),
    ],
)
def test_which_corrections_apply(run_study, study, files, names):
    version = run_study(study, files)
    own = (c for c in CORRECTIONS if c.applies.__module__.endswith("corrected_cases"))
    assert [c.name for c in own if c.section == "rates" and c.applies(version, "a")] == names
