"""Amounts and proportions, against glum and glmmTMB."""

import os
import subprocess
import tempfile
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

import quantal as qt
from benchmarks.problems import Data, design
from benchmarks.timing import best_time, best_times, machine, publish, seconds, table, works

N_ROWS, N_COLUMNS = 1_000_000, 20
# glmmTMB would take many minutes on them all.
FEWER_ROWS = 50_000


def simulate(kind: str, n_rows: int) -> Data:
    """A gamma with phi = 0.5; a Tweedie with phi = 2 and power 1.5; or a beta of precision 8."""
    rng = np.random.default_rng(0)
    x = design(n_rows, N_COLUMNS, rng)
    mu = np.exp(x @ np.r_[0.3, rng.normal(0, 0.15, N_COLUMNS - 1)])
    if kind == "tweedie":
        return Data(rng.gamma(rng.poisson(np.sqrt(mu)), np.sqrt(mu)), x)
    if kind == "gamma":
        return Data(rng.gamma(2, mu / 2), x)
    return Data(rng.beta(8 * mu / (1 + mu), 8 / (1 + mu)).clip(1e-12, 1 - 1e-12), x)


def ours(cls: Any, data: Data, scale: str | None = None, **options: Any) -> Any:
    res = cls(data.y, data.x, **options).fit(scale=scale)
    assert res.converged
    assert np.isfinite(res.bse[:N_COLUMNS]).all()
    return res


def glum(power: float, data: Data) -> np.ndarray:
    from glum import GeneralizedLinearRegressor, TweedieDistribution

    model = GeneralizedLinearRegressor(
        family=TweedieDistribution(power),
        link="log",
        alpha=0,
        fit_intercept=False,
        solver="irls-ls",
    )
    model.fit(data.x, data.y)
    model.std_errors(data.x, data.y, robust=False, expected_information=True)
    return model.coef_


def _against_glum() -> list[list[str]]:
    gamma, tweedie, rows = simulate("gamma", N_ROWS), simulate("tweedie", N_ROWS), []
    for label, job, peer in (
        ("Gamma", partial(ours, qt.Gamma, gamma), partial(glum, 2, gamma)),
        (
            "Tweedie at power 1.5, Pearson's scale",
            partial(ours, qt.Tweedie, tweedie, "pearson", power=1.5),
            partial(glum, 1.5, tweedie),
        ),
    ):
        (own, res), (theirs, found) = best_times({"ours": job, "glum": peer}).values()
        assert (abs(found - res.params[:-1]) < 0.1 * res.bse[:-1]).all()
        rows.append(
            [label, f"{N_ROWS:,}", seconds(own), f"glum, {seconds(theirs)}", f"{theirs / own:.3g}"]
        )
    return rows


def families() -> None:
    rscript, rows = os.environ.get("GLMMTMB_RSCRIPT", "Rscript"), _against_glum()
    has_peer, peer = works(rscript, "-e", "library(glmmTMB)"), "glmmTMB is not installed"
    for label, kind, cls in (
        ("Beta", "beta", qt.Beta),
        ("Tweedie, power estimated", "tweedie", qt.Tweedie),
    ):
        data = simulate(kind, N_ROWS)
        rows.append([label, f"{N_ROWS:,}", seconds(best_time(partial(ours, cls, data))), "", ""])
        if not has_peer:
            continue
        data = simulate(kind, FEWER_ROWS)
        own = best_time(partial(ours, cls, data))
        with tempfile.TemporaryDirectory() as folder:
            data.y.tofile(f"{folder}/y"), data.x.T.tofile(f"{folder}/x")
            command = [rscript, str(Path(__file__).with_name("glmmtmb.R")), folder, kind]
            theirs, llf, release = subprocess.check_output(command, text=True).split()
        assert -1e-4 < ours(cls, data).llf - float(llf) < 0.01
        peer, ratio = f"glmmTMB {release}", f"{float(theirs) / own:.3g}"
        rows.append(
            ["", f"{FEWER_ROWS:,}", seconds(own), f"glmmTMB, {seconds(float(theirs))}", ratio]
        )
    text = table(["job", "rows", "Quantal", "peer", "ratio"], rows)
    publish(
        "performance.md", "families", f"{text}\n\nOn {machine()}; glum {version('glum')}, {peer}."
    )
