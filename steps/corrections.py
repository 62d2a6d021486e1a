"""The one list of corrected results: numbers that an earlier release stored, and got wrong.

`verify`, the golden test and the manual's page on upgrades all read it. Where a correction explains
a difference between an old version and its rebuild, the version still verifies.
"""

import json
import math
import re
from collections.abc import Callable
from dataclasses import dataclass

from ..warehouse.version import Version
from .rates import corrected_cases as rates
from .sources import corrected_cases as misread


@dataclass(frozen=True)
class Correction:
    """A wrong result, and where it may show. Keep it narrow: it excuses whatever it covers."""

    name: str
    """Versions store it, so it never changes."""
    words: str
    """For users: what was wrong, for which studies, and by about how much."""
    section: str
    applies: Callable[[Version, str], bool]
    """Whether the fault could touch this entry of the section, judged from the stored version."""
    tables: tuple[str, ...]
    """What may differ in that entry: whole tables, or columns such as `life_tables.e`."""
    spreads: bool = True
    """Whether the entries that rest on one that differs may differ too."""
    refuses: bool = False
    """Whether such an entry may now be refused, so that it cannot be rebuilt at all."""

    def find_entries(self, version: Version) -> set[str]:
        """The entries that it may have touched: none, if the version was built after it."""
        if self.name in json.loads(version.record.get("corrections") or "[]"):
            return set()
        names = (name for name, section in version.sections.items() if section == self.section)
        return {name for name in names if self.applies(version, name)}

    def covers(self, table: str, column: str | None) -> bool:
        return table in self.tables or f"{table}.{column}" in self.tables


def list_refusable_entries(version: Version) -> dict[str, Correction]:
    """Entry name -> a correction under which that entry may now be refused."""
    refusing = (correction for correction in CORRECTIONS if correction.refuses)
    return {name: c for c in refusing for name in sorted(c.find_entries(version))}


def _has_note(version: Version, name: str, words: str) -> bool:
    return any(words in text for text in version.rows("notes", name)["text"])


def _had_oversized_grid(version: Version, name: str) -> bool:
    if version.rows("reserves", name)["duration"].isna().all():
        return False
    lives, terms = version.rows("occupancy", name), json.dumps(version.settings(name))
    frequency = max(map(int, re.findall(r'"frequency": (\d+)', terms)), default=1)
    last = lives[lives["t"] == lives.groupby("entry_age")["t"].transform("max")]
    emptied = bool((last.groupby("state")["value"].min() < 1e-9).any())
    return emptied or lives["state"].nunique() * (lives["t"].max() * frequency) ** 2 > 400_000


