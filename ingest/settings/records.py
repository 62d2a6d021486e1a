"""Sources of kind `records`: one row for each life, policy, spell or visit."""

from collections.abc import Sequence
from datetime import date
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ...study.entry import Entry
from ...transforms.settings import Grid, Settings
from .common import Source, Texts, Unit
from .survey import Codes


def _read_year_as_day(month: int, day: int) -> BeforeValidator:
    """Read a date, or a year as this day of it."""

    def read(given: Any) -> date:
        try:
            if type(given) is date:
                return given
            if len(str(given)) == 4:
                return date(int(given), month, day)
            return date.fromisoformat(str(given))
        except ValueError:
            raise ValueError(f"'{given}' is no date. Write 2019-12-31, or a whole year") from None

    return BeforeValidator(read, json_schema_input_type=date | int)


class ColumnBands(Settings):
    """A column of numbers, grouped into bands that can stand in `by`."""

    column: str
    """The column that holds the numbers."""
    starts: tuple[float, ...] = Field(alias="from", min_length=1)
    """The least value of each band, in rising order. The last band is open."""

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if any(start >= following for start, following in pairwise(self.starts)):
            raise ValueError("`from` must rise, as in [0, 500, 2000]")
        return self

    @property
    def labels(self) -> list[str]:
        """As "0-500", "500-2000" and "2000+". A band leaves out its upper end."""
        starts = [f"{start:.15g}" for start in self.starts]
        return [*(f"{start}-{end}" for start, end in pairwise(starts)), f"{starts[-1]}+"]


