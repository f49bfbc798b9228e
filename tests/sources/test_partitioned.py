"""Parquet, Polars queries, Dask and memory maps, against the fit in memory."""

import os
import signal

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal

import quantal as qt
from quantal._sources import batches, first_pass
from tests.cases import BY_NAME, assert_same_fit

pytestmark = pytest.mark.grid

N = 6000
CUTS = [0, 0, 2500, 2500, 2600, 5200, N]
TERMS = "x1 + scale(x2) + bs(z, knots=[0.5]) + np.log(size) + g"


def table(kind):
    """Its partitions include empty ones, one with no complete row, and a last with a new level."""
    rng = np.random.default_rng(0)
    frame = (
        kind.simulate(N, offset=True)
        .frame()
        .assign(z=np.linspace(0, 1, N), size=rng.gamma(3, size=N))
    )
    frame = frame.assign(
        g=rng.choice(list("bcdefg"), N),
        c=np.arange(N) % 70,
        w=np.arange(N) % 3,
        p=rng.uniform(1, 2, N),
    )
    frame.loc[5200::4, "g"] = "a"
    frame.loc[2500:2599, "x2"] = frame.loc[17, "g"] = frame.loc[4000, "y"] = np.nan
    return frame


def write(frame, folder):
    whole = pa.Table.from_pandas(frame, preserve_index=False)
    for i, (start, end) in enumerate(zip(CUTS, CUTS[1:], strict=False)):  # noqa: RUF007
        pq.write_table(whole[start:end], folder / f"part{i}.parquet", row_group_size=2000)
    return folder


SOURCES = {
    "arrow": ds.dataset,
    "polars": lambda folder: pl.scan_parquet(folder / "*.parquet"),
    "dask": lambda folder: dd.from_delayed(
        [dask.delayed(pd.read_parquet)(path) for path in sorted(folder.iterdir())]
    ),
}


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(batches, "_BATCH_CELLS", 1)
    monkeypatch.setattr(first_pass, "_MAX_SAMPLE_CELLS", 25_000)
    monkeypatch.setattr(first_pass, "_MAX_WITNESSES", 30)


def collected(predictions):
    return (
        predictions.compute() if hasattr(predictions, "compute") else pd.concat(list(predictions))
    )


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.filterwarnings("ignore:bs.. was fitted")  # The rows that were left out are predicted.
@pytest.mark.thorough
def test_every_model_on_every_source(kind, source, tmp_path):
    frame = table(kind)
    lazy = SOURCES[source](write(frame, tmp_path))
    res, expected = (
        kind.from_formula(d, TERMS, offset="shift", freq_weights="w").fit(cov_type="HC1")
        for d in (lazy, frame)
    )
    assert_same_fit(res, expected)
    if kind.kind != "firth":
        assert res.summary().tables[1:][0].data == expected.summary().tables[1].data
    assert "102 rows dropped" in str(res.summary())
    assert_allclose(
        [res.nobs, res.llnull, res.deviance], [expected.nobs, expected.llnull, expected.deviance]
    )
    for measure in (
        lambda r: r.with_cov("cluster", {"groups": "c"}).bse,
        lambda r: r.get_margeff().margeff_se,
        lambda r: r.avg_slopes("size").std_error,
    ):
        assert_allclose(measure(res), measure(expected), rtol=2e-6)
    assert_allclose(collected(res.predict()), expected.predict(frame), atol=1e-7)


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.filterwarnings("ignore:.*leaves a negative variance")
@pytest.mark.filterwarnings("ignore:Standard errors from only")
def test_options_on_every_source(source, tmp_path):
    frame = table(BY_NAME["poisson"])
    frame["label"] = np.where(frame.y > 2, "yes", "no")
    lazy = SOURCES[source](write(frame, tmp_path))
    res, expected = (
        qt.Probit.from_formula("label ~ center(x1) + g", d, prob_weights="p").fit()
        for d in (lazy, frame)
    )
    assert_same_fit(res, expected)
    for measure in (
        lambda r: [r.llnull, r.null_deviance],
        lambda r: r.with_cov("HC3", information="expected").bse,
        lambda r: r.with_cov("cluster", {"groups": ["c", "g"]}).bse,
        lambda r: r.get_margeff(dummy=True, atexog={1: 0.5}).margeff,
        lambda r: r.avg_predictions(by="w").estimate,
        lambda r: r.avg_comparisons({"g": ("a", "b")}).estimate,
    ):
        assert_allclose(measure(res), measure(expected), rtol=2e-6)
    assert_allclose(collected(expected.predict(lazy)), expected.predict(frame))
    res.save(tmp_path.parent / "saved.json")
    assert_allclose(qt.load(tmp_path.parent / "saved.json").predict(frame), expected.predict(frame))
    for call in (
        lambda: res.resid_dev,
        res.bootstrap,
        res.get_prediction,
        lambda: res.get_margeff("median"),
        lambda: res.model.exog,
        lambda: qt.diagnostics.roc(res),
    ):
        with pytest.raises(qt.DataError, match="needs all the rows in memory"):
            call()


