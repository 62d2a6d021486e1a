"""The `[rates.NAME]` section: rates that are given, and rates that are fitted."""

from collections.abc import Collection, Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, StrictBool, ValidationError, model_validator

from ...errors import InputError, suggest
from ...study.entry import Entry, Reference, ResultEntry, list_formula_references
from ...study.messages import list_validation_faults
from ...transforms.formulas import AXES, Formula
from ...transforms.goodness.catalogue import MEANINGS
from ...transforms.goodness.deviations import LEAST_EXPECTED
from ...transforms.graduation.method import Method
from ...transforms.graduation.registry import METHODS, load_method
from ...transforms.rates.step_table import AgeTable
from ...transforms.settings import Grid
from .nested_settings import (
    Extension,
    Given,
    Improvement,
    Label,
    MethodTable,
    NamedMethod,
    OneOrMore,
    WholeAge,
    parse_method,
)


def _check_test_name(name: str) -> str:
    if name not in MEANINGS:
        raise ValueError(f"'{name}' is not a test. {suggest(name, MEANINGS)}")
    return name


class RateEntry(ResultEntry):
    """What fitted and given rates share."""

    ages: Grid | None = None
    """The ages published. By default, all that the data or the formula's parts cover."""
    durations: Grid | None = None
    """The durations published, in years."""
    years: Grid | None = None
    """The calendar years published."""
    age_is: Literal["attained", "entry"] | None = None
    """For a rate with duration: whether `age` runs on (the default) or is the age at entry."""
    duration_since: Literal["state", "issue"] | None = None
    """For a rate with duration: whether it restarts in each state (the default) or never."""
    select_years: int | None = Field(None, ge=1, strict=True)
    """The select period. Later durations take `ultimate`, or else are fitted as one."""
    ultimate: Formula | None = None
    """The rate by attained age after the select period: another rate, a column, or a formula."""
    extension: Extension | None = None
    """Carries the rate on to the oldest ages: "kannisto", "coale_kisker", a law, or a table."""
    closing_age: WholeAge | None = None
    """The table's last age, at which q is 1."""
    improvement: Improvement | None = None
    """Carries the rate into the calendar `years`: a scale, a trend or "lee_carter"."""
    life_table: StrictBool = False
    """Also publish a life table."""

    @model_validator(mode="after")
    def _ends_agree(self) -> Self:
        if self.extension is not None and self.ages is None and self.closing_age is None:
            raise ValueError("an `extension` needs an end. Give `closing_age` or `ages`")
        if self.improvement is not None and self.years is None:
            raise ValueError('an `improvement` needs the `years` to publish, such as "2025-2080"')
        if self.ages and self.closing_age is not None and self.ages[-1] > self.closing_age:
            raise ValueError(f"`ages` go beyond closing_age = {self.closing_age}. End them there")
        return self

    @property
    def grids(self) -> dict[str, tuple[float, ...]]:
        """The grids that the entry states, by axis."""
        stated = {"age": self.ages, "duration": self.durations, "year": self.years}
        return {axis: grid for axis, grid in stated.items() if grid is not None}

    def _shared_references(self, has_table: bool) -> Iterator[Reference]:
        if self.ultimate is not None:
            yield from list_formula_references("ultimate", self.ultimate, has_table)
        if (improvement := self.improvement) is not None:
            if improvement.trend is not None:
                yield Reference("improvement.trend", improvement.trend, "trends")
            if improvement.source is not None:
                yield Reference("improvement.source", improvement.source, "sources")
            if isinstance(improvement.scale, Formula):
                has_table = has_table or improvement.source is not None
                yield from list_formula_references(
                    "improvement.scale", improvement.scale, has_table
                )


