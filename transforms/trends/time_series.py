"""The time series that carry period and cohort effects into the future.

Each is estimated once. Its `extend` is then linear in the history and in the standard normals that
it is given, which have a leading axis of draws. With zeros it gives the central forecast.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..numerics.scoring import ScoringStep, Trial, limit_move, minimise_by_scoring


@dataclass(frozen=True)
class YearWeights:
    """The years for which a period effect is estimated, and the weight of each."""

    first: float
    """The first year of the data, which may have no weight and so no estimate."""
    years: Array
    weights: Array

    @property
    def full(self) -> Array:
        """Flags the years of full weight. They alone set a volatility."""
        return self.weights == 1

    @cached_property
    def filler(self) -> Array:
        """The matrix from the estimates to a value for every year, up to the last estimated.

        A year of weight w keeps that share of its own estimate. The rest is read from the line
        between the nearest years of full weight, or from their drift beyond them.
        """
        every, anchors = np.arange(self.first, self.years[-1] + 1), self.years[self.full]
        unit = np.eye(len(self.years))
        at_anchors = unit[:, self.full]
        line = np.array([np.interp(every, anchors, row) for row in at_anchors])
        drift = (at_anchors[:, -1] - at_anchors[:, 0]) / (anchors[-1] - anchors[0])
        line += np.outer(drift, every - np.clip(every, anchors[0], anchors[-1]))
        own = (self.years - self.first).astype(int)
        line[:, own] += self.weights * (unit - line[:, own])
        return line

    def find_unknown_shares(self, count: int) -> Array:
        """For `count` years from the first: how much of the year's step is still to be drawn."""
        shares = 1.0 * (self.first + np.arange(count) > self.years[self.full][-1])
        shares[(self.years - self.first).astype(int)] *= 1 - self.weights
        return shares


@dataclass(frozen=True)
class RandomWalk:
    """Period effects as a random walk with drift. Tables have a row for each effect."""

    observed: YearWeights
    covariance: Array
    """Of one year's steps."""

    @classmethod
    def estimate(cls, observed: YearWeights, history: Array) -> "RandomWalk":
        history, gaps = history[:, observed.full], np.diff(observed.years[observed.full])
        drift = (history[:, -1:] - history[:, :1]) / gaps.sum()
        surprises = (np.diff(history) - drift * gaps) / np.sqrt(gaps)
        return cls(observed, surprises @ surprises.T / (len(gaps) - 1))

    def find_drift(self, history: Array) -> Array:
        filled, span = history @ self.observed.filler, self.observed.years[-1] - self.observed.first
        return (filled[..., -1] - filled[..., 0]) / span

    def extend(self, history: Array, normals: Array) -> Array:
        """A value for every year from the first. `normals` has a column for each of them.

        The first year takes no step, so its normals give the error in the drift.
        """
        filled, count = history @ self.observed.filler, normals.shape[-1]
        ahead = np.arange(1, count - filled.shape[-1] + 1)
        future = filled[..., -1:] + self.find_drift(history)[..., None] * ahead
        span = np.ptp(self.observed.years[self.observed.full])
        steps = self._root @ (normals + normals[..., :1] / np.sqrt(span))
        walk = np.cumsum(steps * self.observed.find_unknown_shares(count), axis=-1)
        return np.concatenate([filled, future], axis=-1) + walk

    def describe(self, names: list[str], history: Array) -> dict[str, float]:
        found, spread = {}, np.sqrt(np.diagonal(self.covariance))
        for name, drift, volatility in zip(names, self.find_drift(history), spread, strict=True):
            found |= {f"{name}.drift": drift, f"{name}.volatility": volatility}
        return found

    @property
    def _root(self) -> Array:
        variances, directions = np.linalg.eigh(self.covariance)
        return directions * np.sqrt(np.maximum(variances, 0)) @ directions.T


@dataclass(frozen=True)
class Reversion:
    """One period effect as k(t) = intercept + slope k(t - 1), by least squares.

    A slope of 1 or more in size would never settle, so the effect then walks with no drift.
    """

    observed: YearWeights
    slope: float
    volatility: float

    @classmethod
    def estimate(cls, observed: YearWeights, history: Array) -> "Reversion":
        [series] = history @ observed.filler
        slope, intercept = np.polyfit(series[:-1], series[1:], 1)
        if abs(slope) >= 1:
            slope, intercept = 1.0, 0.0
        surprises = series[1:] - intercept - slope * series[:-1]
        return cls(observed, slope, np.sqrt(surprises @ surprises / (observed.full.sum() - 3)))

    @property
    def settles(self) -> bool:
        return self.slope < 1

    def find_intercept(self, history: Array) -> Array:
        filled = history @ self.observed.filler
        return self.settles * np.mean(filled[..., 1:] - self.slope * filled[..., :-1], axis=-1)

    def extend(self, history: Array, normals: Array) -> Array:
        """As for a `RandomWalk`. The first year's normal gives the error in the intercept."""
        filled = history @ self.observed.filler
        known = filled.shape[-1]
        steps = self.volatility * (normals[..., known:] + normals[..., :1] / np.sqrt(known - 1))
        return _recurse(filled, [self.slope], steps + self.find_intercept(history)[..., None])

    def describe(self, names: list[str], history: Array) -> dict[str, float]:
        found = {"intercept": self.find_intercept(history)[0], "ar1": self.slope}
        found["volatility"] = self.volatility
        return {f"{names[0]}.{key}": value for key, value in found.items()}