@pytest.mark.parametrize("source", SOURCES)
def test_orthogonal_polynomials_are_those_of_all_the_rows(source, tmp_path):
    """Years come in order, so that a partition has fewer of them than the degree needs."""
    frame = table(BY_NAME["poisson"]).assign(year=1990.1 + np.arange(N) // 700)
    frame = frame.assign(time=1.7e9 + 1e5 * frame.x3)
    formula = "y ~ poly(year, 5) + poly(size, degree=3) + poly(x1) + poly(z, 2, True) + scale(time)"
    res, expected = (
        qt.Poisson.from_formula(formula, d, freq_weights="w").fit()
        for d in (SOURCES[source](write(frame, tmp_path)), frame)
    )
    assert_same_fit(res, expected)
    res.save(tmp_path.parent / "poly.json")
    assert_allclose(qt.load(tmp_path.parent / "poly.json").predict(frame), expected.predict(frame))


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ bs(x1, df=5)", r"'bs\(x1, df=5\)' needs all the rows at once"),
        ("y ~ poly(scale(x1), 2)", r"learn poly\(\)"),
        ("y ~ cr(x1, df=4)", r"learn cr\(\)"),
        ("y ~ I(x1 - x1.mean())", "depends on the other rows"),
        ("bad ~ x1", r"is -1 in row 5555\b"),
        ("y ~ I(1 / (z - 1))", "is inf in row 5999"),
        ("y ~ height", "'height'"),
    ],
)
def test_refusals(source, formula, message, tmp_path):
    frame = table(BY_NAME["poisson"]).assign(bad=np.where(np.arange(N) == 5555, -1, 1))
    with pytest.raises(qt.DataError, match=message):
        qt.Poisson.from_formula(formula, SOURCES[source](write(frame, tmp_path))).fit()


@pytest.mark.parametrize("source", ["arrow", "polars", "dask"])
@pytest.mark.parametrize("damage", ["truncated", "scrambled"])
def test_an_unreadable_file_is_named(source, damage, tmp_path):
    folder = write(table(BY_NAME["logit"]), tmp_path)
    lazy = dd.read_parquet(folder) if source == "dask" else SOURCES[source](folder)
    content = (folder / "part4.parquet").read_bytes()
    scrambled = content[:4] + bytes(30_000) + content[30_004:]
    (folder / "part4.parquet").write_bytes(content[:999] if damage == "truncated" else scrambled)
    with pytest.raises(qt.DataError, match=r"part4\.parquet"):
        qt.Logit.from_formula("y ~ x1", lazy).fit()


def test_few_passes_and_their_progress(tmp_path, monkeypatch, capsys):
    passes, frames = [], batches.BatchSource.frames
    monkeypatch.setattr(
        batches.BatchSource, "frames", lambda *a, **k: passes.append(1) or frames(*a, **k)
    )
    dataset = ds.dataset(write(table(BY_NAME["logit"]), tmp_path))
    res = qt.Logit.from_formula("y ~ x1 + x2", dataset.filter(ds.field("z") < 0.9)).fit(
        progress=True
    )
    assert len(passes) <= 5
    assert res.nobs == 5400 - 101
    assert "of 5,400 rows" in capsys.readouterr().err


@pytest.mark.parametrize("progress", [True, False, None])
def test_progress_on_dask(progress, capsys):
    frame = table(BY_NAME["logit"])
    model = qt.Logit.from_formula("y ~ x1", dd.from_pandas(frame, npartitions=6))
    assert_same_fit(model.fit(progress=progress), qt.Logit.from_formula("y ~ x1", frame).fit())
    assert ("of 6 partitions" in capsys.readouterr().err) == bool(progress)


