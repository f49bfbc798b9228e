"""Outcomes, candidates and groups, wherever and however they are stored; and long runs."""

import tracemalloc

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_array_equal
from scipy import sparse

import quantal as qt
from quantal._many import columns, wide
from tests.cases import BY_NAME
from tests.hard_cases.test_process import linux_only, run
from tests.many.oracle import (
    assert_estimates,
    assert_same_bits,
    genotypes,
    outcomes_of,
    quietly,
)

N, WIDTH = 400, 75


def mapped(values, folder):
    np.save(folder / "values.npy", values)
    return np.load(folder / "values.npy", mmap_mode="r")


def named(values):
    return {f"v{j}": column for j, column in enumerate(values.T)}


LAYOUTS = {
    "int8": lambda v, _: v,
    "int8 by column": lambda v, _: np.asfortranarray(v),
    "uint16": lambda v, _: v.astype(np.uint16),
    "int64, strided": lambda v, _: np.repeat(v.astype(np.int64), 2, axis=1)[:, ::2],
    "reversed": lambda v, _: v[::-1, ::-1].copy()[::-1, ::-1],
    "float16": lambda v, _: v.astype(np.float16),
    "float32": lambda v, _: v.astype(np.float32),
    "big-endian": lambda v, _: v.astype(">i4"),
    "lists": lambda v, _: v.tolist(),
    "csr": lambda v, _: sparse.csr_array(v),
    "csc": lambda v, _: sparse.csc_matrix(v.astype(np.float32)),
    "coo": lambda v, _: sparse.coo_array(v),
    "memory map": mapped,
    "pandas": lambda v, _: pd.DataFrame(v),
    "pandas, nullable": lambda v, _: pd.DataFrame(v).astype("Int8"),
    "pandas, sparse": lambda v, _: pd.DataFrame(v).astype(pd.SparseDtype(np.int8, 0)),
    "polars": lambda v, _: pl.DataFrame(named(v)),
    "arrow": lambda v, _: pa.table(named(v)),
    "dask": lambda v, _: da.from_array(v, chunks=(150, 20)),
}
WITH_GAPS = {
    "float32": lambda v: v.astype(np.float32),
    "masked int8": lambda v: np.ma.array(np.nan_to_num(v).astype(np.int8), mask=np.isnan(v)),
    "csr": sparse.csr_array,
    "pandas, nullable": lambda v: pd.DataFrame(v).astype("Int8"),
    "polars": lambda v: pl.DataFrame(named(v), nan_to_null=True).cast(pl.Int8),
}


@pytest.fixture
def small_panels(monkeypatch):
    monkeypatch.setattr(columns, "_PANEL_CELLS", 3 * N)
    monkeypatch.setattr(wide, "_PANEL_BYTES", 40 * N)


def assert_read_alike(values, stored):
    sample = BY_NAME["logit"].simulate(N)
    null, counts = sample.fit(), qt.NegativeBinomial.fit_outcomes
    assert_same_bits(*(quietly(counts, each, sample.x) for each in (stored, values)))
    for test in ("score", "wald"):
        found, expected = (quietly(null.scan, each, test) for each in (stored, values))
        for name in expected:
            assert_array_equal(found[name].to_numpy(), expected[name].to_numpy())


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_bits(layout, tmp_path):
    values = genotypes(N, WIDTH, frequency=(0.005, 0.5))
    assert_read_alike(np.asfortranarray(values, float), LAYOUTS[layout](values, tmp_path))


@pytest.mark.parametrize("layout", ["int8", "csr", "csc", "polars"])
def test_panels_do_not_change_the_bits(layout, request):
    sample, values = BY_NAME["logit"].simulate(N), genotypes(N, WIDTH)
    null, stored = sample.fit(), LAYOUTS[layout](values, None)
    calls = [lambda: null.scan(stored), lambda: null.scan(stored, "lr")]
    calls.append(lambda: qt.Poisson.fit_outcomes(stored, sample.x).table())
    whole = [call() for call in calls]
    request.getfixturevalue("small_panels")
    for call, expected in zip(calls, whole, strict=True):
        pd.testing.assert_frame_equal(call(), expected, check_exact=True)


@pytest.mark.parametrize("layout", WITH_GAPS)
def test_gaps_in_every_layout(layout):
    values = genotypes(N, 9).astype(float)
    values[::11, 1::2] = np.nan
    assert_read_alike(values, WITH_GAPS[layout](values))


@pytest.mark.parametrize("name", ["logit", "probit", "firth", "poisson"])
def test_rare_candidates_in_many_rows(name):
    """These start from their carriers alone."""
    sample = BY_NAME[name].simulate(6000, offset=True)
    g, null = genotypes(6000, 12, frequency=(0.002, 0.15)), sample.fit()
    table = null.scan(g, "wald", n_threads=1)
    other = null.scan(np.asfortranarray(g)[:, ::-1], "wald", n_threads=3)
    assert_array_equal(table.estimate, other.estimate[::-1])
    for j, line in table.iterrows():
        res = sample.model(x=np.c_[sample.x, g[:, j]]).fit()
        assert_estimates([line.estimate], [line.std_error], res, [-1])


