"""`auto` over age alone, and its account of what it chose."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from ..experience import Experience
from ..grid_curve import GridCurve
from ..method import Estimates, Graduation, Method
from ..penalised.infant import add_infant_knots
from .averaging import Averaging
from .priors import Recipe, choose_mixture

FAMILIES = {
    "gompertz": "Gompertz's law",
    "makeham": "Makeham's law",
    "beard": "Beard's law",
    "perks": "Perks's law",
    "weibull": "Weibull's law",
    "thiele": "Thiele's law",
    "heligman_pollard": "Heligman and Pollard's law",
    "tables": "published life tables",
    "level": "a constant",
    "slope": "a gentle trend",
    "trend": "a free trend",
}
LEAST_WEIGHT_NAMED = 0.05


def graduate_by_age(experience: Experience, recipe: Recipe, settings: Method) -> Graduation:
    mixture = choose_mixture(recipe, experience)
    average = Averaging(experience, mixture).average_curves()
    weights: dict[str, float] = defaultdict(float)
    for place, weight in average.weights.items():
        weights[recipe.priors[place].family] += weight
    ranked = sorted(weights, key=weights.__getitem__, reverse=True)
    named = [
        f"{FAMILIES[f]} ({weights[f]:.0%})" for f in ranked if weights[f] >= LEAST_WEIGHT_NAMED
    ]
    leans_on_tables = weights.get("tables", 0) >= LEAST_WEIGHT_NAMED and recipe.typical_tables
    return Graduation(
        settings=settings,
        curve=add_infant_knots(GridCurve({"age": mixture.knots}, average.log_mu, average.root)),
        expected=np.where(experience.exposed, average.expected, 0),
        objective=average.objective,
        effective_parameters=average.effective_parameters,
        estimates=Estimates(
            tuple(f"weight_{family}" for family in ranked), np.array([weights[f] for f in ranked])
        ),
        remark=(
            f"Smoothed {'the ratio ' * experience.relative}toward {_join_names(named)}, which best "
            f"predicted the {experience.events.sum():,.0f} events; the curve by age has "
            f"{average.effective_parameters:.1f} effective parameters."
            + (_name_tables(recipe, average.weights) if leans_on_tables else "")
        ),
    )


def _name_tables(recipe: Recipe, weights: Mapping[int, float]) -> str:
    """The published tables most like the shape, of those learnt from tables, that counted most."""
    by_shape = dict.fromkeys(recipe.typical_tables, 0.0)
    for place, weight in weights.items():
        if (shape := recipe.priors[place].shape) in by_shape:
            by_shape[shape] += weight
    names = "; ".join(recipe.typical_tables[max(by_shape, key=by_shape.__getitem__)])
    return f" The tables are a group in the Society of Actuaries' collection, such as: {names}."


def _join_names(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