class GivenEntry(RateEntry):
    """A rate given as a number, a table by age, or a formula."""

    mu: Given | None = None
    """The intensity a year, at exact age."""
    q: Given | None = None
    """The probability within a year, from each whole age. A column headed `nqx` is for its band."""
    l: Given | None = None  # noqa: E741
    """The survivors at each exact age, from any radix. The last age has no q unless it is open."""
    source: str | None = None
    """A source of kind `table`, whose columns the formula may name."""
    fractional: Literal["constant_force", "udd"] = "constant_force"
    """How q is spread over its year: at constant intensity, or with events uniform in time."""
    interpolation: Literal["cubic_spline", "log_cubic_spline"] | None = None
    """Fills in a table that has only some ages, by the natural cubic spline through its values or
    through their logarithms."""

    @model_validator(mode="before")
    @classmethod
    def _allow_gaps_to_interpolate(cls, given: Any) -> Any:
        if not (isinstance(given, dict) and given.get("interpolation")):
            return given
        if "l" in given:
            raise ValueError("`interpolation` fills in `q` or `mu`. `l` is spread within its bands")
        tables = (key for key in ("mu", "q") if isinstance(given.get(key), dict))
        return given | {key: AgeTable.parse(given[key], with_gaps=True) for key in tables}

    @model_validator(mode="after")
    def _one_scale(self) -> Self:
        if [self.mu, self.q, self.l].count(None) != 2:
            raise ValueError("give either `mu` or `q`, and not both; or give `l` alone")
        if self.mu is not None and self.fractional == "udd":
            raise ValueError("`fractional` spreads q over its year. Give `q`, or remove the key")
        if self.source is not None and isinstance(self.given, AgeTable):
            raise ValueError("a table written in the study uses no `source`. Remove one of them")
        if self.select_years is not None and self.ultimate is None:
            raise ValueError("`select_years` needs the `ultimate` rate that follows them")
        return self

    @property
    def scale(self) -> Literal["mu", "q", "l"]:
        """The key that holds the formula."""
        return "mu" if self.mu is not None else "q" if self.q is not None else "l"

    @property
    def given(self) -> Formula | AgeTable:
        return getattr(self, self.scale)

    def references(self) -> Iterator[Reference]:
        if self.source is not None:
            yield Reference("source", self.source, "sources")
        if isinstance(self.given, Formula):
            yield from list_formula_references(self.scale, self.given, self.source is not None)
        yield from self._shared_references(self.source is not None)


class SmoothedEntry(GivenEntry):
    """A given table of q, smoothed along age. A method's own settings stand beside these keys."""

    method: NamedMethod
    """kernel, moving_average, whittaker or local_polynomial. The last two use least squares."""
    fit_ages: Grid | None = None
    """The ages smoothed. The others keep their given q."""

    @model_validator(mode="after")
    def _check_method_suits(self) -> Self:
        if fault := self.find_fault():
            raise ValueError(fault)
        return self

    def find_fault(self) -> str | None:
        name = self.method.name
        if name not in ("kernel", "moving_average", "whittaker", "local_polynomial"):
            return (
                f"{name} needs events and exposure. A given table is smoothed by kernel, "
                "moving_average, whittaker or local_polynomial"
            )
        if getattr(self.method, "smoothing", None) == "reml":
            return "a table has no exposures to choose `smoothing` by. Give it as a number"
        if "objective" in self.method.model_fields_set and (
            getattr(self.method, "objective", None) != "least_squares"
        ):
            return "a table has no likelihood, and is smoothed by least squares. Remove `objective`"
        if self.mu is not None:
            return "a method smooths a table of `q`. Give this rate a name, and smooth it as `q`"
        if self.interpolation:
            return "give `method` or `interpolation`. For both, use one entry after the other"
        return None


