"""Whittaker-Henderson graduation (Whittaker, 1923; Henderson, 1924).

P-splines differ from it only in their basis, so the two share `PenalisedSmoother`.
"""

from abc import abstractmethod
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from ....errors import FitError
from ...arrays import Array
from ..experience import Experience
from ..grid_curve import GridCurve
from ..method import Estimates, Graduation, Method
from .curve import make_likelihood_curve, make_squares_curve
from .infant import add_infant_knots, can_free_infant
from .margins import Margin, Tensor, can_fix_polynomials, choose_knots, make_difference_margin
from .misfit import Misfit, SquaredMisfit, flag_informative_cells
from .regression import PenalisedRegression
from .reml import fit_penalised

Order = Annotated[int, Field(ge=1, le=4, strict=True)]
Weight = Annotated[float, Field(gt=0, strict=True)]


class PenalisedSmoother(Method):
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
    def make_margin(self, axis: int, knots: Array, order: int) -> Margin:
        """The basis and the penalty along one axis: 0 for age, 1 for the other."""

    def graduate(self, experience: Experience) -> Graduation:
        if "order" not in self.model_fields_set and _count_exposed_values(experience)[1:] == [2]:
            return self.model_copy(update={"order": (2, 1)}).graduate(experience)
        free_infant = self._frees_infant(experience)
        squares = self.objective == "least_squares"
        misfit = SquaredMisfit(experience) if squares else Misfit(experience)
        self._check_experience(experience)
        problem = PenalisedRegression(misfit, self._make_tensor(experience, free_infant))
        given = None if self.smoothing == "reml" else expand_to_axes(self.smoothing, experience)
        try:
            solution = fit_penalised(problem, given)
        except np.linalg.LinAlgError:
            raise FitError(self._explain_failure()) from None
        curve, parameters = (make_squares_curve if squares else make_likelihood_curve)(
            problem, solution
        )
        smoothing = solution.smoothing
        resolved = {"smoothing": _convert_to_setting(smoothing), "free_infant": free_infant}
        return Graduation(
            settings=self.model_copy(update=resolved),
            curve=add_infant_knots(curve),
            expected=np.where(experience.exposed, solution.tangent.expected, 0),
            objective=misfit.report_objective(solution.tangent),
            effective_parameters=parameters,
            estimates=label_smoothing(curve, smoothing),
            remark=self._describe_choice(smoothing, parameters, free_infant),
        )

    def _frees_infant(self, experience: Experience) -> bool:
        possible = can_free_infant(experience, expand_to_axes(self.order, experience))
        if self.free_infant and not possible:
            raise FitError(
                "free_infant needs cells for age 0 alone, and enough events both in them and at "
                "older ages to fix a curve. Remove the key."
            )
        return possible and (
            self.smoothing == "reml" if self.free_infant is None else self.free_infant
        )

    def _make_tensor(self, experience: Experience, free_infant: bool) -> Tensor:
        margins, orders = {}, expand_to_axes(self.order, experience)
        for position, (axis, values) in enumerate(experience.parts.axes.items()):
            if axis == "age" and free_infant:
                older = self.make_margin(0, choose_knots(values[values >= 1]), orders[0])
                margins[axis] = older.prepend_free_knot(values.min())
            else:
                margins[axis] = self.make_margin(position, choose_knots(values), orders[position])
        return Tensor(margins)

    def _check_experience(self, experience: Experience) -> None:
        needed = "binomial" if experience.initial else "poisson"
        if self.objective in {"poisson", "binomial"} - {needed}:
            kind = "initial" if experience.initial else "central"
            raise FitError(
                f"the exposure is {kind}, so the likelihood is {needed}. Remove the key objective."
            )
        orders = expand_to_axes(self.order, experience)
        counts = _count_exposed_values(experience)
        for axis, found, order in zip(experience.bounds, counts, orders, strict=True):
            if found <= order:
                raise FitError(
                    f"differences of order {order} need exposure at {order + 1} {axis}s, and there "
                    f'is some at only {found}. Lower the order, or use method = "auto".'
                )
        if not can_fix_polynomials(experience, flag_informative_cells(experience), orders):
            raise FitError(self._explain_failure())

    def _explain_failure(self) -> str:
        cause = "the events lie in too few cells to fix the curve"
        if self.smoothing != "reml":
            cause += ", or the smoothing is too light for these data"
        return f'the fit does not converge: {cause}. Lower the order, or use method = "auto".'

    def _describe_choice(self, smoothing: Array, parameters: float, free_infant: bool) -> str:
        if self.smoothing != "reml":
            return ""
        weights = " and ".join(f"{weight:.4g}" for weight in smoothing)
        infant = " Age 0 is left out of the penalty along age." if free_infant else ""
        return f"REML chose smoothing {weights}: {parameters:.1f} effective parameters.{infant}"


class Whittaker(PenalisedSmoother):
    """Whittaker-Henderson: a value for each age, with a penalty on their differences."""

    method: Literal["whittaker"] = "whittaker"

    def make_margin(self, axis: int, knots: Array, order: int) -> Margin:
        return make_difference_margin(knots, order)


def _count_exposed_values(experience: Experience) -> list[int]:
    return [np.unique(starts[experience.exposed]).size for starts, _ in experience.bounds.values()]


def expand_to_axes(setting: Any, experience: Experience) -> tuple[Any, ...]:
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


def _convert_to_setting(smoothing: Array) -> float | tuple[float, ...]:
    return float(smoothing[0]) if len(smoothing) == 1 else tuple(smoothing.tolist())


def label_smoothing(curve: GridCurve, smoothing: Array) -> Estimates:
    names = [f"smoothing_{axis}" for axis in curve.knots] if len(smoothing) > 1 else ["smoothing"]
    return Estimates(tuple(names), smoothing)
