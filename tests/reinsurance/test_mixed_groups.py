"""Mixed and open groups, against a list of every outcome that uses none of Gradua's arithmetic."""

import itertools
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

from gradua.errors import InputError

Q = {25: 0.03, 26: 0.05, 27: 0.06, 28: 0.08, 29: 0.11, 30: 0.15}
V, LOADING, MARGIN = 1 / 1.03, 0.02, 0.04
BASIS = f"""
[rates.death]
q = {{ {", ".join(f"{age} = {q}" for age, q in Q.items())} }}

[models.life]
kind = "annual"
transitions.alive.dead = "death"

[contracts.term]
model = "life"
ages = 25
term = 4
interest = 0.03
premium = {{}}
benefits.death = {{ kind = "lump_sum", to = "dead", amount = 1000 }}

[contracts.short]
model = "life"
ages = 28
term = 2
interest = 0.03
premium = {{}}
benefits.death = {{ kind = "lump_sum", to = "dead", amount = 500 }}

[treaties.cover]
contract = "term"
"""
MIXED = """members = [
  { count = 2 }, { count = 1, age = 27, amount = 2500 }, { count = 1, contract = "short" },
]
"""
FUND = f'kind = "claims_difference"\nloading = {LOADING}\nmargin = {MARGIN}\n'


@dataclass(frozen=True)
class Member:
    """A term assurance with level premiums."""

    age: int
    amount: float
    term: int
    years: int = 0
    """Since entry."""
    factor: float = 1.0
    """On the benefit alone."""

    @property
    def chances(self):
        """Of death in each year to come, and of survival."""
        q = np.array([Q[self.age + t] for t in range(self.years, self.term)])
        alive = np.cumprod(np.append(1, 1 - q))
        return np.append(alive[:-1] * q, alive[-1])

    @property
    def annuity(self):
        return self.chances @ np.cumsum(np.append(V ** np.arange(len(self.chances) - 1), 0))

    @property
    def assurance(self):
        return self.amount * self.chances[:-1] @ V ** np.arange(1, len(self.chances))

    @property
    def premium(self):
        return self.at(0).assurance / self.at(0).annuity

    @property
    def reserve(self):
        return self.factor * self.assurance - self.premium * self.annuity

    def at(self, years):
        return replace(self, years=years)


GROUP = (Member(25, 1000, 4), Member(25, 1000, 4), Member(27, 2500, 4), Member(28, 500, 2))
LABELS = {
    "term, age 25": GROUP[0],
    "term, age 27, amount 2500": GROUP[2],
    "short, age 28": GROUP[3],
}


def list_outcomes(group):
    """Probabilities; and by year, member and outcome: who starts the year covered, and who dies."""
    ends = np.array(list(itertools.product(*(range(len(m.chances)) for m in group)))).T
    chances = np.prod([m.chances[own] for m, own in zip(group, ends, strict=True)], axis=0)
    left = np.array([[m.term - m.years] for m in group])
    t = np.arange(left.max())[:, None, None]
    return chances, (t <= ends) & (t < left), (t == ends) & (t < left)


def follow_fund(group, opening=0.0):
    """Each outcome's probability, and the value of its top-ups, by the yearly recursion."""
    chances, covered, dies = list_outcomes(group)
    held = max(opening, (1 + MARGIN) * sum(m.reserve for m in group))
    paid, premiums = held - opening, np.array([m.premium for m in group])
    for t in range(len(covered)):
        claims = np.array([m.factor * m.amount for m in group]) @ dies[t]
        grown = (held + (1 + LOADING) * premiums @ covered[t]) / V - claims
        reserves = np.array([m.at(min(m.years + t + 1, m.term)).reserve for m in group])
        held = np.maximum(grown, (1 + MARGIN) * reserves @ (covered[t] & ~dies[t]))
        paid = paid + (held - grown) * V ** (t + 1)
    return chances, paid


def find_cost(group, opening=0.0):
    return np.dot(*follow_fund(group, opening))


@cache
def find_basic_premium(member):
    alone = replace(member, years=0, factor=1.0)
    return find_cost([alone]) / alone.annuity


def value_basic_premiums(group):
    return sum(find_basic_premium(m) * m.annuity for m in group)


