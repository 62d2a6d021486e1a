"""The usual life products, straight on a rate."""

from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    Field,
    NonNegativeFloat,
    PositiveFloat,
    model_validator,
)

from ...study.entry import Reference, list_formula_references
from ...transforms.formulas import Formula
from ...transforms.settings import Settings
from ...transforms.valuation.amounts import Amount, scale_amount
from ...transforms.valuation.terms import (
    ONE,
    Annuity,
    Benefit,
    Endowment,
    Frequency,
    LumpSum,
    Premium,
    Timing,
)
from .general_form import ContractEntry

_PERIOD = {"term", "until_age", "deferment", "from_age"}


class ShortForm(ContractEntry):
    """A usual product, straight on mortality."""

    amount: Amount = ONE
    """The sum assured, or the annuity a year: a number, a formula in `t` and `age`, or a table by
    policy year, such as { 1 = 100, "2-5" = 250, "6+" = 175 }."""

    needs_end: ClassVar[bool] = False

    @property
    def lives(self) -> tuple[Formula, ...]:
        """The mortality of each life."""
        raise NotImplementedError

    @property
    def second_life_older_by(self) -> float:
        return 0.0

    @property
    def benefits(self) -> dict[str, Benefit]:
        raise NotImplementedError

    @property
    def paying_states(self) -> tuple[str, ...]:
        """The states in which premiums are due, unless `premium` names others."""
        return ("alive",)

    @property
    def due_premium(self) -> Premium | None:
        """An assurance has level yearly premiums unless it says otherwise; an annuity has none.

        Those for a deferred annuity stop when it starts, unless they have a period of their own.
        """
        first = next(iter(self.benefits.values()))
        premium = self.premium or (None if isinstance(first, Annuity) else Premium())
        if premium is None:
            return None
        defaults: dict[str, Any] = {"states": premium.states or self.paying_states}
        if isinstance(first, Annuity) and not premium.model_fields_set & _PERIOD:
            defaults |= {"term": first.deferment or None, "until_age": first.from_age}
        return premium.model_copy(update=defaults)

    @model_validator(mode="after")
    def _check_has_end(self) -> Self:
        if self.needs_end and self.term is None and self.until_age is None:
            raise ValueError("this kind of contract needs `term` or `until_age`")
        _ = self.benefits
        return self

    def _pick_given_keys(self, *keys: str) -> dict[str, Any]:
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
        yield from list_formula_references("rate", self.rate)


class Cover(ShortForm):
    """A usual product whose benefit runs in periods."""

    frequency: Frequency = 1
    """The benefit's periods in a year. "continuous" pays a sum assured at the moment of death."""
    deferment: NonNegativeFloat = 0
    """Years from entry before the benefit starts. They count towards `term`."""
    from_age: PositiveFloat | None = None
    """The exact age at which the benefit starts, instead of `deferment`."""

    def _build_lump_sum(self, to: str | None, left: str | None = None) -> Benefit:
        keys = self._pick_given_keys("frequency", "deferment", "from_age")
        return LumpSum.model_validate(keys | {"from": left, "to": to})

    def _build_annuity(self, *states: str) -> Benefit:
        return Annuity(
            states=states, **self._pick_given_keys("frequency", "deferment", "from_age", "timing")
        )


class TermAssurance(Cover, OneLife):
    """A sum on death within the term."""

    kind: Literal["term"]
    """Term assurance."""

    needs_end = True

    @property
    def benefits(self) -> dict[str, Benefit]:
        return {"death": self._build_lump_sum("dead")}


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
        return {"death": self._build_lump_sum("dead")}


class EndowmentAssurance(Cover, OneLife):
    """A sum on death within the term, or on survival to its end."""

    kind: Literal["endowment"]
    """Endowment assurance."""

    needs_end = True

    @property
    def benefits(self) -> dict[str, Benefit]:
        maturity = Endowment(states=("alive",), amount=self.amount)
        return {"death": self._build_lump_sum("dead"), "maturity": maturity}


class PureEndowment(OneLife):
    """A sum on survival to the end of the term."""

    kind: Literal["pure_endowment"]
    """Pure endowment."""

    needs_end = True

    @property
    def benefits(self) -> dict[str, Benefit]:
        return {"maturity": Endowment(states=("alive",), amount=self.amount)}


