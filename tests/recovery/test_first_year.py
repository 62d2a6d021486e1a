"""The first year of life, from the expected deaths of a known hazard, under every age basis."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

AGE = np.arange(0, 60, 1e-3) + 5e-4
HAZARD = 0.035 * np.exp(-12 * AGE) + 0.0007 * np.exp(-0.8 * AGE) + 1e-4 + 2e-5 * np.exp(0.1 * AGE)
ALIVE = 1e6 * np.exp(-np.cumsum(HAZARD) * 1e-3)


@pytest.mark.parametrize("method", ["auto", "whittaker", "heligman_pollard"])
@pytest.mark.parametrize(("basis", "shift"), [("last", 0), ("nearest", 0.5), ("next", 1)])
def test_q_at_ages_0_and_1(run_study, basis, shift, method):
    lived = pd.DataFrame({"age": (AGE + shift) // 1, "exposure": ALIVE * 1e-3})
    cells = lived.assign(deaths=lived.exposure * HAZARD).groupby("age").sum().iloc[:-1]
    study = f"""
        sources.s = {{ path = "d.csv", age_basis = "{basis}" }}
        rates.r = {{ source = "s", method = "{method}" }}"""

    q = run_study(study, {"d.csv": cells.to_csv()})["rates"].set_index("age").q

    truth = -np.expm1(-HAZARD.reshape(60, -1).mean(axis=1))
    assert q[0] == approx(truth[0], rel=0.03)
    assert q[1] == approx(truth[1], rel=0.15)
