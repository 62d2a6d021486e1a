"""A warehouse built from misread files still verifies, and is told what was wrong."""

import lzma
import shutil
from pathlib import Path

from support import command


def test_verify_names_the_correction_for_each_misread_file(tmp_path, prefect_api):
    shutil.copytree(Path(__file__).with_name("misread"), tmp_path, dirs_exist_ok=True)
    packed = (tmp_path / "gradua.duckdb.xz").read_bytes()
    (tmp_path / "gradua.duckdb").write_bytes(lzma.decompress(packed))
    result = command("verify", "misread", folder=tmp_path)
    assert result.status == 0, result.out
    for name in (
        "exact_bands",
        "lost_columns",
        "labels_of_other_kinds",
        "guessed_encoding",
        "xtbml_select_ages",
        "sql_and_the_clock",
    ):
        assert f"Correction {name}" in " ".join(result.out.split())