class FittedEntry(RateEntry):
    """A rate graduated from events and exposure. The method's settings stand beside these keys."""

    source: str
    """A source of kind `counts` or `records`."""
    method: NamedMethod | None = None
    """The method of graduation; `auto` by default."""
    candidates: tuple[MethodTable, ...] = Field((), min_length=1)
    """Methods to compare, in place of `method`. Each is a table of a method and its settings."""
    select: Literal["aic", "bic", "cross_validation"] = "aic"
    """The criterion by which one of the `candidates` is chosen."""
    over: Annotated[tuple[Literal["age", "duration", "year"], ...], OneOrMore] = ("age",)
    """The rate's dimensions. The source's others are summed out. Without age, the rate holds at
    any age, and `auto` is `whittaker`, since it knows only shapes by age."""
    by: Annotated[tuple[str, ...], OneOrMore] | None = None
    """Some of the source's `by` columns; the others are summed out. By default, all of them."""
    crude_at: dict[Literal["age", "duration", "year"], Grid] = Field(default_factory=dict)
    """Cells that are kept as observed, and left out of the fit, as in { duration = [9, 10] }.
    Durations count from 0. A whole number names every cell in that year; 1.25 names one month."""
    profiles: dict[str, dict[str, str | float]] = Field(default_factory=dict)
    """For a glm: a name -> a value of each column in the formula. Each gets a table of its own, in
    the segment `profile=NAME`, though no lives need match it."""
    fit_ages: Grid | None = None
    """The ages whose data are fitted, as the source labels them."""
    fit_durations: Grid | None = None
    """The durations whose data are fitted, in whole years."""
    fit_years: Grid | None = None
    """The calendar years whose data are fitted."""
    event: Annotated[tuple[Label, ...], OneOrMore] = ()
    """For records: the causes of exit, or states reached, that count. By default, all."""
    state: Annotated[tuple[Label, ...], OneOrMore] = ()
    """For records with states: the states in which lives are exposed."""
    weight: Literal["lives", "amounts"] = "lives"
    """Whether each life counts once, or by its `amount`."""
    variance_factor: Annotated[float, Field(gt=0)] | Literal["estimate"] = 1.0
    """The variance of events over the Poisson or binomial variance, as with duplicate policies."""
    standard: str | None = None
    """Another rate. The method then graduates the ratio of this rate's mu to the standard's."""
    full_credibility_events: float | None = Field(None, gt=0)
    """Blends the fit with the `standard`, by the weight sqrt(events / this), up to 1. The events
    are all those behind the fit. A segment or a level that has none takes the standard."""
    rising_with_age: StrictBool | Grid = False
    """Keeps mu from falling with age: everywhere, or over a range of ages."""
    rising_with: dict[str, Annotated[tuple[Label, ...], OneOrMore, Field(min_length=2)]] = Field(
        {}, max_length=1
    )
    """Keeps segments in order, lowest rate first, as in { sex = ["female", "male"] }."""
    require: Annotated[tuple[Annotated[str, AfterValidator(_check_test_name)], ...], OneOrMore] = ()
    """Tests that must pass, or the build is held."""
    group_expected: float = Field(LEAST_EXPECTED, ge=0)
    """For the tests, cells are merged until each group expects this many events."""

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        selects = self.select_years is not None or self.ultimate is not None
        faults = {
            "give `method` or `candidates`, and not both": self.method and self.candidates,
            "`select` chooses among `candidates`. List some, or remove it": (
                "select" in self.model_fields_set and not self.candidates
            ),
            "`over` needs a dimension": not self.over,
            '`rising_with_age` needs "age" in `over`': self.rising_with_age
            and "age" not in self.over,
            'a select rate needs over = ["age", "duration"]': selects
            and "duration" not in self.over,
            "`crude_at` names a dimension that is not in `over`": {*self.crude_at} - {*self.over},
            "`full_credibility_events` needs a `standard` to blend with": (
                self.full_credibility_events and not self.standard
            ),
            "an estimated variance factor makes chi_square and deviance pass by construction. "
            "Give it as a number, or `require` other tests": (
                self.variance_factor == "estimate" and {"chi_square", "deviance"} & {*self.require}
            ),
        }
        if found := [fault for fault, applies in faults.items() if applies]:
            raise ValueError("; ".join(found))
        return self

    @model_validator(mode="after")
    def _check_profiles(self) -> Self:
        if not self.profiles:
            return self
        if not all(method.name == "glm" for method in self.methods) or not self.fitted_across:
            raise ValueError('`profiles` need method = "glm", with a column in its `formula`')
        own_data = {
            "crude_at": self.crude_at,
            "rising_with": self.rising_with,
            "rising_with_age": self.rising_with_age,
            "improvement.method": self.improvement and self.improvement.method,
        }
        if keys := [key for key, value in own_data.items() if value]:
            raise ValueError(f"`{keys[0]}` cannot apply to `profiles`. Remove one of the two")
        for name, values in self.profiles.items():
            if set(values) != set(self.fitted_across):
                raise ValueError(
                    f"profiles.{name} must give each column in the formula, and no other: "
                    + ", ".join(self.fitted_across)
                )
        return self

    @property
    def methods(self) -> tuple[Method, ...]:
        methods = self.candidates or (self.method or parse_method("auto"),)
        if "age" in self.over:
            return methods
        return tuple(parse_method("whittaker") if m.name == "auto" else m for m in methods)

    @property
    def axes(self) -> tuple[str, ...]:
        return tuple(axis for axis in AXES if axis in self.over)

    @property
    def fit_grids(self) -> dict[str, tuple[float, ...]]:
        stated = {"age": self.fit_ages, "duration": self.fit_durations, "year": self.fit_years}
        return {axis: grid for axis, grid in stated.items() if grid is not None}

    @property
    def axes_read(self) -> tuple[str, ...]:
        """The source's axes that the fit needs. A standard is read before any is summed out."""
        return AXES if self.standard else (*self.over, *self.fit_grids)

    @property
    def fitted_across(self) -> tuple[str, ...]:
        """The `by` columns across which one fit runs."""
        return tuple(sorted({column for m in self.methods for column in m.linked_columns}))

    def linked_keys(self) -> Collection[str]:
        return {*self.fitted_across, *self.rising_with}

    def references(self) -> Iterator[Reference]:
        yield Reference("source", self.source, "sources", kept=self.by)
        if self.standard is not None:
            yield Reference("standard", self.standard, "rates")
        yield from self._shared_references(has_table=False)


