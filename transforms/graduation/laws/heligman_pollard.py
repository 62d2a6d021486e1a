"""The law of Heligman and Pollard (1980), for the whole of life."""

import math
from collections.abc import Iterator
from typing import Literal

import numpy as np

from ....errors import FitError
from ...arrays import Array
from ..experience import Experience
from ..method import Graduation
from .estimation import Law, LawProblem, note_limits, restate_parameters
from .search import Model

_FORMULA = "1 / (1 + 1 / (A**((age + B)**C) + D * exp(-E * log(age / F)**2) + G * H**age))"
_LIMITS = {
    "A": (1e-8, 0.9),
    "B": (1e-8, 1),
    "C": (1e-3, 1),
    "D": (1e-9, 0.5),
    "E": (0.1, 200),
    "F": (10, 110),
    "G": (1e-12, 0.1),
    "H": (1, 2),
}
_OLDEST_FIRST_AGE = 5
_YOUNGEST_LAST_AGE = 40


class HeligmanPollard(Law):
    """q / (1 - q) = A^((age + B)^C) + D exp(-E ln(age / F)^2) + G H^age.

    The terms are childhood, the accident hump and senescence. The data must span all three.
    """

    method: Literal["heligman_pollard"] = "heligman_pollard"

    def graduate(self, experience: Experience) -> Graduation:
        problem = LawProblem(experience, "q", self.objective, self.name, "Use makeham or auto.")
        names = list(_LIMITS)
        problem.check_enough_cells(len(names))
        ages = problem.average_by_cell(problem.nodes.age[..., None])[:, 0]
        if ages.min() > _OLDEST_FIRST_AGE or ages.max() < _YOUNGEST_LAST_AGE:
            missing = "A, B and C" if ages.min() > _OLDEST_FIRST_AGE else "G and H"
            raise FitError(
                f"the data cannot determine {missing} in {self.name}, which needs ages from "
                f"infancy to {_YOUNGEST_LAST_AGE} or more. {problem.advice}"
            )
        law = _build_model(problem.nodes.age)
        lower, upper = np.log(list(_LIMITS.values())).T
        solution = problem.solve(law, _guess_starts(problem, ages), names, lower, upper)
        solution = restate_parameters(solution, names, [f"exp({name})" for name in names])
        return note_limits(problem.build_graduation(self, _FORMULA, names, solution), solution)


def _build_model(ages: Array) -> Model:
    """q and its derivatives in the logarithms of A to H.

    They are written out because a fit takes hundreds of steps, and differentiating the formula
    would take most of its time.
    """
    log_ages = np.log(np.maximum(ages, 1e-100))

    def model(logarithms: Array) -> tuple[Array, Array]:
        log_a, log_b, log_c, log_d, log_e, log_f, log_g, log_h = logarithms.tolist()
        b, c, e = math.exp(log_b), math.exp(log_c), math.exp(log_e)
        shifted, from_peak = ages + b, log_ages - log_f
        power = shifted**c
        childhood = np.exp(log_a * power)
        hump = np.exp(log_d - e * from_peak**2)
        senescence = np.exp(log_g + log_h * ages)
        by_a = childhood * power
        by_power, by_peak = by_a * (log_a * c), hump * from_peak * e
        odds_slopes = np.array(
            [
                by_a,
                by_power * b / shifted,
                by_power * np.log(shifted),
                hump,
                -by_peak * from_peak,
                2 * by_peak,
                senescence,
                senescence * ages,
            ]
        )
        odds = childhood + hump + senescence
        surviving = 1 / (1 + odds)
        return odds * surviving, (odds_slopes * surviving**2).transpose(1, 2, 0)

    return model


def _guess_starts(problem: LawProblem, ages: Array) -> Iterator[Array]:
    """Each term's level is read from its own ages; the shape of the hump is tried several ways."""
    events, exposure = problem.objective.events + 0.5, problem.objective.exposure

    def rate_near(age: float) -> float:
        nearest = np.argsort(np.abs(ages - age))[: 2 if age < 5 else 5]
        return float(np.exp(np.log(events / exposure)[nearest].mean()))

    old = ages >= min(50, np.sort(ages)[-3])
    growth, level = np.polyfit(ages[old], np.log(events / exposure)[old], 1, w=np.sqrt(events[old]))
    childhood, hump = min(rate_near(2), 0.1), rate_near(22) / 2
    for shift, width, peak in (
        (0.01, 10, 20),
        (0.5, 10, 20),
        (0.1, 3, 25),
        (0.1, 30, 19),
        (0.01, 1.5, 45),
    ):
        yield np.append(np.log([childhood, shift, 0.11, hump, width, peak]), [level, growth])
    # Where a nation's hump is slight, the term may serve better to bend the oldest ages.
    yield np.append(np.log([childhood, 0.1, 0.2, rate_near(110), 25, 100]), [level, growth])
