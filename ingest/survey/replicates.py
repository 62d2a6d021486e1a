"""Replicate weights: each repeats the estimate, and their spread is its covariance."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from fnmatch import fnmatchcase
from string import digits

import numpy as np

from ...errors import InputError, suggest
from ...transforms.arrays import Array
from ..counts.placed_rows import PlacedRows
from ..reading import Note
from ..settings.survey import Replicates, SurveySource
from ..tables.rows import SourceRows
from ..types.vocabulary import slugify
from .design import ShareEstimates
from .roles import Roles

MEASURE = "replicate {}"
_LIKE_A_REPLICATE = re.compile(
    r"(.*(rep|wt|wg|weight|brr|jk|fay|boot|bs|peso|poids).*?)_?\d+|r?w_?\d+"
)
_FEWEST_LIKELY = 4
_USUAL_SPREAD = (0.6, 1.6)


def find_replicate_columns(source: SurveySource, rows: SourceRows, roles: Roles) -> list[str]:
    """In the order of the study's list or, for a pattern, of the file."""
    if source.replicates is None:
        return []
    if "weight" not in roles:
        raise InputError(
            "replicates: they vary the full sample's `weight`. Name that in `columns`."
        )
    spare, found = [column for column in rows.columns if column not in roles.values()], []
    for pattern in source.replicates.columns:
        matches = [c for c in spare if fnmatchcase(c.lower(), pattern.lower()) or c == pattern]
        if not matches:
            raise InputError(
                f"replicates.columns: no column matches '{pattern}'. {suggest(pattern, spare)}"
            )
        found += [column for column in matches if column not in found]
    scales = source.replicates.scales or (1,)
    if len(found) < 2 or len(scales) not in (1, len(found)):
        raise InputError(
            f"replicates: {len(found)} column(s) match. There must be two or more, and any "
            "`scales` must be one number, or one for each."
        )
    return found


def note_unused_replicates(rows: SourceRows, roles: Roles, used: list[str]) -> Iterator[Note]:
    """A run of numbered columns whose name suggests weights, or the rest of one partly used."""
    runs: dict[str, list[str]] = {}
    for column in rows.columns:
        if column not in (*roles.values(), *used) and _LIKE_A_REPLICATE.fullmatch(slugify(column)):
            runs.setdefault(column.rstrip(digits), []).append(column)
    for stem, columns in runs.items():
        if used[0].rstrip(digits) == stem if used else len(columns) >= _FEWEST_LIKELY:
            text = (
                f"The {len(columns)} columns '{columns[0]}' to '{columns[-1]}' look like replicate "
                "weights, and are not used, so the errors may be far too small. If they are, write "
                f'replicates = {{ columns = "{stem}*", kind = "..." }}, with their kind.'
            )
            yield "caution:unused_replicates", text


@dataclass(frozen=True)
class ReplicateTotals:
    settings: Replicates
    totals: Array
    """(cells, states, replicates): the total weight under each."""

    @classmethod
    def fetch(
        cls, settings: Replicates, placed: PlacedRows, cell: Array, states: list[str]
    ) -> "ReplicateTotals":
        """`cell` numbers the cells in the order of their keys. Decimals make the sums exact."""
        named = {name: column for column, name in placed.measures.items()}
        weights = _list_weights(settings, placed)
        sums = [f"sum(({w} * {named['count']})::DECIMAL(38, 16))::DOUBLE" for w in weights]
        keys = ", ".join(placed.keys)
        found = placed.run(f"""
            SELECT dense_rank() OVER (ORDER BY {keys}) - 1, {named["state"]}, {", ".join(sums)}
            FROM {placed.used} GROUP BY {keys}, {named["state"]}""")
        totals = np.zeros((cell.max() + 1, len(states), len(weights)))
        for number, state, *values in found:
            totals[number, states.index(state)] = values
        return cls(settings, totals)

    def estimate_covariance(self, cells: Array, found: ShareEstimates) -> Array:
        """Of one curve, laid out as in `design`. A cell ignores a replicate that empties it."""
        totals = self.totals[cells]
        sizes = totals.sum(axis=1, keepdims=True)
        full_size = found.weight.sum(axis=1)[:, None, None]
        filled = sizes > 1e-12 * full_size
        values = np.concatenate([totals / np.where(filled, sizes, 1), sizes / full_size], axis=1)
        counted = np.concatenate(
            [np.broadcast_to(filled, totals.shape), np.ones_like(filled)], axis=1
        )
        centre = np.column_stack([found.share, np.ones(len(totals))])[..., None]
        if self.settings.about_mean:
            centre = np.sum(values * counted, -1, keepdims=True) / counted.sum(
                -1, keepdims=True
            ).clip(1)
        deviations = (
            (values - centre) * counted * np.sqrt(self.settings.list_scales(totals.shape[-1]))
        )
        return np.tensordot(deviations, deviations, (-1, -1))


def _list_weights(settings: Replicates, placed: PlacedRows) -> list[str]:
    """SQL for each replicate's full weight."""
    named = {name: column for column, name in placed.measures.items()}
    columns = [column for name, column in named.items() if name.startswith(MEASURE.format(""))]
    return [
        f"({column} * {named['weight']})" if settings.multipliers else column for column in columns
    ]


def check_replicates(settings: Replicates, placed: PlacedRows) -> Iterator[Note]:
    """Under every scheme, the scaled squares of (replicate / full weight - 1) add to about 1."""
    weights = _list_weights(settings, placed)
    [full] = [column for column, name in placed.measures.items() if name == "weight"]
    scales = settings.list_scales(len(weights))
    squares = ", ".join(f"sum(({w} - {full}) ** 2 / {full}) / sum({full})" for w in weights)
    levels = ", ".join(f"sum({w}) / sum({full})" for w in weights)
    [(each, totals)] = placed.run(f"SELECT [{squares}], [{levels}] FROM {placed.used}")
    if not 0.5 < np.mean(totals) < 2:
        raise InputError(
            f"replicates: on average they are {np.mean(totals):.3g} times the full weight. If they "
            "are factors on it, write `multipliers = true` there; if they are full weights, do not."
        )
    yield "choice", f"Errors are from {len(weights)} replicate weights, of kind {settings.kind}."
    if not _USUAL_SPREAD[0] < (spread := float(scales @ each)) < _USUAL_SPREAD[1]:
        text = (
            f"The replicate weights do not vary as those of kind {settings.kind} do, so the errors "
            f"may be {np.sqrt(spread):.2g} times their right size. Check `kind`, `rho`, "
            "`scales` and the columns against the survey's guide."
        )
        yield "caution:replicate_kind", text
