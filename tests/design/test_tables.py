"""Columns keep their type, whichever library holds them; and what looks like a mistake is named."""

import datetime
import io
import pickle

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import io as matlab
from scipy.special import expit, logit

import quantal as qt
from quantal._tables.levels import as_list
from quantal._tables.reading import read_column
from quantal.sklearn import LogitClassifier
from tests.cases import assert_same_fit

N = 2000


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    x, k = rng.normal(size=N), rng.integers(1, 4, N)
    y = (rng.random(N) < expit(x + k - 2)).astype(int)
    answer = np.where(y, "yes", "no")
    return pd.DataFrame({"y": y, "x": x, "k": k, "answer": answer, "id": np.arange(N)})


def log_odds_ratio(y, exposed):
    return logit(y[exposed].mean()) - logit(y[~exposed].mean())


def clustered(model, groups):
    return model.fit(cov_type="cluster", cov_kwds={"groups": groups})


@pytest.fixture
def merged(data):
    left = data[["id", "y"]].assign(site=data.id // 40)
    right = data[["id", "x", "k"]].sample(frac=1, random_state=0)
    lazy = dd.from_pandas(left, npartitions=6).merge(dd.from_pandas(right, npartitions=6), on="id")
    return lazy, left.merge(right, on="id")


@pytest.mark.thorough
def test_columns_of_a_dask_merge_stay_together(merged):
    for fit in (
        lambda d: qt.Logit(d.y, d[["x"]]).fit(),
        lambda d: clustered(qt.Logit(d.y, d[["x"]], offset=d.k / 9), d.site),
        lambda d: clustered(qt.Logit.from_formula("y ~ x", d), "site"),
        lambda d: clustered(qt.Logit.from_formula("y ~ x", d), [d.site, d.id % 30]),
    ):
        assert_same_fit(*map(fit, merged))
    found, expected = (qt.Logit.from_formula("y ~ x", d).fit().avg_slopes(by="k") for d in merged)
    assert_allclose(found.estimate, expected.estimate)


def test_arrays_from_separate_shuffles_are_refused(merged):
    lazy, frame = merged
    for y in (lazy.y.values, frame.y.to_numpy()):
        with pytest.raises(qt.DataError, match="comes from a shuffle"):
            qt.Logit(y, lazy[["x"]].values)
    shuffled = dd.from_pandas(frame.sample(frac=1, random_state=0), npartitions=3, sort=False)
    in_order = shuffled.set_index("id", divisions=[0, 700, 1400, N])
    with pytest.warns(UserWarning, match="orders tied rows anew"):
        res = qt.Logit(in_order.y.values, in_order[["x"]].values).fit()
    assert_same_fit(res, qt.Logit(frame.y, frame[["x"]]).fit())
    both, kept = lazy[["y", "x"]].values, lazy.persist()
    for y, x in ((both[:, 0], both[:, 1:]), (kept.y.values, kept[["x"]].values)):
        assert_same_fit(qt.Logit(y, x).fit(), qt.Logit(frame.y, frame[["x"]]).fit())


@pytest.mark.filterwarnings("ignore:Standard errors from only")
def test_dask_parquet_with_a_column_left_out(data, tmp_path):
    dd.from_pandas(data, npartitions=8).to_parquet(tmp_path)
    lazy = dd.read_parquet(tmp_path)
    res, expected = (clustered(qt.Logit.from_formula("y ~ x", d), "k") for d in (lazy, data))
    assert_same_fit(res, expected)
    assert_allclose(lazy.assign(p=res.predict(lazy)).p.compute(), expected.predict())
    assert_same_fit(qt.Logit(lazy.y, lazy[["x"]]).fit(), qt.Logit(data.y, data[["x"]]).fit())


def test_categories_do_not_depend_on_which_partition_is_first(data):
    frame = data.sort_values("y", ascending=False, ignore_index=True)
    lazy = dd.from_pandas(frame, npartitions=5).astype({"answer": "category"})
    expected = qt.Logit.from_formula("y ~ x", frame).fit()
    assert_same_fit(qt.Logit.from_formula("answer ~ x", lazy).fit(), expected)
    design = qt.add_constant(lazy[["x"]], has_constant="add")
    assert_same_fit(qt.Logit(lazy.answer, design).fit(), expected)


def test_ordered_categories_are_merged_by_their_order():
    def piece(levels):
        column = pd.Categorical(levels * 20, levels, ordered=True)
        return pa.array(column)

    x = np.sin(np.arange(80))
    y = pa.chunked_array([piece(["mid", "high"]), piece(["low", "mid"])])
    assert qt.OrderedLogit(y, x).exog_names[1:] == ["low/mid", "mid/high"]
    with pytest.raises(qt.DataError, match="different ordered categories"):
        qt.OrderedLogit(pa.chunked_array([piece(["a", "b"]), piece(["b", "a"])]), x)


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas, lambda frame: frame])
def test_times_keep_their_zone(convert, data):
    times = pd.date_range("2021-03-01", periods=N, freq="h", tz="America/Los_Angeles")
    late = times.hour >= 16
    frame = pd.DataFrame({"t": times, "y": np.where(late, data.y | (data.k > 1), data.y)})
    res = qt.Logit.from_formula("y ~ I(t.dt.hour >= 16)", convert(frame)).fit()
    assert_allclose(res.params.iloc[1], log_odds_ratio(frame.y, late))


