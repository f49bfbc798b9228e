"""Seeded properties of random tables and formulas, in every library that may hold them."""

import warnings

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose

import quantal as qt
from tests.cases import assert_same_fit

RANKS = ["low", "middle", "high", "extreme"]
ZONES = ["America/Los_Angeles", "Asia/Kolkata", "UTC"]
# Each group of terms is on variables of its own, so that one from each never makes an alias.
TERMS = [
    [
        "x",
        "scale(x)",
        "poly(x, 2)",
        "bs(x, knots=[0.0])",
        "np.maximum(x, 0.2)",
        "x:word",
        "cube(x)",
    ],
    ["I(small**2)", "C(small % 3)", "np.log1p(small)", "I(small.astype(str).str.endswith('1'))"],
    ["flag", "I(single * ~flag)", "C(flag)", "flag:center(single)"],
    ["word", "C(word, Sum)", "I(word == 'b')", "I(word.str.upper().isin(['A', 'É']))"],
    ["rank", "I(rank >= 'high')", "C(rank, contr.poly)", "I(rank.cat.codes)"],
    [
        "I(when.dt.hour >= 16)",
        "C(when.dt.day_of_week)",
        "I(when >= '2021-03-20')",
        "I(wait.dt.days)",
    ],
    ["C(big)", "I(big == 100000000000000001)", "C(big % 2)", "C(day)"],
    ["offset(np.log1p(np.abs(single)))", "np.sin(single)", "1"],
]
OTHER_ROWS = [
    "np.minimum(x, x.quantile(0.9))", "I(x - x.mean())", "x.rank()", "pd.cut(x, 3)", "top_coded(x)",
    "I(word.astype('category').cat.codes)", "I(pd.get_dummies(word).iloc[:, 1])", "I(x / x.size)",
    "I((when - when.min()).dt.days)", "bs(x, df=5)", "cr(x, df=3, constraints='center')",
    "I(x > x.iloc[0])", "np.sort(x)", "word.duplicated()",
]  # fmt: skip
MODELS = [
    (qt.Logit, "answer"), (qt.NegativeBinomial, "count"), (qt.OrderedProbit, "grade"),
    (qt.MNLogit, "grade"), (qt.OLS, "count"), (qt.HurdlePoisson, "count"),
]  # fmt: skip


def cube(x):
    return x**3


def top_coded(x):
    return np.minimum(x, np.sort(x)[int(0.99 * len(x))])


def random_table(rng):
    """In pandas' nullable types, sorted so that partitions see different levels."""
    n = int(rng.integers(2200, 2600))
    x, start = rng.normal(size=n), pd.Timestamp("2021-03-01", tz=str(rng.choice(ZONES)))
    latent, when = (
        x / 2 + rng.logistic(size=n),
        start + pd.to_timedelta(rng.integers(900, size=n), "h"),
    )
    frame = pd.DataFrame(
        {
            "answer": pd.array(np.where(latent > 0, "yes", "no"), "string"),
            "count": pd.array(rng.poisson(np.exp(x / 4) * rng.gamma(2, size=n)), "Int32"),
            "grade": pd.Categorical.from_codes(np.digitize(latent, [-1, 1]), RANKS[:3], True),
            "x": pd.array(x, "Float64"),
            "single": pd.array(rng.normal(size=n), "Float32"),
            "small": pd.array(rng.integers(0, 120, n), "Int8"),
            "flag": pd.array(rng.random(n) < 0.4, "boolean"),
            "word": pd.array(rng.choice(["b", "a", "é", "two words", "z" * 20, "c"], n), "string"),
            "rank": pd.Categorical(rng.choice(RANKS, n), RANKS, ordered=True),
            "when": when.as_unit(str(rng.choice(["ms", "us", "ns"]))),
            "wait": pd.to_timedelta(rng.integers(200, size=n), "h").as_unit("us"),
            "day": (pd.Timestamp("2020-02-28") + pd.to_timedelta(rng.integers(3, size=n), "D")),
            "big": pd.array(10**17 + rng.integers(3, size=n), "Int64"),
            "site": pd.array(10**17 + rng.integers(50, size=n), "Int64"),
        }
    )
    for name in frame.columns[:-1]:
        if rng.random() < 0.5:
            frame[name] = frame[name].mask(rng.random(n) < 0.01)
    return frame.sort_values(str(rng.choice(["answer", "word", "rank", "x"])), ignore_index=True)


def random_formula(rng, extra=()):
    cls, outcome = MODELS[rng.integers(len(MODELS))]
    groups = [group for group in TERMS[bool(extra) :] if rng.random() < 0.6]
    terms = [*extra, *(str(rng.choice(group)) for group in groups or [TERMS[1]])]
    return cls, f"{outcome} ~ {' + '.join(rng.permutation(terms))}"


