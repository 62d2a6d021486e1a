"""Tables of rates and their fits."""

from .declaration import (
    AGE,
    DURATION,
    YEAR,
    Column,
    Table,
    flag,
    key,
    number,
    probability,
    text,
    whole,
)

CANDIDATE = key("candidate", "Numbers the methods compared, from 0.", "INTEGER")

TABLES = (
    Table(
        "experience",
        "Actual against expected, for each cell of a fitted rate.",
        (
            key("age", "The cell's first age, as labelled.", "DOUBLE"),
            Column(
                "age_to",
                "DOUBLE",
                "The first age after the cell; infinite if it is open; age for a point.",
                key=True,
                infinite=True,
            ),
            key("duration", "The start of the cell's durations, in years.", "DOUBLE"),
            Column("duration_to", "DOUBLE", "Their end, as for age_to.", infinite=True),
            YEAR,
            number("exposure", "Years of exposure, central or initial.", least=0),
            number("events", "Events observed.", least=0),
            number("crude", "events / exposure; NULL without exposure."),
            number("fitted", "The graduated counterpart of crude."),
            number("expected", "Events expected under the fit."),
            number("z", "The standardised deviation of events from expected."),
            flag("used", "Whether the cell took part in the fit."),
            whole("test_group", "The group that the cell joins for the tests."),
        ),
    ),
    Table(
        "rates",
        "Published rates.",
        (
            AGE,
            DURATION,
            YEAR,
            number("mu", "The intensity a year, at exact age; NULL where q is 1.", least=0),
            probability("q", "The probability within a year; NULL if that leaves the range."),
            number("se", "The standard error of mu.", least=0),
            number("lower", "The lower end of the 95% band of mu.", least=0),
            number("upper", "The upper end of the 95% band of mu.", least=0),
            text(
                "origin",
                "fitted, extrapolated, given, or floored where a formula fell below zero.",
                *("fitted", "extrapolated", "given", "floored"),
            ),
        ),
    ),
    Table(
        "fits",
        "Every candidate method, chosen or not.",
        (
            CANDIDATE,
            text("method", "The method's name.", required=True),
            text("settings", "JSON: its settings, with every automatic choice resolved."),
            flag("chosen", "Whether this candidate gave the published curve."),
            flag("converged", "Whether it gave a valid fit."),
            number("objective", "The quantity that the fit maximised or minimised."),
            number("deviance", "Twice the log-likelihood ratio to a perfect fit."),
            number("effective_parameters", "Parameters, or a smoother's trace."),
            number("aic", "Akaike's criterion; lower is better."),
            number("bic", "The Bayesian criterion, with n the exposed cells; lower is better."),
            text("message", "Why it failed, or how it was chosen."),
        ),
    ),
    Table(
        "parameters",
        "Each candidate's parameters.",
        (
            CANDIDATE,
            key("position", "The parameter's place, from 0.", "INTEGER"),
            text("parameter", "Its name.", required=True),
            number("estimate", "Its value.", required=True),
            number("se", "Its standard error; NULL for a smoothing parameter.", least=0),
        ),
    ),
    Table(
        "covariances",
        "The covariance matrix of each candidate's parameters.",
        (
            CANDIDATE,
            key("parameter_a", "The row's parameter."),
            key("parameter_b", "The column's parameter."),
            number("value", "Their covariance.", required=True),
        ),
    ),
    Table(
        "curves",
        "Each chosen curve in full, so that a stored version is valued without refitting.",
        (
            key("part", "Which of the entry's curves this is."),
            text("definition", "JSON: a formula and its parameters, or a grid.", required=True),
        ),
    ),
    Table(
        "fit_tests",
        "Goodness-of-fit tests of each candidate.",
        (
            CANDIDATE,
            key("test", "The test's name, such as chi_square, signs or runs."),
            number("statistic", "Its statistic."),
            number("df", "Degrees of freedom, where it has them."),
            probability("p_value", "Its probability; cumulative for signs and runs."),
            flag("passed", "The verdict; NULL if the data are too few for one."),
            flag("blocking", "Whether the study requires it to pass."),
        ),
    ),
    Table(
        "life_tables",
        "Life tables.",
        (
            AGE,
            DURATION,
            YEAR,
            probability("q", "The probability of dying within a year.", required=True),
            number("l", "Survivors of 100,000 at the table's first age.", least=0),
            number("d", "Deaths among them within the year.", least=0),
            number("e", "Complete expectation of life; NULL if the table does not close.", least=0),
        ),
    ),
)
