"""What a fitted model formula says of its terms: relativities, and a test of each term."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import scipy

from ....errors import FitError
from ...variation import Z_95
from .estimation import LawSolution
from .glm import ModelFit
from .model_formula import Term

_LARGEST_LOG = 700


@dataclass(frozen=True)
class Relativity:
    term: str
    level: str
    relativity: float
    lower: float | None = None
    upper: float | None = None


@dataclass(frozen=True)
class TermTest:
    term: str
    df: int
    statistic: float
    p_value: float


def list_relativities(fit: ModelFit) -> Iterator[Relativity]:
    """exp of each coefficient that has a meaning alone, and 1 for each factor's baseline."""
    errors = np.linalg.norm(fit.solution.root, axis=1)
    for term in fit.design.terms:
        if not term or any(variable.kind not in ("factor", "number") for variable in term):
            continue
        name = _label_term(term)
        if len(term) == 1 and term[0].kind == "factor":
            baseline = fit.design.find_baseline(term[0]).label
            if any(column.label == baseline for column in fit.columns):
                continue  # With no intercept, these are the rates themselves.
            yield Relativity(name, baseline, 1.0)
        for column, estimate, se in zip(fit.columns, fit.solution.parameters, errors, strict=True):
            if column.term == term:
                logs = estimate + Z_95 * se * np.array([0, -1, 1])
                yield Relativity(name, column.label, *np.exp(np.minimum(logs, _LARGEST_LOG)))
        empty = (level for level in fit.empty_levels if level.term == term)
        yield from (Relativity(name, level.label, 0.0) for level in empty)


def assess_terms(fit: ModelFit) -> Iterator[TermTest]:
    """Each term is tested after all that do not contain it: Nelder's (1977) type II test.

    The statistic is the likelihood ratio over the variance factor. A fit by amounts has no
    likelihood, so it takes Wald's statistic from the sandwich covariance.
    """
    experience = fit.problem.experience

    @cache
    def refit(places: tuple[int, ...]) -> LawSolution:
        if len(places) == len(fit.columns):
            return fit.solution
        names = [fit.columns[place].label for place in places]
        return replace(fit.law, design=fit.law.design[..., list(places)], names=names).solve()

    for term in filter(None, fit.design.terms):
        within = tuple(n for n, c in enumerate(fit.columns) if not set(term) < set(c.term))
        own = np.array([fit.columns[n].term == term for n in within], bool)
        if own.all() or not own.any():
            continue
        try:
            larger = refit(within)
            if experience.dispersions is None:
                smaller = refit(tuple(np.array(within)[~own].tolist()))
                statistic = 2 * max(smaller.loss - larger.loss, 0) / experience.variance_factor
            else:
                normals = np.linalg.lstsq(larger.root[own], larger.parameters[own], rcond=0)[0]
                statistic = float(normals @ normals)
        except FitError:
            continue
        df = int(own.sum())
        yield TermTest(_label_term(term), df, statistic, float(scipy.special.chdtrc(df, statistic)))


def _label_term(term: Term) -> str:
    return ":".join(variable.label for variable in term)
