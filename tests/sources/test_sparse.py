"""Categorical codes and sparse matrices, against the same columns held densely."""

import tracemalloc
import warnings

import formulaic
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import quantal as qt
from quantal._engine import split
from tests.cases import BY_NAME, assert_same_fit


def with_factors(kind, n=1500):
    rng = np.random.default_rng(0)
    return (
        kind.simulate(n, offset=True)
        .frame()
        .assign(g=rng.integers(9, size=n), h=rng.choice(list("abcdef"), n), w=1 + np.arange(n) % 2)
    )


@pytest.fixture
def never_expanded(monkeypatch):
    monkeypatch.setattr(split.ExpandingKernel, "__init__", lambda *_: pytest.fail("expanded"))


def assert_same_answers(a, b):
    groups = {"groups": np.arange(len(a.resid_dev)) % 60}
    assert_same_fit(a, b)
    assert_allclose(a.predict(), b.predict(), atol=1e-9)
    for cov_type, cov_kwds in (
        ("HC3" if len(a._fit.spec.layout.equations) == 1 else "HC0", None),
        ("cluster", groups),
    ):
        assert_allclose(
            a.with_cov(cov_type, cov_kwds).bse, b.with_cov(cov_type, cov_kwds).bse, rtol=1e-6
        )
    assert_allclose(a.get_margeff().margeff_se, b.get_margeff().margeff_se, rtol=1e-6)
    assert a.llr == pytest.approx(b.llr)


@pytest.mark.parametrize("order", ["x1", "g"])
def test_codes_equal_dummies(kind, isa, order, never_expanded):
    """Sorted by a factor, most tiles lie within one of its levels."""
    data = with_factors(kind, 3000).sort_values(order, ignore_index=True)
    data.loc[3, "x2"] = np.nan
    model = kind.from_formula(
        data, "x1 + C(g) + x2 + h + h:x3", "h + x1", offset="shift", freq_weights="w"
    )
    assert model._spec.observed.rows.designs[0].has_sparse
    assert_same_answers(model.fit(), model.fit(backend="numpy"))


@pytest.mark.parametrize(
    "terms",
    [
        "C(g) * h",
        "0 + C(g):x1",
        "bs(x1, df=4):h",
        "h:poly(x1, 2) + 2:C(g)",
        "C(k, Sum) + C(k, Sum):x1",
        "C(g):I(x3 > 0):x2",
    ],
)
def test_coded_designs_are_formulaics(terms):
    data = with_factors(BY_NAME["ols"]).assign(k=np.arange(1500) % 30)
    model, expected = qt.OLS.from_formula(f"y ~ {terms}", data), formulaic.model_matrix(terms, data)
    assert model.exog_names == list(expected.columns)
    assert_allclose(model.exog, expected.to_numpy(float), atol=1e-13)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qt.CollinearityWarning)
        assert_allclose(model.fit().params, qt.OLS(data.y, model.exog).fit().params, atol=1e-9)


@pytest.mark.parametrize("form", [sparse.csr_array, sparse.csc_matrix, sparse.coo_array])
def test_sparse_matrices(kind, form, never_expanded):
    if kind.kind == "generalized":
        kind = BY_NAME["ordered-probit"]
    sample = kind.simulate(900, 9)
    sample.x[:, 2:] *= np.random.default_rng(0).random((900, 7)) < 0.3
    designs = {name: form(x) for name, x in sample.designs().items()}
    res = sample.model(**designs).fit()
    assert_same_answers(res, sample.fit())
    assert_allclose(res.predict(**designs), res.predict())


