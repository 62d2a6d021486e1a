"""The gates that an entry's `require` sets on its tests of fit."""

from collections.abc import Collection, Mapping

from ...transforms.goodness.battery import FitTest
from ...transforms.goodness.catalogue import describe_threshold
from ...transforms.segments import Segment
from ...warehouse.rows import Rows


def decide_test_gates(
    rows: Rows, segment: Segment, tests: Mapping[str, FitTest], required: Collection[str]
) -> None:
    """A gate for each required test. One with too few data for a verdict fails."""
    for name in required:
        test = tests[name]
        rows.add(
            "gates", segment, gate=name, passed=bool(test.passed), detail=_describe_test(name, test)
        )


def _describe_test(name: str, test: FitTest) -> str:
    if test.passed is None:
        return "The data are too few for a verdict, and the test is required."
    figures = {"statistic": test.statistic, "degrees of freedom": test.df, "p": test.p_value}
    shown = ", ".join(f"{name} {value:.4g}" for name, value in figures.items() if value is not None)
    verdict = "passes" if test.passed else "fails"
    return f"The test {verdict}: {shown}. It needs {describe_threshold(name)}."
