"""Fit under each prior, and average the curves by how well each prior predicted the data.

A prior's evidence is its marginal likelihood, by Laplace's method. One Newton step from a
pilot curve screens every prior, and the likeliest are then fitted in full.
"""

from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from ...arrays import Array
from ...numerics.banded import get_lapack_routine
from ...numerics.likelihood import TINY
from ...numerics.scoring import ScoringStep, Trial, minimise_by_scoring
from ..experience import Experience
from ..grid_curve import find_neighbours
from ..penalised.misfit import Misfit
from .priors import Mixture

FINALISTS = 12
LEAST_LOG_ODDS = -5.0
"""Against the likeliest prior, for another to be a finalist."""
TAPER = 0.2
"""The last finalists fade out over this much of log odds, so that the curve never jumps."""
BAND_POWER = 0.6
"""The band flattens the weights to this power, as the true curve may suit none of the priors."""
MOST_STEPS = 300
LONGEST_STEP = 2.5
SETTLED = 0.15
"""A Newton step in log mu this short leaves an error of about a hundredth at most."""
SETTLED_IN_BANDS = 1e-6
"""Steps converge more slowly on bands, and an open band is refitted until nothing moves."""


@dataclass(frozen=True)
class AveragedCurve:
    """The weighted mean of the finalists' curves, with a root of its covariance."""

    log_mu: Array
    root: Array
    expected: Array
    objective: float
    effective_parameters: float
    weights: dict[int, float]
    """A finalist's place among the priors -> its posterior probability."""


@dataclass(frozen=True)
class PriorFits:
    """The curve under each of several priors."""

    coefficients: Array
    deviance: Array
    """Over the variance factor."""
    log_prior: Array
    """The prior's weight, its density at the curve, and the volume of the posterior."""
    factors: Array
    """Upper Cholesky factors of the posterior precisions."""
    information: Array

    @property
    def log_evidence(self) -> Array:
        return self.log_prior - self.deviance / 2


