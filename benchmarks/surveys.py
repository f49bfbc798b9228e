"""A logit under a survey's design, CR2 and replicate weights, from a frame to a table of tests."""

import os
from typing import Any

import numpy as np
import pandas as pd

import quantal as qt
from benchmarks.timing import best_times, machine, publish, run_in_r, seconds, table, works

N_ROWS, N_STRATA, N_UNITS, N_REPLICATES = 1_000_000, 100, 4, 80
FORMULA = "y ~ " + " + ".join(f"x{j}" for j in range(8))


def simulate() -> tuple[pd.DataFrame, np.ndarray]:
    """Rows in no order, whose units differ; and Fay's replicates."""
    rng = np.random.default_rng(0)
    x, unit = rng.normal(size=(8, N_ROWS)), rng.integers(N_STRATA * N_UNITS, size=N_ROWS)
    eta = 0.3 * x.sum(axis=0) + 0.2 * rng.normal(size=N_STRATA * N_UNITS)[unit]
    frame = pd.DataFrame({f"x{j}": line for j, line in enumerate(x)}).assign(
        y=1 * (eta > rng.logistic(size=N_ROWS)), w=rng.uniform(10, 50, N_ROWS), unit=unit,
        stratum=unit // N_UNITS, psu=unit % N_UNITS,
    )  # fmt: skip
    signs = rng.choice([-0.5, 0.5], (N_STRATA, N_REPLICATES))[frame.stratum]
    return frame, (1 + signs * (2 * (unit % 2) - 1)[:, None]) * frame.w.to_numpy()[:, None]


def surveys() -> None:
    rscript, (frame, replicates) = os.environ.get("SURVEY_RSCRIPT", "Rscript"), simulate()

    def job(weights: str | None, cov_type: str | None = None, **cov_kwds: Any) -> Any:
        def run() -> float:
            model = qt.Logit.from_formula(FORMULA, frame, prob_weights=weights)
            return (
                model.fit(cov_type=cov_type, cov_kwds=cov_kwds).summary_frame().std_error.iloc[-1]
            )

        return run

    fay = {"replicates": replicates, "kind": "fay", "rho": 0.5}
    found = best_times({
        "a plain fit": job(None),
        "with weights": job("w"),
        "with weights, strata and units": job("w", "survey", strata="stratum", psu="psu"),
        "CR2, by unit": job(None, "CR2", groups="unit"),
        "CR3, by unit": job(None, "CR3", groups="unit"),
        "with weights and 80 replicates": job("w", "survey", **fay),
    })  # fmt: skip
    plain, weighted, (own, error) = (
        found["a plain fit"][0],
        found["with weights"][0],
        found["with weights, strata and units"],
    )
    rows = [
        [label, seconds(t), f"{t / (weighted if 'weights' in label else plain):.1f}"]
        for label, (t, _) in found.items()
    ]
    text = table(["logit, 1,000,000 x 8", "time", "in fits with the same weights"], rows)
    text += f"\n\nOn {machine()}."
    if works(rscript, "-e", "library(survey)"):
        elapsed, theirs = run_in_r(rscript, "surveys.R", frame, FORMULA)
        assert abs(theirs / error - 1) < 1e-4
        text += f" R's `svyglm` and its design took {seconds(elapsed)}: {elapsed / own:.0f}x."
    print(text, flush=True)
    publish("performance.md", "surveys", text)
