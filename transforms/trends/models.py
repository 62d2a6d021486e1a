"""The trend models. Each is a declaration of its terms, constraints and link.

Sources: Lee and Carter (1992); Cairns, Blake and Dowd (2006); Renshaw and Haberman (2006); Cairns
and others (2009) for APC, M6 and M7; Plat (2009), in its form for older ages; Li and Lee (2005).
"""

from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

from pydantic import Field, StrictBool, field_validator, model_validator

from ..settings import Settings
from .terms import (
    Effect,
    Predictor,
    Term,
    age_curvature,
    age_slope,
    falling_age_slope,
    year_slope,
)

ModelName = Literal[
    "lee_carter", "cbd", "apc", "renshaw_haberman", "m6", "m7", "plat", "apci", "li_lee"
]


@dataclass(frozen=True)
class Declaration:
    title: str
    predictor: Predictor
    cohort_order: tuple[int, int] | None = None
    """The p and d of the ARIMA process that carries the cohort effect on."""
    options: tuple[str, ...] = ()
    """The keys of `TrendOptions` that it reads."""


def _declare_period_effect(name: str, zero_moments: int = 0) -> Effect:
    return Effect(name, "year", zero_moments)


def _declare_cohort_term(zero_moments: int) -> Term:
    return Term(Effect("g", "cohort", zero_moments))


_AGE = Term(Effect("a", "age"))
_LEE_CARTER = (_AGE, Term(_declare_period_effect("k", 1), Effect("b", "age")))
_CBD = (Term(_declare_period_effect("k1")), Term(_declare_period_effect("k2"), age_slope))
_M7 = (*_CBD, Term(_declare_period_effect("k3"), age_curvature), _declare_cohort_term(3))
_PLAT = (
    _AGE,
    Term(_declare_period_effect("k1", 1)),
    Term(_declare_period_effect("k2", 1), falling_age_slope),
    _declare_cohort_term(3),
)
_APCI = (
    Term(Effect("alpha", "age", penalty_order=3)),
    Term(Effect("beta", "age", penalty_order=3), year_slope),
    Term(Effect("kappa", "year", 2, penalty_order=2)),
    Term(Effect("gamma", "cohort", 3, penalty_order=3)),
)

MODELS: dict[str, Declaration] = {
    "lee_carter": Declaration("Lee-Carter", Predictor(_LEE_CARTER)),
    "cbd": Declaration("Cairns-Blake-Dowd", Predictor(_CBD, logit=True)),
    "apc": Declaration(
        "age-period-cohort",
        Predictor((_AGE, Term(_declare_period_effect("k", 1)), _declare_cohort_term(2))),
        (1, 1),
    ),
    "renshaw_haberman": Declaration(
        "Renshaw-Haberman",
        Predictor((*_LEE_CARTER, _declare_cohort_term(1))),
        (1, 1),
        ("cohort_slope",),
    ),
    "m6": Declaration("M6", Predictor((*_CBD, _declare_cohort_term(2)), logit=True), (2, 0)),
    "m7": Declaration("M7", Predictor(_M7, logit=True), (2, 0)),
    "plat": Declaration("Plat", Predictor(_PLAT), (2, 0)),
    "apci": Declaration(
        "age-period-cohort-improvement",
        Predictor(_APCI),
        options=("log10_smoothing", "long_term_rate", "convergence_years"),
    ),
    "li_lee": Declaration("Li-Lee", Predictor(_LEE_CARTER)),
}
COMMON_TREND = Predictor(
    (Term(Effect("A", "age")), Term(_declare_period_effect("K", 1), Effect("B", "age")))
)
"""Li and Lee's first step, which is fitted to the sum of the populations."""

_Smoothing = Annotated[float, Field(ge=-20, le=12)]
_Years = Annotated[int, Field(ge=1, le=100, strict=True)]


class ConvergenceYears(Settings):
    """How long the latest improvements take to give way to the long-term rate."""

    period: _Years = 20
    """For the part that depends on age and year."""
    cohort: _Years = 30
    """For each cohort's own part, which falls to zero."""


class TrendOptions(Settings):
    """The keys that only some models read."""

    log10_smoothing: tuple[_Smoothing, _Smoothing, _Smoothing, _Smoothing] | Literal[False] = (
        7,
        9,
        7,
        7,
    )
    """For apci: the penalties on alpha, beta, kappa and gamma, as powers of 10; false for none.
    They weigh against the deviance, so a small population is smoothed more than a large one."""
    long_term_rate: float = 0.015
    """For apci: the yearly fall in ln m in the end, up to age 85. It tapers to 0 at 110."""
    convergence_years: ConvergenceYears = ConvergenceYears()
    """For apci: how soon the long-term rate is reached."""
    cohort_slope: StrictBool = True
    """For renshaw_haberman: whether the cohort effect may have a linear trend. The data can hardly
    tell that from the period's trend, so false makes the fit and its forecast much steadier."""

    @field_validator("long_term_rate")
    @classmethod
    def _check_is_a_share(cls, rate: float) -> float:
        if abs(rate) > 0.1:
            raise ValueError(f"{rate:g} is {rate:.0%} a year. Write 1.5% as 0.015")
        return rate


class TrendModel(TrendOptions):
    """A model, and its own keys."""

    method: ModelName
    """The model's name."""

    @model_validator(mode="after")
    def _check_options_are_read(self) -> "TrendModel":
        if unread := self.model_fields_set - {"method", *self.declaration.options}:
            raise ValueError(f"`{min(unread)}` has no effect on {self.method}. Remove it")
        return self

    @property
    def name(self) -> str:
        return self.method

    @property
    def declaration(self) -> Declaration:
        return MODELS[self.method]

    @property
    def predictor(self) -> Predictor:
        """The declared predictor, as the options change it."""
        declared = self.declaration.predictor
        if self.method == "apci" and self.log10_smoothing:
            terms = (
                replace(term, effect=replace(term.effect, penalty=10.0**power))
                for term, power in zip(declared.terms, self.log10_smoothing, strict=True)
            )
            return Predictor(tuple(terms))
        return declared if self.cohort_slope else Predictor((*_LEE_CARTER, _declare_cohort_term(2)))

    def dump_settings(self) -> dict[str, Any]:
        return self.model_dump(mode="json", include={"method", *self.declaration.options})