@pytest.mark.parametrize("layout", ["int8", "csr", "csc", "memory map"])
@pytest.mark.parametrize("call", ["outcomes", "wald", "score"])
@pytest.mark.grid
def test_memory_does_not_grow_with_the_fits(layout, call, tmp_path, monkeypatch):
    monkeypatch.setattr(wide, "_PANEL_BYTES", 1 << 17)
    sample = BY_NAME["logit"].simulate(4000, 2)
    null, peaks = sample.fit(), []
    for width in (2, 100, 1000):
        values = LAYOUTS[layout](np.tile(genotypes(4000, 2), width // 2), tmp_path)
        tracemalloc.start()
        if call == "outcomes":
            qt.Poisson.fit_outcomes(values, sample.x)
        else:
            null.scan(values, call)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    # A column takes 4,000 bytes even as int8.
    assert peaks[2] - peaks[1] < 900 * 800


def sales(n_stores=12):
    frame = BY_NAME["logit"].simulate(150 * n_stores).frame()
    frame.loc[::29, "x1"] = np.nan
    return frame.assign(store=[f"s{i // 150:02}" for i in frame.index], kind=frame.index % 3)


FORMULA = "y ~ x1 + center(x2) + C(kind)"


def assert_same_groups(fits, frame):
    expected = quietly(qt.Logit.from_formula, FORMULA, frame).fit_by("store")
    assert list(fits) == list(expected)
    np.testing.assert_allclose(fits.params, expected.params, rtol=1e-7)
    assert_array_equal(fits.nobs, expected.nobs)
    np.testing.assert_allclose(fits["s03"].params, expected["s03"].params, rtol=1e-7)
    np.testing.assert_allclose(fits.predict(frame[1:9]), expected.predict(frame[1:9]), rtol=1e-7)


@pytest.mark.parametrize("split", ["as stored", "shuffled", "by index"])
def test_a_dask_frame_split_by_group(split):
    frame = sales()
    lazy = dd.from_pandas(frame, npartitions=4)
    if split != "as stored":
        lazy = dd.from_pandas(frame.sample(frac=1, random_state=0), npartitions=3, sort=False)
        lazy = lazy.shuffle(on="store") if split == "shuffled" else lazy.set_index("store")
    model = quietly(qt.Logit.from_formula, FORMULA, lazy)
    assert_same_groups(model.fit_by("store"), frame)


def test_a_level_of_the_index_names_groups_and_clusters():
    frame = sales()
    model = quietly(qt.Logit.from_formula, FORMULA, frame.set_index(["store", "x3"]))
    assert_same_groups(model.fit_by("store"), frame)
    errors = (
        model.fit(cov_type="cluster", cov_kwds={"groups": by}).bse
        for by in ("store", frame.store.to_numpy())
    )
    assert_array_equal(*errors)


def test_a_group_in_two_partitions_is_refused():
    model = quietly(qt.Logit.from_formula, FORMULA, dd.from_pandas(sales(), npartitions=5))
    with pytest.raises(qt.DataError, match=r"'s0\d' has rows in several partitions.*shuffle"):
        model.fit_by("store")


def count_calls(client):
    def count(dask_scheduler):
        return sum(
            p.state_counts["memory"] for n, p in dask_scheduler.task_prefixes.items() if "call" in n
        )

    return client.run_on_scheduler(count)


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
@pytest.mark.thorough
def test_a_cluster_makes_one_call_for_each_block():
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    sample, values, frame = BY_NAME["logit"].simulate(N), genotypes(N, WIDTH), sales()
    data, null = sample.frame(), BY_NAME["logit"].from_formula(sample.frame()).fit()
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        blocks = da.from_array(values, chunks=(N, 25)).persist()
        for test in ("score", "lr"):
            before, table = count_calls(client), null.scan(blocks, test)
            assert count_calls(client) - before == 3
            pd.testing.assert_frame_equal(table, null.scan(values, test), check_exact=True)
        for cls in (qt.NegativeBinomial, qt.OrderedLogit):
            calls = (
                quietly(cls.fit_outcomes, each, "~ bs(x1, df=4)", data) for each in (blocks, values)
            )
            assert_same_bits(*calls)
        lazy = dd.from_pandas(frame, npartitions=4)
        assert_same_groups(quietly(qt.Logit.from_formula, FORMULA, lazy).fit_by("store"), frame)


def test_progress(capsys, small_panels, monkeypatch):
    monkeypatch.setattr("quantal._progress._REDRAW_SECONDS", 0)
    sample = BY_NAME["poisson"].simulate(N)
    calls = [
        lambda **show: qt.Poisson.fit_outcomes(outcomes_of(sample, 20), sample.x, **show),
        lambda **show: sample.model().fit_by(np.arange(N) % 20, **show),
        lambda **show: sample.fit().scan(genotypes(N, 20), "wald", **show),
    ]
    for call in calls:
        call()
        assert not capsys.readouterr().err
        call(progress=True)
        shown = capsys.readouterr().err
        assert "Fitting: 0 of 20" in shown
        assert "Fitting: 20 of 20" in shown


@linux_only
@pytest.mark.parametrize(
    "call",
    ["qt.NegativeBinomial.fit_outcomes(wide, x)", "res.scan(wide, 'wald')", "res.scan(wide)"],
)
@pytest.mark.thorough
def test_ctrl_c_stops_a_run_and_the_process_goes_on(call):
    """Each would take many minutes, so only an interrupt lets the script end in time."""
    script = f"""
    import signal, threading, pandas
    res, column = qt.Logit(y, x).fit(), rng.negative_binomial(1, 0.3, (len(x), 1))
    wide, before = np.broadcast_to(column, (len(x), 2_000_000)), res.scan(column, "wald")
    threading.Timer(1, os.kill, [os.getpid(), signal.SIGINT]).start()
    try:
        {call}
    except KeyboardInterrupt:
        print(res.scan(column, "wald").equals(before))
    """
    assert run(script) == ["True"]
