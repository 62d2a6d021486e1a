"""Sources of kind `survey`: how many people of each age are in each state."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, PositiveFloat, model_validator

from ...study.entry import Entry
from ...transforms.settings import Grid
from .common import Aggregated, Texts, Unit

REST = "(rest)"
"""The state of those who were surveyed and are in none of the named states."""


def _list_each_code_once(named: dict[str, Texts]) -> dict[str, Texts]:
    codes = [code.lower() for codes in named.values() for code in codes]
    if twice := sorted({code for code in codes if codes.count(code) > 1}):
        raise ValueError(f"the code '{twice[0]}' is listed twice. Give each code one name")
    return named


Codes = Annotated[dict[str, Texts], AfterValidator(_list_each_code_once)]
"""Name -> the values in a file that stand for it."""


class SurveySource(Aggregated):
    """A survey's microdata, its counts by age and state, or its published percentages."""

    ROLES: ClassVar = (
        "age", "age_from", "age_to", "year", "state", "count", "surveyed",
        "weight", "stratum", "cluster",
    )  # fmt: skip

    kind: Literal["survey"] = "survey"
    """Rows are respondents, unless they have a `count` or `surveyed` and no design."""
    states: Codes = Field({})
    """State -> its codes in the `state` column, such as `{ healthy = 2, limited = [1, 3] }`; or
    its columns, in a file that has one for each state."""
    join_on: Texts = ()
    """The columns on which several files join. By default, the one column that they share."""
    state_when: dict[str, str] = Field({})
    """State -> a SQL condition on several answers. A row takes the first state that it meets."""
    refusals: Texts = ()
    """Codes in the `state` column that are no answer. Those rows are left out and counted."""
    age_unit: Unit = "years"
    """The unit of the ages in microdata."""
    age_groups: Grid | None = None
    """The first age of each band into which microdata are grouped. The last band is open."""
    counts_are: Literal["people", "percentages", "proportions", "population"] | None = None
    """What the figures are, if not people surveyed. `population` means grossed-up totals."""
    sample_size: PositiveFloat | None = None
    """Where no column gives it: the people behind each age's percentages; or, for grossed-up
    totals, the whole survey's sample, which is shared out in proportion to the population."""
    design_effect: PositiveFloat | None = None
    """A published design effect. The sample is divided by it."""
    nested: Texts = ()
    """States of which each includes the next, widest first, as "limited" includes "severe"."""
    single_cluster: Literal["centre", "certainty"] | None = None
    """A stratum with one cluster varies about the survey's mean (the default), or not at all."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.exposure != "central" or self.first_duration:
            raise ValueError("a survey has no `exposure` or `first_duration`. Remove it")
        if self.join_on and (self.sql or isinstance(self.path, str) or len(self.path) < 2):
            raise ValueError("`join_on` joins the named files of `path`, in place of `sql`")
        if self.state_when and (self.states or self.refusals or "state" in self.columns):
            raise ValueError(
                "`state_when` defines the states by itself, and leaves out rows that meet no "
                "condition. Remove `states`, `refusals` and the column `state`"
            )
        if self.sample_size and self.counts_are in (None, "people"):
            raise ValueError(
                '`sample_size` needs `counts_are = "percentages"`, "proportions" or "population"'
            )
        if len(self.nested) == 1:
            raise ValueError("`nested` needs two states or more, the widest first")
        return self


KINDS: dict[str, type[Entry]] = {"survey": SurveySource}