@pytest.mark.parametrize("holder", ["polars", "arrow", "object", "boolean"])
def test_a_boolean_with_a_null_stays_boolean(holder, data):
    flags = [None, *(data.k > 1).tolist()[1:]]
    columns = {"y": data.y.to_numpy(), "x": data.x.to_numpy(), "b": flags}
    table = {"polars": pl.DataFrame, "arrow": pa.table}.get(holder, pd.DataFrame)(columns)
    table = table.astype({"b": "boolean"}) if holder == "boolean" else table
    model = qt.Logit.from_formula("y ~ I(x * ~b) + I((b + b) * ~(x > 0))", table)
    assert_array_equal(model.exog[:, 1], (data.x * (data.k == 1))[1:])
    assert_array_equal(model.exog[:, 2], (2 * (data.k > 1) * (data.x <= 0))[1:])


@pytest.mark.parametrize(
    "make",
    [lambda ids: pd.array(ids, "Int64"), pl.Series, pa.array, list, lambda ids: np.array(ids, "O")],
)
def test_large_cluster_ids_stay_distinct(make, data):
    small = np.arange(N) % 60
    ids = make([None, *(10**17 + small[1:]).tolist()])
    res = clustered(qt.Logit(data.y, data[["x"]], missing="drop"), ids)
    assert "allow for 60 clusters" in str(res.summary())
    assert_same_fit(res, clustered(qt.Logit(data.y[1:], data[["x"]][1:]), small[1:]))


def test_arrow_dictionaries_in_pandas_are_categorical(data):
    y = pd.Categorical(np.where(data.y, "alive", "dead"), ["dead", "alive"])
    frame = data.assign(y=y, k=pd.Categorical(data.k, [3, 1, 2]))
    held = pa.Table.from_pandas(frame).to_pandas(types_mapper=pd.ArrowDtype)
    res = qt.Logit.from_formula("y ~ k", held).fit()
    assert list(res.params.index) == ["Intercept", "k[T.1]", "k[T.2]"]
    rows = data[data.k != 2]
    assert_allclose(res.params["k[T.1]"], log_odds_ratio(rows.y, rows.k == 1))


def test_dates_are_levels_in_any_unit(data, tmp_path):
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(data.k, "D")
    res = qt.Logit.from_formula("y ~ C(t)", data.assign(t=days.astype("datetime64[ns]"))).fit()
    assert res.params.index[1] == "C(t)[T.2020-01-03 00:00:00]"
    res.save(tmp_path / "model.json")
    shares = data.y.groupby(data.k).transform("mean")
    for fit in (res, qt.load(tmp_path / "model.json")):
        for new in (days.astype("datetime64[us]"), days.astype("datetime64[s]"), days.dt.date):
            assert_allclose(fit.predict(pd.DataFrame({"t": new})), shares)
        assert_allclose(fit.predict(pl.DataFrame({"t": list(days.dt.date)})), shares)


