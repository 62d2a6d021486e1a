"""The experiences and shorthands that the tests of graduation methods share."""

from functools import cache

import numpy as np
import pandas as pd

from gradua.transforms.graduation.bands import build_experience
from gradua.transforms.graduation.cautions import find_cautions
from gradua.transforms.graduation.experience import Experience
from gradua.transforms.graduation.fitting import fit_method
from gradua.transforms.graduation.registry import load_method
from gradua.transforms.rates.domain import Points
from support import DATA


def method(name, **settings):
    return load_method(name)(**settings)


def graduated(experience, name, **settings):
    return fit_method(experience, method(name, **settings)).graduation


def cautions_on(graduation, experience):
    return " ".join(dict(find_cautions(graduation.curve, experience, graduation.expected)).values())


def mu_at(graduation, *coordinates):
    return graduation.curve.mu(Points.of(*coordinates))


def errors_of(graduation):
    return np.sqrt(np.diag(graduation.estimates.covariance))


@cache
def table(name):
    return pd.read_csv(DATA / f"{name}.csv")


def deaths(shift=0.0, **options):
    rows = table("cmi-1979-82-deaths")
    return Experience.by_age(rows.age + shift, rows.deaths, rows.exposure, **options)


def inceptions(**options):
    rows = table("cmi-1975-78-inceptions")
    return Experience.by_age(rows.age, rows.inceptions, rows.exposure, **options)


def recoveries(most_weeks=np.inf):
    rows = table("cmi-1975-78-recoveries").query("weeks_to <= @most_weeks")
    age = (rows.age_from + rows.age_to + 1) / 2
    duration = (rows.weeks_from + rows.weeks_to) / 2 / 52.18
    bounds = {"age": (age, age), "duration": (duration, duration)}
    return build_experience(bounds, rows.recoveries, rows.exposure_days / 365)


def nation(sex):
    rows = table("us-2016-deaths").query("sex == @sex")
    return Experience.by_age(rows.age + 0.5, rows.deaths, rows.exposure)


def exactly(law, ages, exposure=1e5):
    """Single ages whose events are just what the intensity `law` expects."""
    centres = np.asarray(ages) + 0.5
    return Experience.by_age(centres, exposure * law(centres), np.full(len(centres), exposure))


def stationary(law, starts):
    """A stationary population under `law`, in bands of which the last is open."""
    ages = np.arange(starts[0], 111) + 0.5
    mu = law(ages)
    lived = 1e5 * np.exp(mu - np.cumsum(mu)) * -np.expm1(-mu) / mu
    firsts = np.asarray(starts) - starts[0]
    bounds = {"age": (starts, [*starts[1:], np.inf])}
    return build_experience(
        bounds, np.add.reduceat(lived * mu, firsts), np.add.reduceat(lived, firsts)
    )


def gompertz(age):
    return np.exp(-10 + 0.095 * age)
