"""Scoring one row, and a million; and saving a wide model."""

import tempfile
from functools import partial
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import polars as pl

import quantal as qt
from benchmarks.timing import best_times, machine, publish, seconds, table
from examples.flights import FORMULA, load_flights


def _scoring() -> list[list[str]]:
    frame = load_flights()
    res, row, lazy = (
        qt.Logit.from_formula(FORMULA, frame).fit(),
        frame.iloc[0].to_dict(),
        pl.from_pandas(frame),
    )
    scorer, expression, query = res.scorer(), res.to_polars(), f"SELECT {res.to_sql()} FROM flights"
    database = duckdb.connect()
    database.from_df(frame).create("flights")
    jobs = {
        "one flight, as a dict: `predict`": partial(res.predict, row),
        "the same, by the scorer": partial(scorer.predict, row),
        f"{len(frame):,} flights: `predict`": partial(res.predict, frame),
        "the same, in Polars": partial(lazy.select, expression),
        "the same, in DuckDB": lambda: database.execute(query).fetchnumpy(),
    }
    return [[name, seconds(elapsed), ""] for name, (elapsed, _) in best_times(jobs).items()]


def _saving() -> list[list[str]]:
    rng, n = np.random.default_rng(0), 300_000
    frame = pd.DataFrame(rng.normal(size=(n, 39))).add_prefix("x")
    formula = "y ~ C(place) + " + " + ".join(frame)
    frame = frame.assign(place=rng.integers(0, 2000, n), y=rng.poisson(1, n))
    res, rows = qt.Poisson.from_formula(formula, frame).fit(), []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.json"
        for covariance in True, False:
            save = partial(res.save, path, covariance=covariance)
            times = best_times({"save": save, "load": partial(qt.load, path)})
            size, option = (
                f"{path.stat().st_size / 1e6:.3g} MB",
                ", `covariance=False`" * (not covariance),
            )
            rows += [
                [f"{name} {len(res.params):,} parameters{option}", seconds(t), size]
                for name, (t, _) in times.items()
            ]
    return rows


def deploying() -> None:
    text = table(["job", "time", "file"], _scoring() + _saving())
    publish("performance.md", "deploying", f"{text}\n\nOn {machine()}.")
