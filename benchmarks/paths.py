"""Lasso paths of a logit, against glmnet, adelie and glum."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from itertools import product
from pathlib import Path

import numpy as np
from scipy import sparse

import quantal as qt
from benchmarks.memory import peak_megabytes
from benchmarks.problems import Data, simulate, simulate_sparse
from benchmarks.timing import best_of_turns, machine, publish, seconds, table, works

HERE = Path(__file__).parent
# The data, and the last lambda over the first.
JOBS: dict[str, tuple[Callable[[], Data], float]] = {
    "200,000 x 100": (partial(simulate, "logit", 200_000, 101), 1e-3),
    "2,000 x 5,000": (partial(simulate, "logit", 2000, 5001), 0.05),
    "100,000 x 100,000, sparse": (partial(simulate_sparse, 100_000, 100_000), 0.05),
}
# The peers' default tolerance, and one at which they come near Quantal's accuracy.
TOLERANCES = 1e-7, 1e-12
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


def _outside_peers() -> dict[str, list[str]]:
    """The commands of those that run in another process, if they are installed."""
    python, found = os.environ.get("ADELIE_PYTHON", sys.executable), {}
    if works("Rscript", "-e", "library(glmnet)"):
        found["glmnet"] = ["Rscript", str(HERE / "glmnet_path.R")]
    if works(python, "-c", "import adelie"):
        found["adelie"] = [python, str(HERE / "adelie_path.py")]
    return found


def _objectives(data: Data, lambdas: np.ndarray, params: np.ndarray) -> np.ndarray:
    signs, mean = 1 - 2 * data.y, data.x.mean(axis=0)
    spreads = np.sqrt(np.maximum((data.x**2).mean(axis=0) - mean**2, 0))
    losses = [np.logaddexp(0, signs * (data.x @ row)).mean() for row in params]
    return losses + lambdas * (np.abs(params[:, 1:]) @ spreads[1:])


def _write(folder: str, data: Data, lambdas: np.ndarray) -> None:
    files, x = {"y": data.y, "lambdas": lambdas}, data.x[:, 1:]
    if sparse.issparse(x):
        x = x.tocsc()
        files |= {"x": x.data, "rows": x.indices.astype(float), "starts": x.indptr.astype(float)}
    for file, values in ({"x": x.T} | files).items():
        values.tofile(f"{folder}/{file}")


def paths() -> None:
    peers, rows, versions = _outside_peers(), [], {"glum": version("glum")}

    def outside(name: str, tolerance: float, folder: str) -> Timed:
        command = [*peers[name], folder, str(tolerance)]
        elapsed, versions[name] = subprocess.check_output(command, text=True).split()
        return float(elapsed), np.fromfile(f"{folder}/params").reshape(100, -1)

    for label, (make, min_ratio) in JOBS.items():
        data = make()
        lambdas = qt.Logit(data.y, data.x).fit_path(n_lambdas=1).lambdas
        lambdas = lambdas * min_ratio ** np.linspace(0, 1, 100)
        is_tall = len(data.y) > data.x.shape[1]
        with tempfile.TemporaryDirectory() as folder:
            _write(folder, data, lambdas)
            jobs: dict[str, Callable[[], Timed]] = {"Quantal": partial(ours, data, min_ratio)}
            for name, tolerance in product(peers, TOLERANCES[: 1 if is_tall else 2]):
                # That one had not finished after seven minutes.
                if (name, tolerance, sparse.issparse(data.x)) != ("adelie", TOLERANCES[1], True):
                    jobs[f"{name}, to {tolerance:.0e}"] = partial(outside, name, tolerance, folder)
            # On a wide design glum takes over ten minutes.
            jobs |= {"glum": partial(glum, data, lambdas)} if is_tall else {}
            found = best_of_turns(jobs)
        elapsed, params = found.pop("Quantal")
        own, memory = _objectives(data, lambdas, params), peak_megabytes(jobs["Quantal"])
        rows.append([label, f"Quantal, in {memory:.0f} MB", seconds(elapsed), 1, ""])
        for peer, (theirs, params) in found.items():
            excess = _objectives(data, lambdas, params) - own
            assert excess.min() > -1e-12, (peer, excess.min())
            rows.append(
                ["", peer, seconds(theirs), f"{theirs / elapsed:.3g}", f"{excess.max():.0e}"]
            )
    header = ["rows x slopes", "contender", "time", "over Quantal", "excess in the objective"]
    listed = ", ".join(map(" ".join, versions.items()))
    absent = "".join(f" {name} is not installed." for name in {"glmnet", "adelie"} - {*peers})
    publish(
        "performance.md", "paths", f"{table(header, rows)}\n\nOn {machine()}; {listed}.{absent}"
    )
