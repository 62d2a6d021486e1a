"""Building several studies, each after those whose tables it uses."""

from collections.abc import Callable, Sequence
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

from ..errors import Faults, GraduaError, InputError
from ..study.document import SECTIONS, Document
from ..warehouse.reading import Warehouse
from .plan import Plan


def build_in_order(paths: Sequence[Path], warehouse: Path, build: Callable[[Plan], object]) -> None:
    """A study that fails stops those that follow it, and no others. All faults come at the end."""
    documents, faults = _read_studies(paths)
    failed: set[str] = set()
    for document in documents:
        try:
            if broken := sorted(failed & _parents(document)):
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


def _read_studies(paths: Sequence[Path]) -> tuple[list[Document], list[str]]:
    """The studies in order, and the faults of those that cannot be read."""
    documents: dict[str, Document] = {}
    faults = Faults()
    for file in (f for p in paths for f in (sorted(p.glob("*.toml")) if p.is_dir() else [p])):
        with faults.gathered():
            document = Document.read(file)
            if file not in paths and not document.raw.keys() & set(SECTIONS):
                continue  # A folder may hold other TOML, such as prefect.toml.
            if (first := documents.setdefault(document.name, document)) is not document:
                faults.add(f"{first.path} and {file} both name the study '{first.name}'.")
    if not documents and not faults.found:
        raise InputError(f"{paths[0]}: this folder holds no study file.")
    return _ordered(documents), faults.found


def _ordered(documents: dict[str, Document]) -> list[Document]:
    graph = {name: sorted(_parents(d) & documents.keys() - {name}) for name, d in documents.items()}
    try:
        return [documents[name] for name in TopologicalSorter(graph).static_order()]
    except CycleError as error:
        raise InputError(
            f"these studies use each other's tables in a cycle: {' -> '.join(error.args[1])}."
        ) from None


def _parents(document: Document) -> set[str]:
    sources = document.section("sources").values()
    return {
        str(source["published"]).partition(".")[0] for source in sources if "published" in source
    }
