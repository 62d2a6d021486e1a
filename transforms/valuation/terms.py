"""The terms of a contract as a study states them: benefits, premium, expenses and stresses."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    WithJsonSchema,
    field_validator,
    model_validator,
)

from ..settings import Settings
from .amounts import Amount
from .risk_measures import USUAL_PERCENTILES, Percentiles

MOST_PAYMENTS_A_YEAR = 366
ONE: Any = Field(default=1, validate_default=True)
ZERO: Any = Field(default=0, validate_default=True)


def _check_frequency(given: Any) -> Any:
    whole = isinstance(given, int) and not isinstance(given, bool)
    if given == "continuous" or (whole and 1 <= given <= MOST_PAYMENTS_A_YEAR):
        return given
    raise ValueError(
        f"{given!r} is not a frequency. Give the payments in a year, from 1 to "
        f'{MOST_PAYMENTS_A_YEAR} (12 for monthly), or "continuous"'
    )


def _check_timing(given: Any) -> Any:
    if given == "continuous":
        raise ValueError('that is a frequency. Write frequency = "continuous"')
    return given


def _check_state_names(given: Any) -> Any:
    names = [given] if isinstance(given, str) else given
    if isinstance(names, list | tuple) and (not names or len(set(map(str, names))) < len(names)):
        raise ValueError("name at least one state, and each state once")
    return names


def _list_distinct(given: Any) -> Any:
    values = given if isinstance(given, list) else [given]
    return [value for place, value in enumerate(values) if value not in values[:place]]


def _flatten_dotted_keys(given: Any) -> Any:
    """TOML reads `active.sick = 2` as a table within a table."""
    if not isinstance(given, dict):
        return given
    flat = {}
    for name, value in given.items():
        inner = isinstance(value, dict) and {f"{name}.{key}": own for key, own in value.items()}
        flat |= inner or {name: value}
    return flat


Frequency = Annotated[int | Literal["continuous"], BeforeValidator(_check_frequency)]
Timing = Annotated[Literal["advance", "arrears"], BeforeValidator(_check_timing)]
Share = Annotated[float, Field(ge=0, lt=1)]
States = Annotated[
    tuple[str, ...],
    BeforeValidator(_check_state_names),
    WithJsonSchema(
        {
            "title": "states",
            "anyOf": [{"type": "string"}, {"type": "array", "items": {"type": "string"}}],
        }
    ),
]


class Limited(Settings):
    """Terms that may stop before the contract does."""

    term: PositiveFloat | None = None
    """The years for which it lasts, after any deferment. By default, to the contract's end."""
    until_age: PositiveFloat | None = None
    """The exact age at which it stops, instead of `term`."""

    exclusive: ClassVar[tuple[tuple[str, str], ...]] = (("term", "until_age"),)

    @model_validator(mode="after")
    def _check_exclusive_keys(self) -> Self:
        for first, second in self.exclusive:
            if {first, second} <= self.model_fields_set:
                raise ValueError(f"give `{first}` or `{second}`, not both")
        return self


class Periodic(Limited):
    """Terms that run in periods, perhaps after a deferment."""

    frequency: Frequency = 1
    """Periods in a year, or "continuous"."""
    deferment: NonNegativeFloat = 0
    """Years from entry before it starts."""
    from_age: PositiveFloat | None = None
    """The exact age at which it starts, instead of `deferment`."""

    exclusive = (*Limited.exclusive, ("deferment", "from_age"))


class Instalments(Periodic):
    """An amount a year, paid in equal instalments."""

    timing: Timing = "advance"
    """Whether an instalment is due at the start of its period, or at its end."""

    @model_validator(mode="after")
    def _check_timing_has_periods(self) -> Self:
        if self.frequency == "continuous" and "timing" in self.model_fields_set:
            raise ValueError("`timing` has no effect on continuous payments. Remove it")
        return self


class ByStay(Settings):
    """Terms that may depend on how long a stay has lasted."""

    clock: Literal["state", "claim"] = "state"
    """What a stay is: the time in one `state`, or the whole `claim`, which runs on through moves
    among the paying states. A claim has one deferred period and one limit."""
    claim_states: States | None = None
    """The states through which the claim runs, if they are more than this benefit is paid in. So
    benefits of different amounts at home and in a facility can share one clock."""

    @model_validator(mode="after")
    def _check_claim_has_clock(self) -> Self:
        if self.claim_states and self.clock != "claim":
            raise ValueError('`claim_states` needs clock = "claim"')
        return self


class Annuity(ByStay, Instalments):
    """An amount a year, while the life is in one of some states."""

    kind: Literal["annuity"] = "annuity"
    """An annuity."""
    states: States
    """The states in which it is paid."""
    amount: Amount = ONE
    """The amount a year: a number, a formula in `t` and `age` at payment, or a table by policy
    year, such as { 1 = 100, "2-5" = 250, "6+" = 175 }."""
    waiting_weeks: NonNegativeFloat = 0
    """A stay that begins within this many weeks of entry is not covered."""
    deferred_weeks: NonNegativeFloat = 0
    """Payment starts once a stay has lasted this many weeks."""
    max_benefit_years: PositiveFloat | None = None
    """The longest that one stay is paid for, counted from the end of the deferred period."""


