"""The methods that graduate prevalence, and their settings."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from ...errors import FitError
from ..settings import Settings
from .curve import GompertzMakeham, NaturalSpline, Polynomial, ShareCurve
from .kernel import Estimator, build_kernel_weights, score_left_out_cells, smooth_shares
from .regression import regress_shares
from .survey import Survey

MOST_TRIED_KNOTS = 8
MOST_TRIED_TERMS = 4


@dataclass(frozen=True)
class ShareFit:
    """One survey's curve."""

    curve: ShareCurve
    objective: float | None
    effective_parameters: float


class ShareMethod(Settings, ABC):
    @property
    def name(self) -> str:
        return dict(self)["method"]

    @abstractmethod
    def resolve_settings(self, surveys: Sequence[Survey]) -> Sequence[Self]:
        """The settings to compare, each with every automatic choice made."""

    @abstractmethod
    def fit(self, survey: Survey) -> ShareFit:
        """Fit resolved settings, or raise `FitError`."""


class MultinomialLogit(ShareMethod):
    """log(share of a state / share of the first) is a natural spline or a polynomial in age."""

    method: Literal["multinomial"] = "multinomial"
    knots: Annotated[int, Field(ge=2, le=30)] | tuple[float, ...] | None = None
    """The spline's knots, both ends included: how many, or their ages. 2 is a straight line.
    Without `knots` or `degree`, BIC chooses from 2 to 8."""
    degree: Annotated[int, Field(ge=0, le=8)] | None = None
    """The degree of a polynomial in (age - centre) / scale, in place of the spline."""
    centre: float = 0
    """With `degree`: the age at which the polynomial's variable is 0."""
    scale: PositiveFloat = 1
    """With `degree`: the years in one unit of that variable."""

    @model_validator(mode="after")
    def _check_one_shape(self) -> Self:
        if self.knots is not None and self.degree is not None:
            raise ValueError("give `knots` for a spline or `degree` for a polynomial, not both")
        if self.degree is None and (self.centre, self.scale) != (0, 1):
            raise ValueError("`centre` and `scale` belong to a polynomial. Give its `degree`")
        if isinstance(self.knots, tuple) and (not self.knots[1:] or min(np.diff(self.knots)) <= 0):
            raise ValueError("`knots` must be two or more ages, rising")
        return self

    def resolve_settings(self, surveys: Sequence[Survey]) -> Sequence[Self]:
        if self.degree is not None or isinstance(self.knots, tuple):
            return [self]
        ages = np.unique(np.concatenate([survey.mean_ages for survey in surveys]))
        counts = [self.knots] if self.knots else _list_term_counts(surveys, MOST_TRIED_KNOTS)
        placed = (np.quantile(ages, np.linspace(0, 1, count)).round(3) for count in counts)
        return [self.model_copy(update={"knots": tuple(knots.tolist())}) for knots in placed]

    def fit(self, survey: Survey) -> ShareFit:
        if isinstance(self.knots, tuple):
            basis = NaturalSpline(self.knots)
        else:
            basis = Polynomial((self.degree or 0) + 1, self.centre, self.scale)
        curve, objective = regress_shares(survey, basis, "multinomial")
        return ShareFit(curve, objective, curve.coefficients.size)


class ShareGM(ShareMethod):
    """Each state's share is GM(r, s) in age, floored at zero. Nothing keeps their sum under 1."""

    method: Literal["gm"] = "gm"
    r: int = Field(0, ge=0, le=6)
    """Terms outside the exponential: a0, a1, ..."""
    s: Annotated[int, Field(ge=0, le=9)] | None = None
    """Terms inside it: k0, k1, ... Without it, BIC chooses from 2 to 4."""
    basis: Literal["power", "chebyshev"] = "power"
    """The polynomials in y = (age - centre) / scale."""
    centre: float = 0
    """The age at which y is 0."""
    scale: PositiveFloat = 1
    """The years in one unit of y."""
    objective: Literal["likelihood", "least_squares"] = "likelihood"
    """Each state's binomial likelihood, or unweighted least squares on its crude shares."""

    @model_validator(mode="after")
    def _check_identified(self) -> Self:
        if self.r == self.s == 0:
            raise ValueError("r and s are both 0, which leaves no formula. Try s = 2")
        if self.r > 0 and self.s == 1:
            raise ValueError("with s = 1, a0 and exp(k0) are the same constant. Use s = 0 or s = 2")
        return self

    def resolve_settings(self, surveys: Sequence[Survey]) -> Sequence[Self]:
        counts = _list_term_counts(surveys, MOST_TRIED_TERMS) if self.s is None else [self.s]
        return [self.model_copy(update={"s": count}) for count in counts]

    def fit(self, survey: Survey) -> ShareFit:
        assert self.s is not None
        basis = Polynomial(self.s, self.centre, self.scale, self.basis)
        if self.r:
            basis = GompertzMakeham(self.s, self.centre, self.scale, self.basis, self.r)
        objective = "binomial" if self.objective == "likelihood" else "least_squares"
        curve, value = regress_shares(survey, basis, objective)
        return ShareFit(curve, value, curve.coefficients.size)


class ShareKernel(ShareMethod):
    """A kernel average of the crude shares. It flattens at the youngest and oldest ages."""

    method: Literal["kernel"] = "kernel"
    estimator: Estimator = "copas_haberman"
    """Copas-Haberman weighs each age by its people; Nadaraya-Watson weighs all alike."""
    kernel: Literal["normal", "laplace"] = "normal"
    """exp(-u²/2) or exp(-|u|), with u the gap in age over the bandwidth."""
    bandwidth: PositiveFloat | Literal["leave_one_out"] = "leave_one_out"
    """In years, or chosen by the deviance of each cell when it is left out."""

    def resolve_settings(self, surveys: Sequence[Survey]) -> Sequence[Self]:
        if self.bandwidth != "leave_one_out":
            return [self]

        def score(bandwidth: float) -> float:
            return sum(
                score_left_out_cells(
                    s, build_kernel_weights(s, self.estimator, self.kernel, bandwidth)
                )
                for s in surveys
            )

        _list_term_counts(surveys, 2)
        least = max(np.median(np.diff(np.sort(s.mean_ages))) for s in surveys) / 2
        tried = np.geomspace(max(least, 0.5), 30, 40).round(2).tolist()
        return [self.model_copy(update={"bandwidth": min(tried, key=score)})]

    def fit(self, survey: Survey) -> ShareFit:
        assert not isinstance(self.bandwidth, str)
        weights = build_kernel_weights(survey, self.estimator, self.kernel, self.bandwidth)
        curve, trace = smooth_shares(survey, weights)
        return ShareFit(curve, None, trace)


METHODS: dict[str, type[ShareMethod]] = {
    "multinomial": MultinomialLogit,
    "gm": ShareGM,
    "kernel": ShareKernel,
}


def _list_term_counts(surveys: Sequence[Survey], most: int) -> range:
    """Numbers of terms to compare. Beyond a line, each must leave the fit some freedom."""
    cells = min(len(survey.mean_ages) for survey in surveys)
    if cells < 2:
        raise FitError("one age cannot give a curve. Supply more, or give `shares` instead.")
    return range(2, max(2, min(most, cells - 2)) + 1)