def test_plain_dates_meet_dates_and_text(data):
    frame = data.assign(day=[datetime.date(2021, k, 1) for k in data.k])
    february = datetime.date(2021, 2, 1)  # noqa: F841
    terms = "I(day == february) + I(day >= '2021-03-01') + I(day.dt.month * x)"
    model = qt.Logit.from_formula(f"y ~ 0 + {terms}", frame)
    assert_array_equal(model.exog, np.c_[data.k == 2, data.k == 3, data.k * data.x])


@pytest.mark.filterwarnings("ignore:Standard errors from only")
def test_arrays_from_matlab(data):
    file, x = io.BytesIO(), np.c_[np.ones(N), data.x]
    matlab.savemat(file, {"y": data.y.to_numpy(float)[:, None], "x": x, "k": data.k.to_numpy()})
    loaded = matlab.loadmat(file)
    res = clustered(qt.Logit(loaded["y"], loaded["x"]), loaded["k"].ravel())
    assert_same_fit(res, clustered(qt.Logit(data.y.to_numpy(), x), data.k.to_numpy()))


def test_masks_from_any_library(data):
    expected = qt.Logit.from_formula("y ~ x", data[1:][data.k[1:] > 1]).fit()
    mask = [None, *(data.k > 1).tolist()[1:]]
    for table in (data, pl.from_pandas(data)):
        for subset in (pl.Series(mask), pa.array(mask), pd.array(mask, "boolean")):
            assert_same_fit(qt.Logit.from_formula("y ~ x", table, subset).fit(), expected)


def test_sparse_and_arrow_backed_columns(data):
    x = pd.arrays.ArrowExtensionArray(pa.array(np.r_[np.nan, data.x[1:]], from_pandas=False))
    frame = data.assign(k=pd.arrays.SparseArray(data.k - 1), x=x)
    res = qt.Logit.from_formula("y ~ C(k) + x", frame).fit()
    assert_same_fit(res, qt.Logit.from_formula("y ~ C(k) + x", data[1:]).fit())
    assert np.isnan(res.predict(frame)[0])


def test_labels_in_memory_with_a_dask_design(data):
    x, sites = qt.add_constant(data[["x"]]), [f"site {i % 40}" for i in range(N)]
    expected = clustered(qt.Logit(data.y, x), sites)
    alive = pd.Categorical(np.where(data.y, "alive", "dead"), ["dead", "alive"])
    for lazy in (da.from_array(x.to_numpy(), chunks=700), dd.from_pandas(x, npartitions=3)):
        for y in (data.answer.to_numpy(object), list(data.answer), data.answer, alive):
            assert_same_fit(clustered(qt.Logit(y, lazy), sites), expected)


def test_each_dask_partition_is_computed_once_for_each_pass(data):
    calls = []
    parts = [dask.delayed(lambda f: calls.append(1) or f)(data[i::4]) for i in range(4)]
    lazy = dd.from_delayed(parts, meta=data[:0], verify_meta=False)
    qt.Logit(lazy.y, lazy[["x"]], offset=lazy.k).fit()
    assert len(calls) == 2 * 4


def test_two_columns_of_one_name(data):
    x = data[["x", "k"]].set_axis(["a", "a"], axis=1)
    res, plain = (
        qt.HurdlePoisson(data.y * data.k + data.id % 2, d).fit() for d in (x, data[["x", "k"]])
    )
    assert list(res.avg_slopes().term) == ["a", "a.1"]
    assert_allclose(res.avg_slopes().estimate, plain.avg_slopes().estimate)
    assert len(qt.summary_col(res).tables[0]) == len(qt.summary_col(plain).tables[0])
    with pytest.raises(ValueError, match="Several parameters are named 'a'"):
        res.t_test("a = 0")


def test_an_old_polars_is_named(data, monkeypatch):
    monkeypatch.setattr(pl, "__version__", "1.36.1")
    with pytest.raises(ImportError, match=r"needs Polars 1\.\d+ or later"):
        qt.Logit.from_formula("y ~ x", pl.from_pandas(data).lazy())


