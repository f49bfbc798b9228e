"""Thousands of fits in one call, beside the tools that are made for each kind."""

import shutil
import subprocess
import tempfile
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import polars as pl
from scipy.special import expit

import quantal as qt
from benchmarks.memory import peak_megabytes
from benchmarks.plink import plink_scan, write_study
from benchmarks.timing import best_time, best_times, machine, publish, seconds, table, works

HERE = Path(__file__).parent
# The quickest width of NumPy's blocks depends on the processor.
WIDTHS = 32, 128, 512, 2048


class Race(NamedTuple):
    ours: float
    peer: str
    theirs: float
    # The median distance between the two, in standard errors.
    distance: float


class Counts(NamedTuple):
    counts: np.ndarray
    x: np.ndarray
    size: np.ndarray

    @classmethod
    def simulate(cls, n_outcomes: int = 2_000, n_rows: int = 5_000) -> "Counts":
        """Half the outcomes have a mean below 0.4, and one in twenty above 4."""
        rng = np.random.default_rng(0)
        x = np.c_[np.ones(n_rows), rng.random((n_rows, 2)) < 0.5, rng.normal(size=n_rows)]
        size, counts = rng.lognormal(0, 0.4, n_rows), np.empty((n_rows, n_outcomes), np.int32)
        for column in counts.T:
            mean = size * np.exp(x @ rng.normal([-1, 0, 0, 0], [1.5, 0.2, 0.2, 0.2]))
            shape = rng.lognormal(0.7, 0.7)
            column[:] = rng.poisson(mean * rng.gamma(shape, 1 / shape, n_rows))
        return cls(counts, x, size)

    def fit(self) -> Any:
        fits = qt.NegativeBinomial.fit_outcomes(self.counts, self.x, exposure=self.size)
        return fits.params.to_numpy()[:, :-1], fits.bse.to_numpy()[:, :-1]


class Study(NamedTuple):
    y: np.ndarray
    x: np.ndarray
    genotypes: np.ndarray

    @classmethod
    def simulate(cls, n_variants: int = 5_000, n_rows: int = 20_000) -> "Study":
        """The logarithms of the frequencies are spread evenly."""
        rng = np.random.default_rng(0)
        x = np.c_[np.ones(n_rows), rng.normal(size=(n_rows, 10))]
        y = rng.random(n_rows) < expit(x @ np.r_[-3.1, rng.normal(0, 0.2, 10)])
        genotypes = np.empty((n_rows, n_variants), np.int8)
        for column in genotypes.T:
            column[:] = rng.binomial(2, 0.5 * 1e-3 ** rng.random(), n_rows)
        return cls(y, x, genotypes)

    def wald(self) -> Any:
        return qt.Logit(self.y, self.x).fit().scan(self.genotypes, "wald", fallback="firth")

    def score(self) -> np.ndarray:
        return qt.Logit(self.y, self.x).fit().scan(self.genotypes).statistic.to_numpy()

    def score_by_numpy(self, width: int) -> np.ndarray:
        """It is lent our fit of the null model."""
        chance = qt.Logit(self.y, self.x).fit().predict()
        weights = chance * (1 - chance)
        factor = np.linalg.cholesky(self.x.T * weights @ self.x)
        lines = np.vstack([self.y - chance, np.linalg.solve(factor, self.x.T * weights)])
        found = []
        for start in range(0, self.genotypes.shape[1], width):
            block = self.genotypes[:, start : start + width].astype(float)
            sums, squares = lines @ block, weights @ np.square(block, out=block)
            found.append(sums[0] / np.sqrt(squares - (sums[1:] ** 2).sum(axis=0)))
        return np.concatenate(found)


class Sales(NamedTuple):
    frame: pl.DataFrame

    @classmethod
    def simulate(cls, n_groups: int = 10_000) -> "Sales":
        rng, n_rows = np.random.default_rng(0), 100 * n_groups
        store, x = rng.integers(0, n_groups, n_rows), rng.normal(size=(3, n_rows))
        eta = rng.normal(0, 0.5, n_groups)[store] + np.array([0.5, -0.3, 0.2]) @ x
        y = (rng.random(n_rows) < expit(eta)).astype(float)
        return cls(pl.DataFrame({"store": store, "y": y, "a": x[0], "b": x[1], "c": x[2]}))

    def fit(self) -> Any:
        fits = qt.Logit.from_formula("y ~ a + b + c", self.frame).fit_by("store")
        return fits.params.to_numpy(), fits.bse.to_numpy()

    def by_polars(self) -> pl.DataFrame:
        from polars_statistics import logistic_summary

        return self.frame.group_by("store").agg(fit=logistic_summary("y", "a", "b", "c"))


