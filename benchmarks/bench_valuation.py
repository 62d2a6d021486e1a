"""A million policies should take under 3 times as long as DuckDB takes to rewrite their file."""

import sys
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
from harness import GRADUA, Comparison, run, time_best_call

from gradua.steps.commands.value.policy_file import PolicyFile
from gradua.steps.commands.value.valuation import ValuationRequest, value_request
from gradua.warehouse.reading import Warehouse

POLICIES = 1_000_000
MOST_RATIO = 3
STUDY, CONTRACT = "life_products", "funeral"


def compare(folder: Path) -> Iterator[Comparison]:
    warehouse, valued = folder / "valuation.duckdb", folder / "valued.csv"
    run([*GRADUA, "build", str(files("gradua.data") / f"{STUDY}.toml"), "--warehouse", warehouse])
    for ages, digits in (("whole", 0), ("fractional", 4)):
        policies = _write_policies(folder / f"{ages}.csv", digits)
        rewrite = f"COPY (FROM '{policies}') TO '{folder / 'rewritten.csv'}'"

        def value(policies: Path = policies) -> None:
            store = Warehouse(warehouse)
            request = ValuationRequest(store, store.version(STUDY, None), CONTRACT)
            value_request(request, PolicyFile(policies)).write(valued)

        ours = time_best_call(value)
        theirs = time_best_call(lambda rewrite=rewrite: duckdb.connect().execute(rewrite))
        _check(valued, warehouse)
        yield _compare_times(f"{ages} ages and times, in a running process", ours, theirs)

        words = ["value", f"{STUDY}.{CONTRACT}", policies, "-o", valued, "--warehouse", warehouse]
        ours = run([*GRADUA, *words], repeats=3).seconds
        script = f"import duckdb; duckdb.execute({rewrite!r})"
        theirs = run([sys.executable, "-c", script], repeats=3).seconds
        yield _compare_times(f"{ages} ages and times, with start-up", ours, theirs)


def _write_policies(path: Path, digits: int) -> Path:
    generator = np.random.default_rng(1)
    columns = {
        "id": np.arange(POLICIES),
        "age": generator.uniform(50, 75, POLICIES).round(digits),
        "sex": generator.choice(["female", "male"], POLICIES),
        "state": "alive",
        "amount": generator.integers(10, 500, POLICIES) * 100,
        "time_in_force": generator.uniform(0, 25, POLICIES).round(digits),
    }
    frame = pd.DataFrame(columns)
    frame.loc[::1000, ["age", "time_in_force"]] //= 1  # For the check.
    frame = frame if digits else frame.astype({"age": int, "time_in_force": int})
    duckdb.from_df(frame).write_csv(str(path))
    return path


def _check(valued: Path, warehouse: Path) -> None:
    """Against the SQL macro, which shares no code with the engine, wherever ages are whole."""
    with duckdb.connect(warehouse, read_only=True) as con:
        con.execute(f"CREATE TEMP TABLE valued AS FROM '{valued}'")
        count, gap = con.execute(
            f"""SELECT (SELECT count(reserve) FROM valued), max(abs(benefits / amount -
                  assurance_factor('{STUDY}', 'mortality', 'sex=' || sex, age + time_in_force, 0.03)
                ))
                FROM valued
                WHERE time_in_force % 1 = 0 AND age % 1 = 0"""
        ).fetchall()[0]
    if count != POLICIES or gap is None or gap > 1e-6:
        raise RuntimeError(f"{count:,} policies were valued, and differ from the macro by {gap}")


def _compare_times(work: str, ours: float, theirs: float) -> Comparison:
    return Comparison(
        work=f"Value {POLICIES:,} policies, CSV to CSV: {work}",
        peer="DuckDB reading and rewriting the file",
        measured=f"{ours:.2f} s against {theirs:.2f} s: {ours / theirs:.1f} times",
        target=f"under {MOST_RATIO} times",
        met=ours / theirs < MOST_RATIO,
    )