def test_an_infinity_that_spoils_a_transform_is_reported_as_in_memory(tmp_path):
    frame = table(BY_NAME["poisson"])
    for data in (frame, ds.dataset(write(frame, tmp_path))):
        with (
            pytest.warns(UserWarning, match="is NaN"),
            pytest.raises(qt.DataError, match="no rows"),
        ):
            qt.Poisson.from_formula("y ~ scale(1 / (z - 1))", data)


def test_separation_in_a_stream(tmp_path):
    frame = table(BY_NAME["logit"])
    frame.loc[frame.g == "d", "y"] = 1
    with pytest.warns(qt.SeparationWarning, match=r"by 'g\[T.d\]',"):
        qt.Logit.from_formula("y ~ x1 + g", ds.dataset(write(frame, tmp_path))).fit()


def test_dask_arrays_and_memory_maps(kind, tmp_path):
    sample, groups = kind.simulate(N, offset=True), np.arange(N) % 50
    sample.x[9, 1] = np.nan
    expected = sample.model(missing="drop").fit(cov_type="cluster", cov_kwds={"groups": groups})
    np.save(tmp_path / "x.npy", sample.x)
    mapped = sample.model(x=np.load(tmp_path / "x.npy", mmap_mode="r"), missing="drop")
    assert_array_equal(mapped.fit().params, expected.params)
    x = da.from_array(sample.x, chunks=(tuple(np.diff(CUTS)), 3))
    model = sample.model(da.from_array(sample.y, chunks=1000), x, missing="drop")
    res = model.fit(cov_type="cluster", cov_kwds={"groups": da.from_array(groups)})
    assert_same_fit(res, expected)
    assert_allclose(res.get_margeff().margeff_se, expected.get_margeff().margeff_se, rtol=2e-6)
    assert_allclose(np.delete(res.predict().compute(), 9, axis=0), expected.predict(), atol=1e-7)


def test_dask_frames_without_a_formula():
    frame = BY_NAME["logit"].simulate(N).frame()
    lazy = dd.from_pandas(frame, npartitions=3)
    res, expected = (
        qt.Logit(d.y, qt.add_constant(d[["x1", "x2"]], has_constant="add")).fit()
        for d in (lazy, frame)
    )
    assert_same_fit(res, expected)
    pd.testing.assert_series_equal(res.predict().compute(), expected.predict())


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
@pytest.mark.thorough
def test_a_cluster_that_loses_a_worker_gives_the_same_bits(capsys):
    case = BY_NAME["zip"]
    frame = table(case)
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        LocalCluster(
            **options, scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"}
        ) as cluster,
        Client(cluster) as client,
    ):
        model = case.from_formula(dd.from_pandas(frame, npartitions=6), TERMS)
        calm = model.fit(cov_type="cluster", cov_kwds={"groups": "c"})
        assert_same_fit(
            calm, case.from_formula(frame, TERMS).fit(cov_type="cluster", cov_kwds={"groups": "c"})
        )
        assert_array_equal(model.fit(progress=True).params, calm.params)
        assert "1 of 6 partitions" in capsys.readouterr().err
        holder = max(client.has_what().items(), key=lambda item: len(item[1]))[0]
        victims = [client.run(os.getpid)[holder]]
        rough = model.fit(callback=lambda _: victims and os.kill(victims.pop(), signal.SIGKILL))
        assert not victims
        assert_array_equal(rough.params, calm.params)


@pytest.mark.parametrize("term", ["cr(x1, knots=[-1, 0, 1])", "cc(x1, knots=[-1, 0, 1])"])
def test_cubic_splines_with_knots(term, tmp_path):
    frame = BY_NAME["poisson"].simulate(60_000).frame()
    frame.to_parquet(tmp_path / "all.parquet", row_group_size=5000)
    lazy = ds.dataset(tmp_path)
    assert_same_fit(*(qt.Poisson.from_formula(f"y ~ 0 + {term}", d).fit() for d in (lazy, frame)))
    with pytest.raises(qt.DataError, match="Pass its dataset"):
        qt.Poisson.from_formula("y ~ x1", lazy.scanner())
