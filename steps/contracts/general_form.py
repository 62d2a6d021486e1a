"""What every contract states, and a contract whose benefits are spelt out."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    field_validator,
)

from ...study.entry import Reference, ResultEntry, choose_kind
from ...transforms.settings import Grid
from ...transforms.valuation.terms import (
    BENEFITS,
    Benefit,
    Distribution,
    Expenses,
    Limited,
    Premium,
    Scenario,
)

BASE = "base"
ITEMS = (
    *("benefits", "premium_annuity", "premium", "instalment", "variance"),
    *("expenses", "loading", "gross_premium", "gross_instalment", "strain"),
)
"""The items of `valuations` and `cash_flows` other than benefits."""


def _check_interest_rate(rate: float) -> float:
    if not -0.5 < rate < 1:
        raise ValueError(f"{rate:g} is not an annual effective rate. Write 3% as 0.03")
    return rate


def _check_benefit_kind(given: Any) -> Any:
    if isinstance(given, dict):
        choose_kind(given, BENEFITS)
    return given


def _check_interest_form(given: Any) -> Any:
    if isinstance(given, dict) and given:
        if any(isinstance(rate, dict) for rate in given.values()):
            raise ValueError('put a maturity that is not whole in quotes: { "0.5" = 0.02 }')
        return given
    if isinstance(given, bool) or not isinstance(given, int | float):
        raise ValueError(
            "give a rate such as 0.03, or spot rates by years to maturity: { 1 = 0.02, 10 = 0.03 }"
        )
    return given


InterestRate = Annotated[float, AfterValidator(_check_interest_rate)]
AnyBenefit = Annotated[
    Benefit,
    Field(discriminator="kind"),
    BeforeValidator(_check_benefit_kind),
]


class ContractEntry(ResultEntry, Limited):
    """What every contract states."""

    ages: Grid
    """The exact ages at entry to value."""
    term: PositiveFloat | None = None
    """The contract's length in years. With neither this nor `until_age`, it is for life."""
    until_age: PositiveFloat | None = None
    """The exact age at which the contract ends, instead of `term`."""
    interest: Annotated[
        InterestRate | dict[PositiveFloat, InterestRate], BeforeValidator(_check_interest_form)
    ]
    """The annual effective rate, or a table of years to maturity -> spot rate."""
    year: float | None = None
    """The calendar time of entry, for rates that depend on year: 2025.5 is mid-2025."""
    premium: Premium | None = None
    """When premiums are paid."""
    expenses: Expenses | None = None
    """Costs that the gross premium allows for."""
    scenarios: dict[str, Scenario] = Field(default_factory=dict)
    """Named stresses, valued beside the base."""
    draws: Annotated[int, Field(ge=0, le=10_000)] = 200
    """Draws of the fitted rates behind each band. 0 leaves the bands out."""
    distribution: Distribution | None = None
    """Asks for the distribution of the present value: {} for its percentiles, or { above = 5000 }
    for the chance of exceeding that sum too."""

    @field_validator("premium", mode="before")
    @classmethod
    def _check_premium_is_table(cls, premium: Any) -> Any:
        if isinstance(premium, str | int | float):
            raise ValueError(
                "give a table: {} for level yearly premiums, { term = 1 } for a single premium, "
                "or { amount = 100 } for a fixed one"
            )
        return premium

    @field_validator("scenarios")
    @classmethod
    def _check_scenario_names(cls, scenarios: dict[str, Scenario]) -> dict[str, Scenario]:
        if BASE in scenarios:
            raise ValueError(f"'{BASE}' is the contract without stress. Rename the scenario")
        return scenarios

    @field_validator("draws")
    @classmethod
    def _check_enough_draws(cls, draws: int) -> int:
        if 0 < draws < 40:
            raise ValueError("a 95% band needs at least 40 draws. Give more, or 0 for no band")
        return draws


class ModelContract(ContractEntry):
    """Named benefits on any model."""

    kind: Literal["general"] = "general"
    """Benefits spelt out, on a model."""
    model: str
    """The model that the lives follow."""
    start: str | dict[str, NonNegativeFloat] | None = None
    """The state at entry, or a table of state -> head count. By default, the model's first."""
    start_duration: NonNegativeFloat = 0
    """The years already spent in that state."""
    durations: Grid | None = None
    """The years in a state at which to publish reserves, where they depend on it."""
    fractional: Literal["udd", "constant_force"] | None = None
    """How an annual chain's moves fall within the year. By default, as its model says."""
    benefits: Annotated[dict[str, AnyBenefit], Field(min_length=1)]
    """The benefits, by name."""

    @field_validator("benefits")
    @classmethod
    def _check_benefit_names(cls, benefits: dict[str, Benefit]) -> dict[str, Benefit]:
        if clashes := [name for name in benefits if name in ITEMS]:
            raise ValueError(
                f"'{clashes[0]}' is an item of the valuation, so no benefit can take that name. "
                "Rename the benefit"
            )
        return benefits

    @field_validator("start")
    @classmethod
    def _check_group_has_members(cls, start: Any) -> Any:
        if isinstance(start, dict) and not any(start.values()):
            raise ValueError("the group is empty. Give some state a head count above 0")
        return start

    def references(self) -> Iterator[Reference]:
        yield Reference("model", self.model, "models")