def pick(rows, **keys):
    [row] = rows[(rows[list(keys)] == pd.Series(keys)).all(axis="columns")].itertuples()
    return row


def assert_near(row, exact):
    assert row.value == pytest.approx(exact, abs=4 * row.se + 1e-8), row
    assert row.se <= 0.05 * max(abs(exact), 1), row


def test_one_fund_and_one_coefficient_serve_a_mixed_group(run_study):
    result = run_study(BASIS + MIXED + FUND + "reinsurer_loading = 0.1\npercentiles = [80, 97]")

    rows, (chances, payments) = result["reinsurance"], follow_fund(GROUP)
    coefficient = chances @ payments / value_basic_premiums(GROUP)
    assert_near(pick(rows, item="cost", members=4), chances @ payments)
    assert_near(pick(rows, item="coefficient"), coefficient)
    for label, member in LABELS.items():
        basic = find_basic_premium(member)
        assert_near(pick(rows, item="basic_premium", cohort=label), basic)
        assert_near(pick(rows, item="premium", cohort=label), 1.1 * coefficient * basic)
        insurance = pick(rows, item="insurance_premium", cohort=label).value
        assert insurance == pytest.approx(1.02 * member.premium)
    basics = np.array([find_basic_premium(member) for member in GROUP])
    premiums = 1.1 * coefficient * V ** np.arange(4) @ (basics @ list_outcomes(GROUP)[1])
    quantities = {"payments": payments, "premiums": premiums, "loss": payments - premiums}
    for quantity, values in quantities.items():
        risk, order = (
            result["reinsurer_risk"].query(f"quantity == '{quantity}'"),
            np.argsort(values),
        )
        below = np.cumsum(chances[order])
        assert_near(pick(risk, item="mean"), chances @ values)
        assert_near(pick(risk, item="variance"), chances @ values**2 - (chances @ values) ** 2)
        for level in (80, 97):
            beyond = np.diff(np.maximum(below - level / 100, 0), prepend=0)
            assert_near(pick(risk, item="percentile", point=level), values[order][beyond > 0][0])
            tail_mean = beyond @ values[order] / beyond.sum()
            assert_near(pick(risk, item="tail_mean", point=level), tail_mean)


def admit(generations, coefficients, entrants, criterion):
    """The members and coefficients after one date, and the loss that is kept."""
    old = [m for generation in generations for m in generation]
    opening = (1 + MARGIN) * sum(m.reserve for m in old)
    without, pooled = find_cost(old, opening), find_cost(old + entrants, opening)
    values, basic = [*map(value_basic_premiums, generations)], value_basic_premiums(entrants)
    loss, own = without - np.dot(coefficients, values), find_cost(entrants) / basic
    common = (pooled - loss) / (sum(values) + basic)
    kept = (pooled - loss) / (np.dot(coefficients, values) + own * basic)
    fixed = {
        "benefits_fixed_1": [common] * (len(values) + 1),
        "benefits_fixed_2": [kept * d for d in (*coefficients, own)],
        "old_terms": [*coefficients, (pooled - without) / basic],
    }
    if criterion in fixed:
        return [*generations, entrants], fixed[criterion], loss
    pay = (coefficients[0], own, common, own * kept)[int(criterion[-1]) - 1]

    def raise_by(increase, members):
        return [replace(m, factor=m.factor * (1 + increase)) for m in members]

    def gap(increase):
        return find_cost(raise_by(increase, old) + entrants, opening) - without - pay * basic

    increase = brentq(gap, 0, 2, xtol=1e-6)
    return [*(raise_by(increase, g) for g in generations), entrants], [*coefficients, pay], loss


