"""A banded positive definite matrix, factorised: solves, determinant, inverse and draws."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import scipy

from ...arrays import Array

LEAST_BLOCK = 32


@cache
def lapack(name: str) -> Any:
    """A LAPACK routine. On small matrices, scipy's wrappers cost more than the work."""
    return scipy.linalg.get_lapack_funcs(name, dtype=np.float64)


@dataclass(frozen=True)
class Cholesky:
    """H = L Lᵀ, with `lower[j, d]` the entry (j + d, j) of L."""

    lower: Array

    @classmethod
    def of(cls, band: Array) -> "Cholesky":
        """Factorise in place, or raise `LinAlgError`."""
        lower, failed = lapack("pbtrf")(band.T, lower=1, overwrite_ab=1)
        if failed or not np.isfinite(lower[0]).all():
            raise np.linalg.LinAlgError
        return cls(lower.T)

    @property
    def log_determinant(self) -> float:
        return 2 * float(np.log(self.lower[:, 0]).sum())

    def solve(self, right: Array) -> Array:
        return lapack("pbtrs")(self.lower.T, right, lower=1)[0]

    def correlated(self, normals: Array) -> Array:
        """Turn independent normals on the last axis into draws with covariance H⁻¹."""
        columns = normals.reshape(-1, len(self.lower)).T
        return lapack("tbtrs")(self.lower.T, columns, uplo="L", trans="T")[0].T.reshape(
            normals.shape
        )

    def inverse_band(self) -> Array:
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
            inverse = lapack("trtri")(factor[:block], lower=1)[0]
            link = factor[block:] @ inverse
            across = -later @ link
            later = inverse.T @ inverse - link.T @ across
            band[start : start + block] = np.concatenate([later, across])[rows, columns]
        return band[:size]
