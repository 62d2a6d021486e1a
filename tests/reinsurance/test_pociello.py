"""The operations of Pociello (2000), chapter 11, as recomputed from 100,000 paths or more."""

import pytest

from support import DATA

MODEL = (DATA / "group_reinsurance.toml").read_text().partition("[contracts")[0]
TEMPORARY = '"i1", "i2", "i3", "i4", "i5"'
BENEFITS = {
    "a": 'kind = "lump_sum", from = "i5", to = "i6", amount = 10, term = 35',
    "b": f'kind = "annuity", states = [{TEMPORARY}], timing = "arrears", term = 35',
    "c": 'kind = "lump_sum", to = "dead", amount = 10',
    "d": f'kind = "annuity", states = ["active", {TEMPORARY}, "i6"], deferment = 36',
}
OPERATIONS = {  # Benefits; their value; the premium: pure, loaded, and as printed.
    "I": ("a", 0.348103, 0.039912, 0.040710, 0.04161),
    "II": ("b", 0.320302, 0.036725, 0.037459, 0.03817),
    "III": ("ac", 3.031760, 0.347609, 0.354561, 0.36145),
    "IV": ("ad", 3.879599, 0.444818, 0.453715, 0.46245),
    "VI": ("bd", 3.851798, 0.441631, 0.450463, 0.45889),
    "VIII": ("abc", 3.352063, 0.384333, 0.392020, 0.39962),
}
PREMIUMS = {  # Members -> each one's reinsurance premium, by operation.
    1: (0.05468, 0.03677, 0.09366, 0.23704, 0.22811, 0.12061),
    2: (0.05047, 0.03217, 0.08042, 0.16951, 0.16078, 0.10448),
    5: (0.04065, 0.02416, 0.06028, 0.10734, 0.10068, 0.07942),
    15: (0.02551, 0.01512, 0.03904, 0.06366, 0.05932, 0.05094),
    25: (0.02026, 0.01200, 0.03190, 0.05013, 0.04652, 0.04131),
    50: (0.01460, 0.00867, 0.02402, 0.03651, 0.03395, 0.03081),
    100: (0.01047, 0.00621, 0.01822, 0.02737, 0.02542, 0.02311),
    300: (0.00614, 0.00366, 0.01238, 0.01836, 0.01715, 0.01529),
}
COEFFICIENTS = {
    5: (0.743, 0.657, 0.644, 0.453, 0.441, 0.658),
    25: (0.371, 0.326, 0.341, 0.211, 0.204, 0.342),
    100: (0.191, 0.169, 0.195, 0.115, 0.111, 0.192),
    300: (0.112, 0.100, 0.132, 0.077, 0.075, 0.127),
}


def study(operation, treaty):
    letters = OPERATIONS[operation][0]
    benefits = "\n".join(f"benefits.{each} = {{ {BENEFITS[each]} }}" for each in letters)
    return f"""{MODEL}
[contracts.cover]
model = "amsler"
ages = 30
interest = 0.03
premium = {{ term = 10 }}
{"term = 35" if letters in "ab" else ""}
{benefits}

[treaties.fund]
kind = "claims_difference"
contract = "cover"
loading = 0.02
margin = 0.04
{treaty}
"""


@pytest.mark.parametrize(("column", "operation"), list(enumerate(OPERATIONS)))
def test_operation(run_study, column, operation):
    """The tolerances are set for 100,000 paths. Fewer only make them harder to meet."""
    large = 'kind = "claims_difference"\ncontract = "cover"\nloading = 0.02\nmargin = 0.04\n'
    treaties = f"members = [1, 2, 5]\npaths = 20000\n[treaties.large]\n{large}"
    # Disability alone is the most variable, and the quickest to simulate.
    paths = 20_000 if operation in ("I", "II") else 7_000

    result = run_study(
        study(operation, f"{treaties}members = {list(PREMIUMS)[3:]}\npaths = {paths}")
    )

    _, benefits, pure, loaded, printed = OPERATIONS[operation]
    values = result["valuations"].set_index("item").value
    figures = result["reinsurance"].set_index(["item", "members"]).value
    assert values[["benefits", "premium", "premium_annuity"]].tolist() == pytest.approx(
        [benefits, pure, 8.721758], abs=1e-6
    )
    assert figures["insurance_premium", 1] == pytest.approx(loaded, abs=1e-6)
    assert figures["insurance_premium", 1] == pytest.approx(printed, rel=0.025)
    for members, premiums in PREMIUMS.items():
        assert figures["premium", members] == pytest.approx(premiums[column], rel=0.03)
    for members, coefficients in COEFFICIENTS.items():
        assert figures["coefficient", members] == pytest.approx(coefficients[column], rel=0.04)


def test_entrants_to_a_hundred_founders(run_study):
    treaty = "members = 100\npaths = 7000\nentrants.members = [20, 100, 200]"

    rows = run_study(study("I", treaty))["reinsurance"].query("cohort == 'founders'")

    common = rows.query("item == 'coefficient' and criterion == 'benefits_fixed_1'")
    raised = rows.query("item == 'benefit_increase' and entrants == 100").set_index("criterion")
    raised = raised.loc[["premiums_fixed_1", "premiums_fixed_3"]]
    assert common.value.tolist() == pytest.approx([0.173, 0.133, 0.109], rel=0.04)
    assert (abs(raised.value - [0.123, 0.059]) < 4 * raised.se).all()
