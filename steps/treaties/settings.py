"""The `[treaties.NAME]` section: reinsurance of a contract, for a group."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from ...study.entry import Entry, Reference, ResultEntry, kind_of
from ...transforms.settings import Settings
from ..contracts.general_form import InterestRate

LOADING_GRID = tuple(step / 200 for step in range(31))

Count = Annotated[int, Field(strict=True, ge=1, le=10_000_000)]
Counts = Count | Annotated[tuple[Count, ...], Field(min_length=1)]
Share = Annotated[float, Field(ge=0, le=1)]


def _sort_distinct(given: Any) -> tuple[Any, ...]:
    return tuple(sorted(set(given))) if isinstance(given, tuple) else (given,)


class Treaty(ResultEntry):
    """What every treaty shares."""

    contract: str
    """The contract that each member holds."""
    members: Counts = 1
    """The size of the group, or a list of sizes."""
    reinsurer_loading: NonNegativeFloat = 0
    """What the reinsurer adds to its expected cost, as a share of it."""

    @property
    def sizes(self) -> tuple[int, ...]:
        return _sort_distinct(self.members)

    def references(self) -> Iterator[Reference]:
        yield Reference("contract", self.contract, "contracts")


class QuotaShare(Treaty):
    """The insurer keeps one share of every premium, claim and reserve."""

    kind: Literal["quota_share"]
    retained_share: Share
    """The share kept."""


class Surplus(Treaty):
    """A quota share that keeps min(1, retention / sum insured)."""

    kind: Literal["surplus"]
    retention: NonNegativeFloat
    """The largest sum insured that the insurer keeps."""
    sum_insured: PositiveFloat | None = None
    """By default, the amount of the contract's benefit. Needed if its benefits differ."""


class YearlyTreaty(Treaty):
    """A treaty that follows the contract a year at a time, at the reinsurer's own interest."""

    reinsurer_interest: InterestRate | None = None
    """Annual effective. By default, the contract's."""


class RiskPremium(YearlyTreaty):
    """Each year's sums at risk are ceded: all of them, a share, or the part above a retention."""

    kind: Literal["risk_premium"]
    retained_share: Share = 0
    """The share of each sum at risk that the insurer keeps."""
    retention: NonNegativeFloat = 0
    """The part of each sum at risk that it keeps first."""


class Layer(YearlyTreaty):
    """Pays the part of some claims that lies above a retention."""

    retention: NonNegativeFloat
    """The amount above which the reinsurer pays."""
    limit: PositiveFloat | None = None
    """The most that it pays each time."""


class ExcessOfLoss(Layer):
    """Pays the excess of what one member is paid for one year."""

    kind: Literal["excess_of_loss"]


class StopLoss(Layer):
    """Pays the excess of the whole group's claims in each year."""

    kind: Literal["stop_loss"]


class RuinCover(YearlyTreaty):
    """Lends any negative balance of a fluctuation reserve, and restores the reserve at the end."""

    kind: Literal["ruin_cover"]
    reserve: NonNegativeFloat
    """The group's opening fluctuation reserve."""
    contribution: NonNegativeFloat
    """What the whole group pays into it each year."""
    loan_interest: Annotated[float, Field(ge=0, lt=1)]
    """The yearly interest on what is lent."""
    term: Annotated[int, Field(ge=1, le=150)] | None = None
    """The treaty's years. By default, the contract's."""
    renewed: bool = False
    """The group is made up again each year, so that every year is like the contract's first."""


class Entrants(Settings):
    """Members who join later, and start the same contract from its first year."""

    members: Counts
    """How many join, or a list of numbers to compare."""
    after: Annotated[int, Field(ge=1)] = 1
    """They join at the end of this year."""
    age: NonNegativeFloat | None = None
    """Their age on joining. By default, the age at which the founders entered."""
    theoretical_group: Literal["projected", "simulated"] = "projected"
    """The founders at that date: as expected, in whole members, or drawn afresh on each path."""

    @property
    def sizes(self) -> tuple[int, ...]:
        return _sort_distinct(self.members)


class ClaimsDifference(YearlyTreaty):
    """The group funds its own benefits, and the reinsurer tops the fund up each year."""

    kind: Literal["claims_difference"]
    loading: (
        NonNegativeFloat
        | Annotated[tuple[NonNegativeFloat, ...], Field(min_length=1, max_length=101)]
        | Literal["optimal"]
    ) = 0
    """The safety loading on the insurance premium, or a list to choose the cheapest from.
    "optimal" is the list from 0 to 15% in steps of 0.5%."""
    margin: NonNegativeFloat = 0
    """The solvency margin: the fund must hold (1 + margin) times the reserves."""
    fund_yield: InterestRate | None = None
    """Annual effective. By default, the contract's interest."""
    paths: Annotated[int, Field(ge=100, le=5_000_000)] = 100_000
    """How many futures are simulated."""
    seed: Annotated[int, Field(ge=0)] = 0
    """The same seed gives the same paths."""
    entrants: Entrants | None = None
    """Makes the group open."""

    @model_validator(mode="after")
    def _one_loading_if_open(self) -> Self:
        if self.entrants is not None and len(self.loadings) > 1:
            raise ValueError("an open group takes one `loading`. Choose it in a closed treaty")
        return self

    @property
    def loadings(self) -> tuple[float, ...]:
        return LOADING_GRID if self.loading == "optimal" else _sort_distinct(self.loading)


KINDS: dict[str, type[Entry]] = {
    "quota_share": QuotaShare,
    "surplus": Surplus,
    "risk_premium": RiskPremium,
    "excess_of_loss": ExcessOfLoss,
    "stop_loss": StopLoss,
    "ruin_cover": RuinCover,
    "claims_difference": ClaimsDifference,
}


def parse(raw: dict[str, Any]) -> Entry:
    return kind_of(raw, KINDS).model_validate(raw)
