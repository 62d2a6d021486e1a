"""`gradua value`, on a stored version whose files are gone."""

import io
import json
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from typer.testing import CliRunner

import gradua
from gradua.cli.main import app
from gradua.errors import InputError
from gradua.steps.replay import restore
from gradua.transforms.valuation import portfolio
from gradua.transforms.valuation.in_force import PolicyPositions
from gradua.transforms.valuation.terms import Annuity, Premium
from gradua.warehouse.reading import Warehouse


@pytest.fixture
def value(book, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(words, policies=None):
        if policies is not None:
            (tmp_path / "p.csv").write_text(policies)
        return CliRunner().invoke(app, ["value", *words.split(), "--warehouse", str(book[0])])

    return run


def printed(result):
    assert result.exception is None, result.exception
    return pd.read_csv(io.StringIO(result.stdout), dtype={"id": str})


def refusal(result):
    assert isinstance(result.exception, InputError), result.exception
    return str(result.exception)


def stored(book, table, name, condition):
    return book[1][table].query(f"name == '{name}' and scenario == 'base' and {condition}")


def test_a_quote_repeats_the_stored_figures_and_names_the_version(value, book):
    rows = json.loads(value("book.cover --age 40.3 --format json").stdout)
    premiums = stored(book, "valuations", "cover", "entry_age == 40.3 and item == 'premium'")
    assert [row["premium"] for row in rows] == approx(premiums.value.tolist())
    assert [(r["study"], r["version"], r["segment"]) for r in rows] == [
        ("book", 2, "sex=female"),
        ("book", 2, "sex=male"),
    ]


def test_the_reader_quotes_as_the_command_does(value, book):
    words = "book.cover --age 40.5 --segment sex=male --time-in-force 3 --amount 500"
    printed_quote = printed(value(f"{words} --scenario low --version 1 --format csv"))
    quote = gradua.open(book[0]).value(
        "book.cover",
        age=40.5,
        segment={"sex": "male"},
        time_in_force=3,
        amount=500,
        scenario="low",
        version=1,
    )
    pd.testing.assert_frame_equal(quote, printed_quote, check_dtype=False, rtol=1e-9)


def test_the_reader_values_a_frame_and_keeps_its_index_and_types(value, book, caplog):
    policies = pd.DataFrame(
        {
            "sex": pd.Categorical(["male", "female", "male"]),
            "entry_age": [40, 55, 90],
            "premium": [1.0, 2.0, 3.0],
            7: [{"any": "thing"}, None, "x"],
        },
        index=pd.Index(["c", "a", "a"], name="id"),
    )
    reader = gradua.open(book[0])
    with pytest.raises(InputError, match="the frame, row 3: the term runs past the table"):
        reader.value("book.cover", policies)

    valued = reader.value("book.cover", policies, time_in_force=2, keep_going=True)

    own = policies.rename(columns={"premium": "input_premium"})
    pd.testing.assert_frame_equal(valued[own.columns], own)
    text = policies.iloc[:2, :2].to_csv(index=False)
    expected = printed(value("book.cover p.csv --time-in-force 2", text))
    assert valued["reserve"].iloc[:2].tolist() == approx(expected["reserve"].tolist())
    assert valued["problem"].isna().tolist() == [True, True, False]
    assert "There is no column 'amount'" in " ".join(valued.attrs["notes"])
    assert "There is no column 'amount'" in caplog.text
    assert reader.value("book.cover", "p.csv")["premium"].tolist() == approx(
        expected["premium"].tolist()
    )


def test_the_reader_refuses_what_is_no_policy(book):
    reader = gradua.open(book[0])
    with pytest.raises(InputError, match="age: give one number"):
        reader.value("book.cover", age=[40, 50])
    with pytest.raises(InputError, match="Give a pandas frame"):
        reader.value("book.cover", 40)
    with pytest.raises(InputError, match="row 2: the age is missing"):
        reader.value("book.chain", pd.DataFrame({"age": [25, None, 25]}))


def test_an_older_version_and_a_scenario(value, book):
    words = "book.cover --age 40 --segment sex=male --format csv"
    now, old, low = (printed(value(words + x)) for x in ("", " --version 1", " --scenario low"))
    assert old.version[0] == 1
    assert old.premium[0] < now.premium[0] < low.premium[0]


def test_the_amount_scales_all_but_fixed_expenses(value, book):
    quote = printed(value("book.cover --age 40 --segment sex=male --amount 5000 --format csv"))
    rows = stored(book, "valuations", "cover", "entry_age == 40 and segment == 'sex=male'")
    own = rows.set_index("item").value
    assert quote.premium[0] == approx(5 * own.premium)
    assert quote.gross_premium[0] == approx((5 * own.benefits + 20) / 0.95 / own.premium_annuity)


@pytest.mark.parametrize("name", ["cover", "life", "chain", "income", "sick"])
def test_a_file_repeats_every_stored_reserve(value, book, name):
    rows = stored(book, "reserves", name, "t >= 0").sample(frac=1, random_state=1)
    policies = rows[["entry_age", "t", "state", "duration", "segment", "reserve"]]
    policies = policies.rename(columns={"t": "time_in_force"}).dropna(axis=1, how="all")
    found = printed(value(f"book.{name} p.csv", policies.to_csv(index=False)))
    assert found.reserve.values == approx(rows.reserve.values, abs=1e-8)
    assert found.input_reserve.values == approx(rows.reserve.values)


def test_between_anniversaries(value):
    """Half a year before an endowment matures, it is certain to be paid then."""
    words = "book.cover --age 40 --segment sex=male --time-in-force 19.5 --format csv"
    assert printed(value(words)).reserve[0] == approx(1000 / 1.03**0.5)


def test_a_policy_has_its_own_year_and_term(value):
    found = printed(value("book.trend p.csv", "age,year,term\n30,2021,1\n30,2020,2\n"))
    assert found.benefits.tolist() == approx([0.009, 1 - 0.99 * 0.991])


def test_parquet_in_and_out_and_text_stays_text(value):
    policies = pd.DataFrame({"id": ["007", "=1+1"], "Age": [40, 41], "Sex": ["male", "female"]})
    policies.to_parquet("p.parquet")
    result = value("book.cover --policies p.parquet -o out.parquet")
    assert "valued at entry" in result.stderr
    assert "book.cover, version 2" in result.stderr
    assert pd.read_parquet("out.parquet").id.tolist() == ["007", "=1+1"]
    assert printed(value("book.cover p.parquet")).id.tolist() == ["007", "'=1+1"]


BAD = """id,age,sex,state,amount,time_in_force
a,40,male,alive,10,1
b,15,male,alive,10,1
c,90,male,alive,10,1
d,40,mle,alive,10,1
e,40,male,alve,10,1
f,40,male,alive,,1
g,40,male,alive,-1,1
h,40,male,alive,10,21
i,forty,male,alive,10,1
j,40,,alive,10,1
k,41,female,dead,10,1
"""


def test_every_bad_policy_is_reported_by_row(value, tmp_path):
    faults = refusal(value("book.cover p.csv -o out.csv", BAD)).splitlines()[1:]
    causes = [
        "outside the table",
        "term runs past the table",
        "Did you mean 'sex=male'?",
        "Did you mean 'alive'?",
        "amount is missing",
        "amount is negative",
        "runs past the term",
        "age is missing, or is not a number",
        "has no segment",
    ]
    for row, (fault, cause) in enumerate(zip(faults, causes, strict=True), 3):
        assert f"p.csv, row {row}: " in fault
        assert cause in fault
    assert not (tmp_path / "out.csv").exists()


def test_keep_going_writes_every_row_and_still_fails(value):
    refusal(value("book.cover p.csv -o out.csv --keep-going", BAD))
    found = pd.read_csv("out.csv")
    assert found.id[found.problem.isna()].tolist() == ["a", "k"]
    assert (found.reserve.isna() == found.problem.notna()).all()


def test_doubtful_columns_are_explained(value):
    result = value("book.life p.csv", "age,sex,time_in_force,term\n40,male,2,10\n")
    assert "'age' is read as the age at entry" in result.stderr
    assert "play no part in the values: term." in result.stderr
    result = value("book.sick p.csv", "age,state,time_in_force,duration\n40,sick,1,13\n")
    assert "Check that the duration is in years" in result.stderr
    assert "no column 'term', so every policy runs to the contract's own end" in result.stderr


def test_other_ways_to_describe_the_same_policy(value):
    usual = printed(value("book.cover p.csv", "age,sex,t,term,amount\n40.3,male,5.1,9,2500\n"))
    other = 'attained_age,sex,segment,t,policy_term,amount\n45.4,male,retail,5.1,9,"2,500"\n'
    assert printed(value("book.cover p.csv --decimal .", other)).reserve[0] == usual.reserve[0]


def test_a_compressed_file_is_read(value):
    pd.DataFrame({"age": [25], "amount": [50000]}).to_csv("p.csv.gz", index=False)
    assert printed(value("book.chain p.csv.gz")).benefits[0] == approx(8209.2456, abs=1e-4)


def test_an_empty_parquet_file_is_refused(value):
    pd.DataFrame({"age": [25]})[:0].to_parquet("p.parquet")
    assert "no policies" in refusal(value("book.chain p.parquet"))


def test_parquet_keeps_its_own_columns(value):
    sold = pd.to_datetime(["2020-01-01 05:30"])
    policies = pd.DataFrame({"age": [25], "amount": [Decimal("0.10")], "sold": sold})
    policies.assign(branch=pd.Categorical(["north"])).to_parquet("p.parquet")
    assert value("book.chain p.parquet -o out.parquet").exception is None
    pd.testing.assert_frame_equal(pd.read_parquet("out.parquet")[list(policies)], policies)
    found = printed(value("book.chain p.parquet"))
    assert (pd.Timestamp(found.sold[0]), found.branch[0]) == (sold[0], "north")
    assert found.benefits[0] == approx(0.1 * 8209.2456 / 50000)


def test_many_bad_policies_are_listed_in_runs(value):
    policies = "age\n" + "10\n" * 60 + "25\n10\n"
    assert "rows 2-61, 63: the age is outside" in refusal(value("book.chain p.csv", policies))


@pytest.mark.parametrize(
    ("words", "policies", "message"),
    [
        ("book.cover", None, "give --age"),
        ("book.closed --age 40", None, "is not a contract"),
        ("book.cover --age 40 --scenario lwo", None, "Did you mean 'low'?"),
        ("book.cover --age 40 --duration 1", None, "--duration has no effect"),
        ("book.cover --age 40 --term 0", None, "the term is 0"),
        ("book.life --age 40 --time-in-force 60", None, "could outlive the table"),
        ("book.chain --age 25.5", None, "`fractional`"),
        ("book.sick --age 40 --state sick --time-in-force 1", None, "Give the duration"),
        ("book.cover p.csv", "age,amount\n40,1\n", "a column 'sex' is needed"),
        ("book.chain p.csv", "age,ammount\n25,1\n", "'ammount' would be ignored"),
        ("book.chain p.csv", "age,duration\n25,1\n", "no column 'time_in_force'"),
        ("book.chain p.csv", "age,Term (months)\n25,2\n", "'Term (months)' would be ignored"),
        ("book.chain p.csv", "age,amount,amount\n25,1,2\n", "could be the amount"),
        ("book.chain p.csv", 'age,amount\n25,"1,000"\n', '`--decimal "."`'),
        ("book.cover p.csv --segment sex=male", "age,segment\n40,female\n", "but sex is 'male'"),
        ("book.trend --age 30 --year 2010", None, "the year of entry is before the table"),
        ("book.chain p.csv --age 25", "attained_age,t\n26,1\n", "Leave out --age"),
        ("book.chain p.csv --age 25", "age,amount\n25,1\n", "both an option and a column"),
        ("book.chain p.csv -o p.csv", "age,amount\n25,1\n", "holds the policies"),
        ("book.chain absent.csv", None, "cannot be read"),
    ],
)
def test_bad_requests(value, words, policies, message):
    assert message in refusal(value(words, policies))


@pytest.mark.parametrize("name", ["cover", "life", "pension"])
def test_interpolation_agrees_with_exact_values(book, monkeypatch, name):
    contracts = restore(Warehouse(book[0]).version("book", None), name.replace("pension", "cover"))
    contract = next(iter(contracts[1].items.values()))
    if name == "pension":
        pension = Annuity(states="alive", from_age=75, frequency=12)
        changes = {"benefits": {"pension": pension}, "premium": Premium(until_age=75, frequency=12)}
        contract = replace(contract, term=None, until_age=85, **changes)
    generator = np.random.default_rng(1)
    age, t = generator.uniform(70, 72, 150), generator.uniform(0, 12, 150)
    age[:30], t[20:60] = age[:30].round(), t[20:60].round()
    t[60:90] = np.ceil(t[60:90] + age[60:90]) - age[60:90]
    at = PolicyPositions(age, t, np.zeros(150, int), np.zeros(150))
    monkeypatch.setattr(portfolio, "_MOST_EXACT_STEPS", 0)
    monkeypatch.setattr(portfolio, "_ALWAYS_EXACT_CASES", 0)

    quick, exact = (portfolio.value_portfolio(contract, at, None, flag) for flag in (False, True))
    assert quick.interpolation_error < 2e-5
    assert exact.interpolation_error is None
    for figure, values in exact.figures.items():
        assert quick.figures[figure] == approx(values, abs=2e-5 * values.max())
    worst = np.abs(quick.figures["reserve"] - exact.figures["reserve"]).max()
    assert worst / exact.figures["reserve"].max() < 1.5 * quick.interpolation_error
