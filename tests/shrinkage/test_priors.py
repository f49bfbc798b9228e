"""Posterior modes, against a general optimiser on the textbook likelihood and SciPy's densities."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import quantal as qt
from quantal.priors import Cauchy, Normal, StudentT
from tests.cases import BY_NAME, assert_same_fit, differences, flat


def log_prior(sample, prior, params):
    # Each trial counts as an observation.
    case, x = sample.case, sample.x.repeat(sample.case.per_row(len(sample.y)).get("trials", 1), 0)
    density = stats.norm if isinstance(prior, Normal) else stats.t(prior.df)
    is_binary = np.array([len(set(column)) == 2 for column in x.T])
    units, means = np.where(is_binary, np.ptp(x, axis=0), 2 * x.std(axis=0, ddof=1)), x.mean(axis=0)

    def slopes(b, columns):
        return density.logpdf(b * units[columns] / prior.scale).sum()

    def equation(b, shift):
        centred = b @ means[: len(b)] + shift
        return density.logpdf(centred / 10) + slopes(b[1:], slice(1, len(b)))

    shift = np.mean(sample.shift)
    if case.kind == "linear":
        y = sample.y - sample.shift
        return equation(params / (2 * y.std(ddof=1)), -y.mean() / (2 * y.std(ddof=1)))
    if case.kind == "multinomial":
        levels = [(0, 0), *((b, shift) for b in params.reshape(3, -1))]
        return sum(equation(b - a, s - r) for (a, r), (b, s) in combinations(levels, 2)) / 2
    if case.is_ordered:
        b, cuts = params[:-3], params[-3:]
        if case.cls is qt.OrderedModel:
            cuts = np.cumsum(np.r_[cuts[0], np.exp(cuts[1:])])
        columns, centre = slice(1, None), means[1:]
        if case.kind == "generalized":
            columns, centre = (
                [2, 3, 1, 1, 1],
                np.c_[np.tile(means[2:], (3, 1)), means[1] * np.eye(3)],
            )
        return density.logpdf((centre @ b + shift - cuts) / 10).sum() + slopes(b, columns)
    zero = equation(params[:2], 0) if case.zero_argument else 0
    return zero + equation(params[2 * bool(case.zero_argument) :][: x.shape[1]], shift)


def assert_is_mode(sample, prior, res, search=False):
    def posterior(params):
        return sample.objective(params) + log_prior(sample, prior, params)

    params, errors = flat(res.params), flat(res.bse)
    assert res.converged
    assert_allclose(differences(posterior, params) * errors, 0, atol=2e-6)
    assert_allclose(res.llf, sample.objective(params), rtol=1e-9, atol=1e-9)
    if search:
        found = optimize.minimize(lambda b: -posterior(b), 0 * params, tol=1e-9, jac="3-point")
        assert_allclose((found.x - params) / errors, 0, atol=1e-4)
        curvature = -differences(lambda b: differences(posterior, b, 1e-3), params, 1e-3)
        assert_allclose(errors, np.sqrt(np.linalg.inv(curvature).diagonal()), rtol=1e-5)


@pytest.mark.parametrize("prior", [Cauchy(0.5), Normal(0.3), StudentT(4, 1)], ids=str)
def test_the_mode(case, prior):
    sample = case.simulate(300, offset=True)
    if case.kind == "firth":
        with pytest.raises(ValueError, match="has its own penalty"):
            sample.fit(prior=prior)
    else:
        assert_is_mode(sample, prior, sample.fit(prior=prior))


@pytest.mark.parametrize("name", ["logit", "probit", "cloglog", "poisson", "multinomial"])
def test_a_prior_cures_separation(name):
    sample = BY_NAME[name].simulate(120)
    sample.y[sample.x[:, 3] == 1] = 0
    with pytest.warns(qt.SeparationWarning, match=r"prior=quantal.priors.Cauchy") as caught:
        sample.fit()
    assert ("FirthLogit" in str(caught[0].message)) == (name == "logit")
    assert_is_mode(sample, Cauchy(), sample.fit(prior=Cauchy()), search=name != "multinomial")


@pytest.mark.filterwarnings("ignore:The random intercept's variance is 0")
def test_the_warning_names_no_remedy_that_is_refused():
    data = BY_NAME["logit"].simulate(200).frame().assign(g=np.arange(200) // 10)
    with pytest.warns(qt.SeparationWarning) as caught:
        qt.Logit.from_formula("I(y * (1 - x3)) ~ x3 + (1 | g)", data).fit()
    assert not any(word in str(w.message) for w in caught for word in ("prior", "Firth"))


def test_units_do_not_matter(kind):
    if kind.kind == "firth":
        return
    sample = kind.simulate(300, offset=True)
    x = sample.x * [1, 1e-6, 1e4, 7] + [0, 0, 3e8, -2]
    res, other = (sample.model(x=given).fit(prior=Cauchy(0.5)) for given in (sample.x, x))
    assert_allclose(other.predict(), res.predict(), rtol=1e-6)
    assert_allclose(other.get_prediction().se, res.get_prediction().se, rtol=1e-5)


def test_nor_do_the_base_the_exposure_or_the_weights():
    prior, sample = Cauchy(0.5), BY_NAME["multinomial"].simulate(200)
    assert_allclose(*(sample.model(base=b).fit(prior=prior).predict() for b in (0, 2)), rtol=1e-7)
    sample = BY_NAME["poisson"].simulate(60)
    days, weights = np.linspace(1, 9, 60), np.arange(60) % 3
    assert_allclose(*(sample.model(exposure=k * days).fit(prior=prior).predict() for k in (1, 1e6)))
    repeated = sample.take(np.repeat(np.arange(60), weights)).fit(prior=prior)
    assert_same_fit(sample.model(freq_weights=weights).fit(prior=prior), repeated)
    a, b = (sample.model(prob_weights=k * days).fit(prior=prior) for k in (1, 1000))
    assert_allclose([a.params, a.bse], [b.params, b.bse], rtol=1e-6)


def test_a_flat_prior_is_maximum_likelihood(kind):
    if kind.kind != "firth":
        sample = kind.simulate()
        for options in ({}, {"cov_type": "HC1"}, {"information": "expected"}):
            assert_same_fit(sample.fit(prior=Normal(1e8), **options), sample.fit(**options))


def test_aliased_columns_share_their_effect():
    sample = BY_NAME["logit"].simulate(200)
    twice = sample.model(x=sample.x[:, [0, 1, 1]]).fit(prior=Normal(1))
    once = sample.model(x=sample.x[:, :2]).fit(prior=Normal(np.sqrt(2)))
    assert_allclose(twice.params[1:], once.params[1] / 2, rtol=1e-7)
    x = np.c_[np.ones(30), np.random.default_rng(0).normal(size=(30, 50))]
    assert qt.Logit(sample.y[:30], x).fit(prior=Normal()).converged


def test_many_rows_and_partitions():
    import dask.dataframe as dd

    case, prior = BY_NAME["nb2"], StudentT(3, 0.01)
    sample = case.simulate(40_000)
    assert_is_mode(sample, prior, res := sample.fit(prior=prior))
    assert_same_fit(case.from_formula(dd.from_pandas(sample.frame(), 3)).fit(prior=prior), res)


def test_alpha_has_no_prior_and_keeps_its_boundary():
    sample = BY_NAME["poisson"].simulate(200)
    y = np.random.default_rng(0).binomial(6, 0.5, 200)
    with pytest.warns(qt.BoundaryWarning, match="alpha is 0"):
        res = qt.NegativeBinomial(y, sample.x).fit(prior=Cauchy(0.1))
    assert_allclose(
        res.params[:-1], qt.Poisson(y, sample.x).fit(prior=Cauchy(0.1)).params, atol=1e-7
    )


def test_what_follows_from_the_mode(tmp_path):
    case = BY_NAME["logit"]
    sample = case.simulate(80)
    sample.y[sample.x[:, 3] == 1] = 1
    data = sample.frame()
    res = case.from_formula(data).fit(prior=Cauchy())
    assert "posterior mode under Cauchy(scale=2.5)" in str(res.summary())
    assert np.isnan(res.llr_pvalue)
    assert res.bootstrap(20, seed=0).n_failed == 0

    def posterior(params):
        return sample.objective(params) + log_prior(sample, Cauchy(), params)

    for limit in res.conf_int(method="profile").loc["x3"]:
        best = optimize.minimize(lambda b, at=limit: -posterior(np.r_[b, at]), np.zeros(3))
        drop = 2 * (posterior(res.params.to_numpy()) + best.fun)
        assert drop == pytest.approx(stats.chi2(1).ppf(0.95), abs=1e-4)
    res.save(tmp_path / "model.json")
    loaded = qt.load(tmp_path / "model.json")
    assert str(loaded.summary()) == str(res.summary())
    assert_array_equal(loaded.avg_slopes(newdata=data).std_error, res.avg_slopes().std_error)
    with pytest.raises(ValueError, match="this has a prior"):
        qt.diagnostics.lr_test(res, res)
    with pytest.raises(ValueError, match="not defined under a prior"):
        res.with_cov("HC3")


def test_bad_priors():
    for make in (lambda: Cauchy(0), lambda: Normal([1, 2]), lambda: StudentT(np.nan)):
        with pytest.raises(ValueError, match="must be one positive, finite number"):
            make()
    with pytest.raises(TypeError, match=r"prior must be from quantal\.priors"):
        BY_NAME["logit"].simulate().fit(prior="cauchy")