class LumpSum(ByStay, Periodic):
    """An amount due on a direct move: at the end of its period, or at once if continuous."""

    kind: Literal["lump_sum"] = "lump_sum"
    """A lump sum."""
    from_: States | None = Field(default=None, alias="from")
    """The state or states left. By default, any other than those reached."""
    to: States | None = None
    """The state or states reached. By default, any other than those left."""
    amount: Amount = ONE
    """The amount: a number, a formula in `t` and `age` at payment, or a table by policy year."""
    waiting_weeks: NonNegativeFloat = 0
    """A move within this many weeks of entry is not covered."""
    deferred_weeks: NonNegativeFloat = 0
    """It falls due only once the stay in the state reached has lasted this many weeks."""

    @model_validator(mode="after")
    def _check_move_is_named(self) -> Self:
        if self.from_ is None and self.to is None:
            raise ValueError("a lump sum is due on a move. Give `from`, `to` or both")
        if self.deferred_weeks and self.from_ is not None:
            raise ValueError(
                "with `deferred_weeks` a lump sum is due on any stay in `to` that lasts so long, "
                "wherever it came from. Give `to` alone"
            )
        return self


class Endowment(Limited):
    """An amount due at the end of its term, if the life is then in one of some states."""

    kind: Literal["endowment"] = "endowment"
    """An endowment."""
    states: States
    """The states in which it is paid."""
    amount: Amount = ONE
    """The amount: a number, a formula in `t` and `age` at payment, or a table by policy year."""


class Premium(Instalments):
    """When premiums are due. Their size follows from the equivalence principle, unless given."""

    states: States | None = None
    """The states in which they are paid. By default, the state at entry."""
    pattern: Amount = ONE
    """A formula in `t` and `age` that multiplies the premium, such as "1.02**floor(t)"."""
    amount: PositiveFloat | None = None
    """A fixed premium a year, instead of the equivalence premium."""
    loading: NonNegativeFloat = 0
    """A margin on top of benefits and expenses: 0.05 raises the gross premium by 5%."""

    exclusive = (*Periodic.exclusive, ("amount", "loading"))


class Expenses(Settings):
    """Costs that the gross premium and the gross reserve allow for."""

    initial: NonNegativeFloat = 0
    """An amount for each policy, at entry."""
    yearly: Amount = ZERO
    """An amount for each policy in force at the start of each year, the first included."""
    premium_share: Share = 0
    """A share of every gross premium."""
    first_year_share: NonNegativeFloat = 0
    """A further share of the first year's gross premiums."""
    benefit_share: NonNegativeFloat = 0
    """A share of every benefit paid."""


class Distribution(Settings):
    """What to read from the distribution of the present value."""

    above: Annotated[
        tuple[float, ...],
        BeforeValidator(_list_distinct, json_schema_input_type=float | list[float]),
    ] = ()
    """A sum, or a list of sums. The chance of exceeding each is given."""
    percentiles: Percentiles = USUAL_PERCENTILES
    """The percentages at which to give the percentile, and the mean beyond it."""
    paths: Annotated[int, Field(ge=1000, le=1_000_000)] = 20_000
    """The lives to simulate, if the outcomes cannot be listed."""
    seed: Annotated[int, Field(ge=0)] = 0
    """The same seed gives the same lives."""


_Factors = Annotated[
    dict[str, PositiveFloat],
    BeforeValidator(
        _flatten_dotted_keys, json_schema_input_type=dict[str, float | dict[str, float]]
    ),
]


class Scenario(Settings):
    """A stress, valued beside the base."""

    scale: _Factors = Field(default_factory=dict)
    """A rate's name, or a model's move as `from.to` -> the factor on its intensity. In a model
    derived from prevalence, a move between living states has its probability scaled."""
    scale_q: _Factors = Field(default_factory=dict)
    """The same, as a factor on q in each year of age. q stops at 1, and a q of 1 stays."""
    hold: Literal["prevalence", "incidence"] = "prevalence"
    """What a model derived from prevalence keeps when its population's mortality is stressed. With
    `incidence`, every state's mortality moves as the population's does, and no other move."""
    interest_shift: Annotated[float, Field(gt=-1, lt=1)] = 0
    """Added to every spot rate: -0.01 is one point lower."""
    long_term_rate_shift: dict[str, Annotated[float, Field(ge=-0.1, le=0.1)]] = Field(
        default_factory=dict
    )
    """A trend's name -> what is added to its long-term rate: 0.005 is half a point more."""
    percentile: Annotated[float, Field(ge=0.1, le=99.9)] | None = None
    """Value on that draw of the fitted rates and trends whose loss at entry is at this percentile,
    such as 99.5. The loss is the benefits less the premiums of the best estimate."""

    @field_validator("percentile")
    @classmethod
    def _check_is_in_per_cent(cls, percentile: float) -> float:
        if 0.9 <= percentile < 1:
            raise ValueError(f"it is in per cent. Write {100 * percentile:g}")
        return percentile

    @model_validator(mode="after")
    def _check_something_changes(self) -> Self:
        stresses = self.scale or self.scale_q or self.long_term_rate_shift or self.percentile
        if not stresses and "interest_shift" not in self.model_fields_set:
            raise ValueError(
                "a scenario needs `scale`, `scale_q`, `interest_shift`, `long_term_rate_shift` or "
                "`percentile`"
            )
        return self


Benefit = Annuity | LumpSum | Endowment
BENEFITS: dict[str, type[Benefit]] = {
    "annuity": Annuity,
    "lump_sum": LumpSum,
    "endowment": Endowment,
}
