"""Seeded simulations of the sizes of tests and the coverage of intervals.

``python -m benchmarks.coverage`` rewrites the tables of docs/inference.md and docs/smooths.md.
"""

import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd

import quantal as qt
from benchmarks.timing import publish, table

LEVEL = 0.05
TESTS = "cluster, normal", "cluster, t", "CR2", "CR3", "wild", "wild, Webb"


def outcome(cls: type, eta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    if cls is qt.Poisson:
        return rng.poisson(np.exp(eta))
    return (
        eta + rng.normal(size=len(eta))
        if cls is qt.OLS
        else 1 * (eta > rng.logistic(size=len(eta)))
    )


def cluster_pvalues(cls: type, n_clusters: int, rng: np.random.Generator) -> list[float]:
    """Of a treatment with no effect, which half the clusters get. Sizes run from 20 to 200."""
    g = np.repeat(np.arange(n_clusters), np.geomspace(20, 200, n_clusters).round().astype(int))
    treated, x = rng.permutation(n_clusters)[g] % 2, rng.normal(size=len(g))
    y = outcome(cls, 0.3 * x + 0.4 * rng.normal(size=n_clusters)[g], rng)
    res, null = cls(y, np.column_stack([np.ones(len(g)), x, treated])).fit(), [0, 0, 1]
    kinds = ("cluster", False), ("cluster", True), ("CR2", True), ("CR3", True)
    wald = [res.with_cov(kind, {"groups": g}, use_t=use_t).pvalues[2] for kind, use_t in kinds]
    wild = (res.wild_test(null, 999, groups=g, weights=w, seed=rng) for w in ("rademacher", "webb"))
    return [*wald, *(test.pvalue for test in wild)]


def cluster_sizes(cls: type, n_clusters: int, n_samples: int) -> np.ndarray:
    rng = np.random.default_rng(n_clusters)
    return (
        np.array([cluster_pvalues(cls, n_clusters, rng) for _ in range(n_samples)]) <= LEVEL
    ).mean(0)


def clusters() -> None:
    rows = [
        [cls.__name__, str(n), *(f"{100 * size:.1f}" for size in cluster_sizes(cls, n, 2000))]
        for cls in (qt.Logit, qt.Poisson, qt.OLS)
        for n in (6, 12, 30)
    ]
    publish("inference.md", "sizes", table(["model", "clusters", *TESTS], rows))


def smooth_sample(cls: type, n_rows: int, rng: np.random.Generator) -> list[Any]:
    """The share of rows whose band holds the truth, and whether an idle term is rejected."""
    frame = pd.DataFrame(rng.random((n_rows, 3)), columns=["wave", "line", "idle"])
    eta = np.sin(2 * np.pi * frame.wave) + frame.line - 0.5
    frame["y"] = outcome(cls, eta.to_numpy(), rng)
    res = cls.from_formula("y ~ s(wave) + s(line) + s(idle)", frame).fit()
    low, high = np.asarray(res.get_prediction(which="linear").conf_int()).T
    return [np.mean((low <= eta) & (eta <= high)), res.smooths.p_value["s(idle)"] <= LEVEL]


def smooth_rates(cls: type, n_rows: int, n_samples: int) -> np.ndarray:
    rng = np.random.default_rng(n_rows)
    return np.mean([smooth_sample(cls, n_rows, rng) for _ in range(n_samples)], axis=0)


def smooths() -> None:
    rows = [
        [cls.__name__, f"{n:,}", *(f"{100 * rate:.1f}" for rate in smooth_rates(cls, n, 1000))]
        for cls in (qt.Logit, qt.Poisson, qt.OLS)
        for n in (200, 2000)
    ]
    publish("smooths.md", "coverage", table(["model", "rows", "coverage, %", "size, %"], rows))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in sys.argv[1:] or ("clusters", "smooths"):
        {"clusters": clusters, "smooths": smooths}[name]()
