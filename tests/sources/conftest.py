import tomllib

import pytest

from gradua.errors import InputError
from gradua.ingest.files import locate
from gradua.ingest.read import read_source
from gradua.ingest.settings.kinds import parse
from support import shared


def _read(keys, folder):
    return read_source(parse(keys), locate(keys, folder))


@pytest.fixture
def read(tmp_path):
    """Read `content` as data.csv, or a mapping of files, under the source's keys in TOML."""

    def read(content, keys=""):
        files = content if isinstance(content, dict) else {"data.csv": content}
        for name, data in files.items():
            (tmp_path / name).write_bytes(data.encode() if isinstance(data, str) else data)
        return _read({"path": next(iter(files), "")} | tomllib.loads(keys), tmp_path)

    return read


@pytest.fixture
def refusal(read):
    """The message with which `read` refuses."""

    def refusal(content, keys=""):
        with pytest.raises(InputError) as caught:
            read(content, keys)
        return str(caught.value)

    return refusal


@pytest.fixture
def sample():
    """Read a sample file, checking that each of its rows is accounted for."""

    def sample(path, keys=""):
        reading = _read({"path": path} | tomllib.loads(keys), shared("samples"))
        if None not in reading.rows_used.values():
            placed = sum(reading.rows_used.values()) + sum(reading.exclusions.values())
            assert placed == sum(reading.rows_read.values())
        return reading

    return sample
