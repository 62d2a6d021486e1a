import shutil
import subprocess
import sys
import zipfile

import gradua
from support import ROOT

NOT_SHIPPED = {"tests", "docs", "benchmarks", "build", "dist", "demo"}


def test_the_wheel_holds_every_source_file_under_one_name(tmp_path):
    source = tmp_path / "source"
    left_out = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", *NOT_SHIPPED)
    shutil.copytree(ROOT, source, ignore=left_out)
    files = [*source.glob("*.py"), *source.glob("*/**/*.*")]
    expected = {f"gradua/{path.relative_to(source).as_posix()}" for path in files}

    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path]
    subprocess.run([*build, source], check=True, capture_output=True)

    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == expected


def test_the_public_api_loads():
    assert all(callable(getattr(gradua, name)) for name in gradua.__all__)
