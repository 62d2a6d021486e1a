"""SQL macros on the stored life tables, for analysts with plain DuckDB.

A macro's arguments are pasted into its body, where a column of the same name would capture them:
`age = age` is always true. So the bodies read a subquery whose columns all start with `lt__`.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Macro:
    name: str
    sql: str
    comment: str


_COLUMNS = ("study", "version", "name", "segment", "age", "duration", "year", "q", "e")
_RENAMED = ", ".join(f'"{column}" AS lt__{column}' for column in _COLUMNS)
_TABLE = "of_study, of_name, of_segment, at_age"
_CHOICES = "in_year := NULL, in_version := NULL"

_ROWS = f"""(
  SELECT *, coalesce(product(1 - lt__q) OVER (
    ORDER BY lt__age ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING), 1) AS lt__p,
    lt__age - at_age AS lt__t
  FROM (SELECT {_RENAMED}, true AS lt__current FROM main.life_tables
        UNION ALL SELECT {_RENAMED}, false FROM history.life_tables) AS lt__stored
  WHERE lt__study = of_study AND lt__name = of_name AND lt__segment = of_segment
    AND lt__age >= at_age AND lt__duration IS NULL AND lt__year IS NOT DISTINCT FROM in_year
    AND CASE WHEN in_version IS NULL THEN lt__current
             ELSE NOT lt__current AND lt__version = in_version END
) AS lt__rows"""
"""The table from `at_age` on. lt__p is the chance of surviving lt__t years."""

_CLOSES = "(max(lt__q) = 1 OR count(lt__e) > 0)"
_NAMED = "'life table ', of_study, '.', of_name, ' in segment \"', of_segment, '\"'"


def _define_macro(
    name: str, parameters: str, value: str, *checks: tuple[str, str], comment: str
) -> Macro:
    """`value` aggregates the table's rows. A check is a condition, and the error's parts."""
    missing = (
        "min(lt__age) IS DISTINCT FROM at_age",
        f"'no ', {_NAMED}, ' has age ', at_age, '. See life_tables: ages are whole, a table by "
        "year needs in_year, and a table by duration is not served'",
    )
    guards = "\n".join(
        f"  WHEN {condition} THEN error(concat('{name}: ', {parts}))"
        for condition, parts in (missing, *checks)
    )
    sql = (
        f"CREATE OR REPLACE MACRO main.{name}({_TABLE}, {parameters}{_CHOICES}) AS (\n"
        f"SELECT CASE\n  WHEN at_age IS NULL THEN NULL\n{guards}\n  ELSE {value} END\nFROM {_ROWS})"
    )
    return Macro(name, sql, comment)


def _require_given(parameter: str) -> tuple[str, str]:
    return f"{parameter} IS NULL", f"'{parameter} is NULL. Give it a value'"


def _require_whole(parameter: str) -> tuple[str, str]:
    return (
        f"{parameter} < 0 OR {parameter} <> floor({parameter})",
        f"'{parameter} is a whole number of years from 0 up, not ', {parameter}",
    )


def _require_years(years: str) -> tuple[str, str]:
    """The table must hold that many years, or close. NULL years stand for life."""
    return (
        f"NOT {_CLOSES} AND coalesce(count(*) < {years}, true)",
        f"'the ', {_NAMED}, ' ends at age ', max(lt__age) + 1, ' with lives left. "
        "Ask for fewer years, or close the table'",
    )


def _factor(name: str, options: str, payment: str, *checks: tuple[str, str], comment: str) -> Macro:
    covered = "lt__t >= deferment AND coalesce(lt__t < deferment + term, true)"
    return _define_macro(
        name,
        f"interest, term := NULL, deferment := 0, {options}",
        f"sum(CASE WHEN {covered} THEN lt__p * {payment} ELSE 0 * interest END)",
        ("interest <= -0.5 OR interest >= 1", "'write interest of 3% as 0.03, not ', interest"),
        _require_whole("term"),
        _require_given("deferment"),
        _require_whole("deferment"),
        *checks,
        _require_years("deferment + term"),
        comment=comment,
    )


_DISCOUNT = "pow(1 + CAST(interest AS DOUBLE), -lt__t)"
_A_YEAR_LATER = f"{_DISCOUNT} / (1 + CAST(interest AS DOUBLE))"

MACROS = (
    _define_macro(
        "survival_probability",
        "for_years, ",
        "product(CASE WHEN lt__t < for_years THEN 1 - lt__q ELSE 1 END)",
        _require_given("for_years"),
        _require_whole("for_years"),
        _require_years("for_years"),
        comment="The probability of surviving for_years whole years from exact age at_age.",
    ),
    _define_macro(
        "life_expectancy",
        "",
        "max(CASE WHEN lt__t = 0 THEN lt__e END)",
        ("count(lt__e) = 0", f"'the ', {_NAMED}, ' does not close, so it gives no expectation'"),
        comment="The complete expectation of life at exact age at_age.",
    ),
    _factor(
        "annuity_factor",
        "arrears := false, ",
        f"CASE WHEN arrears THEN (1 - lt__q) * {_A_YEAR_LATER} ELSE {_DISCOUNT} END",
        _require_given("arrears"),
        comment="The value of 1 a year while alive, in advance unless arrears := true; for life "
        "unless term is given, after any deferment.",
    ),
    _factor(
        "assurance_factor",
        "",
        f"lt__q * {_A_YEAR_LATER}",
        comment="The value of 1 at the end of the year of death; for life unless term is given, "
        "after any deferment.",
    ),
)