def test_each_date_keeps_the_loss_and_compounds_on_the_last(run_study):
    dates = """entrants = [
      { after = 2, members = [{ count = 2, contract = "short" }] }, { members = 2, age = 26 },
    ]"""
    intakes = {1: [Member(26, 1000, 4)] * 2, 2: [GROUP[3]] * 2}

    rows = run_study(BASIS + MIXED + FUND + dates)["reinsurance"]

    assert rows.criterion.nunique() == 7
    for criterion, path in rows.groupby("criterion"):
        generations, coefficients = [GROUP], [find_cost(GROUP) / value_basic_premiums(GROUP)]
        for t, entrants in intakes.items():
            older = [[m.at(m.years + 1) for m in g if m.years + 1 < m.term] for g in generations]
            generations, coefficients, loss = admit(older, coefficients, entrants, criterion)
            assert_near(pick(path, item="expected_loss", t=t), loss)
            for n, (members, coefficient) in enumerate(zip(generations, coefficients, strict=True)):
                own = {"t": t, "cohort": f"entrants_{n}" if n else "founders"}
                assert_near(pick(path, item="coefficient", **own), coefficient)
                if criterion.startswith("premiums"):
                    assert_near(pick(path, item="benefit_factor", **own), members[0].factor)
        premium = pick(path, item="premium", t=2, cohort="founders: term, age 27, amount 2500")
        assert_near(premium, coefficients[0] * find_basic_premium(GROUP[2]))


def test_one_cohort_and_one_date_give_the_figures_of_a_plain_group(run_study):
    text = BASIS + FUND + "paths = 2000\n"
    cohorts = "members = [{ count = 2 }, { count = 3, age = 25 }]\nentrants = [{ members = 3 }]"

    plain = run_study(text + "members = 5\nentrants.members = 3")["reinsurance"]
    listed = run_study(text + cohorts)["reinsurance"]

    listed = listed.replace({"cohort": {"entrants_1": "entrants", "earlier": "founders"}})
    listed.loc[listed.item.isin(["cost", "expected_loss"]), "criterion"] = None
    pd.testing.assert_frame_equal(listed.drop_duplicates(ignore_index=True), plain)


def list_classical_costs():
    chances, covered, dies = list_outcomes(GROUP)
    amounts, premiums = np.array([(m.amount, m.premium) for m in GROUP]).T
    claims, v = amounts @ dies, V ** np.arange(1, 5)
    reserve = 500 + 300 * np.arange(1, 5)[:, None] - claims.cumsum(axis=0)
    at_risk = [[m.amount - m.at(min(t + 1, m.term)).reserve for m in GROUP] for t in range(4)]
    ceded = np.einsum("tm,tmo->to", np.maximum(np.array(at_risk) - 700, 0), dies)
    payments = {
        'kind = "quota_share"\nretained_share = 0.7': v @ (0.3 * claims),
        'kind = "surplus"\nretention = 800': v @ (np.maximum(amounts - 800, 0) @ dies),
        'kind = "risk_premium"\nretention = 700': v @ ceded / V**0.5,
        'kind = "excess_of_loss"\nretention = 600\nlimit = 1500': (
            v @ (np.clip(amounts - 600, 0, 1500) @ dies)
        ),
        'kind = "stop_loss"\nretention = 1200\nlimit = 2000': v @ np.clip(claims - 1200, 0, 2000),
        'kind = "stop_loss"\nbasis = "loss_ratio"\nretention = 2.5\nlimit = 4': (
            v @ np.clip(claims - 2.5 * premiums @ covered, 0, 4 * premiums @ covered)
        ),
        'kind = "ruin_cover"\nreserve = 500\ncontribution = 300\nloan_interest = 0.05': (
            0.05 * v[:3] @ np.maximum(-reserve[:3], 0) + v[3] * np.maximum(500 - reserve[3], 0)
        ),
    }
    return [(treaty, chances @ paid) for treaty, paid in payments.items()]


@pytest.mark.parametrize(("treaty", "exact"), list_classical_costs())
def test_classical_covers_of_a_mixed_group(run_study, treaty, exact):
    rows = run_study(BASIS + MIXED + treaty)["reinsurance"]

    assert pick(rows, item="cost", members=4).value == pytest.approx(exact, abs=1e-8)


