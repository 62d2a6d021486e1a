"""The `[models.NAME]` section: states, and the moves between them."""

from collections.abc import Collection, Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, field_validator, model_validator

from ...errors import InputError, locate_faults, suggest
from ...study.entry import Entry, Reference, choose_kind, list_formula_references
from ...study.messages import list_validation_faults
from ...transforms.formulas import Formula
from ...transforms.multistate.schemes import SchemeName
from ...transforms.settings import Grid, Settings
from ..rates.nested_settings import OneOrMore
from ..rates.settings import FittedEntry, Given, RateEntry
from ..rates.settings import parse as parse_rate
from .common_settings import ChainEntry, ModelEntry, StateName
from .prevalence_settings import PrevalenceModel
from .state_checks import NamedMove, state_faults


class Sickness(Settings):
    """The sickness tables that a continuous model stores in `metrics`."""

    states: tuple[StateName, ...] | None = None
    """The states of sickness. Default: those with rates by duration, or else every later state
    that can be left."""
    deferred_weeks: Grid = (0.0, 1.0, 4.0, 13.0, 26.0, 52.0, 104.0)
    """The deferred periods, which also bound the periods of sickness. A year is 52.18 weeks."""
    continuance_weeks: Grid = (1.0, 2.0, 4.0, 8.0, 13.0, 26.0, 52.0, 104.0, 156.0, 260.0)
    """The durations in the continuance table."""
    entry_age: Annotated[int, Field(ge=0)] | None = None
    """The age at which the life behind the sickness and claim rates is in the first state.
    Default: the model's first."""
    until_age: float | None = None
    """The age at which a disabled-life annuity stops. Default: the model's end."""
    interest: float = Field(default=0.0, gt=-1, lt=1)
    """The annual effective rate in disabled-life annuities. At 0 they are years of claim."""


class MovesEntry(ModelEntry):
    """A model whose moves are written out."""

    transitions: dict[StateName, dict[StateName, Given]] = Field(default_factory=dict)
    """from.to = a number, a formula or a table by age. `age` is attained age."""
    states: tuple[StateName, ...] | None = Field(default=None, min_length=2)
    """Every state, the default start first. Default: as `transitions` names them."""
    starts: tuple[StateName, ...] = ()
    """Further states in which lives may begin, though no move leads there from the first."""
    durations: Grid | None = None
    """The durations published, in years, if a rate depends on them. Default: the whole years that
    the rates share, or 0-5."""
    duration_since: Literal["state", "issue"] | None = None
    """Whether `duration` in a formula restarts at each move (the default) or never. A formula that
    names a rate with duration follows that rate."""

    @field_validator("transitions", mode="before")
    @classmethod
    def _check_nesting(cls, given: Any) -> Any:
        for left, exits in given.items() if isinstance(given, dict) else ():
            if not isinstance(exits, dict):
                raise ValueError(
                    f"'{left}' names no move. Write from.to = ..., with no quotes around from.to"
                )
        return given

    @property
    def given_moves(self) -> list[NamedMove]:
        return [(left, reached) for left, exits in self.transitions.items() for reached in exits]

    def check(self) -> None:
        if not self.given_moves:
            raise InputError('transitions: there are none. Add one, as alive.dead = "mortality".')
        if faults := state_faults(self.given_moves, self.states, self.starts):
            raise InputError(*faults)

    def references(self) -> Iterator[Reference]:
        for left, reached in self.given_moves:
            if isinstance(given := self.transitions[left][reached], Formula):
                yield from list_formula_references(f"transitions.{left}.{reached}", given)
        yield from super().references()


