"""Where the cohort scheme cuts time, onset and duration."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ..arrays import Array
from ..numerics.panels import INSET, Panels
from ..rates.domain import SLACK
from .annual import AnnualModel
from .collocation import FASTEST, is_rough, smooth_panels
from .continuous import ContinuousModel
from .kolmogorov_step import NODES
from .lives import Lives
from .model import Model
from .spikes import estimate_first_instant_hazard

_LONGEST_STEP = 0.5
_LIFETIME = 80
"""Years beyond which steps are twice as long, as memory grows with the square of their number."""
_MOST_CUBIC_STEPS = 300
_MOST_CYCLING_STEPS = 160
_FASTEST_CYCLING = 24
_MOST_CYCLES = {1: 0.0, 2: 0.1, 3: 2.5}
"""Order -> the moves back and forth in a step that it follows well."""
_FINE_TOLERANCE, _COARSE_TOLERANCE = 1e-6, 1e-3
_FASTEST_FOLLOWED = 1e5
_MOMENT = 1e-6
_MOST_PANELS = 4_000_000
"""Some 2 GB."""
_MOST_MIDPOINT_HAZARD = 0.25
"""The fastest exits in a step for which one node is enough."""


@dataclass(frozen=True)
class SpellTerms:
    """How payments depend on the length of a spell."""

    durations: Array
    """Those at which payments begin or stop."""
    states: Sequence[int]
    """The states in which the length matters to a contract."""
    claims: Sequence[Sequence[int]]
    """Sets of states among which a move does not restart the duration. For a single life."""


@dataclass(frozen=True)
class StateGrid:
    onsets: Array
    """The bounds of the onset bands. Each band is represented by cohorts at its Gauss points."""
    breaks: Array
    """Durations at which a rate or a payment jumps or bends."""
    grading: Array
    """Short spans of time from the start of a path, over which fast exits are followed."""


@dataclass(frozen=True)
class CohortGrid:
    edges: Array
    """The bounds of the steps of time."""
    order: int
    """The number of Gauss points in a panel, and of terms in each step's density of entries."""
    states: Sequence[StateGrid]
    strained: bool = False
    """Whether lives move both ways too quickly for the steps to give four significant figures."""

    @classmethod
    def of(
        cls, model: Model, lives: Lives, times: Array, terms: SpellTerms, longest: float, fine: bool
    ) -> "CohortGrid":
        """A grid that holds `times`, for spells that last up to `longest` years.

        Work grows with the square of the steps, so a grid that would be too large is thinned.
        """
        horizon, none = times[-1], np.empty(0)
        if isinstance(model, AnnualModel):
            edges = np.arange(round(horizon) + 1.0)
            return cls(edges, 1, [StateGrid(edges, none, none)] * len(model.states))
        assert isinstance(model, ContinuousModel)
        tolerance = _FINE_TOLERANCE if fine else _COARSE_TOLERANCE
        probes = _probe_states(model.best_estimate or model, lives, horizon, longest, tolerance)
        grid = cls._cut(probes, lives, times, terms, fine)
        closes = bool(terms.states) and any(probe.before_closing for probe in probes)
        if not closes and grid.measure_work(model, terms) <= _MOST_PANELS:
            return grid
        probes = [probe.before_closing or probe for probe in probes]
        grid = cls._cut(probes, lives, times, terms, fine)._thin(model, terms)
        hazard = np.diff(grid.edges).max() * max(probe.fastest for probe in probes)
        if grid.measure_work(model, terms) > _MOST_PANELS and hazard <= _MOST_MIDPOINT_HAZARD:
            grid = replace(grid, order=1)
        if grid.measure_work(model, terms) > _MOST_PANELS * 2:
            raise InputError(
                f"the time spent in a state cannot be followed through {len(times):,} dates: it "
                'would take too much memory. Use frequency = "continuous", or a shorter term.'
            )
        return grid

    @classmethod
    def _cut(
        cls, probes: list["_Probe"], lives: Lives, times: Array, terms: SpellTerms, fine: bool
    ) -> "CohortGrid":
        horizon, durations, none = times[-1], terms.durations, np.empty(0)
        clocks = [np.unique(clock.round(9) % 1) for clock in lives.clocks.values()]
        years = [np.arange(horizon + 1) - share for shares in clocks for share in shares]
        # Where two states both pass lives on quickly, the entries into each change quickly too.
        cycling = sorted(probe.onward for probe in probes)[-2]
        step = min(
            _LONGEST_STEP * (2 if horizon > _LIFETIME else 1),
            horizon / 4,
            max(1 / min(cycling, _FASTEST_CYCLING), horizon / _MOST_CYCLING_STEPS),
        )
        step *= 1 if fine else 2
        settling = sum(sorted(probe.fastest for probe in probes)[-2:])
        ends = _space_geometrically(1 / settling, step, 3) if fine else none
        extra = [*years, *(probe.times for probe in probes), ends, horizon - ends]
        edges = _merge_edges(times, extra)
        steps = Panels(np.zeros(len(edges) - 1), edges[:-1], edges[1:]).divide(step)
        edges = np.append(steps.start, horizon)
        order = (3 if len(edges) <= _MOST_CUBIC_STEPS else 2) - (not fine)
        counted = edges if cycling * step > (0.1 if fine else 0.5) else times
        spells = dict(enumerate(probes))
        for claim in terms.claims:
            spells |= dict.fromkeys(claim, reduce(_Probe.join, (probes[state] for state in claim)))
        states = [
            own.grid(edges, counted, times, durations, order, fine) for own in spells.values()
        ]
        return cls(edges, order, states, cycling * np.diff(edges).max() > _MOST_CYCLES[order])

    def _thin(self, model: Model, terms: SpellTerms) -> "CohortGrid":
        """With one band of onsets a step, in the states where no spell that is timed begins."""
        within = [set(claim) for claim in terms.claims]
        entered = {k for j, k in model.moves if not any({j, k} <= claim for claim in within)}
        timed = {model.states[state] for state in (*terms.states, *model.timed_states)}
        states = [
            own if j in entered and model.states[j] in timed else replace(own, onsets=self.edges)
            for j, own in enumerate(self.states)
        ]
        return replace(self, states=states)

    def measure_work(self, model: Model, terms: SpellTerms) -> float:
        """About how many panels the live states' cohorts have. One of a claim counts as three."""
        live = {model.states[state] for state in model.live}
        return self.order * sum(
            len(own.onsets)
            * (len(self.edges) / 2 + len(own.breaks) / 2 + len(own.grading))
            * (3 if any(state in claim for claim in terms.claims) else 1)
            for state, own in enumerate(self.states)
            if model.states[state] in live
        )

    def edge_of(self, times: ArrayLike) -> Any:
        return np.searchsorted(self.edges, np.asarray(times) - SLACK)


