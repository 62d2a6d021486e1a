"""The usual life products, straight on a rate."""

from collections.abc import Iterator
from typing import Any, ClassVar, Literal, Self

from pydantic import (
    NonNegativeFloat,
    PositiveFloat,
    model_validator,
)

from ...study.entry import Reference, formula_references
from ...transforms.formulas import Formula
from ...transforms.valuation.terms import (
    ONE,
    Amount,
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
        yield from formula_references("rate", self.rate)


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


class LifeAnnuity(Cover, OneLife):
    """An amount a year while alive."""

    kind: Literal["life_annuity"]
    """Life annuity."""
    timing: Timing = "advance"
    """Whether an instalment is due at the start of its period, or at its end."""

    @property
    def benefits(self) -> dict[str, Benefit]:
        return {"annuity": self._build_annuity("alive")}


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
            yield from formula_references("rates", rate)
