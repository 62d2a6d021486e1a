"""Worked cases from the literature, each through a study file."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from valuation.studies import G82, SMALL_TABLE, items, reserves

from support import REFERENCE

HEALTH_PLAN = """
[models.health]
kind = "annual"
ages = "0-100"
transitions.healthy.sick = 0.2
transitions.sick = {{ dead = "1.0035**(age + 1) - 1", healthy = "2 - 1.0035**(age + 1)" }}

[contracts.c]
model = "health"
ages = 0
start = {{ healthy = 85, sick = 15 }}
term = {}
interest = 0.10
benefits.healthy = {{ kind = "annuity", states = ["healthy"], amount = 500 }}
benefits.sick = {{ kind = "annuity", states = ["sick"], amount = 4000 }}
"""


class TestDizCruz2011:
    @pytest.mark.parametrize(
        ("horizon", "value"), [(20, 1_003_102.11), (50, 1_119_154.71), (100, 1_122_051.66)]
    )
    def test_present_value(self, run_study, horizon, value):
        result = run_study(HEALTH_PLAN.format(horizon + 1))
        assert items(result)["benefits"] == approx(value, abs=0.01)

    def test_projection(self, run_study):
        result = run_study(HEALTH_PLAN.format(101))
        lives = result["occupancy"].pivot(index="t", columns="state", values="value")
        flows = result["cash_flows"].groupby("t")[["amount", "present_value"]].sum()
        table = pd.read_csv(REFERENCE / "health-plan-projection.csv")

        assert lives.loc[1, ["healthy", "sick", "dead"]].tolist() == approx([82.9475, 17, 0.0525])
        assert flows.amount[[1, 50, 100]].tolist() == approx(
            [109473.75, 48875.90, 3259.37], abs=0.01
        )
        for state in ("healthy", "sick", "dead"):
            assert lives[state].loc[:100].values == approx(table[f"{state}_recomputed"], abs=1e-5)
        assert flows.amount.values == approx(table.cost_recomputed, abs=1e-5)
        assert result["occupancy"].start_state.isna().all()

    def test_deaths_of_one_year(self, run_study):
        death = 'benefits.death = { kind = "lump_sum", to = "dead", amount = 5000, deferment = 13 }'
        assert items(run_study(HEALTH_PLAN.format(14) + death))["death"] == approx(
            1048.99, abs=0.01
        )


class TestRodriguezVazquez2015:
    ENDOWMENT = f"""{SMALL_TABLE}
    [contracts.c]
    model = "single"
    ages = 25
    term = 4
    interest = 0.08
    premium = {{ states = ["alive"] }}
    benefits.death = {{ kind = "lump_sum", to = "dead", amount = 50000 }}
    benefits.maturity = {{ kind = "endowment", states = ["alive"], amount = 50000 }}
    """
    SHORT_FORM = f"""{SMALL_TABLE}
    [contracts.c]
    kind = "endowment"
    rate = "first"
    ages = 25
    term = 4
    interest = 0.08
    amount = 50000
    """

    @pytest.mark.parametrize("study", [ENDOWMENT, SHORT_FORM], ids=["chain", "short form"])
    def test_endowment(self, run_study, study):
        result = run_study(study)
        values, alive = items(result), reserves(result, "alive")

        assert values.pop("variance") == approx(71_471_316.09, abs=0.01)
        assert values == approx(
            {
                "death": 8209.2456,
                "maturity": 29287.7496,
                "benefits": 37496.9952,
                "premium_annuity": 3.3758113,
                "premium": 11107.5507,
                "instalment": 11107.5507,
            },
            abs=1e-4,
        )
        expected = [0, 10820.7781, 22297.4686, 35188.7456, 50000]
        assert alive.reserve.tolist() == approx(expected, abs=1e-4)
        assert alive.retrospective.tolist() == approx(expected, abs=1e-4)
        assert alive.risk_premium.loc[:3].tolist() == approx(
            [1088.3117, 1282.5246, 822.8475, 0], abs=1e-4
        )
        assert alive.savings_premium.loc[:3].tolist() == approx(
            [10019.2390, 9825.0261, 10284.7033, 11107.5507], abs=1e-4
        )

    def test_first_of_two_deaths(self, run_study):
        result = run_study(f"""{SMALL_TABLE}
        [rates.second]
        q = {{ 22 = 0.02, 23 = 0.04, 24 = 0.06 }}
        [models.partner]
        kind = "annual"
        transitions.alive.dead = "second"
        [models.couple]
        kind = "joint"
        lives = ["single", "partner"]
        age_gap = -3
        [contracts.c]
        model = "couple"
        ages = 25
        term = 3
        interest = 0.055
        benefits.death = {{ kind = "lump_sum", from = "alive_alive", amount = 50000 }}
        [contracts.short]
        kind = "joint_life"
        rates = ["first", "second"]
        age_gap = -3
        ages = 25
        term = 3
        interest = 0.055
        amount = 50000
        """)
        assert items(result)["benefits"] == approx(10396.0650, abs=1e-4)
        assert items(result, "short")["benefits"] == approx(10396.0650, abs=1e-4)

    def test_three_decrements(self, run_study):
        result = run_study("""
        [rates]
        death.q = { 0 = 0.03, 1 = 0.04, 2 = 0.04 }
        disability.q = { 0 = 0.03, 1 = 0.035, 2 = 0.04 }
        dismissal.q = { 0 = 0.05, 1 = 0.04, 2 = 0.04 }
        [models.staff]
        kind = "annual"
        transitions.active = { dead = "death", disabled = "disability", dismissed = "dismissal" }
        [contracts.c]
        model = "staff"
        ages = 0
        term = 3
        interest = 0.06
        benefits.death = { kind = "lump_sum", to = "dead", amount = 100000 }
        benefits.disability = { kind = "lump_sum", to = "disabled", amount = 50000 }
        benefits.dismissal = { kind = "lump_sum", to = "dismissed", amount = 50000 }
        """)
        values = [items(result)[item] for item in ("death", "disability", "dismissal", "benefits")]
        assert values == approx([8643.8805, 4123.9161, 5265.3365, 18033.1331], abs=1e-4)

    def test_temporary_annuity(self, run_study):
        result = run_study(f"""{SMALL_TABLE}
        [contracts.c]
        kind = "life_annuity"
        rate = "first"
        ages = 27
        term = 5
        interest = 0.05
        amount = 1500
        """)
        assert items(result)["benefits"] == approx(5913.2193, abs=1e-4)


class TestRamirezLuna2017:
    def values(
        self, run_study, fractional="constant_force", left='from = "active",', sex="male", more=""
    ):
        causes = ("disability", "death_active", "death_disabled")
        rates = [
            f'{c} = {{ source = "imss", q = "q_{c}", fractional = "{fractional}" }}' for c in causes
        ]
        study = f"""
        [sources.imss]
        path = "{(REFERENCE / "imss-2014-probabilities.csv").as_posix()}"
        kind = "table"
        by = ["sex"]
        [models.workers]
        ages = "50-52"
        transitions.active = {{ disabled = "disability", dead = "death_active" }}
        transitions.disabled.dead = "death_disabled"
        [contracts.c]
        model = "workers"
        ages = 50
        term = 2
        interest = 0.037
        premium = {{ states = ["active"], frequency = 24 }}
        [contracts.c.benefits]
        income.kind = "annuity"
        income.states = ["disabled"]
        income.amount = 78000
        income.frequency = 24
        income.timing = "arrears"
        {more}
        death = {{ kind = "lump_sum", {left} to = "dead", amount = 200000, frequency = 24 }}
        [rates]
        """
        return items(run_study(study + "\n".join(rates)), segment=f"sex={sex}")

    @pytest.mark.parametrize(
        ("fractional", "expected"),
        [
            ("constant_force", [506.8913, 1383.9054, 46.020676, 41.0858]),
            ("udd", [506.7384, 1383.8902, 46.020774, 41.0821]),
        ],
    )
    def test_contract_as_stated(self, run_study, fractional, expected):
        v = self.values(run_study, fractional)
        found = [v["income"], v["death"], 24 * v["premium_annuity"], v["instalment"]]
        assert found == approx(expected, abs=1e-4)

    def test_death_from_either_state(self, run_study):
        assert self.values(run_study, left="")["instalment"] == approx(41.9676, abs=1e-4)

    def test_a_woman(self, run_study):
        assert self.values(run_study, sex="female")["instalment"] == approx(13.8209, abs=1e-4)

    def test_the_timing_of_the_thesis(self, run_study):
        """It values death as an annuity in advance of the period's chance of dying."""
        table = pd.read_csv(REFERENCE / "imss-2014-probabilities.csv").set_index(["sex", "age"])
        at_50, at_51 = (
            24 * 200000 * (1 - (1 - table.q_death_active["male", age]) ** (1 / 24))
            for age in (50, 51)
        )
        extra = f'amount = "where(age < 51, {at_50}, {at_51})", frequency = 24, states = "active"'
        v = self.values(run_study, more=f'printed = {{ kind = "annuity", {extra} }}')
        assert v["printed"] == approx(1386.10, abs=0.01)
        assert (v["income"] + v["printed"]) / 24 / v["premium_annuity"] == approx(41.1336, abs=1e-4)


