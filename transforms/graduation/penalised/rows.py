"""Matrices with a few entries in each row, and the banded matrices that they generate."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Array


@dataclass(frozen=True)
class Rows:
    """Row i holds `weight[i, j]` in column `index[i, j]`."""

    index: Array
    weight: Array

    @classmethod
    def of(cls, matrix: Array) -> "Rows":
        """From a dense matrix whose rows each have one short run of entries."""
        used = matrix != 0
        first, after = used.argmax(axis=1), matrix.shape[1] - used[:, ::-1].argmax(axis=1)
        width = int(np.max(after - first, initial=1))
        index = np.minimum(first, matrix.shape[1] - width)[:, None] + np.arange(width)
        return cls(index, np.take_along_axis(matrix, index, axis=1))

    def __getitem__(self, rows: Array) -> "Rows":
        return Rows(self.index[rows], self.weight[rows])

    def __matmul__(self, vector: Array) -> Array:
        return np.einsum("ij,ij->i", vector.take(self.index), self.weight)

    def transposed_times(self, vector: Array, size: int) -> Array:
        return np.bincount(self.index.ravel(), (self.weight * vector[:, None]).ravel(), size)

    def spaced(self, stride: int) -> "Rows":
        return Rows(self.index * stride, self.weight)

    def times(self, other: "Rows") -> "Rows":
        """The tensor product of each row with the same row of another, on added columns."""
        shape = len(self.index), self.index.shape[1] * other.index.shape[1]
        index = self.index[:, :, None] + other.index[:, None, :]
        weight = self.weight[:, :, None] * other.weight[:, None, :]
        return Rows(index.reshape(shape), weight.reshape(shape))

    @property
    def reach(self) -> int:
        """The greatest distance between two columns of one row."""
        return int(np.max(np.ptp(self.index, axis=1), initial=0))

    def dense(self, size: int) -> Array:
        matrix = np.zeros((len(self.index), size))
        np.add.at(matrix, (np.arange(len(matrix))[:, None], self.index), self.weight)
        return matrix


@dataclass(frozen=True)
class Pairs:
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

    def gram(self, weight: Array) -> Array:
        """The band of AᵀA, for the matrix A with these weights. A row's columns must differ."""
        left, right, places = self._places
        products = (weight[:, left] * weight[:, right]).ravel()
        return np.bincount(places.ravel(), products, int(np.prod(self.shape))).reshape(self.shape)

    def quadratic(self, weight: Array, band: Array) -> Array:
        """The diagonal of A B Aᵀ, for the matrix A with these weights."""
        left, right, places = self._places
        return (weight[:, left] * weight[:, right] * band.ravel()[places]) @ (2.0 - (left == right))