def test_commission_differs_in_the_first_year(run_study):
    treaty = 'kind = "surplus"\nretention = 800\nreinsurer_loading = 0.2\n'

    rows = run_study(BASIS + MIXED + treaty + "commission = 0.1\nfirst_year_commission = 0.6")

    chances, covered, _ = list_outcomes(GROUP)
    ceded = np.array([1.2 * m.premium * max(1 - 800 / m.amount, 0) for m in GROUP])
    by_year = V ** np.arange(4) * (ceded @ covered @ chances)
    commission, values = by_year @ [0.6, 0.1, 0.1, 0.1], rows["reinsurance"].set_index("item").value
    assert values["premiums_value"] == pytest.approx(by_year.sum())
    assert values["commission"] == pytest.approx(commission)
    assert values["expected_loss"] == pytest.approx(commission - by_year.sum() * 0.2 / 1.2)


BY_SEX = """
[sources.table]
kind = "table"
path = "q.csv"
by = ["sex"]

[sources.staff]
kind = "table"
path = "staff.csv"
by = ["sex"]

[rates.death]
source = "table"
q = "q"

[contracts.term]
kind = "term"
rate = "death"
ages = 40
term = 1
interest = 0
scenarios.worse = { scale_q = { death = 2 } }

[treaties.cover]
kind = "stop_loss"
contract = "term"
retention = 100
members = "staff"
"""
TABLE = "sex,age,q\nfemale,40,0.01\nfemale,41,0.02\nmale,40,0.03\nmale,41,0.04\n"


def test_a_source_of_members_pools_its_segments(run_study):
    files = {
        "q.csv": TABLE,
        "staff.csv": "sex,age,count,amount\nF,41,2,100\nM,40,1,300\nM,41,0,5\n",
    }
    cohorts = """[
      { count = 2, age = 41, amount = 100, segment.sex = "female" },
      { count = 1, amount = 300, segment.sex = "male" },
    ]"""

    for members in ('"staff"', cohorts):
        rows = run_study(BY_SEX.replace('"staff"', members), files)["reinsurance"]

        for scenario, (hers, his) in {"base": (0.02, 0.03), "worse": (0.04, 0.06)}.items():
            excess = 200 * hers + 300 * his - 100 * (1 - (1 - hers) ** 2 * (1 - his))
            row = pick(rows, item="cost", scenario=scenario, segment="", members=3)
            assert row.value == pytest.approx(excess)


@pytest.mark.parametrize(
    ("staff", "words"),
    [
        ("sex,age,lives\nF,41,2\n", "a column `count`"),
        ("sex,age,count\nF,41,2.5\n", "sex=F: at age 41 the count is 2.5"),
        ("sex,age,count,amount\nF,40,1,5\nF,41,2,\n", "at age 41 the amount is blank"),
        ("sex,age,count\nF,40-44,2\n", "ages are in bands"),
        ("sex,age,count\nF,40,0\n", "every count"),
        ("sex,age,count\nF,40,1\nM,70,1\n", "term, sex=M, age 70: the age is outside the table"),
    ],
)
def test_faults_in_a_source_of_members(run_study, staff, words):
    with pytest.raises(InputError, match=words):
        run_study(BY_SEX, {"q.csv": TABLE, "staff.csv": staff})


@pytest.mark.parametrize(
    ("treaty", "words"),
    [
        (FUND + "members = [{ count = 2, agee = 3 }]", "members.1.agee: unknown key"),
        (FUND + 'members = [{ count = 2, contract = "shrt" }]', "Did you mean 'short'"),
        (FUND + "entrants = [{ members = 1 }, { members = 2 }]", "same `after`"),
        (FUND + "entrants = [{ members = [1, 2] }]", "one number of `members`"),
        (FUND + "entrants = [{ members = 1 }, { members = 1, after = 5 }]", "end after 5 years"),
        (
            FUND
            + "members = [{ count = 1, age = 25 }, { count = 1, age = 26 }]\nentrants.members = 1",
            "Give an `age`",
        ),
        ('kind = "stop_loss"\nbasis = "loss_ratio"\nretention = 120', "Write 120% as 1.2"),
    ],
)
def test_faults(run_study, treaty, words):
    with pytest.raises(InputError, match=words):
        run_study(BASIS + treaty)


