"""The SQL macros, in a plain DuckDB connection."""

import duckdb
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from gradua.steps.replay import restore
from gradua.transforms.segments import Segment
from gradua.transforms.valuation.contract import Contract
from gradua.transforms.valuation.interest import Interest
from gradua.transforms.valuation.solver import solve_contract
from gradua.transforms.valuation.terms import Annuity, Endowment, LumpSum
from gradua.warehouse.reading import Warehouse

MALE = "'book', 'closed', 'sex=male'"


@pytest.fixture(scope="module")
def ask(book):
    with duckdb.connect(book[0], read_only=True) as con:
        yield lambda query: con.execute(f"SELECT {query}").fetchall()


@pytest.fixture(scope="module")
def model(book):
    contracts = restore(Warehouse(book[0]).version("book", None), "life")[1]
    return contracts.at(Segment.of({"sex": "male"})).model


@given(
    age=st.integers(20, 80),
    rate=st.floats(-0.02, 0.15),
    term=st.none() | st.integers(1, 30),
    deferment=st.integers(0, 10),
)
def test_they_agree_with_python(model, ask, age, rate, term, deferment):
    period = {"term": term, "deferment": deferment}
    benefits = {
        "due": Annuity(states="alive", **period),
        "arrears": Annuity(states="alive", timing="arrears", **period),
        "death": LumpSum(to="dead", **period),
        "alive": Endowment(states="alive", term=deferment + 1),
    }
    contract = Contract(
        model=model, benefits=benefits, interest=Interest.of(rate), ages=(), start_state="alive"
    )
    expected = solve_contract(contract, np.array([age])).at_entry()[0, :4]
    arguments = f"{MALE}, {age}, {rate:.17e}, term := {term or 'NULL'}, deferment := {deferment}"
    found = ask(
        f"annuity_factor({arguments}), annuity_factor({arguments}, arrears := true), "
        f"assurance_factor({arguments}), "
        f"survival_probability({MALE}, {age}, {deferment + 1}) / {(1 + rate) ** (deferment + 1)}"
    )
    assert found[0] == approx(tuple(expected), rel=1e-9)


def test_columns_named_as_the_tables_own_are_not_captured(ask, book):
    found = ask(
        "age, assurance_factor(study, name, segment, age, 0.04), "
        "life_expectancy(study, name, segment, age) - e, "
        "survival_probability(study, name, segment, age, 1) + q FROM life_tables "
        "WHERE name = 'closed' AND segment = 'sex=male' AND age IN (20, 45, 70, 99) ORDER BY age"
    )
    rows = book[1]["valuations"].query(
        "name == 'life' and segment == 'sex=male' and item == 'death'"
    )
    expected = np.column_stack([rows.entry_age, rows.value, np.zeros(4), np.ones(4)])
    assert np.array(found) == approx(expected)


def test_another_version_or_year(ask):
    old, now = ask(
        f"survival_probability({MALE}, 40, 1, in_version := 1), survival_probability({MALE}, 40, 1)"
    )[0]
    assert (1 - old, 1 - now) == approx((1e-4 * 1.08**40, 2e-4 * 1.08**40))
    period = ask("survival_probability('book', 'improving', '', 30, 2, in_year := 2021)")
    assert period[0][0] == approx(0.991**2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("life_expectancy('book', 'closd', 'sex=male', 40)", "no life table book.closd"),
        ("life_expectancy('book', 'closed', '', 40)", "no life table"),
        (f"annuity_factor({MALE}, 19, 0.03)", "has age 19"),
        (f"annuity_factor({MALE}, 40.5, 0.03)", "ages are whole"),
        (f"annuity_factor({MALE}, 100, 0.03)", "has age 100"),
        (f"annuity_factor({MALE}, 40, 3)", "write interest of 3% as 0.03"),
        (f"annuity_factor({MALE}, 40, 0.03, in_version := 9)", "no life table"),
        (f"survival_probability({MALE}, 40, 1.5)", "whole number of years"),
        (f"assurance_factor({MALE}, 40, 0.03, term := -1)", "whole number of years"),
        (f"annuity_factor({MALE}, 40, 0.03, deferment := NULL)", "deferment is NULL"),
        (f"annuity_factor({MALE}, 40, 0.03, arrears := NULL)", "arrears is NULL"),
        ("life_expectancy('book', 'open', '', 40)", "does not close"),
        ("annuity_factor('book', 'open', '', 40, 0.03)", "ends at age 61"),
        ("assurance_factor('book', 'open', '', 40, 0.03, term := 22)", "ends at age 61"),
        ("survival_probability('book', 'open', '', 40, 22)", "ends at age 61"),
        ("survival_probability('book', 'improving', '', 30, 2)", "needs in_year"),
    ],
)
def test_no_plausible_number_where_there_is_none(ask, call, message):
    with pytest.raises(duckdb.InvalidInputException, match=message):
        ask(call)
