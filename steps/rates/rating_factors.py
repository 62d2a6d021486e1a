"""What one fit across segments adds: relativities, tests of its terms, and named profiles."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from typing import TYPE_CHECKING

from ...errors import InputError, suggest
from ...transforms.graduation.method import Curve
from ...transforms.segments import PROFILE
from .segment_run import SegmentRun
from .settings import FittedEntry

if TYPE_CHECKING:
    from ...transforms.graduation.laws.glm import ModelFit

FitRun = SegmentRun[FittedEntry]


def write_rating_factors(run: FitRun, model: "ModelFit") -> None:
    from ...transforms.graduation.laws.rating_factors import assess_terms, list_relativities

    for relativity in list_relativities(model):
        run.add("relativities", **asdict(relativity))
    for test in assess_terms(model):
        run.add("term_tests", **asdict(test))


def note_typical_numbers(run: FitRun, model: "ModelFit") -> None:
    if numbers := model.find_typical_numbers(dict(run.segment.pairs)):
        for name, value in numbers.items():
            run.add("metrics", item=f"table_at:{name}", value=value)
        at = ", ".join(f"{name} = {value:,.4g}" for name, value in numbers.items())
        text = (
            f"The table is for {at}, at which it expects as many events as the lives' own values."
        )
        run.note("assumption", f"{text} For other values, name `profiles`.")


def plan_profiles(group: Sequence[FitRun]) -> Iterator[tuple[FitRun, dict[str, str]]]:
    """A run for each of the entry's profiles, and its value of each column in the formula."""
    first = group[0]
    entry, by = first.entry, dict(first.segment.pairs)
    if entry.profiles and PROFILE in by:
        raise InputError(f"profiles: the source has a `by` column '{PROFILE}'. Rename it.")
    for name, stated in entry.profiles.items():
        values = {column: _spell_value(value) for column, value in stated.items()}
        for column in sorted(values.keys() & by.keys()):
            known = {dict(run.segment.pairs)[column] for run in group}
            is_number = not isinstance(stated[column], str)
            if values[column] not in known and not is_number:
                raise InputError(
                    f"profiles.{name}: there is no {column} '{values[column]}'. "
                    + suggest(values[column], known)
                )
        label = first.segment.without(entry.fitted_across).override([(PROFILE, name)])
        reads = first.segment.override((c, v) for c, v in values.items() if c in by)
        yield replace(first, segment=label, reads=reads, data_segment=first.segment), values


def write_profile_curve(run: FitRun, model: "ModelFit", values: Mapping[str, str]) -> Curve:
    model.check_values(values)
    for name, data in model.problem.experience.numbers.items():
        if not data.min() <= float(values[name]) <= data.max():
            run.note(
                "caution:profile_beyond_data",
                f"{name} = {values[name]} lies beyond the data, which run from {data.min():g} to "
                f"{data.max():g}. The formula alone sets this table. Choose a value among them.",
            )
    return model.write_curve(values)


def _spell_value(value: str | float) -> str:
    return value if isinstance(value, str) else f"{value:.15g}"
