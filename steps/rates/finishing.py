"""Rows of the study's rates that are made once all its entries have run."""

from collections.abc import Iterator

from ...study.study import Study
from ...warehouse.rows import Frames, Rows
from ..runner import Results
from .formula_ranges import publish_where_used


def finish_rates(study: Study, results: Results) -> Iterator[Frames]:
    """Each rate's clocks, and the tables of formulas that take their range from their users."""
    for name in (item.name for item in study.items.values() if item.section == "rates"):
        rows = Rows(name)
        for segment, rate in results.values[name].items.items():
            if rate.domain.duration is not None:
                rows.add("clocks", segment, **vars(rate.clocks))
        yield rows.frames()
    yield from publish_where_used(study, results.values, results.parts)