@dataclass(frozen=True)
class _Probe:
    """What trial lives show of the exits from one state."""

    fastest: float
    onward: float
    """The fastest total of the exits to other live states."""
    times: Array
    durations: Array
    first_moments: Array
    """Short durations, for exits that are infinite at the start of a spell."""
    before_closing: "_Probe | None" = None
    """The same but for the last moments of a year whose q is 1, where exits grow without limit.
    Those have short steps of their own, so no other time need allow for their speed."""

    def join(self, other: "_Probe") -> "_Probe":
        """For a spell that runs through both states."""
        return replace(
            self,
            fastest=max(self.fastest, other.fastest),
            durations=np.union1d(self.durations, other.durations),
            first_moments=np.union1d(self.first_moments, other.first_moments),
        )

    def grid(
        self, edges: Array, counted: Array, times: Array, paid: Array, order: int, fine: bool
    ) -> StateGrid:
        """Lives counted at a time include recent entrants, whose numbers fall away steeply."""
        step, ratio = np.diff(edges).max(), (1 + order * 0.4 if fine else 5)
        recent = _space_geometrically(order**2 / 6 / self.fastest, step / 1.2, ratio)
        gaps = np.diff(counted)[:, None]
        before = (counted[1:, None] - recent)[recent < gaps / 1.2]
        cuts = [before, np.subtract.outer(times, paid), times[-1] - self.durations[:64]]
        growth = 4.5 if not fine else 1.8 if order == 3 else 1.3
        grading = _space_geometrically(0.3 / self.fastest, step / min(growth - 1, 1), growth)
        breaks = np.union1d(self.durations, paid)
        if fine and order < 3:
            # Fewer nodes need shorter panels, at the early durations where rates change most.
            early = np.append(0, breaks[breaks <= 1])
            breaks = np.union1d(breaks, (early[1:] + early[:-1]) / 2)
        return StateGrid(_merge_edges(edges, cuts), np.union1d(breaks, self.first_moments), grading)


def _probe_states(
    model: ContinuousModel, lives: Lives, horizon: float, longest: float, tolerance: float
) -> list[_Probe]:
    """One for each state. They are kept, since every batch of draws asks the same."""
    asked = (*(clock.tobytes() for clock in lives.clocks.values()), horizon, longest, tolerance)
    if asked not in model.probes:
        model.probes[asked] = [
            _probe(model, state, lives, horizon, longest, tolerance)
            for state in range(len(model.states))
        ]
    return model.probes[asked]