@pytest.mark.parametrize("holder", ["string", "large_string", "binary", "string_view", "polars"])
def test_text_is_encoded_exactly(holder):
    """Labels of every length, that differ in one byte, in sliced chunks with nulls."""
    rng = np.random.default_rng(0)
    labels = ["a" * i + "b" + "a" * (n - i - 1) for n in range(40) for i in range(n)]
    labels += ["", "\0", "\0\0", "é", None, *("a" * n for n in range(1, 40))]
    labels += [f"customer number {i}" for i in range(40_000)]
    cells = [labels[i] for i in rng.integers(len(labels), size=30_000)] + labels[:900] * 2
    if holder == "binary":
        cells = [cell and cell.encode() if cell != "" else b"" for cell in cells]
    cuts = [slice(3, 11), slice(0, 0), slice(11, 7000), slice(7000, None)]
    if holder == "polars":
        column = pl.concat([pl.Series(cells)[cut] for cut in cuts], rechunk=False)
    else:
        column = pa.chunked_array([pa.array(cells, getattr(pa, holder)())[cut] for cut in cuts])
    found = read_column(column, "labels")
    assert list(found.levels) == [c for c in dict.fromkeys(cells[3:]) if c is not None]
    assert found.missing().tolist() == [cell is None for cell in cells[3:]]
    assert as_list(found.take(~found.missing())) == [c for c in cells[3:] if c is not None]


@pytest.mark.parametrize(
    "pair",
    [("White", "white "), ("a b", "a  b"), ("x", "x\r"), ("x", "\ufeffx"), ("\xe9", "e\u0301")],
)
def test_labels_that_look_alike(pair, data):
    frame = data.assign(g=np.array([*pair, "other"], dtype=object)[data.k - 1])
    shown = " and ".join(map(ascii, sorted(pair)))
    for call in (
        lambda: qt.Logit.from_formula("y ~ g", frame),
        lambda: qt.MNLogit.from_formula("g ~ x", frame),
        lambda: clustered(qt.Logit.from_formula("y ~ x", frame), "g"),
    ):
        with pytest.warns(UserWarning, match="differ only by case|only 3 clusters") as caught:
            call()
        (message,) = [str(w.message) for w in caught if "only 3 clusters" not in str(w.message)]
        assert all(ascii(label) in message for label in pair), shown
    levels = [*pair, "other"]  # noqa: F841
    assert len(qt.Logit.from_formula("y ~ C(g, levels=levels)", frame).exog_names) == 3


@pytest.mark.filterwarnings("ignore:Standard errors from only")
def test_what_read_stata_gives(data):
    file, age = io.BytesIO(), 30 + np.arange(N) % 60
    frame = data[["y", "x"]].assign(
        firm=["", "", *(f"f{i % 1500}" for i in range(N - 2))],
        region=np.array(["", "north", "south"])[data.k - 1],
        age=age,
        vote=2 - data.y,
    )
    labels = {"age": {89: "89 or older"}, "vote": {1: "Yes", 2: "No"}}
    frame.to_stata(file, write_index=False, value_labels=labels)
    file.seek(0)
    frame = pd.read_stata(file)
    with pytest.warns(UserWarning, match=r"'region' has the blank label ''.*\.replace\('', None\)"):
        qt.Logit.from_formula("y ~ region", frame)
    for groups in ("firm", "region"):
        with pytest.warns(UserWarning, match="blank label '', which counts as one of its clusters"):
            clustered(qt.Logit.from_formula("y ~ x", frame), groups)
    with pytest.warns(UserWarning, match="'89 or older'.* 60 levels.*convert_categoricals=False"):
        qt.Logit.from_formula("y ~ age", frame)
    assert len(qt.Logit.from_formula("y ~ C(age)", frame).exog_names) == 60
    with pytest.warns(UserWarning, match=r"P\(vote = 'No'\).* event='Yes'"):
        res = qt.Logit.from_formula("vote ~ x", frame).fit()
    assert_allclose(res.params, -qt.Logit.from_formula("y ~ x", frame).fit().params)


@pytest.mark.parametrize(
    ("yes", "no"), [("Yes", "no"), ("employed", "unemployed"), ("1. Yes", "2. No"), ("Won", "lost")]
)
def test_an_unlikely_event_is_pointed_out(yes, no, data):
    frame = data.assign(y=np.where(data.y, yes, no))
    with pytest.warns(UserWarning, match=f"Pass event={yes!r}"):
        qt.Probit.from_formula("y ~ x", frame)
    res = qt.Probit.from_formula("y ~ x", frame, event=yes).fit()
    assert_same_fit(res, qt.Probit.from_formula("y ~ x", data).fit())
    assert set(res.avg_slopes().group) == set(res.avg_predictions().group) == {yes}
    for report in (res.summary(), res.get_margeff().summary(), qt.summary_col(res)):
        assert f"P(y = {yes}), against {no}" in str(report)


