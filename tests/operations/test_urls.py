import hashlib
import zipfile

import fsspec
import pytest
from web import serving

from gradua.errors import InputError, TransientError


def point_at(project, url, keys=""):
    project.study.write_text(project.study.read_text().replace('"deaths.csv"', f'"{url}"\n{keys}'))


def test_a_url_is_read_with_its_pinned_hash(project, run_study):
    digest = hashlib.sha256(project.data.read_bytes()).hexdigest()
    local = run_study(project.study)["rates"]
    with serving(project.data) as url:
        point_at(project, f"{url}?year=2020", f'sha256 = "{digest}"')
        version = run_study(project.study)
    assert version["rates"].equals(local)
    assert version["inputs"][["path", "sha256"]].values.tolist() == [[f"{url}?year=2020", digest]]


def test_a_password_in_a_url_is_refused_and_not_repeated(project, run_study):
    with serving(project.data) as url, pytest.raises(InputError, match="netrc") as raised:
        point_at(project, url.replace("//", "//me:hunter2@"))
        run_study(project.study)
    assert "hunter2" not in str(raised.value)


@pytest.mark.parametrize(
    ("answers", "keys", "error", "message"),
    [
        ([404], "", InputError, "answered 404"),
        ([503], "", TransientError, "answered 503"),
        (["cut"], "", TransientError, "download failed"),
        (["hang"], "timeout_seconds = 0.2", TransientError, "timed out after 0.2 s"),
        ([], f'sha256 = "{"0" * 64}"', InputError, "not the pinned"),
    ],
)
def test_only_a_fault_that_may_pass_is_transient(project, run_study, answers, keys, error, message):
    with serving(project.data, answers) as url:
        point_at(project, url, keys)
        with pytest.raises(error, match=message):
            run_study(project.study)


def test_an_fsspec_glob_is_read(project, run_study):
    heading, *rows = project.data.read_text().splitlines()
    for number, part in enumerate((rows[:21], rows[21:])):
        fsspec.filesystem("memory").pipe(
            f"/parts/{number}.csv", "\n".join([heading, *part]).encode()
        )
    point_at(project, "memory://parts/*.csv")
    assert run_study(project.study)["inputs"]["rows_used"].tolist() == [21, 21]


def test_a_chained_url_is_read_and_an_unknown_protocol_refused(project, run_study):
    with zipfile.ZipFile(project.folder / "all.zip", "w") as archive:
        archive.write(project.data, "inside.csv")
    point_at(project, f"zip://inside.csv::{(project.folder / 'all.zip').as_uri()}")
    assert len(run_study(project.study)["rates"]) == 42
    with pytest.raises(InputError, match="protocol"):
        run_study('[sources.s]\npath = "nonesuch://a.csv"')