KINDS: dict[str, type[Entry]] = {
    "fitted": FittedEntry,
    "given": GivenEntry,
    "smoothed": SmoothedEntry,
}


def parse(raw: dict[str, Any]) -> RateEntry:
    if not raw.keys() & {"method", "candidates"}:
        if raw.keys() & {"mu", "q", "l"}:
            return GivenEntry.model_validate(raw)
        if "source" not in raw:
            known = [*GivenEntry.model_fields, *FittedEntry.model_fields]
            raise InputError(
                *(_describe_unknown_key(key, known, None) for key in raw if key not in known),
                "a rate needs a `source` to be fitted to, or its `mu`, `q` or `l`. Add one.",
            )
    smooths = "method" in raw and raw.keys() & {"mu", "q", "l"} and not _is_a_law(raw["method"])
    return _parse_with_method(raw, SmoothedEntry if smooths else FittedEntry)


def _is_a_law(method: Any) -> bool:
    """Whether `mu` and `q` are the method's own keys."""
    return isinstance(method, str) and method in METHODS and "q" in load_method(method).model_fields


def _parse_with_method(raw: dict[str, Any], kind: type[RateEntry]) -> RateEntry:
    """Validate the entry's own keys and those of its method apart, and report all their faults."""
    own = {key: value for key, value in raw.items() if key in kind.model_fields}
    name, faults = raw.get("method", None if "candidates" in raw else "auto"), []
    if name is None or (isinstance(name, str) and name in METHODS):
        theirs = load_method(name).model_fields if name else {}
        known = [*kind.model_fields, *theirs]
        faults += [_describe_unknown_key(key, known, name) for key in raw if key not in known]
        if name and "candidates" not in raw:
            settings = {key: raw[key] for key in theirs if key in raw and key not in own}
            try:
                own["method"] = parse_method(settings | {"method": name})
            except ValidationError as error:
                faults += list_validation_faults(error, raw)
                own.pop("method", None)
    try:
        entry = kind.model_validate(own)
    except ValidationError as error:
        raise InputError(*faults, *list_validation_faults(error, raw)) from None
    if faults:
        raise InputError(*faults)
    return entry


def _describe_unknown_key(key: str, known: list[str], method: str | None) -> str:
    hint = suggest(key, known)
    if owners := [name for name in METHODS if key in load_method(name).model_fields]:
        place = f"not of {method}" if method else "and belongs with its method"
        hint = f"It is a setting of {', '.join(owners)}, {place}."
    return f"{key}: unknown key. {hint}"
