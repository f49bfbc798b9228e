"""Parquet and Dask: ``python -m benchmarks.scaling [FOLDER]``; and many levels, for `run`.

It rewrites the last table of docs/scaling.md, and needs 9 GB of disk in FOLDER, a temporary one by
default, and 12 GB of memory for Dask. Each fit from Parquet runs in a process of its own, whose
whole peak memory is reported.
"""

import multiprocessing
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import quantal as qt
from benchmarks.memory import high_water_megabytes, peak_megabytes
from benchmarks.problems import simulate
from benchmarks.timing import best_times, machine, publish, seconds, table

PAGE = "scaling.md"
FILE_ROWS = 1_000_000
COLUMNS = [f"x{j}" for j in range(1, 11)]


def levels() -> None:
    from glum import GeneralizedLinearRegressor

    rng, data = np.random.default_rng(0), simulate("poisson", 1_000_000, 6)
    frame = pd.DataFrame(data.x[:, 1:], columns=COLUMNS[:5])
    frame = frame.assign(
        **{
            name: pd.Categorical(rng.integers(n, size=len(frame)))
            for name, n in (("a", 500), ("b", 50))
        }
    )
    shifts = rng.normal(0, 0.3, 500)[frame.a.cat.codes] + rng.normal(0, 0.3, 50)[frame.b.cat.codes]
    y = rng.poisson(np.exp(0.2 * frame.x1 - 0.1 * frame.x2 + shifts))
    formula, with_y = "y ~ " + " + ".join(frame.columns), frame.assign(y=y)

    def ours() -> np.ndarray:
        return qt.Poisson.from_formula(formula, with_y).fit().bse.to_numpy()

    def theirs() -> np.ndarray:
        model = GeneralizedLinearRegressor(family="poisson", alpha=0, drop_first=True).fit(frame, y)
        return model.std_errors(frame, y, robust=False, expected_information=True, dispersion=1)

    (quick, errors), (slow, expected) = best_times({"Quantal": ours, "glum": theirs}).values()
    np.testing.assert_allclose(errors, expected, rtol=1e-2)
    row = [
        seconds(quick),
        f"{peak_megabytes(ours):.0f} MB",
        seconds(slow),
        f"**{slow / quick:.1f}x**",
    ]
    publish(
        PAGE,
        "levels",
        table(["Quantal", "its peak memory beyond the data", "glum", "ratio"], [row]),
    )


def write_files(folder: Path, count: int) -> list[str]:
    """Ten distinct files of a million rows, repeated as needed."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    whole = simulate("logit", 10 * FILE_ROWS, 11)
    paths = [folder / f"part{i:03}.parquet" for i in range(count)]
    for i, path in enumerate(paths):
        if i >= 10:
            path.write_bytes(paths[i % 10].read_bytes())
            continue
        rows = slice(i * FILE_ROWS, (i + 1) * FILE_ROWS)
        columns = dict(zip(COLUMNS, whole.x[rows, 1:].T, strict=True)) | {"y": whole.y[rows] == 1}
        pq.write_table(pa.table(columns), path, row_group_size=250_000, use_dictionary=False)
    return list(map(str, paths))


def fit_files(source: str, paths: list[str]) -> list[str]:
    if source == "PyArrow dataset":
        import pyarrow.dataset as ds

        data = ds.dataset(paths)
    elif source == "Polars LazyFrame":
        import polars as pl

        data = pl.scan_parquet(paths)
    else:
        import dask.dataframe as dd

        data = dd.read_parquet(paths)
    qt.Logit.from_formula("y ~ x", {"y": [0, 1, 1, 0], "x": [0, 1, 0, 1]}).fit()
    start = time.perf_counter()
    model = qt.Logit.from_formula("y ~ " + " + ".join(COLUMNS), data)
    opened = time.perf_counter()
    res = model.fit()
    end = time.perf_counter()
    assert res.converged
    times = map(seconds, (opened - start, end - opened))
    return [
        source,
        f"{res.nobs:,}",
        *times,
        str(len(res.history)),
        f"{high_water_megabytes():,.0f} MB",
    ]


def streams(folder: Path) -> None:
    paths, rows = write_files(folder, 100), []
    sources = "PyArrow dataset", "Polars LazyFrame", "Dask, threads"
    for source, count in product(sources, (1, 10, 100)):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            rows.append(pool.submit(fit_files, source, paths[:count]).result())
        print(*rows[-1], file=sys.stderr, flush=True)
    header = ["source", "rows", "from_formula", "fit", "sweeps", "peak memory of the process"]
    publish(PAGE, "streams", f"{table(header, rows)}\n\nOn {machine()}.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(dir=sys.argv[1] if sys.argv[1:] else None) as scratch:
        streams(Path(scratch))
