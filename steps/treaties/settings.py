"""The `[treaties.NAME]` section: reinsurance of a contract, for a group."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, field_validator, model_validator

from ...study.entry import Entry, Reference, ResultEntry, choose_kind
from ...transforms.settings import Settings
from ...transforms.valuation.risk_measures import USUAL_PERCENTILES, Percentiles
from ..contracts.general_form import InterestRate

LOADING_GRID = tuple(step / 200 for step in range(31))
_MOST_LOSS_RATIO = 20

Count = Annotated[int, Field(strict=True, ge=1, le=10_000_000)]
Counts = Count | Annotated[tuple[Count, ...], Field(min_length=1)]
Share = Annotated[float, Field(ge=0, le=1)]


def _sort_distinct(given: Any) -> tuple[Any, ...]:
    return tuple(sorted(set(given))) if isinstance(given, tuple) else (given,)


class MemberCohort(Settings):
    """Like members of a mixed group."""

    count: Count
    """How many they are."""
    age: NonNegativeFloat | None = None
    """Their exact age at entry. By default, their contract's."""
    contract: str | None = None
    """The contract that they hold. By default, the treaty's."""
    amount: PositiveFloat | None = None
    """Each one's amount of the contract's first benefit. Other benefits and the premium keep their
    proportions. By default, the contract's own."""
    segment: dict[str, str | int] = Field(default_factory=dict)
    """The contract's segment that they belong to, such as { sex = "female" }."""

    @property
    def pairs(self) -> tuple[tuple[str, str], ...]:
        return tuple(sorted((key, str(value)) for key, value in self.segment.items()))


Members = Counts | Annotated[tuple[MemberCohort, ...], Field(min_length=1)] | str


def list_stated_groups(members: Members) -> list[tuple[MemberCohort, ...]]:
    """One mixed group, or a group of each size. None if they are in a source."""
    if isinstance(members, str):
        return []
    if isinstance(members, tuple) and isinstance(members[0], MemberCohort):
        return [tuple(cohort for cohort in members if isinstance(cohort, MemberCohort))]
    return [(MemberCohort(count=count),) for count in _sort_distinct(members)]


def _refer_to_members(key: str, members: Members, contract: str) -> Iterator[Reference]:
    """A source's segments share one treaty, so they do not split it."""
    if isinstance(members, str):
        yield Reference(key, members, "sources", splits=False)
        yield Reference("contract", contract, "contracts", splits=False)
    for cohort in (cohort for group in list_stated_groups(members) for cohort in group):
        own_key = key if cohort.contract or cohort.segment else "contract"
        yield Reference(own_key, cohort.contract or contract, "contracts", cohort.pairs)


class Treaty(ResultEntry):
    """What every treaty shares."""

    contract: str
    """The contract that each member holds, unless a cohort names another. It gives the treaty its
    scenarios, and its default interest."""
    members: Members = 1
    """The size of the group, or a list of sizes to compare. A mixed group is a list of cohorts, or
    the name of a source of kind `table` with the columns `age`, `count` and perhaps `amount`."""
    reinsurer_loading: NonNegativeFloat = 0
    """What the reinsurer adds to its expected cost, as a share of it."""

    @property
    def intakes(self) -> tuple["Entrants", ...]:
        """Those who join later, in order of date."""
        return ()

    def references(self) -> Iterator[Reference]:
        own = list(_refer_to_members("members", self.members, self.contract))
        if all(reference.name != self.contract for reference in own):
            yield Reference("contract", self.contract, "contracts")
        yield from own
        for intake in self.intakes:
            yield from _refer_to_members("entrants.members", intake.members, self.contract)


class Proportional(Treaty):
    """A treaty that cedes premiums, and may get a share of them back."""

    commission: Share = 0
    """The share of each ceded premium that the reinsurer pays back."""
    first_year_commission: Annotated[float, Field(ge=0, le=2)] | None = None
    """That share in the first policy year. By default, `commission`."""


class QuotaShare(Proportional):
    """The insurer keeps one share of every premium, claim and reserve."""

    kind: Literal["quota_share"]
    retained_share: Share
    """The share kept."""


class Surplus(Proportional):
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


class RiskPremium(Proportional, YearlyTreaty):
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
    """Pays the excess of what one member is paid for one year, or in all."""

    kind: Literal["excess_of_loss"]
    basis: Literal["year", "cumulative"] = "year"
    """What `retention` and `limit` apply to: each year's claim, or all that the member has been
    paid since entry, as for an annuity."""


class StopLoss(Layer):
    """Pays the excess of the whole group's claims in each year."""

    kind: Literal["stop_loss"]
    basis: Literal["amount", "loss_ratio"] = "amount"
    """With `loss_ratio`, `retention` and `limit` are multiples of the premiums that the group pays
    for the year: 1.2 is 120%."""

    @model_validator(mode="after")
    def _check_ratios_are_multiples(self) -> Self:
        largest = max(self.retention, self.limit or 0)
        if self.basis == "loss_ratio" and largest > _MOST_LOSS_RATIO:
            raise ValueError(
                f"by loss ratio, {largest:g} would be {largest:g} times the premiums, and the most "
                f"is {_MOST_LOSS_RATIO}. Write 120% as 1.2"
            )
        return self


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
    """Members who join later, and start their contract from its first year."""

    members: Members
    """How many join, or a list of numbers to compare; or cohorts or a source, as for the treaty."""
    after: Annotated[int, Field(ge=1)] = 1
    """They join at the end of this year."""
    age: NonNegativeFloat | None = None
    """Their age on joining. By default, the age at which the founders entered."""
    theoretical_group: Literal["projected", "simulated"] = "projected"
    """Earlier members at that date: as expected, in whole lives, or drawn afresh on each path."""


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
    percentiles: Percentiles = USUAL_PERCENTILES
    """The percentages at which to give the reinsurer's percentiles, and the means beyond them."""
    entrants: Entrants | Annotated[tuple[Entrants, ...], Field(min_length=1)] | None = None
    """Makes the group open: those who join at one date, or a list with one for each date."""

    @field_validator("entrants")
    @classmethod
    def _check_one_intake_a_date(cls, entrants: Any) -> Any:
        if isinstance(entrants, tuple):
            if len({intake.after for intake in entrants}) < len(entrants):
                raise ValueError(
                    "two of them have the same `after`. Give each date once, with a list of "
                    "cohorts as its `members`"
                )
            if any(len(list_stated_groups(intake.members)) > 1 for intake in entrants):
                raise ValueError("in a list of dates, each takes one number of `members`")
        return entrants

    @property
    def intakes(self) -> tuple[Entrants, ...]:
        if isinstance(self.entrants, tuple):
            return tuple(sorted(self.entrants, key=lambda intake: intake.after))
        return () if self.entrants is None else (self.entrants,)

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
    return choose_kind(raw, KINDS).model_validate(raw)