def in_numpy_types(frame):
    """NumPy has no null for integers or booleans, so pandas holds those as objects."""

    def plain(column):
        if not isinstance(column.dtype, pd.StringDtype) and column.dtype.kind not in "biuf":
            return column
        if column.dtype.kind == "f":
            return column.to_numpy(column.dtype.type, na_value=np.nan)
        if column.hasnans or column.dtype.kind == "O":
            return pd.Series(column.to_numpy(object, na_value=None), dtype=object)
        return column.to_numpy(column.dtype.type)

    return pd.DataFrame({name: plain(column) for name, column in frame.items()})


def every_form(frame, rng, folder):
    """Tables in memory, in the frame's order, and then ones whose partitions are shuffled."""
    arrow = pa.Table.from_pandas(frame, preserve_index=False)
    ranked = {name: pl.Enum(list(frame[name].cat.categories)) for name in ("grade", "rank")}
    polars = pl.from_arrow(arrow).cast(dict.fromkeys(ranked, pl.String)).cast(ranked)
    ends = np.r_[0, np.sort(rng.integers(len(frame), size=3)), len(frame)]
    cuts = [slice(a, b) for a, b in zip(ends[:-1], ends[1:], strict=True)]  # noqa: RUF007
    in_memory = {
        "nullable": frame,
        "pandas on Arrow": arrow.to_pandas(types_mapper=pd.ArrowDtype, ignore_metadata=True),
        "Polars": pl.concat([polars[cut] for cut in cuts], rechunk=False),
        "Arrow": pa.concat_tables([arrow[cut] for cut in cuts]),
    }
    cuts = [cuts[i] for i in rng.permutation(len(cuts))]
    for i, cut in enumerate(cuts):
        pq.write_table(arrow[cut], folder / f"{i}.parquet")
    parts = [dask.delayed(frame[cut]) for cut in cuts]
    return in_memory, {
        "Parquet": ds.dataset(folder),
        "lazy Polars": pl.concat([polars[cut] for cut in cuts]).lazy(),
        "Dask": dd.from_delayed(parts, meta=frame[:0], verify_meta=False),
    }


def seeds(count, by_default):
    return [pytest.param(i, marks=[pytest.mark.thorough] * (i >= by_default)) for i in range(count)]


@pytest.mark.filterwarnings("ignore:The model is flat")
@pytest.mark.parametrize("seed", seeds(40, 6))
def test_every_library_gives_the_same_answers(seed, tmp_path):
    rng = np.random.default_rng(seed)
    frame, (cls, formula) = random_table(rng), random_formula(rng)

    def fit(table):
        return cls.from_formula(formula, table).fit(cov_type="cluster", cov_kwds={"groups": "site"})

    plain = in_numpy_types(frame)
    expected = fit(plain)
    predictions, effects = expected.predict(plain), expected.avg_slopes()
    assert "allow for 50 clusters" in str(expected.summary())
    in_memory, partitioned = every_form(frame, rng, tmp_path)
    for name, table in (in_memory | partitioned).items():
        res, where = fit(table), f"{name}: {formula}"
        assert res.model.exog_names == expected.model.exog_names, where
        assert res.nobs == expected.nobs, where
        assert_same_fit(res, expected)
        new = in_memory.get(name, plain)
        for found in (res.predict(new), expected.predict(new)):
            assert_allclose(found, predictions, rtol=1e-6, atol=1e-7, err_msg=where)
        slopes, numbers = res.avg_slopes(), ["estimate", "std_error"]
        assert list(slopes.contrast) == list(effects.contrast), where
        assert_allclose(slopes[numbers], effects[numbers], rtol=1e-5, atol=1e-8, err_msg=where)


@pytest.mark.parametrize("seed", seeds(4 * len(OTHER_ROWS), len(OTHER_ROWS)))
def test_any_subset_is_predicted_as_it_was_fitted_or_refused(seed):
    rng = np.random.default_rng(seed)
    # The first round has a term that may rest on other rows; of the later ones, half have.
    extra = [OTHER_ROWS[seed % len(OTHER_ROWS)]] * (seed // len(OTHER_ROWS) % 2 == 0)
    frame, (cls, formula) = random_table(rng), random_formula(rng, extra)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        res = cls.from_formula(formula, frame).fit()
    fitted = res.predict()
    own = frame.loc[fitted.index]
    subsets = [
        own.sample(1, random_state=seed), own.sample(40, replace=True, random_state=seed),
        own.nlargest(5, "x"), own.nsmallest(300, "x"), own[own.word == "b"], own[::-1],
        own[own["rank"] > "middle"].astype({"rank": object}),
    ]  # fmt: skip
    n_refused = 0
    for subset in subsets:
        try:
            found = res.predict(subset)
        except qt.DataError as error:
            n_refused += "depends on the other rows" in str(error)
            assert n_refused, error  # noqa: PT017
        else:
            assert_allclose(found, fitted.loc[subset.index], rtol=1e-9, atol=1e-12, err_msg=formula)
    may_refuse = bool(extra) and not extra[0].startswith(("bs(", "cr("))
    assert n_refused == may_refuse * len(subsets), formula
