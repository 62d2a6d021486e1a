"""Valuing policies of one contract and segment. Each distinct case is solved once."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ..arrays import Array
from ..multistate.annual import AnnualModel
from ..multistate.distinct import distinct_rows
from ..multistate.model import is_whole
from ..rates.domain import SLACK
from .cautions import recounted_lump_sums
from .contract import Contract
from .interpolation import interpolated_worth, lines_a_year
from .positions import Positions, Problems, exact_worth, on_birthdays
from .pricing import UNCLOSED, Price, Worth

_MOST_EXACT_STEPS = 150_000
_ALWAYS_EXACT_CASES = 5_000
_CHECKED = 12
_MOST_ERROR = 1e-4
_NO_RESERVE = 1e-3
"""The share of the benefits below which reserves are too small to measure errors by."""


@dataclass(frozen=True)
class Appraisal:
    figures: dict[str, Array]
    """NaN for a policy that has a problem."""
    problems: Problems
    interpolation_error: float | None = None
    """If values are interpolated: the largest error in a sample, over the largest value."""
    cautions: tuple[str, ...] = ()


def figure_names(contract: Contract) -> tuple[str, ...]:
    premium = ("premium",) if contract.premium else ()
    if contract.premium and contract.premium.frequency not in (1, "continuous"):
        premium += ("instalment",)
    net = (*premium, "reserve")
    return ("benefits", *net, *(f"gross_{name}" for name in net if contract.loaded))


def appraise(contract: Contract, at: Positions, amounts: Array | None, exact: bool) -> Appraisal:
    """`amounts` replace the first benefit's. Others, and a fixed premium, move in proportion."""
    cases, source = at.distinct()
    cause, causes = np.full(len(cases), -1), []

    def refuse(flagged: Array, text: str) -> None:
        cause[flagged & (cause < 0)] = len(causes)
        causes.append(text)

    for flagged, text in _obstacles(contract, cases):
        refuse(flagged, text)
    entry, later, problems, error = _worth(contract, cases, np.flatnonzero(cause < 0), exact)
    for flagged, text in (*problems, *Price(contract, Worth(*entry)).obstacles()):
        refuse(flagged, text)
    late = "a life in that state at that time could outlive the table. Extend or close the table"
    refuse(Worth(*later).unclosed > UNCLOSED, late)
    insured = np.where(cause < 0, contract.sum_insured(cases.entry_age), np.nan)
    if amounts is not None:
        refuse(~(insured > 0), "the first benefit starts at 0, so `amount` cannot scale it")
    units = 1.0 if amounts is None else amounts / np.where(cause < 0, insured, np.nan)[source]
    entry[:, cause >= 0] = later[:, cause >= 0] = np.nan
    figures = _figures(contract, entry, later, source, units)
    found = [(np.flatnonzero(cause[source] == i), causes[i]) for i in np.unique(cause[cause >= 0])]
    within_year = (
        isinstance(contract.model, AnnualModel) and (~on_birthdays(cases) & (cause < 0)).any()
    )
    cautions = tuple(recounted_lump_sums(contract)) if within_year else ()
    return Appraisal(figures, found, error, cautions)


def _obstacles(contract: Contract, at: Positions) -> Iterator[tuple[Array, str]]:
    yield from contract.obstacles(at.entry_age)
    ended = at.t > contract.terms(at.entry_age) + SLACK
    yield ended, f"the time in force runs past the {'table' if contract.for_life else 'term'}"
    try:
        contract.model.within_year(contract.fractional)
    except InputError as error:
        yield ~on_birthdays(at), error.faults[0].removesuffix(".")


def _worth(
    contract: Contract, cases: Positions, sound: Array, exact: bool
) -> tuple[Array, Array, Problems, float | None]:
    """Each case's worth at entry and now; flags for those that cannot be solved; any error."""
    solvable = cases if len(sound) == len(cases) else cases[sound]
    example, life = distinct_rows(solvable.entry_age)
    wanted = solvable.after_entries(solvable.entry_age[example])
    table, problems, error = _solve(contract, wanted, life, exact)
    entry, later = table.take(life, axis=1), table[:, len(example) :]
    if len(sound) < len(cases):
        found, (entry, later) = (entry, later), np.full((2, len(table), len(cases)), np.nan)
        entry[:, sound], later[:, sound] = found
    flags = []
    for text in dict.fromkeys(text for _, text in problems):
        failed, flagged = np.zeros(len(wanted), bool), np.zeros(len(cases), bool)
        failed[np.concatenate([where for where, own in problems if own == text])] = True
        flagged[sound] = failed[life] | failed[len(example) :]
        flags.append((flagged, text))
    return entry, later, flags, error


def _solve(
    contract: Contract, at: Positions, life: Array, exact: bool
) -> tuple[Array, Problems, float | None]:
    """The positions are entries and then cases, and `life` gives each case's entry."""
    entries = len(at) - len(life)
    steps = contract.terms(at.entry_age[:entries]).sum() * contract.dates_a_year + len(at)
    many = steps > _MOST_EXACT_STEPS and len(life) > _ALWAYS_EXACT_CASES
    lines = lines_a_year(contract) if many and not exact else None
    if lines is not None and not all(is_whole(x * lines).all() for x in (at.t, at.entry_age)):
        table, suspects = interpolated_worth(contract, at, lines)
        entry = np.append(np.arange(entries), life)
        sample = np.union1d(suspects, np.linspace(entries, len(at) - 1, _CHECKED).astype(int))
        sample = np.append(sample, entry[sample])
        known = exact_worth(contract, at[sample])[0]
        gaps = np.abs(table[:-1, sample] - known[:-1]).max(axis=1)
        error = (gaps / np.maximum(np.abs(table[:-1]).max(axis=1), SLACK)).max()
        if error <= _MOST_ERROR:
            return (
                table,
                [],
                max(float(error), _reserve_error(contract, table, entry, sample, known)),
            )
    return *exact_worth(contract, at), None


def _reserve_error(
    contract: Contract, table: Array, entry: Array, sample: Array, known: Array
) -> float:
    """A reserve is a difference, so errs the most. The sample's second half holds its entries."""
    now, at_entry = (Worth(*half) for half in np.split(known, 2, axis=1))
    worth = Worth(*table)
    premiums = Price(contract, Worth(*table[:, : entry.max() + 1])).premium
    reserves = np.nan_to_num(worth.benefits - premiums[entry] * worth.annuity)
    gaps = reserves[np.split(sample, 2)[0]] - Price(contract, at_entry).reserve(now)
    largest = max(np.abs(reserves).max(), _NO_RESERVE * worth.benefits.max(), SLACK)
    return float(np.abs(np.nan_to_num(gaps)).max() / largest)


def _figures(
    contract: Contract, entry: Array, later: Array, source: Array, units: Array | float
) -> dict[str, Array]:
    """Every figure is linear in the amount, so two prices for each case serve all its policies."""

    def priced(size: float) -> dict[str, Array]:
        price, now = Price(contract, Worth(*entry), size), Worth(*later)
        found = price.items() | {"benefits": size * now.benefits, "reserve": price.reserve(now)}
        return found | ({"gross_reserve": price.gross_reserve(now)} if contract.loaded else {})

    one, none = priced(1.0), priced(0.0) if contract.loaded else {}
    figures = {}
    for name in figure_names(contract):
        if name.startswith("gross"):
            figures[name] = (one[name] - none[name])[source] * units + none[name][source]
        else:
            figures[name] = one[name][source] * units
    return figures
