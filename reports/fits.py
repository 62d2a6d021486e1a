"""An entry's fits as tables: an overview, the candidates, the parameters and the tests."""

import json
import textwrap

import pandas as pd

from ..transforms.goodness.catalogue import describe_threshold
from ..warehouse.version import Version, drop_move_keys
from .entry_lines import suggest_listing_command
from .sections import Section, drop_blank_columns, format_value


def list_fits_by_segment(version: Version, name: str) -> pd.DataFrame:
    """An entry's rows of `fits`, with those of a fit across segments repeated for each of them."""
    fits = version.rows("fits", name)
    links = version.link_fits(name, version.rows("fit_tests", name)["segment"].unique())
    if not (shared := {label: own for label, own in links.items() if label != own}):
        return fits
    pairs = pd.DataFrame({"label": shared.keys(), "segment": shared.values()})
    repeated = pairs.merge(fits).drop(columns="segment").rename(columns={"label": "segment"})
    return pd.concat([fits.loc[~fits["segment"].isin(pairs["segment"])], repeated])


def select_fit_rows(version: Version, table: str, name: str, label: str | None) -> pd.DataFrame:
    """The rows of a table that is stored once for each fit, for the fit behind a segment."""
    own = None if label is None else version.link_fits(name, [label]).get(label, label)
    return version.rows(table, name, own)


def select_chosen_rows(
    version: Version, table: str, name: str, label: str | None = None
) -> pd.DataFrame:
    """An entry's rows of a table by candidate, for the chosen candidates only."""
    if table == "fit_tests":
        fits, rows = list_fits_by_segment(version, name), version.rows(table, name, label)
    else:
        fits, rows = version.rows("fits", name), select_fit_rows(version, table, name, label)
    return rows.merge(fits.query("chosen")[["segment", "candidate"]])


def summarise_fits(version: Version, name: str) -> pd.DataFrame:
    """For each segment: the method chosen, and how its tests went."""
    fits = list_fits_by_segment(version, name).query("chosen")
    table = fits[["segment", "candidate", "method", "effective_parameters"]].round(2)
    tests = select_chosen_rows(version, "fit_tests", name).dropna(subset="passed")
    keys = ["segment", "candidate"]
    counts = tests.groupby(keys)["passed"].agg(["sum", "size"]).astype("str")
    failed = tests.loc[~tests["passed"]].groupby(keys)["test"].agg(", ".join).rename("failed")
    passed = (counts["sum"] + " of " + counts["size"]).rename("tests_passed")
    return table.join(passed, on=keys).join(failed, on=keys).drop(columns="candidate")


def sort_worst_first(version: Version, name: str, labels: list[str]) -> list[str]:
    """Segments that fail a gate, then those that fail the most tests. Ties keep their order."""
    tests = select_chosen_rows(version, "fit_tests", name)
    failed = tests.loc[~tests["passed"].fillna(True), "segment"].map(drop_move_keys).value_counts()
    blocked = set(version.rows("gates", name).query("not passed")["segment"].map(drop_move_keys))
    return sorted(labels, key=lambda label: (label not in blocked, -failed.get(label, 0)))


def tabulate_candidates(version: Version, name: str, label: str | None = None) -> Section:
    """Has no table where there was no choice."""
    fits = select_fit_rows(version, "fits", name, label)
    if len(fits) == fits["segment"].nunique():
        return Section("candidates")
    columns = ["segment", "candidate", "method", "chosen", "effective_parameters", "aic", "bic"]
    failures = fits.loc[~fits["converged"].fillna(False)].to_dict("records")
    lines = [f"Candidate {fit['candidate']} failed: {fit['message']}" for fit in failures]
    table = fits[columns].assign(differing_settings=_list_differing_settings(fits["settings"]))
    return Section("candidates", lines, _drop_key_columns(table, label))


def tabulate_parameters(version: Version, name: str, label: str | None, most: int) -> Section:
    rows = select_chosen_rows(version, "parameters", name, label)
    if len(rows) > most:
        advice = suggest_listing_command(version, name, "parameters")
        return Section("parameters", [f"There are {len(rows):,} parameters. {advice}"])
    return Section(
        "parameters", (), _drop_key_columns(rows, label, "name", "candidate", "position")
    )


def word_verdicts(tests: pd.DataFrame) -> pd.Series:
    """A test that fails says what it needed."""
    failure = "FAILED: needs " + tests["test"].map(describe_threshold).astype("str")
    words = tests["passed"].map({True: "passed"}).fillna("no verdict").astype("str")
    return words.mask(~tests["passed"].fillna(True), failure)


def tabulate_tests(version: Version, name: str, label: str | None = None) -> Section:
    rows = select_chosen_rows(version, "fit_tests", name, label)
    words = word_verdicts(rows)
    rows = rows.assign(verdict=words.mask(rows["blocking"].fillna(False), words + " (required)"))
    return Section(
        "tests", (), _drop_key_columns(rows, label, "name", "candidate", "passed", "blocking")
    )


def _drop_key_columns(rows: pd.DataFrame, label: str | None, *dropped: str) -> pd.DataFrame:
    return drop_blank_columns(rows, *dropped, *(() if label is None else ("segment",)))


def _list_differing_settings(texts: pd.Series) -> list[str]:
    """The settings that tell each candidate from the others of its method."""
    every = [json.loads(text) for text in texts.fillna("{}")]
    return [
        ", ".join(
            f"{key} = {textwrap.shorten(format_value(value), 36, placeholder=' ...')}"
            for key, value in own.items()
            if any(o.get("method") == own.get("method") and o.get(key) != value for o in every)
        )
        for own in every
    ]