def _distance(ours: Any, theirs: Any, errors: Any) -> float:
    return float(np.nanmedian(np.abs(ours - theirs) / errors))


def _outcomes(data: Counts) -> Race | None:
    if not works("Rscript", "-e", "library(glmGamPoi)"):
        return None
    ours, (params, errors) = best_times({"": data.fit})[""]
    with tempfile.TemporaryDirectory() as folder:
        for name, values in {"counts": data.counts, "x": data.x.T, "size": data.size}.items():
            values.astype(float).tofile(f"{folder}/{name}")
        command = ["Rscript", str(HERE / "many_outcomes.R"), folder]
        elapsed, release = subprocess.check_output(command, text=True).split()
        theirs = np.fromfile(f"{folder}/params").reshape(params.shape)
    return Race(ours, f"glmGamPoi {release}", float(elapsed), _distance(params, theirs, errors))


def _wald(data: Study) -> Race | None:
    if not shutil.which("plink2"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        write_study(Path(folder), data.y, data.x[:, 1:], data.genotypes)
        jobs = {"ours": data.wald, "theirs": partial(plink_scan, Path(folder))}
        (ours, found), (theirs, other) = best_times(jobs).values()
    release = subprocess.check_output(["plink2", "--version"], text=True).split()[1]
    distance = _distance(found.estimate, other.BETA, found.std_error)
    return Race(ours, f"PLINK {release}", theirs, distance)


def _score(data: Study) -> Race:
    jobs = {str(width): partial(data.score_by_numpy, width) for width in WIDTHS}
    (ours, found), *others = best_times({"ours": data.score} | jobs).values()
    theirs, other = min(others, key=lambda pair: pair[0])
    return Race(ours, "blocked NumPy products", theirs, _distance(found, other, 1))


def _groups(data: Sales) -> Race:
    jobs = {"ours": data.fit, "theirs": data.by_polars}
    (ours, (params, errors)), (theirs, found) = best_times(jobs).values()
    long = pd.DataFrame(found.sort("store")["fit"].explode().to_list())
    distance = _distance(params.ravel(), long.estimate, errors.ravel())
    return Race(ours, f"polars-statistics {version('polars-statistics')}", theirs, distance)


# Each job's name, its data for so many fits, that number, its race, and our call.
JOBS: list[tuple[str, Callable[[int], Any], int, Callable[[Any], Race | None], Any]] = [
    ("NB2 by outcome", Counts.simulate, 2_000, _outcomes, Counts.fit),
    ("logit Wald scan, with Firth's fallback", Study.simulate, 5_000, _wald, Study.wald),
    ("logit score scan", Study.simulate, 5_000, _score, Study.score),
    ("logit by group", Sales.simulate, 10_000, _groups, Sales.fit),
]


def many() -> None:
    races, growth = [], []
    for name, simulate, count, run, call in JOBS:
        data = simulate(count)
        if (race := run(data)) is None:
            races.append([name, f"{count:,}", "", "not installed", "", ""])
        else:
            peer, ratio = f"{race.peer}: {seconds(race.theirs)}", race.theirs / race.ours
            found = seconds(race.ours), peer, f"**{ratio:.1f}x**", f"{race.distance:.0e}"
            races.append([name, f"{count:,}", *found])
        jobs = [partial(call, each) for each in (data, simulate(10 * count))]
        small, large = map(best_time, jobs)
        memory = (f"{peak_megabytes(job):.0f} MB" for job in jobs)
        growth.append([name, f"{large / small:.1f}", *memory])
    header = ["job", "fits", "Quantal", "peer", "ratio", "distance"]
    publish("performance.md", "many", f"{table(header, races)}\n\nOn {machine()}.")
    header = ["job", "time for ten times the fits", "memory", "memory for ten times the fits"]
    publish("performance.md", "many growth", table(header, growth))
