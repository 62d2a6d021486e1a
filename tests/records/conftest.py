import tomllib

import pytest

from gradua.ingest.files import locate
from gradua.ingest.read import read_source
from gradua.ingest.settings.kinds import parse


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """Read a source of a kind. `data` is a path, a table of paths, or the text of a CSV file."""
    folder = tmp_path_factory.mktemp("sources")

    def read(kind, data, settings=""):
        if isinstance(data, str):
            lines = (line.strip() for line in data.strip().splitlines())
            (folder / "data.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
            data = "data.csv"
        path = {k: str(v) for k, v in data.items()} if isinstance(data, dict) else str(data)
        source = parse({"kind": kind, "path": path, **tomllib.loads(settings)})
        return read_source(source, locate({"path": path}, folder))

    return read
