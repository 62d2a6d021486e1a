"""Sparse designs, the banded matrices that they generate, and the Cholesky factors of those."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import scipy

from ..arrays import Array

LEAST_BLOCK = 32


@cache
def get_lapack_routine(name: str) -> Any:
    """A LAPACK routine. On small matrices, scipy's wrappers cost more than the work."""
    return scipy.linalg.get_lapack_funcs(name, dtype=np.float64)


@dataclass(frozen=True)
class Cholesky:
    """H = L Lᵀ, with `lower[j, d]` the entry (j + d, j) of L."""

    lower: Array

    @classmethod
    def factorise(cls, band: Array) -> "Cholesky":
        """Factorise in place, or raise `LinAlgError`."""
        lower, failed = get_lapack_routine("pbtrf")(band.T, lower=1, overwrite_ab=1)
        if failed or not np.isfinite(lower[0]).all():
            raise np.linalg.LinAlgError
        return cls(lower.T)

    @property
    def log_determinant(self) -> float:
        return 2 * float(np.log(self.lower[:, 0]).sum())

    def solve(self, right: Array) -> Array:
        return get_lapack_routine("pbtrs")(self.lower.T, right, lower=1)[0]

    def correlate_normals(self, normals: Array) -> Array:
        """Turn independent normals on the last axis into draws with covariance H⁻¹."""
        columns = normals.reshape(-1, len(self.lower)).T
        return get_lapack_routine("tbtrs")(self.lower.T, columns, uplo="L", trans="T")[0].T.reshape(
            normals.shape
        )

    def invert_within_band(self) -> Array:
        """The entries of H⁻¹ inside the band, by Takahashi's recursion on blocks of columns."""
        size, width = self.lower.shape
        block = max(width - 1, LEAST_BLOCK)
        columns = np.arange(block)[:, None]
        rows = columns + np.arange(width)
        padded = np.concatenate([self.lower, np.eye(1, width).repeat(-size % block, axis=0)])
        band, later = np.empty_like(padded), np.zeros((block, block))
        for start in range(len(padded) - block, -1, -block):
            factor = np.zeros((2 * block, block))
            factor[rows, columns] = padded[start : start + block]
            inverse = get_lapack_routine("trtri")(factor[:block], lower=1)[0]
            link = factor[block:] @ inverse
            across = -later @ link
            later = inverse.T @ inverse - link.T @ across
            band[start : start + block] = np.concatenate([later, across])[rows, columns]
        return band[:size]


@dataclass(frozen=True)
class SparseRows:
    """Row i holds `weight[i, j]` in column `index[i, j]`."""

    index: Array
    weight: Array

    @classmethod
    def from_dense(cls, matrix: Array) -> "SparseRows":
        """From a dense matrix whose rows each have one short run of entries."""
        used = matrix != 0
        first, after = used.argmax(axis=1), matrix.shape[1] - used[:, ::-1].argmax(axis=1)
        width = int(np.max(after - first, initial=1))
        index = np.minimum(first, matrix.shape[1] - width)[:, None] + np.arange(width)
        return cls(index, np.take_along_axis(matrix, index, axis=1))

    def __getitem__(self, rows: Array) -> "SparseRows":
        return SparseRows(self.index[rows], self.weight[rows])

    def __matmul__(self, vector: Array) -> Array:
        return np.einsum("ij,ij->i", vector.take(self.index), self.weight)

    def multiply_transposed(self, vector: Array, size: int) -> Array:
        return np.bincount(self.index.ravel(), (self.weight * vector[:, None]).ravel(), size)

    def spread_columns(self, stride: int) -> "SparseRows":
        return SparseRows(self.index * stride, self.weight)

    def multiply_rows(self, other: "SparseRows") -> "SparseRows":
        """The tensor product of each row with the same row of another, on added columns."""
        shape = len(self.index), self.index.shape[1] * other.index.shape[1]
        index = self.index[:, :, None] + other.index[:, None, :]
        weight = self.weight[:, :, None] * other.weight[:, None, :]
        return SparseRows(index.reshape(shape), weight.reshape(shape))

    @property
    def reach(self) -> int:
        """The greatest distance between two columns of one row."""
        return int(np.max(np.ptp(self.index, axis=1), initial=0))

    def to_dense(self, size: int) -> Array:
        matrix = np.zeros((len(self.index), size))
        np.add.at(matrix, (np.arange(len(matrix))[:, None], self.index), self.weight)
        return matrix


@dataclass(frozen=True)
class BandLayout:
    """Where each product of two entries of a row falls in a symmetric banded matrix.

    A band has a row for each column of the matrix: `band[j, d]` is the entry (j + d, j).
    """

    index: Array
    shape: tuple[int, int]

    @cached_property
    def _places(self) -> tuple[Array, Array, Array]:
        left, right = np.triu_indices(self.index.shape[1])
        one, other = self.index[:, left], self.index[:, right]
        return left, right, np.minimum(one, other) * self.shape[1] + np.abs(one - other)

    def compute_gram(self, weight: Array) -> Array:
        """The band of AᵀA, for the matrix A with these weights. A row's columns must differ."""
        left, right, places = self._places
        products = (weight[:, left] * weight[:, right]).ravel()
        return np.bincount(places.ravel(), products, int(np.prod(self.shape))).reshape(self.shape)

    def compute_quadratic_forms(self, weight: Array, band: Array) -> Array:
        """The diagonal of A B Aᵀ, for the matrix A with these weights."""
        left, right, places = self._places
        return (weight[:, left] * weight[:, right] * band.ravel()[places]) @ (2.0 - (left == right))