CORRECTIONS: list[Correction] = [
    Correction(
        name="visits_as_moves",
        words="A model fitted to visits took each visit as the moment of a move, so its "
        "intensities were often half their true size. It now has the panel likelihood.",
        section="sources",
        applies=lambda version, name: _has_note(version, name, "until the next visit"),
        tables=("visit_intervals",),
        spreads=False,
    ),
    Correction(
        name="death_at_a_visit",
        words="Where a visit or a change of state had the same time as the death, the death was "
        "put first, and the life then returned from it.",
        section="sources",
        applies=lambda version, name: _has_note(version, name, "Changes of state at one time"),
        tables=("source_cells",),
    ),
    Correction(
        name="one_design_effect",
        words="A survey's weights, strata and clusters entered as one design effect for every age "
        "and state, so the errors of health expectancies, and the bands that rest on them, could "
        "be a third too small or too large. The estimates are unchanged.",
        section="sources",
        applies=lambda version, name: _has_note(version, name, "respondents, with "),
        tables=("share_covariances",),
        spreads=False,
    ),
    Correction(
        name="oversized_cohort_grid",
        words="A contract that depends on duration could take tens of gigabytes, if it ran to the "
        "close of its table or had hundreds of payment dates. It is now solved on a smaller grid, "
        "which moves values by under a part in 10,000, and bands by a little more.",
        section="contracts",
        applies=_had_oversized_grid,
        tables=("valuations", "reserves", "cash_flows", "occupancy"),
        refuses=True,
    ),
    Correction(
        "open_band_extension",
        "An extension of a table in bands joined it too low, and did not keep the rate of an open "
        "band. Life expectancy at the band's start was up to a third too long.",
        "rates",
        rates.extends_a_band,
        (*rates.PUBLISHED_TABLES, "curves"),
    ),
    Correction(
        "open_band_expectation",
        "A life table that ends in an open band had no life expectancy.",
        "rates",
        rates.lacks_expectation,
        ("life_tables.e",),
        spreads=False,
    ),
    Correction(
        "first_year_of_life",
        "By age nearest birthday, or age reached in the year, q at age 0 was about a third too "
        "low, and q at age 1 too high.",
        "rates",
        rates.starts_with_half_year,
        rates.PUBLISHED_TABLES,
    ),
    Correction(
        "whole_band_q",
        "An abridged table's q for a whole band was applied to each year in it, which made five-"
        "year rates about five times too high.",
        "rates",
        rates.reads_q_of_bands,
        ("rates", "life_tables", "curves"),
    ),
    Correction(
        "scale_reads_q",
        "A rate given by its q and named in an improvement's `scale` was read as its mu, which "
        "made a 3% scale 3.05%.",
        "rates",
        rates.names_a_rate_as_scale,
        ("rates", "life_tables"),
    ),
    Correction(
        "initial_exposure_within_years",
        "Initial exposure in bands of duration under a year was taken to last a whole year, so "
        "rates by month were a twelfth of the truth.",
        "rates",
        rates.has_initial_exposure_within_years,
        rates.EVERY_TABLE,
    ),
    Correction(
        "credibility_of_joint_fit",
        "A glm across segments was blended with its standard by each segment's own events, and so "
        "was drawn too far toward it.",
        "rates",
        rates.is_blended_across_segments,
        (*rates.PUBLISHED_TABLES, "metrics"),
    ),
    Correction(
        "spline_degree",
        "In a glm, the `degree` of bs() was taken for the number of columns of a cubic spline.",
        "rates",
        rates.has_spline_of_stated_degree,
        rates.EVERY_TABLE,
    ),
    *(
        Correction(
            f"amounts_reproduced_in_{section}",
            "A fit by amounts played down the cells that hold large amounts, so it did not "
            "reproduce their total. Where large pensions die less, it ran up to 8% heavy.",
            section,
            rates.is_fitted_by_amounts,
            (*rates.EVERY_TABLE, *results),
        )
        for section, results in {
            "rates": (),
            "models": ("transitions", "expectancies", "projections"),
        }.items()
    ),
    *(
        Correction(
            f"joint_fit_stored_once_in_{section}",
            "A glm across segments was stored once for each of them. Its numbers are unchanged.",
            section,
            rates.is_fitted_across_segments,
            rates.FIT_TABLES,
            spreads=False,
        )
        for section in ("rates", "models")
    ),
    Correction(
        name="exact_bands",
        words="Bands in brackets, such as [0,0.25) or (0,1], were read as whole years, which "
        "could put rates 39% low.",
        section="sources",
        applies=misread.has_exact_bands,
        tables=("source_cells",),
        spreads=False,
    ),
    Correction(
        name="lost_columns",
        words="A year headed 2024*, or a second panel beside the first, was left out without "
        "a word; and Lx was taken for lx.",
        section="sources",
        applies=misread.may_have_lost_columns,
        tables=("source_cells",),
        spreads=False,
        refuses=True,
    ),
    Correction(
        name="labels_of_other_kinds",
        words="German years and totals were added up as plain labels, and F and Female made "
        "two segments.",
        section="sources",
        applies=misread.has_labels_now_known,
        tables=("source_cells",),
        spreads=False,
        refuses=True,
    ),
    Correction(
        name="guessed_encoding",
        words="A file from Windows could be read as one from an old Mac, which misspelt its "
        "labels.",
        section="sources",
        applies=misread.is_guessed_encoding,
        tables=("source_cells",),
        spreads=False,
    ),
    Correction(
        name="xtbml_select_ages",
        words="XTbML select tables whose rows are attained ages, or whose ultimate rows are "
        "ages at issue, were read some years out.",
        section="sources",
        applies=misread.is_select_xtbml,
        tables=("source_cells",),
        spreads=False,
    ),
    Correction(
        name="sql_and_the_clock",
        words="A source's SQL could use today's date, or the machine's time zone. The first "
        "is now refused, and the zone is UTC.",
        section="sources",
        applies=misread.depends_on_the_clock,
        tables=("source_cells",),
        spreads=False,
        refuses=True,
    ),
    *(
        Correction(
            name=f"open_duration_in_{section}",
            words="A rate was labelled `fitted` all through an open band of durations, however far "
            "beyond its data. It is now `extrapolated` there. No number changes.",
            section=section,
            applies=lambda version, name: bool(
                version.rows("experience", name)["duration_to"].eq(math.inf).any()
            ),
            tables=("rates.origin",),
            spreads=False,
        )
        for section in ("rates", "models")
    ),
    *(
        Correction(
            f"parameters_within_test_groups_in_{section}",
            "The tests charged a smoother for every effective parameter, even many within one "
            "group of thin cells, so a good fit could fail. A group now loses one at most.",
            section,
            rates.has_smoother,
            ("fit_tests.df", "fit_tests.p_value", "fit_tests.passed", "gates"),
            spreads=False,
        )
        for section in ("rates", "models")
    ),
    *(
        Correction(
            f"{name}_in_{section}", words, section, applies, (*rates.BAND_COLUMNS, *more, *results)
        )
        for name, words, applies, more in (
            (
                "dynamic_band",
                "The 95% bands of dynamic left out the bias of smoothing, and covered under 90%.",
                rates.has_dynamic_fit,
                ("fits.settings",),
            ),
            (
                "estimated_variance_band",
                "A smoother's bands took an estimated variance factor as known. They are now "
                "wider, by about 2% on 60 cells and 6% on 20.",
                rates.has_smoother_with_estimated_variance,
                (),
            ),
        )
        for section, results in {"rates": (), "models": rates.MODEL_BAND_COLUMNS}.items()
    ),
]
