"""Where a continuous model's probabilities are less exact than its rates, and by how much."""

from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...transforms.multistate.collocation import Collocation
from ...transforms.multistate.continuous import ContinuousModel
from ...transforms.multistate.lives import Lives
from ...transforms.multistate.spikes import estimate_first_instant_hazard
from ...transforms.rates.domain import SLACK
from .publish import Publication

_MOST_ERROR, _MOST_ERROR_UNWARNED = 1e-2, 1e-4


def check_accuracy(publication: Publication) -> None:
    """On the lives published, as they enter each state."""
    model, lives = publication.model, publication.lives
    assert isinstance(model, ContinuousModel)
    lives = replace(lives, in_state=np.zeros(lives.shape))
    for text in _check_first_instants(model, lives):
        publication.note("caution:first_instant", text)
    for text in _check_certain_exits(model, lives):
        publication.note("caution:certain_exits", text)
    if not isinstance(model.solver, Collocation):
        publication.note(*_describe_solver_error(model, lives))


def _check_first_instants(model: ContinuousModel, lives: Lives) -> list[str]:
    """No step is shorter than 1e-9 years, so the exits before then are partly missed."""
    found = []
    for state in sorted(model.timed_states):
        missed = estimate_first_instant_hazard(model, state, lives).max(initial=0)
        cause = f"the exits from '{model.states[state]}' rise so steeply towards duration 0 that"
        mend = "Bound the duration in the formula, as in max(duration, 1 / 365)."
        if missed > _MOST_ERROR:
            raise InputError(f"{cause} they cannot be followed. {mend}")
        if missed > _MOST_ERROR_UNWARNED:
            found.append(
                f"Probabilities can be out by {missed:.0e}: {cause} some are missed. {mend}"
            )
    return found


def _check_certain_exits(model: ContinuousModel, lives: Lives) -> list[str]:
    """Two infinite intensities have no ratio. By the year's end a q of 1 gives one, even if udd."""
    found = []
    for state in model.live:
        exits = model.exits(state)
        certain = model.forces.of_exits(exits, lives.later(1 - 2 * SLACK), False) > 0.1 / SLACK
        if (tied := certain.sum(axis=0) > 1).any():
            moves = np.array(exits)[certain[:, tied.argmax()]]
            reached = " and ".join(f"'{model.states[model.moves[move][1]]}'" for move in moves)
            found.append(
                f"At age {lives.age[tied][0]:g} the moves from '{model.states[state]}' to "
                f"{reached} each have a q of 1, so they share its lives equally. To close the "
                "table, give a closing age to mortality alone."
            )
    return found


def _describe_solver_error(model: ContinuousModel, lives: Lives) -> tuple[str, str]:
    """A classical scheme can be far out on fast rates, and still give valid probabilities."""
    exact = replace(model, solver=Collocation()).matrix(lives)
    errors = np.abs(model.matrix(lives) - exact).max(axis=(1, 2))
    text = (
        f"The `solver` is out by up to {errors.max():.1g} in a one-year probability, at age "
        f"{lives.age[errors.argmax()]:g}."
    )
    if errors.max() <= _MOST_ERROR_UNWARNED:
        return "assumption", text
    return "caution:solver_error", f"{text} Shorten `step`, or leave out `solver` and `step`."
