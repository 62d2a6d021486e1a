"""Models that several tests share."""

import pytest

from gradua.transforms.formulas import Formula
from gradua.transforms.multistate.from_rates import build_annual_model, build_continuous_model
from gradua.transforms.rates.given import GivenRate


def _rates(formulas, scale):
    return {
        tuple(move.split("_", 1)): (
            GivenRate.of(move, Formula(str(given)), scale)
            if isinstance(given, str | int | float)
            else given
        )
        for move, given in formulas.items()
    }


@pytest.fixture(scope="session")
def continuous():
    """A model from keywords such as active_dead="0.01 * age"."""
    return lambda **formulas: build_continuous_model("trial", _rates(formulas, "mu"))


@pytest.fixture(scope="session")
def annual():
    return lambda **formulas: build_annual_model("trial", _rates(formulas, "q"))


@pytest.fixture(scope="session")
def from_q():
    return lambda q, fractional: GivenRate.of("q", Formula(str(q)), "q", fractional=fractional)


@pytest.fixture(scope="session")
def g82(continuous):
    """The Danish G82 basis, as in Pociello (2000)."""
    death = "0.0005 + 10**(0.038 * age - 4.12)"
    return continuous(
        active_disabled="0.0004 + 10**(0.06 * age - 5.46)", active_dead=death, disabled_dead=death
    )


@pytest.fixture(scope="session")
def sickness(continuous):
    """Inception and recovery are the CMI's, as in Pociello (2000). Mortality is a test input."""
    onset, z, t = "(age - min(duration, 5))", "min(duration, 5)", "(age - 70) / 50"
    slowed = f"sqrt(where(duration < 1, duration, 1 + 0.36235 * ({z} - 1)))"
    early = "(1 + 1.41934 * max(4 - 52.18 * duration, 0))"
    return continuous(
        active_sick="exp(-1.798 + 0.080844 * age - 0.002686 * age**2 + 0.000025 * age**3)",
        active_dead=f"-0.00465 - 0.00453 * {t} + exp(-3.9857 + 3.1851 * {t})",
        sick_active=f"max(51.0578 - 2.686334 * {early} * {slowed} * ({onset} - 50), 0)"
        f" * exp(-4.914 * {slowed})",
        sick_dead=f"(0.238 - 0.00482 * {onset} + 0.000096 * {onset}**2)"
        f" * exp(-0.875 / ({z} + 0.357)**1.613) / ({z} + 0.357)**2.613"
        " + 0.0072 * exp(0.02435 * age)",
    )