@pytest.mark.parametrize("cls", [qt.Logit, qt.Probit, qt.CLogLog, qt.FirthLogit])
def test_event(cls, data, tmp_path):
    x = qt.add_constant(data[["x"]])
    expected = cls(data.y, x).fit()
    for y, event in ((2 - data.y, 1), (1 - data.y, 0), (data.y == 0, False), (data.answer, "yes")):
        assert_same_fit(cls(y, x, event=event).fit(), expected)
        lazy = dd.from_pandas(data.assign(y=y), npartitions=3)
        assert_same_fit(res := cls.from_formula("y ~ x", lazy, event=event).fit(), expected)
    res.save(tmp_path / "model.json")
    assert set(qt.load(tmp_path / "model.json").avg_slopes(newdata=data).group) == {"yes"}
    assert expected.avg_slopes().group.isna().all()
    with pytest.raises(qt.DataError, match=r"event='Yes' is not a value of .*'no', 'yes'"):
        cls(data.answer, x, event="Yes")
    with pytest.raises(qt.DataError, match="3 levels"):
        cls(data.k, x, event=1)
    with pytest.raises(ValueError, match="with trials"):
        cls(data.y, x, event=1, trials=data.k)


def test_the_event_of_a_treatment_and_of_a_classifier(data):
    frame = data.assign(arm=np.where(data.y, "employed", "unemployed"))
    effect = qt.causal.ate(frame, "k", "arm ~ x", event="employed")
    assert_allclose(effect.estimate, qt.causal.ate(frame, "k", "y ~ x").estimate)
    # scikit-learn orders its classes itself, so there is nothing to warn of.
    assert LogitClassifier().fit(frame[["x"]], frame.arm).coef_.item() < 0


def test_a_column_with_no_value_is_named(data):
    frame = data.assign(gone=np.nan)
    for table in (frame, pl.from_pandas(frame).lazy(), dd.from_pandas(frame, npartitions=2)):
        with pytest.raises(qt.DataError, match="Column 'gone' is missing in every row"):
            qt.Logit.from_formula("y ~ x + gone", table)
    with pytest.raises(qt.DataError, match="exog column 'gone' is missing in every row"):
        qt.Logit(frame.y, frame[["x", "gone"]], missing="drop")
    halves = data.assign(a=data.x.where(data.y == 1), b=data.x.where(data.y == 0))
    with pytest.raises(qt.DataError, match=f"'a' is missing in {(data.y == 0).sum():,} rows"):
        qt.Logit.from_formula("y ~ a + b", halves)


@pytest.mark.parametrize("formula", ["y ~ income", "y ~ np.log(income)"])
def test_a_near_name_and_a_wrong_separator_are_suggested(formula, data):
    for name in ("Income", " income ", "\ufeffincome", "incomes"):
        with pytest.raises(qt.DataError, match="Did you mean") as caught:
            qt.Logit.from_formula(formula, data.rename(columns={"x": name}))
        assert f"Did you mean {name!r}?" in str(caught.value)
    with pytest.raises(qt.DataError, match="separated by ';'"):
        qt.Logit.from_formula(formula, pd.read_csv(io.StringIO("y;income\n1;2\n0;3\n")))


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas, lambda frame: frame])
def test_a_fit_with_many_text_levels_is_pickled(convert, data):
    frame = data.assign(g=[f"level {i % 40}" for i in range(N)])
    res = qt.Logit.from_formula("y ~ x + g", convert(frame)).fit()
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(res)).avg_slopes(), res.avg_slopes())


@pytest.mark.skipif(pd.__version__ < "3", reason="earlier pandas does not copy on write")
def test_editing_a_frame_leaves_the_rows_of_its_formula_fit(data):
    res = qt.Logit.from_formula("y ~ x", data).fit()
    before = res.predict()
    data.loc[:, "x"] = 0.0
    assert_array_equal(res.predict(), before)
