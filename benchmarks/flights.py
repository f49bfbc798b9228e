"""The flights job: a real table, from the frame to the printed summary, and then step by step."""

import sys
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np
import polars as pl

import quantal as qt
from benchmarks.flights_peers import PEERS, SLOPE
from benchmarks.memory import peak_megabytes
from benchmarks.timing import best_times, machine, median_times, publish, seconds, table
from examples.flights import FORMULA, load_flights

PAGE = "performance.md"
CLUSTERS = {"groups": "tailnum"}
TERMS = FORMULA.partition("~")[2]
# Each model's class and formula. `quarters` counts quarter-hours of delay, and `band` has three.
MODELS = {
    **dict.fromkeys(("Logit", "Probit", "CLogLog", "FirthLogit"), f"late ~ {TERMS}"),
    "OLS": f"arr_delay ~ {TERMS}",
    **dict.fromkeys(("Poisson", "NegativeBinomial"), f"quarters ~ {TERMS}"),
    **dict.fromkeys(
        ("TruncatedPoisson", "TruncatedNegativeBinomial"), f"I(quarters + 2) ~ {TERMS}"
    ),
    **dict.fromkeys(
        ("ZeroInflatedPoisson", "ZeroInflatedNegativeBinomialP"),
        f"quarters ~ {TERMS} | origin + hour",
    ),
    **dict.fromkeys(("HurdlePoisson", "HurdleNegativeBinomial"), f"quarters ~ {TERMS}"),
    **dict.fromkeys(
        ("MNLogit", "OrderedLogit", "OrderedProbit", "GeneralizedOrderedLogit"), f"band ~ {TERMS}"
    ),
}


def whole_job(interacts: bool, flights: Any) -> tuple[float, float]:
    formula = FORMULA.replace("origin + ", "origin * ") if interacts else FORMULA
    res = qt.Logit.from_formula(formula, flights).fit(cov_type="cluster", cov_kwds=CLUSTERS)
    assert res.converged
    assert str(res.summary())
    return res.params[SLOPE], res.bse[SLOPE]


def _race(flights: Any) -> None:
    frames = {"Quantal, pandas": flights, "Quantal, Polars": pl.from_pandas(flights)}
    cells: dict[str, list[str]] = {name: [name] for name in (*frames, *PEERS)}
    for interacts in (False, True):
        jobs = {name: partial(whole_job, interacts, frame) for name, frame in frames.items()}
        jobs |= {name: partial(peer, interacts, flights) for name, peer in PEERS.items()}
        results = best_times(jobs)
        slope, error = results["Quantal, pandas"][1]
        fastest = min(results[name][0] for name in PEERS)
        for name, (elapsed, found) in results.items():
            # All must have done the same job.
            assert np.allclose(found, (slope, error), 0, 0.01 * error), (name, found)
            ratio = f"**{fastest / elapsed:.1f}x**" if name in frames else ""
            cells[name] += [seconds(elapsed), ratio]
    header = ["", "time", "against the fastest peer", "with the interaction", "against the fastest"]
    names = "pandas", "polars", "glum", "pyfixest", "statsmodels"
    versions = ", ".join(f"{name} {version(name)}" for name in names)
    publish(
        PAGE, "flights", f"{table(header, list(cells.values()))}\n\nOn {machine()}; {versions}."
    )


def _steps(flights: Any) -> None:
    quarters = flights.arr_delay.clip(lower=0) // 15
    flights, rows = (
        flights.assign(quarters=quarters, band=np.digitize(flights.arr_delay, [1, 31])),
        [],
    )
    for name, formula in MODELS.items():
        options = {"free": ["np.log(distance)"]} if name.startswith("Generalized") else {}
        model = getattr(qt, name).from_formula(formula, flights, **options)
        res = model.fit()
        assert res.converged, name
        jobs = {
            "fit": model.fit,
            "clusters": partial(res.with_cov, "cluster", CLUSTERS),
            # Results keep their statistics, so each round makes new ones.
            "summary": lambda res=res: str(res.with_cov("nonrobust").summary()),
            "predict": partial(res.predict, flights),
            "avg_slopes": res.avg_slopes,
        }
        fit, *others = median_times(jobs, 3 if name == "FirthLogit" else 7).values()
        rows.append([f"`{name}`", seconds(fit), *(f"{elapsed / fit:.2f}" for elapsed in others)])
        print(*rows[-1], file=sys.stderr, flush=True)
    header = ["model", "the fit", "clusters", "`summary`", "`predict`", "`avg_slopes`"]
    publish(PAGE, "steps", table(header, rows))


def _growth(flights: Any) -> None:
    frames = {len(frame): frame for frame in (flights, load_flights(30))}
    jobs = {n_rows: partial(whole_job, False, frame) for n_rows, frame in frames.items()}
    # A frame's library may give memory back during a run, which would hide the job's own.
    memory = {n: np.median([peak_megabytes(job) for _ in range(5)]) for n, job in jobs.items()}
    rows = [
        [f"{n_rows:,}", seconds(elapsed), f"{memory[n_rows]:.0f} MB"]
        for n_rows, (elapsed, _) in best_times(jobs).items()
    ]
    publish(PAGE, "flights growth", table(["rows", "time", "peak memory beyond the frame"], rows))


def flights() -> None:
    frame = load_flights()
    _race(frame)
    _steps(frame)
    _growth(frame)
