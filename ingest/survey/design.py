"""Shares, their design-based errors, and the effective sample, from weighted respondents.

A share is the ratio of two weighted totals. Its variance is that of the total of its linearised
scores z = w (y - p) / W, with clusters taken as drawn with replacement within strata:

    var = sum over strata of n / (n - 1) * (sum of Z^2 - (sum of Z)^2 / n)

where Z is a cluster's total and n counts every cluster of the stratum, in the domain or not
(Lumley, Complex Surveys, 2010, chapters 2 and 3).
"""

from dataclasses import dataclass

import numpy as np

from ...transforms.arrays import Array

NO_VARIANCE = 1e-12


@dataclass(frozen=True)
class Design:
    """The clusters of the whole sample, numbered from 0."""

    stratum_of_cluster: Array
    copies: Array
    """How many clusters each stands for: above 1 for a row of several like respondents."""
    centre_single: bool = True
    """A stratum's only cluster varies about the survey's mean. Otherwise it adds no variance."""

    @property
    def clusters_in_stratum(self) -> Array:
        return np.bincount(self.stratum_of_cluster, self.copies)

    def variances(self, scores: Array, cluster: Array, domain: Array) -> Array:
        """The variance of the scores' total in each domain. Rows not given score zero."""
        domains, clusters, totals = _sum_by_pair(domain, cluster, scores)
        strata = self.stratum_of_cluster[clusters]
        _, _, z2 = _sum_by_pair(domains, strata, totals**2 / self.copies[clusters])
        domains, strata, z = _sum_by_pair(domains, strata, totals)
        n = self.clusters_in_stratum[strata]
        spread = np.maximum(n * z2 - z**2, 0) / np.where(n > 1, n - 1, 1)
        spread = np.where(n > 1, spread, z2 * self.centre_single)
        return np.bincount(domains, spread)


@dataclass(frozen=True)
class Respondents:
    """The rows that answered and are in a cell. Cells and states are numbered from 0."""

    cell: Array
    state: Array
    cluster: Array
    weight: Array
    """Each respondent's own weight."""
    number: Array
    """The respondents that the row stands for."""


@dataclass(frozen=True)
class ShareEstimates:
    """Arrays with a row for each cell and a column for each state."""

    respondents: Array
    weight: Array
    share: Array
    share_se: Array
    kish_size: Array
    """For each cell, (sum of weights)^2 / sum of squared weights."""


def estimate_shares(sample: Respondents, design: Design, states: int) -> ShareEstimates:
    cells = sample.cell.max() + 1
    total_weight = sample.weight * sample.number

    def table(values: Array) -> Array:
        place = sample.cell * states + sample.state
        return np.bincount(place, values, cells * states).reshape(cells, states)

    weight = table(total_weight)
    in_cell = weight.sum(axis=1)
    share = weight / in_cell[:, None]
    variance = _compute_score_variances(sample, design, share, 1 / in_cell, np.arange(cells))
    kish_size = in_cell**2 / np.bincount(sample.cell, total_weight * sample.weight)
    return ShareEstimates(table(sample.number), weight, share, np.sqrt(variance), kish_size)


def estimate_clustering_effects(
    sample: Respondents, design: Design, found: ShareEstimates, curve_of_cell: Array
) -> Array:
    """For each curve, the factor by which strata and clusters multiply Kish's variance.

    It is the mean design effect of Rao and Scott (1981). One age has too few clusters to give a
    steady figure, and says nothing of a cluster that is high at every age. So the effect is taken
    over all of a curve's cells, both cell by cell and for their sum, and the larger serves. NaN
    means that the design shows no variance to estimate it from.
    """
    scale = found.kish_size / found.weight.sum(axis=1)
    counts = found.kish_size[:, None] * found.share

    def by_curve(values: Array) -> Array:
        return np.column_stack([np.bincount(curve_of_cell, column) for column in values.T])

    sizes = by_curve(counts)

    def pooled(variances: Array) -> Array:
        return (variances / np.where(sizes > 0, sizes, np.inf)).sum(axis=1)

    of_sum = pooled(_compute_score_variances(sample, design, found.share, scale, curve_of_cell))
    of_cells = pooled(by_curve((found.kish_size[:, None] * found.share_se) ** 2))
    multinomial = pooled(by_curve(counts * (1 - found.share)))
    largest = np.maximum(of_sum, of_cells)
    return largest / np.where(largest > NO_VARIANCE, multinomial, np.nan)


def _compute_score_variances(
    sample: Respondents, design: Design, share: Array, cell_scale: Array, domain_of_cell: Array
) -> Array:
    """For each domain and state, the variance of the total of scale * w * (y - share)."""
    size = sample.weight * sample.number * cell_scale[sample.cell]
    domain = domain_of_cell[sample.cell]
    scores = (size * ((sample.state == s) - share[sample.cell, s]) for s in range(share.shape[1]))
    return np.column_stack([design.variances(z, sample.cluster, domain) for z in scores])


def _sum_by_pair(first: Array, second: Array, values: Array) -> tuple[Array, Array, Array]:
    """The pairs of numbers that occur, and the sum of the values at each."""
    width = second.max() + 1
    pairs, place = np.unique(first * width + second, return_inverse=True)
    return pairs // width, pairs % width, np.bincount(place, values)
