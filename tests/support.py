"""Paths and helpers that the tests share."""

from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
DATA = ROOT / "data"
REFERENCE = ROOT / "tests" / "reference"
SHARED = ROOT.parent / "shared"


def shared(relative):
    """A file that is kept outside the project. The test is skipped where it is absent."""
    if not (SHARED / relative).exists():
        pytest.skip(f"../shared/{relative} is absent")
    return SHARED / relative
