"""What Whittaker-Henderson and P-splines share: their settings, and the way from data to curve."""

from abc import abstractmethod
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from ....errors import FitError
from ...arrays import Array
from ..experience import Experience
from ..grid_curve import GridCurve
from ..method import Estimates, Graduation, Method
from .fits import likelihood_fit, squares_fit
from .infant import can_free_infant, with_infant_knots
from .margins import Margin, Tensor, fixes, knots_for
from .misfit import Likelihood, Squares, telling
from .problem import Problem
from .reml import solve

Order = Annotated[int, Field(ge=1, le=4, strict=True)]
Weight = Annotated[float, Field(gt=0, strict=True)]


class Smoother(Method):
    """Minimises deviance + smoothing × Σ (differences)², along each axis."""

    accepts_bands: ClassVar[bool] = True
    most_dimensions: ClassVar[int] = 2

    objective: Literal["likelihood", "poisson", "binomial", "least_squares"] = "likelihood"
    """`likelihood` smooths log mu, and is Poisson on central exposure and binomial on initial.
    `least_squares` is the classical form: it smooths crude rates, weighted by exposure over its
    mean."""
    order: Order | tuple[Order, Order] = 2
    """The order of the differences that are penalised; or one for age and one for the other
    axis. By default it is 1 along a duration or year that has only two values."""
    smoothing: Weight | tuple[Weight, Weight] | Literal["reml"] = "reml"
    """The weight of the penalty; or one for age and one for the other axis. By default it is
    chosen by restricted maximum likelihood."""
    free_infant: bool | None = None
    """Leave age 0 out of the penalty along age, so that infant mortality neither is smoothed away
    nor bends childhood. By default it is left out when `smoothing` is chosen from the data."""

    @abstractmethod
    def margin(self, axis: int, knots: Array, order: int) -> Margin:
        """The basis and the penalty along one axis: 0 for age, 1 for the other."""

    def graduate(self, experience: Experience) -> Graduation:
        if "order" not in self.model_fields_set and _exposed_values(experience)[1:] == [2]:
            return self.model_copy(update={"order": (2, 1)}).graduate(experience)
        free_infant = self._frees_infant(experience)
        squares = self.objective == "least_squares"
        misfit = Squares(experience) if squares else Likelihood(experience)
        self._check(experience)
        problem = Problem(misfit, self._tensor(experience, free_infant))
        given = None if self.smoothing == "reml" else each_axis(self.smoothing, experience)
        try:
            solution = solve(problem, given)
        except np.linalg.LinAlgError:
            raise FitError(self._no_fit()) from None
        curve, parameters = (squares_fit if squares else likelihood_fit)(problem, solution)
        smoothing = solution.smoothing
        resolved = {"smoothing": as_setting(smoothing), "free_infant": free_infant}
        return Graduation(
            settings=self.model_copy(update=resolved),
            curve=with_infant_knots(curve),
            expected=np.where(experience.exposed, solution.tangent.expected, 0),
            objective=misfit.objective(solution.tangent),
            effective_parameters=parameters,
            estimates=smoothing_estimates(curve, smoothing),
            remark=self._remark(smoothing, parameters, free_infant),
        )

    def _frees_infant(self, experience: Experience) -> bool:
        possible = can_free_infant(experience, each_axis(self.order, experience))
        if self.free_infant and not possible:
            raise FitError(
                "free_infant needs cells for age 0 alone, and enough events both in them and at "
                "older ages to fix a curve. Remove the key."
            )
        return possible and (
            self.smoothing == "reml" if self.free_infant is None else self.free_infant
        )

    def _tensor(self, experience: Experience, free_infant: bool) -> Tensor:
        margins, orders = {}, each_axis(self.order, experience)
        for position, (axis, values) in enumerate(experience.parts.axes.items()):
            if axis == "age" and free_infant:
                older = self.margin(0, knots_for(values[values >= 1]), orders[0])
                margins[axis] = older.after_free_knot(values.min())
            else:
                margins[axis] = self.margin(position, knots_for(values), orders[position])
        return Tensor(margins)

    def _check(self, experience: Experience) -> None:
        needed = "binomial" if experience.initial else "poisson"
        if self.objective in {"poisson", "binomial"} - {needed}:
            kind = "initial" if experience.initial else "central"
            raise FitError(
                f"the exposure is {kind}, so the likelihood is {needed}. Remove the key objective."
            )
        orders = each_axis(self.order, experience)
        counts = _exposed_values(experience)
        for axis, found, order in zip(experience.bounds, counts, orders, strict=True):
            if found <= order:
                raise FitError(
                    f"differences of order {order} need exposure at {order + 1} {axis}s, and there "
                    f'is some at only {found}. Lower the order, or use method = "auto".'
                )
        if not fixes(experience, telling(experience), orders):
            raise FitError(self._no_fit())

    def _no_fit(self) -> str:
        cause = "the events lie in too few cells to fix the curve"
        if self.smoothing != "reml":
            cause += ", or the smoothing is too light for these data"
        return f'the fit does not converge: {cause}. Lower the order, or use method = "auto".'

    def _remark(self, smoothing: Array, parameters: float, free_infant: bool) -> str:
        if self.smoothing != "reml":
            return ""
        weights = " and ".join(f"{weight:.4g}" for weight in smoothing)
        infant = " Age 0 is left out of the penalty along age." if free_infant else ""
        return f"REML chose smoothing {weights}: {parameters:.1f} effective parameters.{infant}"


def _exposed_values(experience: Experience) -> list[int]:
    return [np.unique(starts[experience.exposed]).size for starts, _ in experience.bounds.values()]


def each_axis(setting: Any, experience: Experience) -> tuple[Any, ...]:
    """One value for each axis, from a setting that gives one for all or a pair."""
    axes = len(experience.parts.axes)
    if not isinstance(setting, tuple):
        return (setting,) * axes
    if axes == 1:
        raise FitError(
            f"{list(setting)} gives a value for each of two axes, but this rate is over age alone. "
            "Give one number, or name the second axis in `over`."
        )
    return setting


def as_setting(smoothing: Array) -> float | tuple[float, ...]:
    return float(smoothing[0]) if len(smoothing) == 1 else tuple(smoothing.tolist())


def smoothing_estimates(curve: GridCurve, smoothing: Array) -> Estimates:
    names = [f"smoothing_{axis}" for axis in curve.knots] if len(smoothing) > 1 else ["smoothing"]
    return Estimates(tuple(names), smoothing)
