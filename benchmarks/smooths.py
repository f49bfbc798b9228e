"""Logits with smooth terms against mgcv's bam and superglm, from a frame to standard errors."""

import os
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

import quantal as qt
from benchmarks.memory import peak_megabytes
from benchmarks.timing import best_times, machine, publish, run_in_r, seconds, table, works
from examples.flights import load_flights

N_ROWS, N_COMPARED = 1_000_000, 200


def simulate() -> pd.DataFrame:
    """A wave, a rise, a valley and a line."""
    rng = np.random.default_rng(0)
    a, b, c, d = x = rng.random((4, N_ROWS))
    eta = np.sin(2 * np.pi * a) + np.exp(2 * b) / 3 - 1 + 4 * (c - 0.5) ** 2 + d / 2
    return pd.DataFrame(x.T, columns=[*"abcd"]).assign(y=1 * (eta > rng.logistic(size=N_ROWS)))


def delays() -> pd.DataFrame:
    """Whether each of New York's flights in 2013 arrived late."""
    data = load_flights(1)
    day = pd.to_datetime(data[["year", "month", "day"]]).dt.dayofyear
    columns = {"time": data.hour + data.minute / 60, "day": day, "distance": data.distance}
    return pd.DataFrame(columns, dtype=float).assign(y=1 * (data.arr_delay > 15))


def formula_of(frame: pd.DataFrame, term: str = "s({})") -> str:
    return "y ~ " + " + ".join(map(term.format, frame.columns[:-1]))


def ours(frame: pd.DataFrame, term: str = "s({})") -> Any:
    res = qt.Logit.from_formula(formula_of(frame, term), frame).fit()
    assert res.converged
    assert np.isfinite(res.bse).all()
    return res


def by_superglm(frame: pd.DataFrame) -> Any:
    from superglm import Spline, SuperGLM

    features = {name: Spline("cr", k=10, knot_strategy="quantile") for name in frame.columns[:-1]}
    model = SuperGLM("binomial", features=features, selection_penalty=0, discrete=True)
    return model.fit_reml(frame.iloc[:, :-1], frame.y.to_numpy(float))


def by_bam(rscript: str, frame: pd.DataFrame) -> tuple[float, np.ndarray]:
    elapsed, *linear = run_in_r(rscript, "smooths.R", frame, formula_of(frame))
    return elapsed, np.array(linear)


def smooths() -> None:
    rscript, rows = os.environ.get("MGCV_RSCRIPT", "Rscript"), []
    for label, frame in {"four smooths": simulate(), "flights, three smooths": delays()}.items():
        jobs = {
            "Quantal": partial(ours, frame),
            "cr": partial(ours, frame, "cr({}, df=9, constraints='center')"),
            "superglm": partial(by_superglm, frame),
        }
        by_superglm(frame.sample(5000, random_state=0))  # It compiles on its first call.
        found = best_times(jobs)
        (own, res), (fixed, _), gap = found.pop("Quantal"), found.pop("cr"), ""
        if works(rscript, "-e", "library(mgcv)"):
            found["bam"] = by_bam(rscript, frame)
            expected = res.get_prediction(frame.head(N_COMPARED), which="linear")
            gap = f"{np.median(np.abs(found['bam'][1] - expected.predicted) / expected.se):.2f}"
        peers = ", ".join(f"{name} {seconds(t)}" for name, (t, _) in found.items())
        ratio, memory = min(t for t, _ in found.values()) / own, peak_megabytes(jobs["Quantal"])
        rows.append([
            label, f"{len(frame):,}", seconds(own), f"{memory:.0f} MB", peers, f"{ratio:.3g}", gap,
            seconds(fixed),
        ])  # fmt: skip
        print(rows[-1], flush=True)
    header = ["job", "rows", "Quantal", "its memory", "peers", "ratio to the fastest"]
    text = table([*header, "distance from bam", "with `cr` terms"], rows)
    publish(
        "performance.md", "smooths", f"{text}\n\nOn {machine()}; superglm {version('superglm')}."
    )
