"""A model's rows in `metrics`."""

import numpy as np

from ...errors import InputError, located
from ...transforms.multistate.annual import AnnualModel
from ...transforms.multistate.cohorts import Start
from ...transforms.multistate.continuous import ContinuousModel
from ...transforms.multistate.decrements import single_decrement_rates
from ...transforms.multistate.model import is_whole
from ...transforms.multistate.tables import flag_covered, probabilities, years_left
from ...transforms.rates.domain import SLACK
from .publish import Publication
from .settings import ContinuousEntry, MovesEntry, Sickness
from .sickness import SicknessTables


def add_metrics(publication: Publication) -> None:
    model, entry = publication.model, publication.entry
    one_table = len(model.live) == 1 and len(model.moves) > 1 and not model.semi_markov
    if isinstance(entry, MovesEntry) and one_table:
        _add_independent_rates(publication)
    with located("periods"):
        for period in entry.periods or ():
            _add_probabilities(publication, period)
    if isinstance(entry, ContinuousEntry) and (entry.sickness or model.semi_markov):
        assert isinstance(model, ContinuousModel)
        with located("sickness"):
            SicknessTables(publication, model, entry.sickness or Sickness()).add_all()


def _add_independent_rates(publication: Publication) -> None:
    model, lives = publication.model, publication.lives
    lives = lives[is_whole(lives.age)] if isinstance(model, AnnualModel) else lives
    for (_, reached), rates in zip(model.moves, single_decrement_rates(model, lives), strict=True):
        item = f"independent_q:{model.states[reached]}"
        publication.add_metric(item, lives, lives.since_issue, rates)


def _add_probabilities(publication: Publication, period: float) -> None:
    """From duration 0, for the lives that the model covers for so long."""
    model, lives = publication.model, publication.just_selected
    longest = np.inf if model.durations is None else model.durations.end
    lives = lives[np.minimum(years_left(model, lives, model.ages.end), longest) > period - SLACK]
    if not len(lives.age):
        raise InputError(
            f"the model covers no life for {period:g} years. Shorten it, or extend the model."
        )
    starts = [Start(state) for state in model.live.tolist()]
    table = probabilities(model, lives, starts, flag_covered(model, lives, starts), True, period)
    for column, start in enumerate(starts):
        for reached, name in enumerate(model.states):
            item = f"probability:{model.states[start.state]}.{name}"
            publication.add_metric(item, lives, period, table[:, column, reached])
