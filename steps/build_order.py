"""Building several studies, each after those whose tables it uses."""

from collections.abc import Callable, Iterable, Sequence
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

from ..errors import GraduaError, InputError
from ..study.document import Document
from ..warehouse.reading import Warehouse
from .plan import Plan

_OTHER_TOML = ("prefect.toml", "pyproject.toml")


def build_in_order(paths: Sequence[Path], warehouse: Path, build: Callable[[Plan], object]) -> None:
    """A study that fails stops those that follow it, and no others. All faults come at the end."""
    files = {file.resolve(): file for path in paths for file in _list_study_files(path)}
    documents, failed, faults = _read_studies(files.values())
    for document in documents:
        try:
            if broken := sorted(failed & _list_parent_studies(document)):
                raise InputError(f"{document.path}: not built, since it follows '{broken[0]}'.")
            build(Plan(document, Warehouse(warehouse)))
        except GraduaError as error:
            failed.add(document.name)
            faults += error.faults
    if faults:
        raise GraduaError(*faults)


def validate_all(path: Path, warehouse: Path) -> None:
    """Raise the faults of the study files. Their data is not read."""
    build_in_order([path], warehouse, lambda plan: plan.study)


def _list_study_files(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    found = (f for f in path.glob("[!.]*.toml") if f.name not in _OTHER_TOML)
    if not (files := sorted(found)):
        raise InputError(f"{path}: this folder holds no study file.")
    return files


def _read_studies(files: Iterable[Path]) -> tuple[list[Document], set[str], list[str]]:
    """The studies in order; and the names and faults of those that cannot be built."""
    documents: dict[str, Document] = {}
    failed, faults = set(), []
    for file in files:
        try:
            document = Document.read(file)
        except InputError as error:
            failed.add(file.stem)
            faults += error.faults
            continue
        if (first := documents.setdefault(document.name, document)) is not document:
            failed.add(first.name)
            faults.append(
                f"{first.path} and {file} both name the study '{first.name}', so neither is built. "
                "Give one another `name`."
            )
    return _order_studies({n: d for n, d in documents.items() if n not in failed}), failed, faults


def _order_studies(documents: dict[str, Document]) -> list[Document]:
    graph = {
        name: sorted(_list_parent_studies(d) & documents.keys() - {name})
        for name, d in documents.items()
    }
    try:
        return [documents[name] for name in TopologicalSorter(graph).static_order()]
    except CycleError as error:
        raise InputError(
            f"these studies use each other's tables in a cycle: {' -> '.join(error.args[1])}."
        ) from None


def _list_parent_studies(document: Document) -> set[str]:
    sources = document.section("sources").values()
    return {
        str(source["published"]).partition(".")[0] for source in sources if "published" in source
    }
