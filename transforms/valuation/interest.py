"""Interest: one annual effective rate, or a curve of spot rates."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array


@dataclass(frozen=True)
class Interest:
    """Annual effective spot rates by maturity, in years from entry.

    The forward rate is constant between maturities. Before the first maturity and after the last,
    the spot rate is flat.
    """

    maturities: tuple[float, ...]
    spot_rates: tuple[float, ...]

    @classmethod
    def of(cls, given: float | Mapping[float, float]) -> "Interest":
        curve = given if isinstance(given, Mapping) else {1.0: given}
        return cls(tuple(sorted(curve)), tuple(curve[maturity] for maturity in sorted(curve)))

    @property
    def flat(self) -> bool:
        return len(set(self.spot_rates)) == 1

    @property
    def forward_rate_jumps(self) -> tuple[float, ...]:
        """The times at which the forward rate may jump."""
        return () if self.flat else self.maturities

    def shift(self, shift: float) -> "Interest":
        return Interest(self.maturities, tuple(rate + shift for rate in self.spot_rates))

    def discount(self, t: ArrayLike) -> Array:
        """The value at entry of 1 paid at t."""
        t, forces = np.asarray(t, dtype=float), np.log1p(self.spot_rates)
        if self.flat:
            return np.exp(-forces[0] * t)
        inside = np.interp(t, (0, *self.maturities), (0, *(forces * self.maturities)))
        return np.exp(-inside - forces[-1] * np.maximum(t - self.maturities[-1], 0))
