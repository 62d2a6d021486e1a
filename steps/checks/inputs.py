"""Checks on the files that a study reads."""

from collections.abc import Iterator

from .caution import BuiltStudy, Caution


def find_identical_files(built: BuiltStudy) -> Iterator[Caution]:
    """One file may serve two sources. Two files with the same bytes are a slip."""
    files = built.frames["inputs"]
    files = files.loc[files["rows_read"].fillna(0) > 0]
    first_named: dict[str, dict] = {}
    for file in files.to_dict("records"):
        first = first_named.setdefault(file["sha256"], file)
        if _is_same_path(first["path"], file["path"]):
            continue
        if first["name"] == file["name"]:
            fix = "If one is a copy, its rows count twice: remove it, or narrow `path`."
        else:
            fix = f"The source '{first['name']}' reads the first. Was one saved over the other?"
        text = f"{first['path']} and {file['path']} are identical, byte for byte. {fix}"
        yield Caution(file["name"], "", "identical_files", text)


def _is_same_path(first: str, second: str) -> bool:
    return first.removeprefix("./") == second.removeprefix("./")