@pytest.mark.parametrize("name", ["poisson", "zip", "ordered-logit"])
def test_rows_that_are_ragged_unsorted_and_repeat_columns(name, isa, never_expanded):
    sample, rng = BY_NAME[name].simulate(700, 7), np.random.default_rng(1)
    sample.x[:, 1:] *= rng.random(sample.x[:, 1:].shape) < rng.random((700, 1))

    def untidy(x):
        """Each cell as one, two or four entries, in a random order."""
        rows, columns = np.nonzero(x)
        parts = 2 ** rng.integers(3, size=len(rows))
        rows, columns, values = (np.repeat(a, parts) for a in (rows, columns, x[x != 0] / parts))
        order = np.argsort(rows + rng.random(len(rows)))
        starts = np.searchsorted(rows, np.arange(len(x) + 1))
        return sparse.csr_array((values[order], columns[order], starts), x.shape)

    designs = {argument: untidy(x) for argument, x in sample.designs().items()}
    assert_same_answers(sample.model(**designs).fit(), sample.fit())


def test_a_row_with_more_entries_than_a_tile_has_rows(isa, never_expanded):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(900, 150)) * (rng.random((900, 150)) < 0.05)
    x[[5, 899]] = rng.normal(size=(2, 150))
    y = rng.normal(size=900)
    res = qt.OLS(y, sparse.csr_array(x)).fit()
    assert_allclose(res.params, np.linalg.lstsq(x, y, rcond=None)[0], atol=1e-12)
    assert_allclose(res.cov_params(), res.scale * np.linalg.inv(x.T @ x), atol=1e-12)


def test_what_must_be_expanded_is_expanded_in_blocks(monkeypatch):
    monkeypatch.setattr(split, "_BLOCK_CELLS", 1)
    data = with_factors(BY_NAME["ordered-logit"], 2500)
    free = qt.GeneralizedOrderedLogit.from_formula("y ~ x1 + h", data, free="h")
    assert_same_answers(free.fit(), free.fit(backend="numpy"))
    moved, plain = (
        qt.Poisson.from_formula("y ~ 0 + h + x1", d).fit()
        for d in (data.assign(x1=data.x1 + 1e8), data)
    )
    assert moved.bse["x1"] == pytest.approx(plain.bse["x1"], rel=1e-6)
    assert_allclose(
        *(free.fit(backend=b).get_margeff(method="dyex").margeff_se for b in ("native", "numpy")),
        rtol=1e-6,
    )


def test_nested_factors_and_a_timestamp_stay_coded(never_expanded):
    data = with_factors(BY_NAME["poisson"], 40_000).assign(k=np.arange(40_000) % 40)
    data = data.assign(block=data.k // 5, size=np.sqrt(data.k), time=1.7e9 + 1e3 * data.x1)
    with pytest.warns(qt.CollinearityWarning, match=r"'C\(block\)\[T.7\]', 'size':"):
        res = qt.Poisson.from_formula("y ~ time + C(k) + C(block) + size", data).fit()
    plain = qt.Poisson.from_formula("y ~ x1 + C(k)", data).fit()
    assert res.llf == pytest.approx(plain.llf, abs=1e-6)
    assert_allclose(res.bse.dropna()[2:], plain.bse[2:], rtol=1e-6)


def test_thread_count_does_not_change_a_bit():
    model = BY_NAME["zip"].from_formula(with_factors(BY_NAME["zip"], 30_000), "x1 + C(g)", "h")
    assert_array_equal(model.fit(n_threads=1).cov_params(), model.fit(n_threads=5).cov_params())


def test_bad_sparse_values():
    sample = BY_NAME["logit"].simulate()
    sample.x[7, 2] = np.nan
    with pytest.raises(qt.DataError, match=r"column 2 is missing \(NaN\) in row 7"):
        qt.Logit(sample.y, sparse.csr_array(sample.x))
    x = qt.add_constant(sparse.csr_array(sample.x[:, 1:]))
    assert_same_fit(qt.Logit(sample.y, x, missing="drop").fit(), sample.model(missing="drop").fit())


def test_memory_follows_terms_and_not_levels():
    rng, n = np.random.default_rng(0), 200_000
    data = {"y": rng.poisson(2, n), "x": rng.normal(size=n), "g": rng.integers(600, size=n)}
    tracemalloc.start()
    res = qt.Poisson.from_formula("y ~ x + C(g)", data).fit(cov_type="HC1")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert res.converged
    assert peak < n * 600 / 2
