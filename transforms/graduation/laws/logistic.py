"""Laws under which mortality levels off at the oldest ages."""

from dataclasses import dataclass
from itertools import product
from typing import Literal

import numpy as np

from ...formulas import Formula
from ..experience import Experience
from ..method import Graduation
from .estimation import Law, LawProblem, build_formula_model, note_limits, restate_parameters
from .linear import LinearLaw


class Kannisto(Law):
    """mu = a exp(b age) / (1 + a exp(b age)), which tends to 1 (Thatcher and others, 1998)."""

    method: Literal["kannisto"] = "kannisto"

    def graduate(self, experience: Experience) -> Graduation:
        problem = LawProblem(experience, "mu", self.objective, self.name)
        design = problem.nodes.age[..., None] ** np.arange(2)
        solution = LinearLaw(problem, design, ("a", "b"), "logit").solve()
        solution = restate_parameters(solution, ("log_a", "b"), ("exp(log_a)", "b"))
        return problem.build_graduation(
            self, "1 / (1 + 1 / (a * exp(b * age)))", ("a", "b"), solution
        )


class Perks(Law):
    """mu = (A + B c^age) / (1 + D c^age), with A and D not negative (Perks, 1932)."""

    method: Literal["perks"] = "perks"

    def graduate(self, experience: Experience) -> Graduation:
        return _PERKS.graduate(self, experience)


class Beard(Law):
    """mu = A + B c^age / (F c^(-2 age) + 1 + D c^age), with A, D and F not negative."""

    method: Literal["beard"] = "beard"
    form: Literal["full", "simple"] = "full"
    """The simple form has A = F = 0: Gompertz's law with gamma frailty (Beard, 1959)."""

    def graduate(self, experience: Experience) -> Graduation:
        return (_BEARD if self.form == "full" else _SIMPLE_BEARD).graduate(self, experience)


@dataclass(frozen=True)
class _LogisticForm:
    """A law that is Gompertz's, B c^age, when its other parameters are zero."""

    names: tuple[str, ...]
    published: str
    working: str
    """The same, with age measured from the mean age at the event, and B and c as logarithms."""

    def graduate(self, settings: Law, experience: Experience) -> Graduation:
        advice = "Use kannisto or gompertz, which have two parameters, or auto."
        problem = LawProblem(experience, "mu", settings.objective, settings.name, advice)
        problem.check_enough_cells(len(self.names))
        ages = problem.average_by_cell(problem.nodes.age[..., None])[:, 0]
        middle = float(np.average(ages, weights=problem.objective.events))
        law = build_formula_model(
            Formula(self.working), self.names, {"age": problem.nodes.age - middle}
        )
        lower = np.array([-np.inf if name in "Bc" else 0 for name in self.names])
        solution = problem.solve(law, self._guess_starts(problem, middle), self.names, lower)
        from_birth = {
            "A": "A",
            "B": f"exp(B - c * {middle})",
            "c": "exp(c)",
            "D": f"D * exp(-c * {middle})",
            "F": f"F * exp(2 * c * {middle})",
        }
        solution = restate_parameters(
            solution, self.names, [from_birth[name] for name in self.names]
        )
        graduation = problem.build_graduation(settings, self.published, self.names, solution)
        return note_limits(graduation, solution)

    def _guess_starts(self, problem: LawProblem, middle: float) -> list[np.ndarray]:
        design = (problem.nodes.age[..., None] - middle) ** np.arange(2)
        gompertz = LinearLaw(problem, design, ("B", "c"))
        level, growth = gompertz.solve().parameters
        choices = {
            "A": (0, np.exp(level) / 10),
            "B": (level,),
            "c": (growth, 1.5 * growth),
            "D": (0, 0.3),
            "F": (0, 0.01),
        }
        return [np.array(start) for start in product(*(choices[name] for name in self.names))]


_PERKS = _LogisticForm(
    ("A", "B", "c", "D"),
    "(A + B * c**age) / (1 + D * c**age)",
    "(A + exp(B + c * age)) / (1 + D * exp(c * age))",
)
_BEARD = _LogisticForm(
    ("A", "B", "c", "D", "F"),
    "A + B * c**age / (F * c**(-2 * age) + 1 + D * c**age)",
    "A + exp(B + c * age) / (F * exp(-2 * c * age) + 1 + D * exp(c * age))",
)
_SIMPLE_BEARD = _LogisticForm(
    ("B", "c", "D"), "B * c**age / (1 + D * c**age)", "exp(B + c * age) / (1 + D * exp(c * age))"
)
