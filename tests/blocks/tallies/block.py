from gradua.reports.sections import Section
from gradua.steps.block import Block, Figures

from . import settings
from .tables import TABLES


def run(job):
    def add_up(segment, rows):
        total = job.get(job.entry.source, segment).measures["events"].sum()
        rows.add("tallies", segment, total=total)
        return total

    return job.each_segment(add_up)


def summarise(version, name):
    return Section("", ["Events in all:"], version.rows("tallies", name)[["segment", "total"]])


TOTAL = Figures("a total", "tallies", "total")
BLOCK = Block(
    name="tallies",
    title="Tally",
    task="add-up",
    settings=settings,
    run=run,
    tables=TABLES,
    summary=summarise,
    chapter=lambda version, name, labels: [summarise(version, name)],
    diff=[TOTAL],
    max_change=[TOTAL],
)
