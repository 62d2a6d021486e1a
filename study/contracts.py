"""The `[contracts.NAME]` section: any contract on a model, and short forms of the usual ones."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    field_validator,
    model_validator,
)

from ..errors import suggest
from ..transforms.formulas import Formula
from ..transforms.settings import Grid
from ..transforms.valuation.terms import (
    BENEFITS,
    ONE,
    Amount,
    Annuity,
    Benefit,
    Endowment,
    Expenses,
    Frequency,
    Limited,
    LumpSum,
    Premium,
    Scenario,
    Timing,
)
from .entry import Entry, Reference, formula_references

BASE = "base"
ITEMS = (
    *("benefits", "premium_annuity", "premium", "instalment", "variance"),
    *("expenses", "loading", "gross_premium", "gross_instalment", "strain"),
)
"""The items of `valuations` and `cash_flows` other than benefits."""


def _a_rate(rate: float) -> float:
    if not -0.5 < rate < 1:
        raise ValueError(f"{rate:g} is not an annual effective rate. Write 3% as 0.03")
    return rate


def _known_kind(given: Any, kinds: Mapping[str, Any]) -> Any:
    if isinstance(given, dict) and str(given.get("kind")) not in kinds:
        kind = given.get("kind")
        cause = "`kind` is missing" if kind is None else f"'{kind}' is not a kind"
        raise ValueError(f"{cause}. {suggest(str(kind or ''), kinds)}")
    return given


def _as_curve(given: Any) -> Any:
    if isinstance(given, dict) and given:
        return given
    if isinstance(given, bool) or not isinstance(given, int | float):
        raise ValueError(
            "give a rate such as 0.03, or spot rates by years to maturity: { 1 = 0.02, 10 = 0.03 }"
        )
    return given


InterestRate = Annotated[float, AfterValidator(_a_rate)]
AnyBenefit = Annotated[
    Benefit,
    Field(discriminator="kind"),
    BeforeValidator(lambda given: _known_kind(given, BENEFITS)),
]


class ContractEntry(Entry, Limited):
    """What every contract states."""

    ages: Grid
    """The exact ages at entry to value."""
    term: PositiveFloat | None = None
    """The contract's length in years. With neither this nor `until_age`, it is for life."""
    until_age: PositiveFloat | None = None
    """The exact age at which the contract ends, instead of `term`."""
    interest: Annotated[
        InterestRate | dict[PositiveFloat, InterestRate], BeforeValidator(_as_curve)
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

    @field_validator("scenarios")
    @classmethod
    def _not_the_base(cls, scenarios: dict[str, Scenario]) -> dict[str, Scenario]:
        if BASE in scenarios:
            raise ValueError(f"'{BASE}' is the contract without stress. Rename the scenario")
        return scenarios

    @field_validator("draws")
    @classmethod
    def _enough_draws(cls, draws: int) -> int:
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
    def _not_named_as_items(cls, benefits: dict[str, Benefit]) -> dict[str, Benefit]:
        if clashes := [name for name in benefits if name in ITEMS]:
            raise ValueError(
                f"'{clashes[0]}' is an item of the valuation, so no benefit can take that name. "
                "Rename the benefit"
            )
        return benefits

    @field_validator("start")
    @classmethod
    def _has_members(cls, start: Any) -> Any:
        if isinstance(start, dict) and not any(start.values()):
            raise ValueError("the group is empty. Give some state a head count above 0")
        return start

    def references(self) -> Iterator[Reference]:
        yield Reference("model", self.model, "models")


class ShortForm(ContractEntry):
    """A usual product, straight on mortality."""

    amount: Amount = ONE
    """The sum assured, or the annuity a year: a number, or a formula in `t` and `age`."""

    needs_end: ClassVar[bool] = False

    @property
    def lives(self) -> tuple[Formula, ...]:
        """The mortality of each life."""
        raise NotImplementedError

    @property
    def benefits(self) -> dict[str, Benefit]:
        raise NotImplementedError

    @property
    def paying_states(self) -> tuple[str, ...]:
        """The states in which premiums are due, unless `premium` names others."""
        return ("alive",)

    @property
    def due_premium(self) -> Premium | None:
        """An assurance has level yearly premiums unless it says otherwise; an annuity has none."""
        is_annuity = isinstance(next(iter(self.benefits.values())), Annuity)
        premium = self.premium or (None if is_annuity else Premium())
        return premium and premium.model_copy(
            update={"states": premium.states or self.paying_states}
        )

    @model_validator(mode="after")
    def _has_its_end(self) -> Self:
        if self.needs_end and self.term is None and self.until_age is None:
            raise ValueError("this kind of contract needs `term` or `until_age`")
        _ = self.benefits
        return self

    def _given(self, *keys: str) -> dict[str, Any]:
        return {
            key: getattr(self, key) for key in ("amount", *keys) if key in self.model_fields_set
        }


class OneLife(ShortForm):
    """A usual product on one life, whose states are alive and dead."""

    rate: Formula
    """The mortality: a rate's name, or a formula for the intensity such as "1.2 * base"."""

    @property
    def lives(self) -> tuple[Formula, ...]:
        return (self.rate,)

    def references(self) -> Iterator[Reference]:
        yield from formula_references("rate", self.rate)


class Cover(ShortForm):
    """A usual product whose benefit runs in periods."""

    frequency: Frequency = 1
    """The benefit's periods in a year. "continuous" pays a sum assured at the moment of death."""
    deferment: NonNegativeFloat = 0
    """Years from entry before the benefit starts. They count towards `term`."""
    from_age: PositiveFloat | None = None
    """The exact age at which the benefit starts, instead of `deferment`."""

    def _lump_sum(self, to: str | None, left: str | None = None) -> Benefit:
        keys = self._given("frequency", "deferment", "from_age")
        return LumpSum.model_validate(keys | {"from": left, "to": to})

    def _annuity(self, *states: str) -> Benefit:
        return Annuity(states=states, **self._given("frequency", "deferment", "from_age", "timing"))


class TermAssurance(Cover, OneLife):
    """A sum on death within the term."""

    kind: Literal["term"]
    """Term assurance."""

    needs_end = True

    @property
    def benefits(self) -> dict[str, Benefit]:
        return {"death": self._lump_sum("dead")}


class WholeLife(Cover, OneLife):
    """A sum on death, whenever it comes."""

    kind: Literal["whole_life"]
    """Whole-life assurance."""

    @property
    def benefits(self) -> dict[str, Benefit]:
        if self.term or self.until_age:
            raise ValueError(
                'whole-life cover has no end. Use kind = "term", or limit the premiums alone with '
                "premium = { term = ... }"
            )
        return {"death": self._lump_sum("dead")}


class EndowmentAssurance(Cover, OneLife):
    """A sum on death within the term, or on survival to its end."""

    kind: Literal["endowment"]
    """Endowment assurance."""

    needs_end = True

    @property
    def benefits(self) -> dict[str, Benefit]:
        maturity = Endowment(states=("alive",), amount=self.amount)
        return {"death": self._lump_sum("dead"), "maturity": maturity}


class PureEndowment(OneLife):
    """A sum on survival to the end of the term."""

    kind: Literal["pure_endowment"]
    """Pure endowment."""

    needs_end = True

    @property
    def benefits(self) -> dict[str, Benefit]:
        return {"maturity": Endowment(states=("alive",), amount=self.amount)}


class LifeAnnuity(Cover, OneLife):
    """An amount a year while alive."""

    kind: Literal["life_annuity"]
    """Life annuity."""
    timing: Timing = "advance"
    """Whether an instalment is due at the start of its period, or at its end."""

    @property
    def benefits(self) -> dict[str, Benefit]:
        return {"annuity": self._annuity("alive")}


class TwoLives(Cover):
    """A sum on the first or the second of two independent deaths, or an annuity until then."""

    kind: Literal["joint_life", "last_survivor"]
    """`joint_life` ends at the first death, and `last_survivor` at the second."""
    rates: tuple[Formula, Formula]
    """The mortality of each life, as in ["base(sex='male')", "base(sex='female')"]."""
    age_gap: float = 0
    """The second life's age less the first's. Every other age is the first life's."""
    benefit: Literal["lump_sum", "annuity"] = "lump_sum"
    """A sum on that death, or an annuity until it."""
    timing: Timing = "advance"
    """Whether an annuity's instalment is due at the start of its period, or at its end."""

    @property
    def lives(self) -> tuple[Formula, ...]:
        return self.rates

    @property
    def paying_states(self) -> tuple[str, ...]:
        one_left = ("alive_dead", "dead_alive") if self.kind == "last_survivor" else ()
        return ("alive_alive", *one_left)

    @property
    def benefits(self) -> dict[str, Benefit]:
        if self.benefit == "annuity":
            return {"annuity": self._annuity(*self.paying_states)}
        if "timing" in self.model_fields_set:
            raise ValueError(
                '`timing` belongs to an annuity. Remove it, or add benefit = "annuity"'
            )
        if self.kind == "joint_life":
            return {"death": self._lump_sum(None, "alive_alive")}
        return {"death": self._lump_sum("dead_dead")}

    def references(self) -> Iterator[Reference]:
        for rate in self.rates:
            yield from formula_references("rates", rate)


KINDS: dict[str, type[Entry]] = {
    "general": ModelContract,
    "term": TermAssurance,
    "whole_life": WholeLife,
    "endowment": EndowmentAssurance,
    "pure_endowment": PureEndowment,
    "life_annuity": LifeAnnuity,
    "joint_life": TwoLives,
    "last_survivor": TwoLives,
}


def parse(raw: dict[str, Any]) -> Entry:
    if "kind" not in raw and "model" not in raw and raw.keys() & {"rate", "rates"}:
        raise ValueError(f"a contract on a rate needs a `kind`: {', '.join(list(KINDS)[1:])}")
    kind = _known_kind({"kind": "general"} | raw, KINDS)["kind"]
    return KINDS[kind].model_validate(raw)