class ContinuousEntry(MovesEntry):
    """Moves at any time, by intensities a year. A rate's name stands for its mu."""

    kind: Literal["continuous"] = "continuous"
    solver: Literal["auto"] | SchemeName = "auto"
    """`auto` chooses its own steps and holds 1e-8. The others are the classical schemes."""
    step: float | None = Field(default=None, ge=1e-4, le=1)
    """The longest step of a classical solver, in years. Default: a month."""
    sickness: Sickness | None = None
    """Settings of the sickness tables, which a semi-Markov model stores in any case."""
    source: str | None = None
    """Records of states. Every move seen in them is graduated, unless `transitions` gives it."""
    observed: Literal["visits", "exact"] | None = None
    """`visits` fits all the moves by the panel likelihood, and is the default for a source of
    visits. `exact` takes each row as the moment of a move."""
    moves: dict[StateName, Annotated[tuple[StateName, ...], OneOrMore]] | None = None
    """For visits: state -> the states that it leads to directly. Default: every pair seen at
    successive visits. A move in `transitions` that is not listed is held as given in the fit; one
    that is listed is fitted with the rest, and then replaced."""
    exact: Annotated[tuple[StateName, ...], OneOrMore] | None = None
    """For visits: the states whose entry is recorded at its own time. Default: those that cannot
    be left."""
    method: str | None = None
    """The method by which each move is graduated; `auto` by default. For visits, that is the
    better of constant and Gompertz by BIC."""
    fit: dict[str, Any] = Field(default_factory=dict)
    """Any other keys of a fitted rate, for every move, such as the method's settings."""
    fits: dict[StateName, dict[StateName, dict[str, Any]]] = Field(default_factory=dict)
    """from.to = keys for one move alone, such as `{ over = ["age", "duration"] }`."""

    @model_validator(mode="after")
    def _check_step_has_solver(self) -> Self:
        if self.step is not None and self.solver == "auto":
            raise ValueError(
                "the default solver chooses its own steps. Remove `step`, or name a `solver`"
            )
        return self

    def check(self) -> None:
        if self.source is None:
            if idle := sorted(
                {"method", "fit", "fits", "moves", "exact", "observed"} & self.model_fields_set
            ):
                raise InputError(
                    f"{idle[0]}: there is no `source` to fit. Add one, or remove this."
                )
            super().check()
        elif both := [
            ".".join(move) for move in self.given_moves if move[1] in self.fits.get(move[0], ())
        ]:
            raise InputError(f"fits.{both[0]}: `transitions` gives this move. Remove one of them.")
        for left, exits in (self.moves or {}).items():
            if left in exits:
                raise InputError(f"moves.{left}: staying in a state is no move. Remove '{left}'.")
        self.list_fits()

    def fit_of(self, left: str, reached: str, has_states: bool = True) -> RateEntry:
        """The fitted rate that graduates one move. A method of its own brings its own settings."""
        own = self.fits.get(left, {}).get(reached, {})
        keys = ({} if self.method is None else {"method": self.method}) | self.fit
        if own.keys() & {"method", "candidates"}:
            general = FittedEntry.model_fields.keys() - {"method", "candidates", "select"}
            keys = {key: value for key, value in keys.items() if key in general}
        keys |= own
        ranges = {"ages": self.ages, "years": "year" in keys.get("over", ()) and self.years}
        keys = {key: grid for key, grid in ranges.items() if grid} | keys
        with locate_faults(f"fits.{left}.{reached}" if own else "fit"):
            if fixed := sorted(keys.keys() & {"source", "state", "event", "max_change"}):
                raise InputError(f"`{fixed[0]}` cannot be set here. Fit this move as a rate.")
            keys |= {"source": self.source, "event": reached} | (
                {"state": left} if has_states else {}
            )
            try:
                return parse_rate(keys)
            except ValidationError as error:
                raise InputError(*list_validation_faults(error, keys)) from None

    def list_fits(self) -> list[RateEntry]:
        """The fit that most moves take, and each that is set apart."""
        moves = [(left, reached) for left, exits in self.fits.items() for reached in exits]
        return [self.fit_of(*move) for move in [("", ""), *moves]] if self.source else []

    @property
    def over(self) -> set[str]:
        """The dimensions by which the source must be split."""
        return {axis for fit in self.list_fits() for axis in getattr(fit, "over", ())}

    def linked_keys(self) -> Collection[str]:
        return {key for fit in self.list_fits() for key in fit.linked_keys()}

    def references(self) -> Iterator[Reference]:
        yield from dict.fromkeys(found for fit in self.list_fits() for found in fit.references())
        yield from super().references()