@dataclass(frozen=True)
class Arima:
    """A cohort effect, or its differences, as a stationary autoregression about a mean."""

    differenced: bool
    partials: Array
    """The partial autocorrelations, of which there are one or two."""
    volatility: float

    @classmethod
    def estimate(cls, history: Array, order: int, differenced: bool) -> "Arima":
        """By exact Gaussian likelihood, with the mean and the variance profiled out."""
        series = np.diff(history) if differenced else history
        partials = np.tanh(_maximise_profile(series, order))
        squares = _sum_squared_surprises(series, partials)
        return cls(differenced, partials, float(np.sqrt(squares / (len(series) - order - 1))))

    @property
    def coefficients(self) -> list[float]:
        first, *second = self.partials.tolist()
        return [first * (1 - sum(second)), *second]

    def find_mean(self, history: Array) -> Array:
        series = np.diff(history) if self.differenced else history
        ones = _whiten(np.ones(series.shape[-1]), self.partials)
        return _whiten(series, self.partials) @ ones / (ones @ ones)

    def extend(self, history: Array, normals: Array) -> Array:
        """The first normal gives the error in the mean, and each of the others a new cohort."""
        series = np.diff(history) if self.differenced else history
        known = series.shape[-1]
        mean_se = self.volatility / np.linalg.norm(_whiten(np.ones(known), self.partials))
        mean = self.find_mean(history)[..., None] + mean_se * normals[..., :1]
        steps = self.volatility * normals[..., 1:]
        future = mean + _recurse(series - mean, self.coefficients, steps)[..., known:]
        if self.differenced:
            future = history[..., -1:] + np.cumsum(future, axis=-1)
        return np.concatenate([history, future], axis=-1)

    def describe(self, name: str, history: Array) -> dict[str, float]:
        found = {f"ar{lag}": value for lag, value in enumerate(self.coefficients, 1)}
        found["drift" if self.differenced else "mean"] = float(self.find_mean(history))
        found["volatility"] = self.volatility
        return {f"{name}.{key}": value for key, value in found.items()}


def _recurse(history: Array, coefficients: list[float], steps: Array) -> Array:
    """The history, and then each step plus the coefficients times the values before it."""
    series = np.concatenate([history, steps], axis=-1)
    for place in range(history.shape[-1], series.shape[-1]):
        for lag, coefficient in enumerate(coefficients, 1):
            series[..., place] += coefficient * series[..., place - lag]
    return series


def _whiten(series: Array, partials: Array) -> Array:
    """The independent surprises, of equal variance, in a stationary series whose mean is zero."""
    first, second = partials[0], partials[1:].sum()
    opening = [series[..., :1] * np.sqrt(1 - first**2), series[..., 1:2] - first * series[..., :1]]
    rest = series[..., 2:] - first * (1 - second) * series[..., 1:-1] - second * series[..., :-2]
    return np.concatenate([*(part * np.sqrt(1 - second**2) for part in opening), rest], axis=-1)


def _sum_squared_surprises(series: Array, partials: Array) -> Array:
    surprises, ones = _whiten(np.array([series, np.ones(len(series))]), partials)
    return np.sum((surprises - ones * (surprises @ ones) / (ones @ ones)) ** 2)


def _maximise_profile(series: Array, order: int) -> Array:
    """The inverse hyperbolic tangents of the partial autocorrelations.

    The gradient is taken by a complex step, which has no rounding error, so that every machine
    finds the same optimum. The floor under the squares serves a series with no noise.
    """
    unit, lags = np.eye(order), np.arange(1, order + 1)

    def compute_loss(free: Array) -> Array:
        squares = _sum_squared_surprises(series, np.tanh(free))
        return len(series) * np.log(squares + 1e-16) + 2 * lags @ np.log(np.cosh(free))

    def compute_gradient(free: Array) -> Array:
        return np.imag([compute_loss(free + 1e-30j * way) for way in unit]) / 1e-30

    def evaluate(free: Array) -> Trial[None]:
        return Trial(free, compute_loss(free), None)

    def propose(trial: Trial[None]) -> ScoringStep:
        gradient = compute_gradient(trial.parameters)
        nearby = np.array([compute_gradient(trial.parameters + 1e-6 * way) for way in unit])
        curvatures, directions = np.linalg.eigh((nearby - gradient) / 1e-6)
        move = -directions @ (gradient @ directions / np.maximum(np.abs(curvatures), 1e-6))
        return ScoringStep(limit_move(move, 1), last=np.abs(move).max() < 1e-7, slack=1e-10)

    return minimise_by_scoring(evaluate, propose, evaluate(np.zeros(order)), 50).trial.parameters
