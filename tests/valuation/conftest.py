import pytest
from valuation.studies import G82, SICKNESS, SMALL_TABLE, contract

from support import build_here

BOOK = f"""{SMALL_TABLE}{G82}{SICKNESS}
[sources.table]
path = "table.csv"
kind = "table"
by = ["sex"]
[rates.closed]
source = "table"
q = "q * SCALE + (1 - SCALE) * (age == 99)"
life_table = true
[rates.open]
mu = "0.0001 * 1.1**age"
ages = "20-60"
life_table = true
[rates.improving]
q = "0.01 * 0.9**(year - 2020)"
ages = "20-60"
years = "2020-2040"
life_table = true
"""
BOOK += contract(
    "cover",
    kind="'endowment'",
    rate="'closed'",
    ages="[40, 40.3]",
    term=20,
    interest=0.03,
    amount=1000,
    expenses="{ initial = 20, premium_share = 0.05 }",
    scenarios__low="{ interest_shift = -0.01 }",
)
BOOK += contract(
    "life", kind="'whole_life'", rate="'closed'", ages="[20, 45, 70, 99]", interest=0.04, amount=1
)
BOOK += contract("trend", kind="'term'", rate="'improving'", ages=30, term=2, interest=0, year=2020)
BOOK += contract("chain", model="'single'", ages=25, term=4, interest=0.08)
BOOK += "benefits.death = { kind = 'lump_sum', to = 'dead' }"
BOOK += contract("income", model="'g82'", ages=30, until_age=65, interest=0.03)
BOOK += """premium = { frequency = "continuous" }
benefits.income = { kind = "annuity", states = ["disabled"], frequency = "continuous" }"""
BOOK += contract("sick", model="'sickness'", ages=40, term=3, interest=0.03)
BOOK += """premium = { frequency = 4 }
benefits.pay = { kind = "annuity", states = "sick", frequency = "continuous", deferred_weeks = 26 }
"""


@pytest.fixture(scope="package")
def book(tmp_path_factory):
    """A warehouse with two versions of a study, whose files are gone; and the second's tables."""
    folder = tmp_path_factory.mktemp("book")
    rows = [
        f"{sex},{age},{1 if age == 99 else level * 1.08**age}"
        for sex, level in (("female", 1e-4), ("male", 2e-4))
        for age in range(20, 100)
    ]
    (table := folder / "table.csv").write_text("\n".join(["sex,age,q", *rows]))
    for scale in ("0.5", "1"):
        (study := folder / "book.toml").write_text(BOOK.replace("SCALE", scale))
        built = build_here(study, folder / "gradua.duckdb")
    table.unlink()
    study.unlink()
    return folder / "gradua.duckdb", built.tables