class WrittenChain(MovesEntry, ChainEntry):
    """A chain whose moves are written out, as probabilities."""

    decrements: Literal["dependent", "independent"] = "dependent"
    """Whether the probabilities out of a state add, or each ignores the others. Independent rates
    are converted by `fractional`, which is then `constant_force` by default."""


class AnnualEntry(WrittenChain):
    """At most one move a year, by probabilities. A rate's name stands for its q."""

    kind: Literal["annual"]


class SteppedEntry(WrittenChain):
    """At most one move in each month, or other equal part of a year of age, by the probabilities
    of one step. A rate's name stands for its probability over the step."""

    kind: Literal["chain"]
    steps_per_year: int = Field(le=366)
    """12 for a monthly chain, 4 for a quarterly one, 52 for a weekly one."""

    @field_validator("steps_per_year", mode="before")
    @classmethod
    def _check_several_steps(cls, count: Any) -> Any:
        if isinstance(count, int | float) and count <= 1:
            raise ValueError(
                'give 2 or more. For steps of a year write kind = "annual". Longer steps have no '
                'one-year probabilities: write intensities, with kind = "continuous"'
            )
        return count


class JointEntry(ChainEntry):
    """Two independent lives. Ages are the first life's, and states are named first_second."""

    kind: Literal["joint"]
    lives: tuple[Formula, Formula] | None = None
    """Two models. Each may fix a segment, as in "single(sex='female')"."""
    rates: tuple[Formula, Formula] | None = None
    """Instead of `lives`, the mortality of each, as in ["base(sex='male')", "1.1 * base"]."""
    age_gap: float = 0.0
    """The second life's age less the first's."""

    @field_validator("lives", mode="before")
    @classmethod
    def _check_two_lives(cls, given: Any) -> Any:
        if not isinstance(given, list | tuple) or len(given) != 2:
            raise ValueError('name two models, as in ["first", "second"]')
        return given

    @field_validator("lives")
    @classmethod
    def _check_model_names(cls, lives: tuple[Formula, Formula]) -> tuple[Formula, Formula]:
        for life in lives:
            if not life.text.partition("(")[0].strip().isidentifier() or not _is_one_name(life):
                raise ValueError(
                    f"'{life.text}' is not a model's name, with or without a segment. "
                    "Mortality goes in `rates`"
                )
        return lives

    @model_validator(mode="after")
    def _check_lives_or_rates(self) -> Self:
        if (self.lives is None) == (self.rates is None):
            raise ValueError("give either `lives`, two models, or `rates`, the mortality of each")
        return self

    def references(self) -> Iterator[Reference]:
        for rate in self.rates or ():
            yield from list_formula_references("rates", rate)
        for life in self.lives or ():
            yield Reference("lives", life.uses[0].name, "models", life.uses[0].segment)
        yield from super().references()


def _is_one_name(life: Formula) -> bool:
    text = life.text.strip()
    return (
        len(life.uses) == 1 and not life.uses[0].moved and (text.isidentifier() or text[-1] == ")")
    )


KINDS: dict[str, type[Entry]] = {
    "continuous": ContinuousEntry,
    "annual": AnnualEntry,
    "chain": SteppedEntry,
    "prevalence": PrevalenceModel,
    "joint": JointEntry,
}


def parse(raw: dict[str, Any]) -> Entry:
    kind = choose_kind(raw, KINDS, "continuous")
    strays = [k for k, v in raw.items() if isinstance(v, dict) and k not in kind.model_fields]
    if strays and "transitions" in kind.model_fields and "transitions" not in raw:
        raise ValueError(
            f"{', '.join(strays)}: unknown key. {suggest(strays[0], kind.model_fields)} "
            "Moves go under their own heading, [models.NAME.transitions]."
        )
    if "steps_per_year" in raw and kind is not SteppedEntry:
        raise ValueError('steps_per_year: this needs kind = "chain". Write that, or remove the key')
    entry = kind.model_validate(raw)
    if isinstance(entry, MovesEntry):
        entry.check()
    return entry
