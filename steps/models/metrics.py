"""A model's rows in `metrics`."""

from itertools import product

import numpy as np

from ...errors import InputError, locate_faults
from ...transforms.multistate.annual import AnnualModel
from ...transforms.multistate.cohorts import Start
from ...transforms.multistate.continuous import ContinuousModel
from ...transforms.multistate.decrements import compute_single_decrement_rates
from ...transforms.multistate.model import is_whole
from ...transforms.multistate.move_counts import split_by_moves_made
from ...transforms.multistate.tables import compute_probabilities, count_years_left, flag_covered
from ...transforms.rates.domain import SLACK
from .publish import Publication
from .settings import ContinuousEntry, MovesEntry, Sickness
from .sickness import SicknessTables


def add_metrics(publication: Publication) -> None:
    model, entry = publication.model, publication.entry
    one_table = len(model.live) == 1 and len(model.moves) > 1 and not model.semi_markov
    if isinstance(entry, MovesEntry) and one_table and model.steps_per_year == 1:
        _add_independent_rates(publication)
    one_step = [1 / model.steps_per_year] if model.steps_per_year > 1 else []
    with locate_faults("periods"):
        for period in [*one_step, *(p for p in entry.periods or () if not _is_among(p, one_step))]:
            _add_probabilities(publication, period)
    if entry.count_moves is not None:
        with locate_faults("count_moves"):
            for period in entry.periods or (1.0,):
                _add_probabilities(publication, period, entry.count_moves)
    if isinstance(entry, ContinuousEntry) and (entry.sickness or model.semi_markov):
        assert isinstance(model, ContinuousModel)
        with locate_faults("sickness"):
            SicknessTables(publication, model, entry.sickness or Sickness()).add_all()


def _is_among(period: float, periods: list[float]) -> bool:
    return any(abs(period - other) <= SLACK for other in periods)


def _add_independent_rates(publication: Publication) -> None:
    model, lives = publication.model, publication.lives
    lives = lives[is_whole(lives.age)] if isinstance(model, AnnualModel) else lives
    for (_, reached), rates in zip(
        model.moves, compute_single_decrement_rates(model, lives), strict=True
    ):
        item = f"independent_q:{model.states[reached]}"
        publication.add_metric(item, lives, lives.since_issue, rates)


def _add_probabilities(publication: Publication, period: float, most_moves: int = 0) -> None:
    """From duration 0, for the lives that the model covers for so long; perhaps by moves made."""
    model, lives = publication.model, publication.just_selected
    longest = np.inf if model.durations is None else model.durations.end
    lives = lives[
        np.minimum(count_years_left(model, lives, model.ages.end), longest) > period - SLACK
    ]
    if not len(lives.age):
        raise InputError(
            f"the model covers no life for {period:g} years. Shorten it, or extend the model."
        )
    starts = [Start(state) for state in model.live.tolist()]
    known, solved, items = flag_covered(model, lives, starts), model, ["probability"]
    if most_moves:
        if isinstance(model, AnnualModel) and not model.is_on_step([period, *lives.age]).all():
            raise InputError(
                "a chain's moves are counted over whole steps. Round `ages` and `periods`."
            )
        solved = split_by_moves_made(model, most_moves)
        counts = [*range(most_moves + 1), f"over_{most_moves}"]
        items = [f"probability_by_moves:{count}" for count in counts]
    table = compute_probabilities(solved, lives, starts, known, True, period)
    for column, start in enumerate(starts):
        for reached, (item, name) in enumerate(product(items, model.states)):
            values = table[:, column, reached]
            if not most_moves or (values > 0).any():
                move = f"{model.states[start.state]}.{name}"
                publication.add_metric(f"{item}:{move}", lives, period, values)
