"""Sources of kind `survey`: how many people of each age are in each state."""

from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    model_validator,
)

from ...study.entry import Entry
from ...transforms.arrays import Array
from ...transforms.settings import Grid, Settings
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


def _allow_one_number(given: object) -> object:
    return given if isinstance(given, list | tuple) else [given]


class Replicates(Settings):
    """Replicate weights. The covariance is the sum over the R replicates of a scale times the
    products of their deviations."""

    columns: Texts
    """Their columns: a pattern such as "repwt*", or a list."""
    kind: Literal["jk1", "jk2", "jkn", "brr", "fay", "bootstrap", "successive_difference"]
    """The scale is (R - 1) / R for jk1, 1 for jk2, `scales` for jkn, 1 / R for brr,
    1 / (R (1 - rho)²) for fay, 1 / (R - 1) for bootstrap, and 4 / R for successive_difference."""
    rho: float | None = Field(None, ge=0, lt=1)
    """For fay: the factor on the weights of the half that a replicate would drop."""
    scales: (
        Annotated[
            tuple[NonNegativeFloat, ...],
            BeforeValidator(_allow_one_number, json_schema_input_type=float | list[float]),
        ]
        | None
    ) = None
    """For jkn: each replicate's (n - 1) / n, where its stratum has n clusters; or one for all."""
    centre: Literal["full", "mean"] | None = None
    """Deviations are from the full sample's estimate, or from the replicates' mean. The default is
    `mean` for bootstrap, and otherwise `full`."""
    multipliers: bool = False
    """Whether the columns are factors on the full weight, and not weights themselves."""

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        for key, kind in (("rho", "fay"), ("scales", "jkn")):
            if getattr(self, key) is None and self.kind == kind:
                raise ValueError(f"the kind {kind} needs `{key}`, from the survey's guide")
            if getattr(self, key) is not None and self.kind != kind:
                raise ValueError(f"`{key}` belongs to the kind {kind}. Remove it")
        return self

    @property
    def about_mean(self) -> bool:
        return self.centre == "mean" or (self.centre is None and self.kind == "bootstrap")

    def list_scales(self, count: int) -> Array:
        scales = {
            "jk1": (count - 1) / count,
            "jk2": 1.0,
            "jkn": self.scales,
            "brr": 1 / count,
            "fay": 1 / (count * (1 - (self.rho or 0)) ** 2),
            "bootstrap": 1 / (count - 1),
            "successive_difference": 4 / count,
        }
        return np.broadcast_to(scales[self.kind], count)


class SurveySource(Aggregated):
    """A survey's microdata, its counts by age and state, or its published percentages."""

    ROLES: ClassVar = (
        "age", "age_from", "age_to", "year", "state", "count", "surveyed",
        "weight", "stratum", "cluster", "population_size",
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
    replicates: Replicates | None = None
    """Replicate weights, which then give the errors in place of any strata and clusters."""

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
        if self.replicates and (
            self.design_effect or self.single_cluster or self.columns.get("population_size")
        ):
            raise ValueError(
                "`replicates` carry the whole design. Remove `design_effect`, `single_cluster` and "
                "the column `population_size`"
            )
        if len(self.nested) == 1:
            raise ValueError("`nested` needs two states or more, the widest first")
        return self


KINDS: dict[str, type[Entry]] = {"survey": SurveySource}
