"""The C library's fits: against the textbook likelihood, and against Python's, which match R's."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

import quantal as qt
from tests.cases import BY_NAME, CASES, KINDS, flat
from tests.library import binding as c
from tests.many.oracle import quietly

LAYOUTS = np.asarray, np.asfortranarray, sparse.csr_array, sparse.csc_array


@pytest.fixture(
    params=[c for c in CASES if c.cls is not qt.OrderedModel and not c.has_power], ids=str
)
def case(request):
    return request.param


@pytest.fixture(params=[BY_NAME["tweedie-1.4"] if k.has_power else k for k in KINDS], ids=str)
def kind(request):
    return request.param


def assert_same(ours, res, status="converged"):
    assert ours.status == status
    params, bse = flat(res.params), flat(res.bse)
    assert_array_equal(np.isnan(ours.bse), np.isnan(bse))
    known = ~np.isnan(bse)
    assert_allclose(((ours.params - params) / bse)[known], 0, atol=2e-6)
    assert_allclose(ours.bse, bse, rtol=2e-6)
    assert_allclose(ours.llf, res.llf, rtol=1e-9)


@pytest.mark.parametrize("store", LAYOUTS)
def test_every_family_in_every_layout(case, store):
    sample = case.simulate(600, offset=True)
    model = c.model_of(sample, store=store)
    ours = c.fit(model)
    assert_same(ours, res := sample.fit())
    assert_allclose(ours.cov, res.cov_params(), atol=1e-6 * ours.cov.max())
    terms = case.loglikeobs(ours.params, sample.y, sample.x, sample.shift)
    assert_allclose(ours.llf, terms.sum(), rtol=1e-10)
    assert_allclose(
        c.predict(model, ours), case.mean(ours.params, sample.x, sample.shift), 1e-10, 1e-14
    )
    assert (ours.nobs, ours.rank) == (600, len(sample.truth))


@pytest.mark.parametrize("cov_type", list(c.COV_TYPES))
def test_weights_and_covariances(case, cov_type):
    sample, rng = case.simulate(500), np.random.default_rng(1)
    weights = {"freq_weights": rng.integers(0, 4, 500), "prob_weights": rng.uniform(1, 50, 500)}
    for given in ({name: weights[name]} for name in weights):
        ours = c.fit(c.model_of(sample, **given), cov_type)
        assert_same(ours, quietly(sample.model(**given).fit, cov_type=cov_type))


def test_trials():
    rng = np.random.default_rng(0)
    x, trials = np.c_[np.ones(80), rng.normal(size=80)], rng.integers(1, 30, 80)
    y = rng.binomial(trials, stats.norm.cdf(x @ [0.2, 0.5]))
    ours = c.fit(c.model("probit", x, y, trials=trials))
    assert_same(ours, qt.Probit(y, x, trials=trials).fit())


def test_many_rows_on_any_number_of_threads(kind):
    sample = kind.simulate(40_000, 5, offset=True)
    for store in np.asarray, sparse.csr_array:
        one, three = (c.fit(c.model_of(sample, store=store), n_threads=n) for n in (1, 3))
        assert_array_equal(one.cov, three.cov)
        assert_array_equal(one.params, three.params)
        assert_same(one, sample.fit())


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
def test_units_and_origins_do_not_matter(kind, store):
    sample = kind.simulate(800, 6)
    year = np.random.default_rng(0).integers(1990, 2021, 800).astype(float)
    tidy, far = sample.x.copy(), sample.x.copy()
    for power in (1, 2, 3):
        tidy[:, 1 + power], far[:, 1 + power] = ((year - 2005) / 9) ** power, year**power
    far[:, 1] = 1.7e9 + 1e5 * far[:, 1]
    ours, res = c.fit(c.model_of(sample, far, store)), sample.model(x=tidy).fit()
    assert ours.status == "converged"
    assert_allclose(ours.llf, res.llf, rtol=1e-9)
    assert_same(ours, sample.model(x=far).fit())


def test_sparse_columns_that_are_nearly_aliased():
    sample = BY_NAME["poisson"].simulate(900)
    year = np.random.default_rng(0).integers(1990, 2021, 900) * sample.x[:, 3]
    x = np.c_[sample.x, year, year**2, year**3]
    assert_same(c.fit(c.model_of(sample, x, sparse.csc_array)), sample.model(x=x).fit())


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
def test_aliased_columns_are_left_out(kind, store):
    sample = kind.simulate(500)
    x = np.c_[sample.x, 1 - sample.x[:, 3], np.zeros(500), 3 * sample.x[:, 2]]
    ours = c.fit(model := c.model_of(sample, x, store))
    assert_same(ours, quietly(sample.model(x=x).fit), "aliased")
    assert ours.rank == len(sample.truth)
    assert_allclose(c.predict(model, ours), sample.fit().predict(), 1e-5, 1e-7)


def test_hard_numbers():
    rng = np.random.default_rng(3)
    x = np.c_[np.ones(400), rng.normal(size=400)]
    exposure = 10 ** rng.uniform(-2, 6, 400)
    y = rng.poisson(exposure * np.exp(x @ [0.1, 0.4]))
    res = qt.Poisson(y, x, exposure=exposure).fit()
    assert_same(c.fit(c.model("poisson", x, y, offset=np.log(exposure))), res)
    # Steep but finite, far from the middle of its column.
    x[:, 1] = np.r_[np.linspace(0, 2000, 394), 1500 + 0.01 * np.arange(6)]
    y = np.r_[x[:394, 1] > 1500, 0, 1, 0, 1, 0, 1]
    assert_same(c.fit(c.model("logit", x, y)), qt.Logit(y, x).fit())
    # One row so far out that the steps stay long.
    sample = BY_NAME["logit"].simulate(300)
    x = sample.x.copy()
    x[0, 1] = 1e7 * np.sign(sample.truth[1]) * (2 * sample.y[0] - 1)
    assert_same(c.fit(c.model_of(sample, x)), sample.model(x=x).fit())


def test_limits():
    rng = np.random.default_rng(0)
    x = np.c_[np.ones(500), rng.normal(size=500)]
    y = rng.binomial(6, stats.logistic.cdf(x @ [-1, 0.3]))
    plain = qt.Poisson(y, x).fit()
    for family in "nb2", "nb1", "inflated-poisson", "inflated-nb2":
        ours = c.fit(model := c.model(family, x, y))
        slopes = slice(first := family.startswith("inflated"), first + 2)
        assert ours.status == "boundary"
        assert np.isnan(ours.params[:first]).all()
        assert not ours.params[first + 2 :].any()
        assert_allclose(ours.params[slopes], plain.params, atol=1e-7)
        assert_allclose(ours.bse[slopes], plain.bse, rtol=1e-6)
        assert_allclose(c.predict(model, ours), plain.predict(), rtol=1e-6)


@pytest.mark.parametrize("absent", [0, 2, 4])
@pytest.mark.parametrize("family", ["multinomial", "ordered-logit", "sequential-logit"])
def test_a_level_that_has_no_rows(family, absent):
    sample = BY_NAME.get(family, BY_NAME["sequential"]).simulate(500)
    x = sample.x[:, sample.case.is_ordered :]
    ours = c.fit(model := c.model(family, x, sample.y + (sample.y >= absent), n_levels=5))
    if (family, absent) == ("multinomial", 0):
        assert ours.status == "separated"
        return
    assert ours.status == "boundary"
    expected = np.insert(sample.fit().predict(), absent, 0, axis=1)
    assert_allclose(c.predict(model, ours), expected, atol=1e-7)


def assert_same_line(ours, fits, name):
    assert ours.status == fits.status[name]
    params, bse = fits.params.loc[name].to_numpy(), fits.bse.loc[name].to_numpy()
    # Where only a part of some outcomes is certain, many fits report nothing at all.
    if ours.status != "separated" or not np.isnan(bse).all():
        assert_array_equal(np.isnan(ours.bse), np.isnan(bse))
        known = ~np.isnan(bse)
        assert_allclose((ours.params[known] - params[known]) / bse[known], 0, atol=1e-5)
        assert_allclose(ours.bse, bse, rtol=1e-5)


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
def test_separation_means_what_it_does_in_many_fits(kind, store):
    if kind.kind in ("gamma", "beta"):
        pytest.skip("no outcome of theirs can be certain")
    sample = kind.simulate(300)
    rare = np.arange(300) < 9
    y = np.where(rare, 1 if kind.kind == "truncated" else 0, sample.y)
    sample = replace(sample, y=y, x=np.c_[sample.x, rare])
    fits = quietly(sample.model().fit_by, np.zeros(300, int))
    assert_same_line(c.fit(c.model_of(sample, store=store)), fits, 0)


def test_fits_that_have_no_estimates():
    x = np.c_[np.ones(20), np.arange(20.0)]
    for status, model in [
        ("separated", c.model("logit", x, x[:, 1] > 7)),
        ("separated", c.model("ordered-probit", x[:, 1:], x[:, 1] // 7, n_levels=3)),
        ("separated", c.model("multinomial", x, x[:, 1] // 7, n_levels=3)),
        ("separated", c.model("hurdle-poisson", x, 1 + x[:, 1])),
        ("constant", c.model("poisson", x, np.full(20, 3))),
        ("too few rows", c.model("logit", np.array([[1.0, 2, 3], [1, 5, 4]]), [0, 1])),
        ("too few rows", c.model("logit", x[:0], [])),
        ("too few rows", c.model("gaussian", x[:2], [1, 3])),
        ("too few rows", c.model("logit", x, x[:, 1] % 2, freq_weights=np.zeros(20))),
    ]:
        ours = c.fit(model)
        assert ours.status == status
        assert np.isnan(ours.params).all()
        assert np.isnan(ours.cov).all()
        with pytest.raises(c.LibraryError, match=f'"{status}", so it has no estimates'):
            c.predict(model, ours)


@pytest.mark.parametrize("store", [np.asarray, np.asfortranarray, sparse.csc_array])
def test_outcomes(kind, store):
    sample, rng = kind.simulate(300, offset=True), np.random.default_rng(0)
    outcomes = np.column_stack(
        [kind.draw_outcome(rng, sample.truth, sample.x, sample.shift) for _ in range(5)]
    ).astype(float)
    outcomes[::7, 1], outcomes[:, 2] = np.nan, {"beta": 0.5, "beta-binomial": 0}.get(kind.kind, 1)
    fits = c.fit_outcomes(c.model_of(sample, y=None), store(outcomes), "HC1", n_threads=2)
    assert fits.pop(2).status == "constant"
    for ours, y in zip(fits, np.delete(outcomes, 2, 1).T, strict=True):
        res = quietly(sample.model(y, missing="drop").fit, cov_type="HC1")
        assert_same(ours, res, "boundary" if np.isnan(flat(res.bse)).any() else "converged")
        assert ours.nobs == res.nobs


def test_gaps_come_through_a_prediction(kind):
    sample = kind.simulate()
    ours, x = c.fit(c.model_of(sample)), sample.x.copy()
    x[3, 1] = x[5, 2] = np.nan
    means = c.predict(c.model_of(sample, x), ours).reshape(len(x), -1)
    assert_array_equal(np.flatnonzero(np.isnan(means).all(axis=1)), [3, 5])
    assert np.isnan(means).sum() == 2 * means.shape[1]


def test_calls_from_several_threads():
    models = [c.model_of(BY_NAME[name].simulate(3000)) for name in ("zinb2", "logit", "nb1")] * 4
    with ThreadPoolExecutor(4) as pool:
        for model, together in zip(models, pool.map(c.fit, models), strict=True):
            assert_array_equal(together.cov, c.fit(model).cov)


@pytest.mark.slow
@pytest.mark.parametrize("n", [25, 60, 200])
def test_small_samples_get_the_status_that_python_gives(case, n):
    """Where a likelihood has several maxima, the two searches may part."""
    n_different = 0
    for seed in range(60):
        sample = case.simulate(n, seed=seed, signal=1.5)
        ours = c.fit(c.model_of(sample))
        try:
            fits = quietly(sample.model().fit_by, np.zeros(n, int))
        except qt.DataError:
            continue
        neither_has_one = {ours.status, fits.status[0]} <= {"separated", "not converged"}
        if case.kind == "inflated" and neither_has_one:
            continue
        if len(fits.params.columns) == len(ours.params):
            try:
                assert_same_line(ours, fits, 0)
            except AssertionError:
                n_different += 1
    assert n_different <= (1 if n == 25 and case.zero_argument else 0)
