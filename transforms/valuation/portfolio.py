"""Valuing policies of one contract and segment. Each distinct case is solved once."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ..arrays import Array
from ..multistate.annual import AnnualModel
from ..multistate.distinct import find_distinct_rows
from ..multistate.model import is_whole
from ..rates.domain import SLACK
from .contract import Contract
from .contract_checks import warn_of_recounted_lump_sums
from .in_force import PolicyFaults, PolicyPositions, is_on_step, value_exactly
from .interpolation import choose_lines_a_year, value_by_interpolation
from .premiums import UNCLOSED, EquivalencePremium, PresentValues

_MOST_EXACT_STEPS = 150_000
_ALWAYS_EXACT_CASES = 5_000
_CHECKED = 12
_MOST_ERROR = 1e-4
_NO_RESERVE = 1e-3
"""The share of the benefits below which reserves are too small to measure errors by."""


@dataclass(frozen=True)
class PortfolioValuation:
    figures: dict[str, Array]
    """NaN for a policy that has a problem."""
    problems: PolicyFaults
    interpolation_error: float | None = None
    """If values are interpolated: the largest error in a sample, over the largest value."""
    cautions: tuple[str, ...] = ()


def list_figure_names(contract: Contract) -> tuple[str, ...]:
    premium = ("premium",) if contract.premium else ()
    if contract.premium and contract.premium.frequency not in (1, "continuous"):
        premium += ("instalment",)
    net = (*premium, "reserve")
    return ("benefits", *net, *(f"gross_{name}" for name in net if contract.has_gross_figures))


def value_portfolio(
    contract: Contract, at: PolicyPositions, amounts: Array | None, exact: bool
) -> PortfolioValuation:
    """`amounts` replace the first benefit's. Others, and a fixed premium, move in proportion."""
    cases, source = at.distinct()
    cause, causes = np.full(len(cases), -1), []

    def refuse(flagged: Array, text: str) -> None:
        cause[flagged & (cause < 0)] = len(causes)
        causes.append(text)

    for flagged, text in _find_obstacles(contract, cases):
        refuse(flagged, text)
    entry, later, problems, error = _value_cases(contract, cases, np.flatnonzero(cause < 0), exact)
    for flagged, text in (
        *problems,
        *EquivalencePremium(contract, PresentValues(*entry)).find_obstacles(),
    ):
        refuse(flagged, text)
    late = "a life in that state at that time could outlive the table. Extend or close the table"
    refuse(PresentValues(*later).unclosed > UNCLOSED, late)
    insured = np.where(cause < 0, contract.sum_insured(cases.entry_age), np.nan)
    if amounts is not None:
        refuse(~(insured > 0), "the first benefit starts at 0, so `amount` cannot scale it")
    units = 1.0 if amounts is None else amounts / np.where(cause < 0, insured, np.nan)[source]
    entry[:, cause >= 0] = later[:, cause >= 0] = np.nan
    figures = _compute_figures(contract, entry, later, source, units)
    found = [(np.flatnonzero(cause[source] == i), causes[i]) for i in np.unique(cause[cause >= 0])]
    within_year = (
        isinstance(contract.model, AnnualModel)
        and (~is_on_step(contract, cases) & (cause < 0)).any()
    )
    cautions = tuple(warn_of_recounted_lump_sums(contract)) if within_year else ()
    return PortfolioValuation(figures, found, error, cautions)


def _find_obstacles(contract: Contract, at: PolicyPositions) -> Iterator[tuple[Array, str]]:
    yield from contract.find_obstacles(at.entry_age)
    ended = at.t > contract.terms(at.entry_age) + SLACK
    yield ended, f"the time in force runs past the {'table' if contract.for_life else 'term'}"
    try:
        contract.model.within_year(contract.fractional)
    except InputError as error:
        yield ~is_on_step(contract, at), error.faults[0].removesuffix(".")


def _value_cases(
    contract: Contract, cases: PolicyPositions, sound: Array, exact: bool
) -> tuple[Array, Array, PolicyFaults, float | None]:
    """Each case's values at entry and now; flags for those that cannot be solved; any error."""
    solvable = cases if len(sound) == len(cases) else cases[sound]
    example, life = find_distinct_rows(solvable.entry_age)
    wanted = solvable.after_entries(solvable.entry_age[example])
    table, problems, error = _value_positions(contract, wanted, life, exact)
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


def _value_positions(
    contract: Contract, at: PolicyPositions, life: Array, exact: bool
) -> tuple[Array, PolicyFaults, float | None]:
    """The positions are entries and then cases, and `life` gives each case's entry."""
    entries = len(at) - len(life)
    steps = contract.terms(at.entry_age[:entries]).sum() * contract.dates_a_year + len(at)
    many = steps > _MOST_EXACT_STEPS and len(life) > _ALWAYS_EXACT_CASES
    lines = choose_lines_a_year(contract) if many and not exact else None
    if lines is not None and not all(is_whole(x * lines).all() for x in (at.t, at.entry_age)):
        table, suspects = value_by_interpolation(contract, at, lines)
        entry = np.append(np.arange(entries), life)
        sample = np.union1d(suspects, np.linspace(entries, len(at) - 1, _CHECKED).astype(int))
        sample = np.append(sample, entry[sample])
        known = value_exactly(contract, at[sample])[0]
        gaps = np.abs(table[:-1, sample] - known[:-1]).max(axis=1)
        error = (gaps / np.maximum(np.abs(table[:-1]).max(axis=1), SLACK)).max()
        if error <= _MOST_ERROR:
            return (
                table,
                [],
                max(float(error), _measure_reserve_error(contract, table, entry, sample, known)),
            )
    return *value_exactly(contract, at), None


def _measure_reserve_error(
    contract: Contract, table: Array, entry: Array, sample: Array, known: Array
) -> float:
    """A reserve is a difference, so errs the most. The sample's second half holds its entries."""
    now, at_entry = (PresentValues(*half) for half in np.split(known, 2, axis=1))
    present = PresentValues(*table)
    premiums = EquivalencePremium(contract, PresentValues(*table[:, : entry.max() + 1])).premium
    reserves = np.nan_to_num(present.benefits - premiums[entry] * present.annuity)
    gaps = reserves[np.split(sample, 2)[0]] - EquivalencePremium(contract, at_entry).reserve(now)
    largest = max(np.abs(reserves).max(), _NO_RESERVE * present.benefits.max(), SLACK)
    return float(np.abs(np.nan_to_num(gaps)).max() / largest)


def _compute_figures(
    contract: Contract, entry: Array, later: Array, source: Array, units: Array | float
) -> dict[str, Array]:
    """Every figure is linear in the amount, so two prices for each case serve all its policies."""

    def price_amount(size: float) -> dict[str, Array]:
        price, now = (
            EquivalencePremium(contract, PresentValues(*entry), size),
            PresentValues(*later),
        )
        found = price.items() | {"benefits": size * now.benefits, "reserve": price.reserve(now)}
        return found | (
            {"gross_reserve": price.gross_reserve(now)} if contract.has_gross_figures else {}
        )

    one, none = price_amount(1.0), price_amount(0.0) if contract.has_gross_figures else {}
    figures = {}
    for name in list_figure_names(contract):
        if name.startswith("gross"):
            figures[name] = (one[name] - none[name])[source] * units + none[name][source]
        else:
            figures[name] = one[name][source] * units
    return figures