def test_what_is_left_out_or_rounded_has_a_caution(run_study):
    stressed = BASIS.replace("term = 4", "term = 4\nscenarios.low.interest_shift = -0.01")
    many = ", ".join(f"{{ count = 2, age = 27, amount = {n + 1} }}" for n in range(5))
    treaty = f'members = [{many}, {{ count = 1, contract = "short" }}]\npercentiles = [50, 99]\n'

    result = run_study(
        stressed + FUND + treaty + "paths = 500\nentrants = { members = 1, age = 25, after = 2 }"
    )

    assert {"scenario_left_out", "rounded_cohorts", "too_few_paths"} <= set(result["notes"].topic)
    assert set(result["reinsurance"].scenario) == {"base"}
    assert set(result["reinsurer_risk"].point.dropna()) == {50}


SICKNESS = """
[models.sickness]
kind = "annual"
ages = "40-50"
transitions.active = { sick = "0.1 + 0.01 * (age - 40)", dead = 0.02 }
transitions.sick = { active = "0.4 / 2**duration", dead = "where(duration < 1, 0.1, 0.05)" }

[contracts.income]
model = "sickness"
ages = 40
term = 4
interest = 0.03
premium = { states = "active" }
benefits.income = { kind = "annuity", states = "sick", timing = "arrears", amount = 100 }
START

[treaties.cover]
contract = "income"
"""


def list_histories(state, duration, t=0):
    """The probability of each run of states at the years' ends."""
    if t == 4:
        return {(): 1.0}
    moves = {
        "active": {"sick": 0.1 + 0.01 * t, "dead": 0.02},
        "sick": {"active": 0.4 / 2**duration, "dead": 0.05 if duration else 0.1},
    }.get(state, {})
    return {
        (reached, *rest): chance * onward
        for reached, chance in (moves | {state: 1 - sum(moves.values())}).items()
        for rest, onward in list_histories(
            reached, (duration + 1) * (reached == state), t + 1
        ).items()
    }


@pytest.mark.parametrize(("state", "duration"), [("active", 0), ("sick", 1)])
def test_covers_of_an_annuity_on_a_chain_with_duration(run_study, state, duration):
    study = SICKNESS.replace("START", f'start = "{state}"\nstart_duration = {duration}')
    study += (
        'kind = "excess_of_loss"\nbasis = "cumulative"\nmembers = 2\nretention = 150\nlimit = 200'
    )
    study += (
        '\n[treaties.layer]\ncontract = "income"\nkind = "stop_loss"\nmembers = 2\nretention = 120'
    )

    rows = run_study(study)["reinsurance"]

    histories, v = list_histories(state, duration), V ** np.arange(1, 5)
    chances, paid = np.array([*histories.values()]), 100 * (np.array([*histories]) == "sick")
    ceded = np.diff(np.clip(paid.cumsum(axis=1) - 150, 0, 200), prepend=0)
    pairs = np.maximum(paid[:, None] + paid - 120, 0) @ v
    assert pick(rows, name="cover", item="cost").value == pytest.approx(2 * chances @ ceded @ v)
    assert pick(rows, name="layer", item="cost").value == pytest.approx(chances @ pairs @ chances)


@pytest.mark.parametrize("treaty", [FUND + "members = 3\npaths = 20000", 'kind = "risk_premium"'])
def test_a_chain_with_duration_is_priced_like_one_with_a_state_for_each_year(run_study, treaty):
    timed = SICKNESS.replace("START", "").replace("2**duration", "2**min(duration, 1)") + treaty
    [line] = [line for line in timed.splitlines() if line.startswith("transitions.sick")]
    by_year = timed.replace('states = "sick"', 'states = ["sick", "long"]').replace(
        line,
        "transitions.sick = { active = 0.4, dead = 0.1, long = 0.5 }\n"
        "transitions.long = { active = 0.2, dead = 0.05 }",
    )

    ours, theirs = (run_study(text)["reinsurance"] for text in (timed, by_year))

    if "risk_premium" in treaty:
        # A life that stays sick has made no move, so only an active life's sums at risk compare.
        ours, theirs = (rows.query("state == 'active'").value for rows in (ours, theirs))
        assert len(ours) == 4 and ours.tolist() == pytest.approx(theirs.tolist())
    else:
        errors = np.hypot(ours.se, theirs.se).fillna(0)
        assert (abs(ours.value - theirs.value) <= 4 * errors + 1e-9).all()