class TestG82:
    HEAD = f"{G82}\n[contracts.c]\nmodel = 'g82'\nages = 30\nuntil_age = 65\ninterest = 0.03\n"

    def test_unit_payments(self, run_study):
        result = run_study(f"""{self.HEAD}
        [contracts.c.benefits]
        active = {{ kind = "annuity", states = ["active"], frequency = "continuous" }}
        disabled = {{ kind = "annuity", states = ["disabled"], frequency = "continuous" }}
        late = {{ kind = "annuity", states = "disabled", frequency = "continuous", deferment = 10 }}
        monthly = {{ kind = "annuity", states = ["disabled"], frequency = 12, timing = "arrears" }}
        yearly = {{ kind = "annuity", states = ["disabled"], timing = "arrears" }}
        at_once = {{ kind = "lump_sum", to = "disabled", frequency = "continuous" }}
        year_end = {{ kind = "lump_sum", to = "disabled" }}
        death = {{ kind = "lump_sum", to = "dead", frequency = "continuous" }}
        """)
        expected = [20.015234, 0.607536, 0.576665, 0.609713, 0.633884, 0.077595, 0.076473, 0.116778]
        assert list(items(result).values())[:8] == approx(expected, abs=1e-6)

    def test_thiele_and_hattendorff(self, run_study):
        result = run_study(f"""{self.HEAD}
        premium = {{ states = ["active"], frequency = "continuous" }}
        benefits.income = {{ kind = "annuity", states = ["disabled"], frequency = "continuous" }}
        """)
        active, disabled = (
            reserves(result, s).loc[[0, 10, 20, 30]] for s in ("active", "disabled")
        )
        last = result["occupancy"].query("t == 35").value

        assert items(result)["premium"] == approx(0.030354, abs=1e-6)
        assert last.tolist() == approx([0.623026795, 0.146952553, 0.230020652], abs=1e-9)
        assert active.reserve.tolist() == approx([0, 0.171829, 0.248986, 0.056298], abs=1e-6)
        assert disabled.reserve.tolist() == approx(
            [20.622770, 16.541634, 11.308271, 4.457841], abs=1e-6
        )
        assert active.variance.tolist() == approx(
            [4.850217, 4.885614, 3.509246, 0.531307], abs=1e-6
        )

        age = 30 + active.index.to_numpy()
        falling, dying = 0.0004 + 10 ** (0.06 * age - 5.46), 0.0005 + 10 ** (0.038 * age - 4.12)
        risk = falling * (disabled.reserve - active.reserve) - dying * active.reserve
        assert active.risk_premium.values == approx(risk.values, abs=1e-8)
        assert np.allclose(active.risk_premium + active.savings_premium, items(result)["premium"])
        assert np.allclose(disabled.risk_premium + disabled.savings_premium, -1)
