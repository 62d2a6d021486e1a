"""Weighted shares, and the covariance that a survey's design gives them by linearisation.

A share is the ratio of two weighted totals. Its variance is that of the total of its linearised
scores z = w (y - p) / W, with clusters drawn within strata:

    cov = sum over strata of (1 - n / N) * n / (n - 1) * (sum of Z Z' - (sum of Z)(sum of Z)' / n)

where Z is a cluster's total, n counts every cluster of the stratum, in the domain or not, and N is
infinite unless the population's size is given (Lumley, Complex Surveys, 2010, chapters 2 and 3).

A *curve* is the cells of one segment and year. Its covariance has the axes (cell, variable, cell,
variable). A cell's variables are each state's share, and last its total weight, in relative terms.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ...transforms.arrays import Array

NO_VARIANCE = 1e-12


@dataclass(frozen=True)
class Respondents:
    """The rows of one curve that answered. Cells and states are numbered from 0."""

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
    kish_size: Array
    """For each cell, (sum of weights)^2 / sum of squared weights."""

    @classmethod
    def of(cls, sample: Respondents, states: int) -> "ShareEstimates":
        cells, total_weight = sample.cell.max() + 1, sample.weight * sample.number
        respondents, weight = (
            np.bincount(sample.cell * states + sample.state, values, cells * states).reshape(
                cells, -1
            )
            for values in (sample.number, total_weight)
        )
        squares = np.bincount(sample.cell, total_weight * sample.weight)
        return cls(respondents, weight, weight.sum(axis=1) ** 2 / squares)

    @cached_property
    def share(self) -> Array:
        return self.weight / self.weight.sum(axis=1, keepdims=True)


@dataclass(frozen=True)
class Design:
    """The clusters of the whole sample, numbered from 0."""

    stratum_of_cluster: Array
    copies: Array
    """How many clusters each stands for: above 1 for a row of several like respondents."""
    centre_single: bool = True
    """A stratum's only cluster varies about the survey's mean. Otherwise it adds no variance."""
    unsampled: Array | float = 1.0
    """For each stratum, the share of the population's clusters that were not drawn."""

    @cached_property
    def clusters_in_stratum(self) -> Array:
        return np.bincount(self.stratum_of_cluster, self.copies)

    def linearise(self, sample: Respondents, found: ShareEstimates) -> Array:
        """One curve's covariance. Everyone outside the curve scores zero."""
        cells, states = found.share.shape
        relative = sample.weight * sample.number / found.weight.sum(axis=1)[sample.cell]
        gaps = np.eye(states)[sample.state] - found.share[sample.cell]
        scores = np.column_stack([gaps, np.ones(len(gaps))]) * relative[:, None]
        clusters, row = np.unique(sample.cluster, return_inverse=True)
        column = sample.cell[:, None] * (states + 1) + np.arange(states + 1)
        totals = sparse.csr_array((scores.ravel(), (row.repeat(states + 1), column.ravel())))
        strata, n = self.stratum_of_cluster[clusters], self.clusters_in_stratum
        factor = self.unsampled * np.where(n > 1, n / np.where(n > 1, n - 1, 1), self.centre_single)
        by_stratum = sparse.csr_array(
            (np.ones(len(strata)), (strata, np.arange(len(strata)))), shape=(len(n), len(strata))
        )
        squares = _sum_products(totals, factor[strata] / self.copies[clusters])
        of_means = _sum_products(by_stratum @ totals, np.where(n > 1, factor / np.maximum(n, 1), 0))
        return (squares - of_means).reshape(cells, states + 1, cells, states + 1)

    def count_freedom(self, sample: Respondents) -> float:
        """The degrees of freedom behind a curve's covariance."""
        clusters, n = np.unique(sample.cluster), self.clusters_in_stratum
        reached = np.bincount(self.stratum_of_cluster[clusters], self.copies[clusters], len(n))
        return float(np.minimum(reached, np.where(n > 1, n - 1, self.centre_single)).sum())


def _sum_products(rows: sparse.csr_array, weights: Array) -> Array:
    return (rows.T @ (sparse.diags_array(weights) @ rows)).toarray()


def read_share_errors(covariance: Array) -> Array:
    return np.sqrt(np.maximum(np.einsum("cscs->cs", covariance)[:, :-1], 0))


def estimate_clustering_effect(found: ShareEstimates, covariance: Array) -> float:
    """The factor by which the design multiplies Kish's variance; NaN if it shows no variance.

    It is the mean design effect of Rao and Scott (1981), and sets the effective sample on which
    curves are chosen and tested. One age has too few clusters to give a steady figure, and says
    nothing of a cluster that is high at every age. So the effect is taken over all of a curve's
    cells, both cell by cell and for their sum, and the larger serves.
    """
    size, counts = found.kish_size, found.kish_size[:, None] * found.share
    totals = counts.sum(axis=0)

    def pool_states(variances: Array) -> float:
        return float(np.sum(variances / np.where(totals > 0, totals, np.inf)))

    of_sum = pool_states(np.einsum("c,csds,d->s", size, covariance, size)[:-1])
    of_cells = pool_states(size**2 @ read_share_errors(covariance) ** 2)
    multinomial = pool_states(np.sum(counts * (1 - found.share), axis=0))
    largest = max(of_sum, of_cells)
    return largest / multinomial if largest > NO_VARIANCE else np.nan


def assume_simple_sample(share: Array, size: Array) -> Array:
    """The covariance of independent multinomial samples of fixed sizes."""
    cells, states = share.shape
    covariance = np.zeros((cells, states + 1, cells, states + 1))
    own = share[:, :, None] * (np.eye(states) - share[:, None, :]) / size[:, None, None]
    covariance[np.arange(cells), :-1, np.arange(cells), :-1] = own
    return covariance
