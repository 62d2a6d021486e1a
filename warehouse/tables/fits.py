"""Tables that any block may fill: fits, their tests, and further figures."""

from .declaration import (
    AGE,
    DEVIATION_FLOOR,
    DURATION,
    DURATION_WEEKS,
    YEAR,
    Table,
    flag,
    key,
    number,
    probability,
    text,
)

CANDIDATE = key("candidate", "Numbers the methods compared, from 0.", "INTEGER")

TABLES = (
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
            number("statistic", "Its statistic.", floor=DEVIATION_FLOOR),
            number("df", "Degrees of freedom, where it has them."),
            probability(
                "p_value", "Its probability; cumulative for signs and runs.", floor=DEVIATION_FLOOR
            ),
            flag("passed", "The verdict; NULL if the data are too few for one."),
            flag("blocking", "Whether the study requires it to pass."),
            text("basis", "In an experience study, the basis that is tested."),
        ),
    ),
    Table(
        "metrics",
        "An entry's other tables, such as continuance.",
        (
            AGE,
            DURATION,
            key("item", "What value is."),
            number("value", "The value.", required=True),
            YEAR,
            DURATION_WEEKS,
        ),
    ),
)
