from gradua.study.entry import Reference, ResultEntry


class Tally(ResultEntry):
    source: str
    """The source whose events are added up."""

    def references(self):
        yield Reference("source", self.source, "sources")


KINDS = {"tally": Tally}
parse = Tally.model_validate
