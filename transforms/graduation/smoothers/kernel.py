"""Kernel graduation (Copas and Haberman, 1983; Gavin, Haberman and Verrall, 1994)."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np
from pydantic import PositiveFloat

from ....errors import FitError
from ...arrays import Array
from ...rates.domain import SLACK, Points
from ..experience import Experience
from ..grid_curve import GridCurve
from ..method import Graduation
from ..penalised.infant import add_infant_knots
from .bandwidth import (
    BandwidthRule,
    KernelSmoother,
    choose_bandwidths,
    describe_bandwidths,
    label_bandwidths,
    list_bandwidths,
    measure_prediction_error,
    warn_of_distant_events,
)
from .grid import convert_to_log_mu, convert_to_rates, place_knots

_MOST_SOURCES_OF_ERROR = 400
_MOST_KNOTS = 60_000


class Kernel(KernelSmoother):
    """A weighted mean of nearby crude rates.

    It is biased upwards where the rate is convex, and towards the middle at the ends of the table.
    A band of ages counts as one crude rate at its mean age, and log mu runs straight between those.
    """

    accepts_bands: ClassVar[bool] = True
    most_dimensions: ClassVar[int] = 2

    method: Literal["kernel"] = "kernel"
    estimator: Literal["copas_haberman", "nadaraya_watson"] = "copas_haberman"
    """Weighted events over weighted exposure, or the weighted mean of the crude rates."""
    bandwidth: PositiveFloat | tuple[PositiveFloat, PositiveFloat] | BandwidthRule = (
        "leave_one_out_deviance"
    )
    """In years: a number, or one for each dimension. Or the one that best predicts each cell from
    the others, by the squared error in its crude rate (leave_one_out) or by its deviance."""

    def graduate(self, experience: Experience) -> Graduation:
        lattice = _Lattice(self, experience)
        widths, error, remark = self._resolve_bandwidths(lattice)
        kernels = lattice.build_kernels(widths)
        pooled = _apply_kernels(kernels, lattice.weights)
        rates = _apply_kernels(kernels, lattice.weighted_rates) / pooled
        at = Points.of(**dict(zip(lattice.knots, np.ix_(*lattice.knots.values()), strict=True)))
        fix = "Widen the bandwidth, narrow `fit_ages`, or use auto."
        log_mu = convert_to_log_mu(rates, at, experience, self.name, fix)
        root = lattice.find_covariance_root(
            kernels, rates, pooled * convert_to_rates(log_mu, experience)[1]
        )
        curve = GridCurve(lattice.knots, log_mu.ravel(), root)
        by_part = convert_to_rates(np.log(curve.mu(experience.parts)), experience)[0]
        resolved = widths[0] if len(widths) == 1 else tuple(widths)
        return Graduation(
            settings=self.model_copy(update={"bandwidth": resolved}),
            curve=add_infant_knots(curve),
            expected=experience.expected(by_part),
            objective=error,
            effective_parameters=float(np.sum(lattice.weights / pooled)),
            estimates=label_bandwidths(widths, experience),
            remark=remark,
            caution=warn_of_distant_events(experience, widths[0]),
        )

    def _resolve_bandwidths(self, lattice: "_Lattice") -> tuple[list[float], float | None, str]:
        experience, given = lattice.experience, self.bandwidth
        if isinstance(given, str):
            widths, error = choose_bandwidths(
                lambda widths: measure_prediction_error(
                    given, experience, lattice.predict_left_out(widths)
                ),
                [centres[experience.exposed] for centres in lattice.centres.values()],
            )
            return widths, error, describe_bandwidths(given, widths)
        return list_bandwidths(given, experience), None, ""


@dataclass(frozen=True)
class _Lattice:
    """The cells on a full grid, where the kernel is a product of one matrix for each axis."""

    settings: Kernel
    experience: Experience

    @cached_property
    def centres(self) -> dict[str, Array]:
        """Of each cell. All the cells of one band share the mean place of their exposure."""
        data = self.experience
        if not data.banded:
            return data.parts.axes
        centres, weights = {}, data.part_exposure_years + 1e-100
        for axis, values in data.parts.axes.items():
            band = np.unique(np.transpose(data.bounds[axis]), axis=0, return_inverse=True)[
                1
            ].ravel()
            sums = [np.bincount(band[data.part_cell], each) for each in (weights * values, weights)]
            centres[axis] = (sums[0] / sums[1]).round(9)[band]
        return centres

    @cached_property
    def knots(self) -> dict[str, Array]:
        """Between bands there are none, as a narrow kernel would climb in steps there."""
        knots = {
            axis: np.unique(centres) if self.experience.banded else place_knots(centres)[0]
            for axis, centres in self.centres.items()
        }
        if np.prod([len(values) for values in knots.values()]) > _MOST_KNOTS:
            raise FitError("the cells lie on too fine a grid for kernel. Group them, or use glm.")
        return knots

    @cached_property
    def places(self) -> tuple[Array, ...]:
        return tuple(np.searchsorted(self.knots[a], v - SLACK) for a, v in self.centres.items())

    @cached_property
    def cell_weights(self) -> Array:
        by_exposure = self.settings.estimator == "copas_haberman"
        return self.experience.exposure_years if by_exposure else self.experience.exposed * 1.0

    @cached_property
    def weights(self) -> Array:
        return self._scatter_cells(self.cell_weights)

    @cached_property
    def weighted_rates(self) -> Array:
        return self._scatter_cells(self.cell_weights * self.experience.crude)

    def build_kernels(self, widths: list[float]) -> list[Array]:
        pairs = zip(self.knots.values(), widths, strict=True)
        return [np.exp(self.settings.log_weights(knots, knots, width)) for knots, width in pairs]

    def predict_left_out(self, widths: list[float]) -> Array:
        """Each exposed cell's rate, estimated from all the others."""
        kernels = self.build_kernels(widths)
        rates = _sum_other_cells(kernels, self.weighted_rates) / _sum_other_cells(
            kernels, self.weights
        )
        return rates[self.places][self.experience.exposed]

    def find_covariance_root(self, kernels: list[Array], rates: Array, divisor: Array) -> Array:
        """A root of the covariance of log mu, with the observed events as their own variance.

        On a large grid the cells' errors are mixed into fewer sources. Standard errors stay exact.
        """
        experience = self.experience
        variance = experience.crude / np.where(experience.exposed, experience.exposure_years, 1)
        variance *= experience.variance_factor * (1 - experience.initial * rates[self.places])
        errors = np.sqrt(self._scatter_cells(self.cell_weights**2 * variance))
        sources = np.flatnonzero(errors)
        if len(sources) <= _MOST_SOURCES_OF_ERROR:
            mix = np.arange(errors.size)[:, None] == sources
        else:
            mix = np.random.default_rng(0).choice([-1, 1], (errors.size, _MOST_SOURCES_OF_ERROR))
        root = _apply_kernels(kernels, errors[..., None] * mix.reshape(*errors.shape, -1))
        root /= divisor[..., None]
        if len(sources) > _MOST_SOURCES_OF_ERROR:
            exact = np.sqrt(_apply_kernels([kernel**2 for kernel in kernels], errors**2)) / divisor
            root *= np.where(exact > 0, exact / np.linalg.norm(root, axis=-1), 1)[..., None]
        return root.reshape(errors.size, -1)

    def _scatter_cells(self, by_cell: Array) -> Array:
        grid = np.zeros([len(knots) for knots in self.knots.values()])
        np.add.at(grid, self.places, by_cell)
        return grid


def _smooth_axis(axis: int, kernel: Array, values: Array) -> Array:
    return np.moveaxis(np.tensordot(kernel, values, (1, axis)), 0, axis)


def _apply_kernels(kernels: list[Array], values: Array) -> Array:
    for axis, kernel in enumerate(kernels):
        values = _smooth_axis(axis, kernel, values)
    return values


def _sum_other_cells(kernels: list[Array], values: Array) -> Array:
    """The kernel's sum without each cell's own term. Subtracting it would lose small sums."""
    others = np.zeros(values.shape)
    for axis, kernel in enumerate(kernels):
        others = others + _smooth_axis(axis, kernel - np.eye(len(kernel)), values + others)
    return others