class Spouse(Settings):
    """A second, independent life, who draws a share of the annuity after the first has died."""

    rate: Formula
    """The spouse's mortality: a rate's name, or a formula for the intensity."""
    share: Annotated[float, Field(gt=0, le=1)]
    """The share of the annuity that goes on: 0.5 for half."""
    age_gap: float = 0
    """The spouse's age less the annuitant's."""
    overlap: bool = False
    """Whether the reversion is paid on top of the guarantee. By default it follows it."""


class LifeAnnuity(Cover, OneLife):
    """An amount a year while alive, perhaps guaranteed for some years, or going on to a spouse."""

    kind: Literal["life_annuity"]
    """Life annuity."""
    timing: Timing = "advance"
    """Whether an instalment is due at the start of its period, or at its end."""
    guarantee_years: NonNegativeFloat = 0
    """The years, from the annuity's start, for which it is paid even after the annuitant's death.
    With `from_age` they run from that age, even for a life that enters later."""
    spouse: Spouse | None = None
    """A reversion. Like the guarantee, it is due only on a death after the annuity has started."""

    @property
    def lives(self) -> tuple[Formula, ...]:
        return (self.rate, self.spouse.rate) if self.spouse else (self.rate,)

    @property
    def second_life_older_by(self) -> float:
        return self.spouse.age_gap if self.spouse else 0.0

    @property
    def vests_later(self) -> bool:
        """Whether what follows a death depends on the annuity's having started."""
        return bool((self.guarantee_years or self.spouse) and (self.deferment or self.from_age))

    @property
    def paying_states(self) -> tuple[str, ...]:
        return self._name_states("alive")

    @property
    def benefits(self) -> dict[str, Benefit]:
        benefits = {"annuity": self._build_annuity(*self.paying_states)}
        if self.guarantee_years:
            end = "until_age" if self.from_age else "term"
            benefits["guarantee"] = self._build_annuity(*self._name_states("dead")).model_copy(
                update={end: (self.from_age or 0) + self.guarantee_years}
            )
        if self.spouse:
            start = "from_age" if self.from_age else "deferment"
            wait = 0 if self.spouse.overlap else self.guarantee_years
            amount = scale_amount(self.amount, self.spouse.share)
            benefits["reversion"] = self._build_annuity("dead_alive").model_copy(
                update={"amount": amount, start: getattr(self, start) + wait}
            )
        return benefits

    @model_validator(mode="after")
    def _check_guarantee_is_whole(self) -> Self:
        periods = 0 if self.frequency == "continuous" else self.guarantee_years * self.frequency
        if abs(periods - round(periods)) > 1e-9:
            raise ValueError(
                f"guarantee_years: that is {periods:g} instalments. Give a whole number of them"
            )
        return self

    def _name_states(self, annuitant: str) -> tuple[str, ...]:
        """The model's states in which the annuitant is alive, or dead."""
        return (f"{annuitant}_alive", f"{annuitant}_dead") if self.spouse else (annuitant,)

    def references(self) -> Iterator[Reference]:
        yield from super().references()
        if self.spouse:
            yield from list_formula_references("spouse.rate", self.spouse.rate)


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
    def second_life_older_by(self) -> float:
        return self.age_gap

    @property
    def paying_states(self) -> tuple[str, ...]:
        one_left = ("alive_dead", "dead_alive") if self.kind == "last_survivor" else ()
        return ("alive_alive", *one_left)

    @property
    def benefits(self) -> dict[str, Benefit]:
        if self.benefit == "annuity":
            return {"annuity": self._build_annuity(*self.paying_states)}
        if "timing" in self.model_fields_set:
            raise ValueError(
                '`timing` belongs to an annuity. Remove it, or add benefit = "annuity"'
            )
        if self.kind == "joint_life":
            return {"death": self._build_lump_sum(None, "alive_alive")}
        return {"death": self._build_lump_sum("dead_dead")}

    def references(self) -> Iterator[Reference]:
        for rate in self.rates:
            yield from list_formula_references("rates", rate)
