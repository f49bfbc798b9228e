"""Lasso paths of a logit, against glmnet and glum; or adelie and glum, where R is absent."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numpy as np

import quantal as qt
from benchmarks.memory import peak_megabytes
from benchmarks.problems import Data, simulate
from benchmarks.timing import best_of_turns, machine, publish, seconds, table, works

HERE = Path(__file__).parent
# Rows, slopes, and the last lambda over the first.
JOBS = (200_000, 100, 1e-3), (2000, 5000, 0.05)
Timed = tuple[float, np.ndarray]


def ours(data: Data, min_ratio: float) -> Timed:
    start = time.perf_counter()
    params = qt.Logit(data.y, data.x).fit_path(min_ratio=min_ratio).params
    return time.perf_counter() - start, params


def glum(data: Data, lambdas: np.ndarray) -> Timed:
    from glum import GeneralizedLinearRegressor

    x, start = data.x[:, 1:], time.perf_counter()
    model = GeneralizedLinearRegressor(
        family="binomial", l1_ratio=1, alpha=list(lambdas), alpha_search=True, scale_predictors=True
    ).fit(x, data.y)
    return time.perf_counter() - start, np.c_[model.intercept_path_, model.coef_path_]


def _outside_peer() -> tuple[str, list[str], str]:
    """The name and command of a peer in another process, if there is one; and a remark."""
    if works("Rscript", "-e", "library(glmnet)"):
        return "glmnet", ["Rscript", str(HERE / "glmnet_path.R")], ""
    python = os.environ.get("ADELIE_PYTHON", sys.executable)
    if works(python, "-c", "import adelie"):
        command = [python, str(HERE / "adelie_path.py")]
        return "adelie", command, " R or its glmnet is absent, so adelie stands in."
    return "", [], " R or its glmnet is absent, and so is adelie (see ADELIE_PYTHON)."


def _objectives(data: Data, lambdas: np.ndarray, params: np.ndarray) -> np.ndarray:
    signs = 1 - 2 * data.y
    losses = [np.logaddexp(0, signs * (data.x @ row)).mean() for row in params]
    return losses + lambdas * (np.abs(params) @ data.x.std(axis=0))


def paths() -> None:
    (name, command, remark), rows, versions = _outside_peer(), [], {"glum": version("glum")}
    for n_rows, width, min_ratio in JOBS:
        data = simulate("logit", n_rows, width + 1)
        lambdas = qt.Logit(data.y, data.x).fit_path(n_lambdas=1).lambdas
        lambdas = lambdas * min_ratio ** np.linspace(0, 1, 100)
        with tempfile.TemporaryDirectory() as folder:
            for file, values in {"y": data.y, "x": data.x[:, 1:].T, "lambdas": lambdas}.items():
                values.tofile(f"{folder}/{file}")

            def outside(folder: str = folder) -> Timed:
                elapsed, versions[name] = subprocess.check_output(
                    [*command, folder], text=True
                ).split()
                return float(elapsed), np.fromfile(f"{folder}/params").reshape(100, -1)

            jobs: dict[str, Callable[[], Timed]] = {"Quantal": partial(ours, data, min_ratio)}
            jobs |= {name: outside} if name else {}
            # On the wide design glum takes over ten minutes, so it runs only if no other peer can.
            if n_rows > width or not name:
                jobs["glum"] = partial(glum, data, lambdas)
            found = best_of_turns(jobs)
        elapsed, params = found.pop("Quantal")
        own, memory = _objectives(data, lambdas, params), peak_megabytes(jobs["Quantal"])
        rows.append(
            [f"{n_rows:,} x {width:,}", f"Quantal, in {memory:.0f} MB", seconds(elapsed), 1, ""]
        )
        for peer, (theirs, params) in found.items():
            excess = _objectives(data, lambdas, params) - own
            assert excess.min() > -1e-12, (peer, excess.min())
            rows.append(
                ["", peer, seconds(theirs), f"{theirs / elapsed:.3g}", f"{excess.max():.0e}"]
            )
    header = ["rows x slopes", "contender", "time", "over Quantal", "excess in the objective"]
    listed = ", ".join(map(" ".join, versions.items()))
    publish(
        "performance.md", "paths", f"{table(header, rows)}\n\nOn {machine()}; {listed}.{remark}"
    )