def _probe(
    model: ContinuousModel,
    state: int,
    lives: Lives,
    horizon: float,
    longest: float,
    tolerance: float,
) -> _Probe:
    moves, none = model.exits(state), np.empty(0)
    if not moves:
        return _Probe(SLACK, SLACK, none, none, none)
    ages = lives.map_clocks(np.ravel)
    trial = ages[np.unique([0, ages.age.size // 2, ages.age.size - 1])]
    onward = [model.moves[move][1] in model.live for move in moves]
    peaks = np.full(2, SLACK)

    def sample(at: Lives) -> Array:
        mu = model.forces.of_exits(moves, at, strict=False)
        mu = np.where(mu < FASTEST, mu, 0.0)
        totals = mu.sum(axis=0).max(), mu[onward].sum(axis=0).max()
        peaks[:] = np.clip(totals, peaks, _FASTEST_FOLLOWED)
        return mu

    def by_time(times: Array) -> Array:
        at = ages[:, None, None].later(times)
        return sample(replace(at, in_state=np.full(at.shape, 0.01)))

    def by_duration(durations: Array) -> Array:
        onsets = trial[:, None].later(np.unique([0.0, horizon // 2]))
        at = onsets[..., None, None].later(durations)
        return sample(replace(at, in_state=np.broadcast_to(durations, at.shape)))

    whole = Panels.between(np.array([horizon]), [c[:1] for c in trial.clocks.values()])
    times = _find_breaks(by_time, whole, model.longest_panel, tolerance)
    # Where q is 1 lives leave at once, and not at the first node of a long step.
    at = ages[:, None].later(whole.start + INSET)
    closing = model.forces.of_exits(moves, replace(at, in_state=np.full(at.shape, 0.01)), False)
    at_once = (closing >= FASTEST).reshape(-1, len(whole.start)).any(axis=0)
    times = np.append(times, whole.start[at_once] + _MOMENT)
    first = np.array([_MOMENT]) if at_once.any() else none
    closes, durations, middles = peaks[0] >= _FASTEST_FOLLOWED, none, whole.start + whole.width / 2
    if state in model.timed_states:
        if estimate_first_instant_hazard(model, state, trial).any():
            first = _space_geometrically(2 * SLACK, _LONGEST_STEP, 4)
        whole = Panels.between(np.array([longest]), [np.zeros(1)])
        breaks = _find_breaks(by_duration, whole, model.longest_panel, tolerance)
        durations = np.union1d(breaks, whole.end)
    probe = _Probe(peaks[0], peaks[1], times, durations, first)
    if not closes:
        return probe
    peaks[:] = SLACK
    by_time(middles[None])
    if state in model.timed_states:
        by_duration(np.geomspace(_MOMENT, min(horizon / 4, 1), 60)[None])
    return replace(probe, before_closing=replace(probe, fastest=peaks[0], onward=peaks[1]))


def _find_breaks(
    function: Callable[[Array], Array], whole: Panels, longest: float, tolerance: float
) -> Array:
    """The points inside panels that no polynomial can cross while following the function."""
    panels, _ = smooth_panels(
        lambda p, shares: function(p.times(shares)), whole.divide(longest), tolerance
    )
    panels = panels[np.argsort(panels.start)]
    inner = ~np.isin(panels.start[1:], whole.start)
    pairs = Panels(panels.owner[1:], panels.start[:-1], panels.end[1:])[inner]
    if not inner.any():
        return np.empty(0)
    rough = is_rough(function(pairs.times(NODES)), pairs.width, tolerance)
    # A jump or kink lies in the narrowest panel near it.
    width = np.pad(panels.width, 1, constant_values=np.inf)
    near = np.minimum(width[1:-2], width[2:-1])
    narrowest = (near < np.sqrt(tolerance)) & (near <= np.minimum(width[:-3], width[3:]))
    found = panels.start[1:][inner][rough | narrowest[inner]]
    return found[np.diff(found, prepend=0) > 1e-6 * np.minimum(found, 1)]


def _space_geometrically(first: float, below: float, ratio: float) -> Array:
    return first * ratio ** np.arange(np.log(below / first) / np.log(ratio))


def _merge_edges(kept: Array, extras: Sequence[Array]) -> Array:
    """`kept`, with those extra points that lie among them and are distinct from them."""
    extra = np.unique(np.concatenate([np.ravel(points) for points in extras]))
    extra = extra[(extra > kept[0]) & (extra < kept[-1]) & (np.diff(extra, prepend=-1) > SLACK)]
    after = np.searchsorted(kept, extra)
    return np.union1d(kept, extra[np.minimum(kept[after] - extra, extra - kept[after - 1]) > SLACK])
