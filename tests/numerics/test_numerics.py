"""The shared likelihood, scoring loop and splines, each against an independent route."""

import numpy as np
import pytest
from scipy import optimize, stats

from gradua.transforms.numerics.likelihood import Likelihood
from gradua.transforms.numerics.scoring import (
    MarquardtDamping,
    ScoringStep,
    Trial,
    limit_move,
    minimise_by_scoring,
)
from gradua.transforms.numerics.splines import evaluate_b_splines, evaluate_natural_splines

EVENTS, EXPOSURE = np.array([0.0, 3, 12, 40]), np.array([50.0, 200, 300, 40])
EXPECTED = np.array([0.4, 4.5, 10, 35])


@pytest.mark.parametrize("binomial", [False, True])
def test_the_likelihood_matches_scipys_distributions(binomial):
    def distribution(expected):
        return stats.binom(EXPOSURE, expected / EXPOSURE) if binomial else stats.poisson(expected)

    likelihood = Likelihood(EVENTS, EXPOSURE, binomial)
    logs = distribution(EXPECTED).logpmf(EVENTS)
    deviances = 2 * (distribution(EVENTS).logpmf(EVENTS) - logs)

    assert likelihood.compute_log_probabilities(EXPECTED) == pytest.approx(logs)
    assert likelihood.compute_variances(EXPECTED) == pytest.approx(distribution(EXPECTED).var())
    assert likelihood.compute_deviances(EXPECTED) == pytest.approx(deviances)
    assert likelihood.sum_deviances(EXPECTED) == pytest.approx(deviances.sum())
    assert likelihood.convert_deviance_to_kernel(deviances.sum()) == pytest.approx(
        likelihood.compute_kernels(EXPECTED).sum()
    )


def test_a_batch_is_damped_fit_by_fit():
    """Newton's method on sqrt(1 + x²) diverges from beyond 1, and needs no help from within it."""
    visited = []

    def evaluate(x):
        visited.append(x[0, 0])
        return Trial(x, np.sqrt(1 + x[:, 0] ** 2), None)

    def propose(trial):
        move = -trial.parameters * (1 + trial.parameters**2)
        return ScoringStep(move, settled=np.abs(move).max() < 1e-12, slack=1e-15)

    descent = minimise_by_scoring(evaluate, propose, evaluate(np.array([[0.5], [7.0]])), 50)

    assert descent.converged
    assert descent.trial.parameters == pytest.approx(np.zeros((2, 1)), abs=1e-12)
    assert visited[1] == visited[2] == -0.125


def test_marquardt_damping_follows_rosenbrocks_valley():
    damping = MarquardtDamping()

    def propose(trial):
        curvatures, directions = np.linalg.eigh(optimize.rosen_hess(trial.parameters))
        pulls = -optimize.rosen_der(trial.parameters) @ directions
        if np.abs(pulls).max() < 1e-8:
            return ScoringStep(pulls, settled=True)
        return damping.propose_step(directions, np.abs(curvatures), pulls)

    def evaluate(x):
        return Trial(x, optimize.rosen(x), None)

    descent = minimise_by_scoring(evaluate, propose, evaluate(np.array([-1.2, 1.0])), 200)

    assert descent.converged
    assert descent.trial.parameters == pytest.approx([1, 1])


@pytest.mark.parametrize(("move", "ending"), [(1.0, "stalled"), (-1.0, "out_of_steps")])
def test_a_search_that_fails_says_how(move, ending):
    def evaluate(x):
        return Trial(x, x[0], None)

    descent = minimise_by_scoring(
        evaluate, lambda _: ScoringStep(np.array([move])), evaluate(np.zeros(1)), 5
    )

    assert descent.ending == ending


def test_a_long_move_is_scaled_and_a_short_one_is_not():
    assert limit_move(np.array([[6.0, -3], [1, 2]]), 3).tolist() == [[3, -1.5], [1, 2]]


def test_cubic_b_splines_take_their_textbook_values_at_a_break():
    basis = evaluate_b_splines(np.array([0.0, 1, 3]), np.arange(4.0), 3)

    assert 6 * basis == pytest.approx(
        np.array([[1, 4, 1, 0, 0, 0], [0, 1, 4, 1, 0, 0], [0, 0, 0, 1, 4, 1]])
    )


def test_natural_splines_pass_through_their_coefficients_and_run_on_straight():
    knots, heights = [0.0, 1, 3, 4], np.array([1.0, 3, 2, 5])

    assert evaluate_natural_splines(np.array(knots), knots) @ heights == pytest.approx(heights)
    beyond = evaluate_natural_splines(np.array([4.0, 5, 6, 7]), knots) @ heights
    assert np.diff(beyond, 2) == pytest.approx([0, 0], abs=1e-12)
