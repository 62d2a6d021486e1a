"""Sullivan's health expectancy: a life table's years, split by the prevalence at each age.

Source: Jagger, Cox, Le Roy and the EHEMU team (2007), Health Expectancy Calculation by the
Sullivan Method: A Practical Guide.
"""

import numpy as np

from ..arrays import Array


def expectancy(alive: Array, person_years: Array, shares: Array) -> Array:
    """Years in each state from the start of each interval of age: Σ L·π / l.

    `shares` has axes of intervals and states, after any axis of draws.
    """
    return _from_here_on(person_years[:, None] * shares) / alive[:, None]


def binomial_se(alive: Array, person_years: Array, shares: Array, sample_sizes: Array) -> Array:
    """√(Σ L²·π(1 - π) / N) / l, for independent samples and a life table known exactly."""
    variances = (person_years**2 / sample_sizes)[:, None] * shares * (1 - shares)
    return np.sqrt(_from_here_on(variances)) / alive[:, None]


def _from_here_on(values: Array) -> Array:
    return np.flip(np.cumsum(np.flip(values, -2), axis=-2), -2)