class Averaging:
    """One experience under many priors. Its methods raise `LinAlgError` if a fit never settles."""

    def __init__(self, experience: Experience, mixture: Mixture) -> None:
        self.experience, self.mixture, self.misfit = experience, mixture, Misfit(experience)
        ages, basis = experience.parts.age, mixture.basis
        if not np.array_equal(ages, mixture.knots):
            basis = sum(
                basis[i] * share[:, None] for i, share in find_neighbours(mixture.knots, ages)
            )
        self.design = np.asfortranarray(basis)

    def screen_priors(self) -> PriorFits:
        """The first prior is a supple one that suits any data, and gives the pilot curve."""
        pilot = self._fit_priors(np.array([0]), self._guess_coefficients()[None]).coefficients
        fits = self._take_newton_step(slice(None), pilot)
        # Where events are few a prior may lie far from the pilot, so its deviance is measured.
        measured = self.misfit.compute_tangent(fits.coefficients @ self.design.T).deviance
        return replace(fits, deviance=measured / self.experience.variance_factor)

    def average_curves(self) -> AveragedCurve:
        screened = self.screen_priors()
        best, shares = _pick_finalists(screened.log_evidence)
        fits = self._fit_priors(best, screened.coefficients[best])
        log_odds = fits.log_evidence - fits.log_evidence.max()
        odds = shares * np.exp([log_odds, BAND_POWER * log_odds])
        weights, flattened = odds / odds.sum(axis=1, keepdims=True)
        mean, covariances = weights @ fits.coefficients, _invert_factors(fits.factors)
        gaps = fits.coefficients - mean
        covariance = np.tensordot(flattened, covariances, 1) + (gaps.T * flattened) @ gaps
        parameters = weights @ np.einsum("kij,kij->k", covariances, fits.information)
        shift = self._balance_total(self.design @ mean)
        tangent = self.misfit.compute_tangent(self.design @ mean + shift)
        return AveragedCurve(
            log_mu=self.mixture.basis @ mean + shift,
            root=self.mixture.basis @ np.linalg.cholesky(covariance),
            expected=tangent.expected,
            objective=self.misfit.report_objective(tangent),
            effective_parameters=max(float(parameters), 1.0),
            weights=dict(zip(best.tolist(), weights.tolist(), strict=True)),
        )

    def _guess_coefficients(self) -> Array:
        """Log crude rates, smoothed by the pilot's prior. Cells without events are left out."""
        data, mixture = self.experience, self.mixture
        crude = np.log(data.crude + TINY)[data.part_cell]
        weight = (data.events / data.variance_factor / np.bincount(data.part_cell))[data.part_cell]
        weighted = self.design.T * weight
        right = weighted @ (crude - self.design @ mixture.means[0])
        return (
            mixture.means[0]
            + get_lapack_routine("posv")(weighted @ self.design + mixture.precisions[0], right)[1]
        )

    def _fit_priors(self, priors: Array, start: Array) -> PriorFits:
        """Fit under each of these priors, all in one batch."""
        settled = SETTLED_IN_BANDS if self.experience.banded else SETTLED
        counts = count()

        def evaluate(coefficients: Array) -> Trial[PriorFits]:
            fits = self._take_newton_step(priors, coefficients)
            return Trial(coefficients, fits.deviance, fits)

        def propose(trial: Trial[PriorFits]) -> ScoringStep:
            moves = trial.detail.coefficients - trial.parameters
            lengths = np.abs(moves @ self.design.T).max(axis=1, keepdims=True)
            damping = np.maximum(1 + next(counts) // 20, lengths / LONGEST_STEP)
            # The recipe fixes this path: steps shrink as they go on, and none is ever refused.
            return ScoringStep(moves / damping, lengths.max() < settled, slack=np.inf)

        descent = minimise_by_scoring(evaluate, propose, evaluate(start), MOST_STEPS)
        if not descent.converged:
            raise np.linalg.LinAlgError
        return descent.trial.detail

    def _take_newton_step(self, priors: Array | slice, start: Array) -> PriorFits:
        """One Newton step under each prior, from its own start or from one that all share."""
        means, phi = self.mixture.means[priors], self.experience.variance_factor
        tangent = self.misfit.compute_tangent(start @ self.design.T)
        jacobian = self.experience.by_cell(self.design.T * (tangent.slopes / phi**0.5)[:, None])
        information = jacobian @ jacobian.transpose(0, 2, 1)
        score = (jacobian @ tangent.residuals[:, :, None])[:, :, 0] / phi**0.5
        gaps = means - start
        pull = score - (information @ gaps[:, :, None])[:, :, 0]
        factors, moves = self.mixture.precisions[priors] + information, pull.copy()
        solve_in_place = get_lapack_routine("posv")
        for factor, move in zip(factors.transpose(0, 2, 1), moves, strict=True):
            # Flags: lower, overwrite_a, overwrite_b. Naming them adds a fifth to the time.
            if solve_in_place(factor, move, 1, 1, 1)[2]:
                raise np.linalg.LinAlgError
        steps = gaps + moves
        left = score - (information @ steps[:, :, None])[:, :, 0]
        # At the maximum, the score that is left balances the pull of the prior.
        strain = (left * moves).sum(axis=1)
        volume = np.log(factors.diagonal(axis1=1, axis2=2)).sum(axis=1)
        return PriorFits(
            coefficients=means + moves,
            deviance=tangent.deviance / phi - ((score + left) * steps).sum(axis=1),
            log_prior=self.mixture.log_weights[priors] - strain / 2 - volume,
            factors=factors,
            information=information,
        )

    def _balance_total(self, log_mu: Array) -> float:
        """The small shift of log mu after which expected events total the actual."""
        data, shift = self.experience, 0.0
        for _ in range(8 if data.initial else 1):
            mu = np.exp(log_mu + shift)
            expected = (-np.expm1(-mu) if data.initial else mu) @ data.part_exposure_years
            shift += float(np.log(data.events.sum() / expected))
        return shift


def _pick_finalists(log_evidence: Array) -> tuple[Array, Array]:
    """The likeliest priors, and the share of its weight that each keeps."""
    odds = log_evidence - log_evidence.max()
    ranked = np.argsort(-odds)
    cut = min(max(odds[ranked[FINALISTS]], LEAST_LOG_ODDS), -TAPER)
    best = ranked[odds[ranked] > cut]
    return best, np.minimum((odds[best] - cut) / TAPER, 1)


def _invert_factors(factors: Array) -> Array:
    halves = np.array([get_lapack_routine("potri")(factor.T, lower=1)[0].T for factor in factors])
    halves *= np.tri(len(halves[0])).T - np.eye(len(halves[0])) / 2
    return halves + halves.transpose(0, 2, 1)
