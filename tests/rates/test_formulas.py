"""The formula language, and the integration beneath rates."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gradua.errors import InputError
from gradua.transforms.formulas import Formula, Use
from gradua.transforms.numerics.quadrature import integrate_each, survive_each

NO_BREAKS = np.zeros((2, 0))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2 * age ** 2 / 4", 9),
        ("-2 ** 2", -4),
        ("2 ** -1", 0.5),
        ("ln(exp(age))", 4),
        ("exp(log(age)) + sqrt(age) + abs(-1) + floor(1.9)", 8),
        ("min(age, 9, 3) + max(age, 5)", 8),
        ("where(1 < age <= 4, 10, 20)", 10),
        ("(age > 5 or age == 4) + (age != 4 and age >= 0)", 1),
        ("where(age > 0, 1, log(-1))", 1),
        ("age +\n 1", 5),
        ("9 ** 9 ** 9", np.inf),
    ],
)
def test_arithmetic(text, value):
    assert Formula(text).evaluate({"age": np.float64(4)}) == pytest.approx(value)


@pytest.mark.parametrize("text", ["log(-1)", "where(log(-1) > 0, 1, 2)", "max(0 / 0, 1)"])
def test_an_undefined_value_is_never_hidden(text):
    assert np.isnan(Formula(text).evaluate({}))


def test_uses_tell_segments_and_axes_apart():
    formula = pickle.loads(pickle.dumps(Formula("a + a(age - 3, sex='f') + b(year=2020)")))
    assert formula.uses == (
        Use("a"),
        Use("a", (("sex", "f"),), ("age",)),
        Use("age"),
        Use("b", (), ("year",)),
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age ^ 2", r"Write \*\*"),
        ("0,5", "decimal point"),
        ("age.real", "cannot stand"),
        ("[1][0]", "cannot stand"),
        ("'text'", "cannot stand"),
        ("1 if age else 2", r"cannot stand.*where\(test, a, b\)"),
        ("not age", "'not' cannot stand"),
        ("80% * base", "as 0.8"),
        ("where(sex == 'male', 1, 2)", "differs by segment"),
        ("2 age", "cannot read"),
        ("exp(1, 2)", "takes 1"),
        ("base(1, age=2)", "once each"),
        ("1 # 2", "comments"),
        ("+".join(["1"] * 500), "nested"),
    ],
)
def test_anything_else_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        Formula(text)


def test_unknown_names_suggest_the_nearest():
    with pytest.raises(InputError, match="Did you mean 'age'"):
        Formula("agee").evaluate({"age": 1})
    with pytest.raises(InputError, match="Did you mean 'exp'"):
        Formula("expp(1)").evaluate({})


@given(st.floats(0.001, 0.999))
def test_integration_finds_a_jump_and_a_root_unaided(at):
    jumps = np.array([at, 1 - at])
    found = integrate_each(lambda n, t: np.array([1.0 + (t > jumps[n]), np.sqrt(t)]), NO_BREAKS)
    np.testing.assert_allclose(found, [2 - jumps, [2 / 3] * 2], atol=1e-8)


@given(st.floats(0.001, 0.999), st.floats(0.01, 80))
def test_time_lived_under_a_step_in_the_intensity(at, mu):
    found = survive_each(lambda n, t: np.where(n == 0, mu * (t > at), np.inf), NO_BREAKS)
    assert found == pytest.approx([at - np.expm1(-mu * (1 - at)) / mu, 0], abs=1e-7)