class RecordsSource(Source):
    """Records of single lives, which become exposure and events."""

    ROLES: ClassVar = (
        "birth", "start", "end", "entry_age", "exit_age", "follow_up",
        "event", "id", "state", "amount", "issue", "onset",
    )  # fmt: skip

    kind: Literal["records"] = "records"
    """In `columns`, a role set to "" is not used, whatever the headings say. `onset` is used
    only if it is named there."""
    window_start: Annotated[date, _read_year_as_day(1, 1)] | None = None
    """The first day of the study, or its first year. Earlier time and events are left out."""
    window_end: Annotated[date, _read_year_as_day(12, 31)] | None = None
    """The last day of the study, included, or its last year. Open records run to it."""
    age_unit: Unit = "years"
    """The unit of `entry_age` and `exit_age`."""
    follow_up_unit: Unit | None = None
    """The unit of `follow_up`, the length of time observed."""
    censored: Texts | None = None
    """The values of `event` that mean that nothing happened. "" stands for an empty cell."""
    decrements: Codes = Field({})
    """Cause -> its codes in the `event` column, such as `{ death = "D", lapse = ["L", "S"] }`."""
    layout: Literal["spells", "visits"] | None = None
    """Whether a row is a stay in a state, or a sighting of it. Rows with no end are visits."""
    split_by_year: bool | None = None
    """Whether cells are divided by calendar year. By default, if the records have dates."""
    split_by_duration: bool | None = None
    """Whether cells are divided by duration. By default, if a rate asks for it."""
    duration_groups: Grid | None = None
    """The start of each band of duration, in place of single years. The last band is open."""
    duration_unit: Unit = "years"
    """The unit of `duration_groups`."""
    age_is: Literal["attained", "entry"] | None = None
    """Whether a cell's age runs on, or is the age when duration began. By default, as its rates."""
    event_on_birthday: Literal["new_age", "old_age"] = "new_age"
    """Which cell takes an event on a birthday, an anniversary or 1 January."""
    policy_years: bool = False
    """Initial exposure by policy year. An exit on an anniversary ends the year just completed."""
    grace_days: int = Field(0, ge=0, le=180)
    """With `policy_years`, an exit this many days after an anniversary is dated back to it."""
    partial_years: Literal["keep", "drop"] = "keep"
    """With `policy_years`, whether a policy year that is only partly observed counts."""
    bands: dict[str, ColumnBands] = Field(default_factory=dict)
    """A name for `by` -> its bands: `bands.size = { column = "premium", from = [0, 500] }`."""
    numbers: Texts = ()
    """Columns of numbers by which a second set of cells is split, grouped if they have over 100
    values. Any that a glm's formula names, and that `by` does not, is added unasked."""
    numbers_over: tuple[Literal["age", "duration", "year"], ...] = ()
    """The dimensions of those cells. Any that a glm needs is added unasked."""
    overlaps: Literal["refuse", "keep"] = "refuse"
    """Whether records of one `id` that cover the same time are bad, or each count in full."""
    max_rejected: float = Field(0, ge=0, lt=1)
    """The share of records that may be bad, such as 0.01. They go to a file beside the study."""

    @model_validator(mode="before")
    @classmethod
    def _default_to_initial_exposure(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("policy_years") is True:
            return {"exposure": "initial", **given}
        return given

    @model_validator(mode="after")
    def _check_policy_years(self) -> Self:
        if not self.policy_years:
            if self.grace_days or self.partial_years != "keep":
                raise ValueError("`grace_days` and `partial_years` need `policy_years = true`")
            return self
        clashes = {
            "exposure": self.exposure != "initial",
            "split_by_duration": self.split_by_duration is False,
            "duration_groups": self.duration_groups is not None,
            "event_on_birthday": self.event_on_birthday != "new_age",
        }
        if keys := [key for key, clashing in clashes.items() if clashing]:
            raise ValueError(f"`policy_years` decides `{keys[0]}`. Remove one of the two")
        return self

    @model_validator(mode="after")
    def _check_bands(self) -> Self:
        for name in self.bands:
            if name not in self.by:
                raise ValueError(f"bands.{name} has no effect unless `by` lists '{name}'. Add it")
        return self

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        self.refuse_unknown_roles(self.ROLES, "records")
        if self.window_start and self.window_end and self.window_start > self.window_end:
            raise ValueError("`window_start` is after `window_end`. Swap them")
        if self.top_age is not None:
            raise ValueError("top-coded ages give no exposure. Leave them out with `where`")
        if "duration_unit" in self.model_fields_set and not self.duration_groups:
            raise ValueError("`duration_unit` is the unit of `duration_groups`. Give those too")
        needs_duration = self.duration_groups or self.age_is == "entry"
        if needs_duration and self.split_by_duration is False:
            raise ValueError("`duration_groups` and `age_is` need `split_by_duration`. Remove it")
        if self.duration_groups and self.exposure == "initial":
            raise ValueError(
                "initial exposure runs for a year, across bands of duration. Use central"
            )
        return self

    @property
    def has_duration(self) -> bool:
        asked = self.split_by_duration or self.duration_groups or self.policy_years
        return bool(asked or self.age_is == "entry")

    @property
    def by_columns(self) -> list[str]:
        """The names in `by` that are columns of the file, and not bands made from one."""
        return [name for name in self.by if name not in self.bands]

    def serving(self, users: Sequence[Entry]) -> Self:
        """The source with the splits that its rates need, where it does not state its own."""
        axes = {axis for user in users for axis in getattr(user, "over", None) or ()}
        axes |= {axis for user in users for axis in getattr(user, "fit_grids", ())}
        needs: dict[str, Any] = {f"split_by_{axis}": True for axis in axes & {"year", "duration"}}
        if "duration" in axes and all(getattr(user, "age_is", None) == "entry" for user in users):
            needs["age_is"] = "entry"
        needs = {key: value for key, value in needs.items() if getattr(self, key) is None}
        numbers, over = {*self.numbers}, {*self.numbers_over}
        for user in users:
            if named := {*getattr(user, "fitted_across", ())} - {*self.by}:
                numbers |= named
                over |= {*getattr(user, "axes_read", ())}
        needs |= {"numbers": tuple(sorted(numbers)), "numbers_over": tuple(sorted(over))}
        return self.model_copy(update=needs)


KINDS: dict[str, type[Entry]] = {"records": RecordsSource}
