"""New study files: drafted from a data file, or copied from the examples."""

import re
import unicodedata
from pathlib import Path

from ...errors import InputError, suggest
from ...ingest.files import locate
from ...study.document import Document
from ...study.names import find_study_name_faults

EXAMPLES = Path(__file__).parents[2] / "data"


def read_examples() -> dict[str, Document]:
    return {path.stem: Document.read(path) for path in sorted(EXAMPLES.glob("*.toml"))}


def copy_example(name: str, folder: Path) -> list[Path]:
    """Copy a study, or `all` of them, with their data. The study files come first."""
    shipped = read_examples()
    if name != "all" and name not in shipped:
        raise InputError(f"there is no example '{name}'. {suggest(name, [*shipped, 'all'])}")
    documents = list(shipped.values()) if name == "all" else [shipped[name]]
    paths = [document.path for document in documents]
    for source in (s for document in documents for s in document.section("sources").values()):
        paths += [file.path for files in locate(source, EXAMPLES).values() for file in files]
    return _write_new({folder / path.name: path.read_bytes() for path in paths})


def draft(data: Path, folder: Path, warehouse: Path) -> Path:
    from ...ingest.drafting.study import draft_study

    plain = (
        unicodedata.normalize("NFKD", data.name.split(".")[0]).encode("ascii", "ignore").decode()
    )
    name = re.sub("[^a-z0-9]+", "_", plain.lower()).strip("_")
    if name == warehouse.stem or any(find_study_name_faults(name)):
        name = f"study_{name}".rstrip("_")
    [written] = _write_new({folder / f"{name}.toml": draft_study(data, folder).encode()})
    return written


def _write_new(contents: dict[Path, bytes]) -> list[Path]:
    """Write all of the files or, if one would replace different content, none."""
    try:
        if taken := [str(p) for p, new in contents.items() if p.exists() and p.read_bytes() != new]:
            raise InputError(
                f"{', '.join(taken)} already exists, and is left as it is. Move it, or give --into."
            )
        for path, content in contents.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
    except OSError as error:
        raise InputError(f"{error.filename} cannot be written: {error.strerror}.") from None
    return list(contents)
