"""Absorbing a factor must give what its dummies give."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import quantal as qt
from tests.panels.panels import BINARY, MODELS, SHAPES, model, panel

TERMS = "x + np.log(z) + g"
COVARIANCES = [
    {},
    {"information": "expected"},
    {"cov_type": "HC0"},
    {"cov_type": "cluster", "cov_kwds": {"groups": "cluster", "use_correction": False}},
    {"cov_type": "cluster", "cov_kwds": {"groups": "firm", "use_correction": False}},
]


def both(name, frame, factors, terms=TERMS, fit=None, **options):
    """The absorbed fit, and that with dummies on the rows that it used."""
    fit = fit or {}
    res = model(name, f"y ~ {terms} | {' + '.join(factors)}", frame, **options).fit(**fit)
    used = frame.loc[res.fittedvalues.index]
    dummies = " + ".join(f"C({factor})" for factor in factors)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        plain = model(name, f"y ~ {terms} + {dummies}", used, **options).fit(tol=1e-9, **fit)
    assert res.converged
    assert plain.converged
    return res, plain, used


def same(ours, theirs):
    columns = ["estimate", "std_error"]
    assert_allclose(ours[columns], theirs[columns], rtol=2e-6, atol=1e-8, equal_nan=False)


def check(res, plain, used):
    names = res.params.index
    assert_allclose((res.params - plain.params[names]) / res.bse, 0, atol=1e-6)
    assert_allclose(res.bse, plain.bse[names], rtol=1e-6)
    assert_allclose(res.llf, plain.llf, rtol=1e-10)
    assert (res.nobs, res.df_model, res.df_resid) == (plain.nobs, plain.df_model, plain.df_resid)
    assert_allclose([res.aic, res.llnull], [plain.aic, plain.llnull], rtol=1e-9)
    assert_allclose(res.predict(), plain.predict(), rtol=1e-6, atol=1e-8)
    assert_allclose(res.predict(used), plain.predict(), rtol=1e-6, atol=1e-8)
    same(res.avg_slopes(), plain.avg_slopes(["x", "z", "g"]))
    same(res.avg_predictions(by="g"), plain.avg_predictions(by="g"))
    few = used.head(30).assign(x=1.0)
    ours, theirs = (fit.get_prediction(few).summary_frame() for fit in (res, plain))
    assert_allclose(ours, theirs, rtol=3e-6, atol=1e-7)


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(s, marks=pytest.mark.thorough) for s in range(1, 5))]
)
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("name", MODELS)
def test_random_designs(name, shape, seed):
    turn = seed + SHAPES.index(shape) + list(MODELS).index(name)
    rng = np.random.default_rng([seed, turn, len(name)])
    has_trials = name in BINARY and rng.random() < 0.5
    frame, factors = panel(name, shape, seed=seed, trials=has_trials)
    options = {"trials": "size"} if has_trials else {}
    for key, column in (("offset", "shift"), ("freq_weights", "copies")):
        if rng.random() < 0.4:
            options[key] = column
    fit = COVARIANCES[turn % len(COVARIANCES)]
    if "cov_type" in fit and rng.random() < 0.5:
        options["prob_weights"] = "sampling"
    if name in ("poisson", "nb1", "nb2") and rng.random() < 0.5:
        options["exposure"] = "z"
    check(*both(name, frame, factors, fit=fit, **options))


@pytest.mark.parametrize("name", ["probit", "nb2", "ols"])
def test_engines_and_threads(name, isa):
    frame, _ = panel(name, "three", n=30_000)
    made = model(name, f"y ~ {TERMS} | firm + year + sector", frame)
    one, many = (made.fit(n_threads=n, cov_type="HC1") for n in (1, 3))
    assert_array_equal([one.params, one.bse], [many.params, many.bse])
    twin = model(name, f"y ~ {TERMS} | firm + year + sector", frame[:900])
    ours, theirs = (twin.fit(backend=backend) for backend in ("native", "numpy"))
    assert_allclose([ours.params, ours.bse], [theirs.params, theirs.bse], rtol=1e-7)


@pytest.mark.parametrize("name", ["logit", "poisson", "ols"])
def test_units_and_origins_do_not_matter(name):
    frame, factors = panel(name)
    frame["t"] = 1990 + 30 * np.random.default_rng(0).random(len(frame))
    frame["stamp"], frame["u"] = 1.7e9 + 1e3 * frame.x, (frame.t - 2005) / 10
    res = model(name, "y ~ stamp + t + I(t**2) + I(t**3) | firm + year", frame).fit()
    _, plain, _ = both(name, frame, factors, "x + u + I(u**2) + I(u**3)")
    assert_allclose(res.llf, plain.llf, rtol=1e-9)
    assert_allclose(res.tvalues.iloc[[0, 3]], plain.tvalues.iloc[[1, 4]], atol=2e-6)
    assert_allclose(res.predict(), plain.predict(), rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("name", ["logit", "poisson", "nb2", "ols"])
def test_effects_alone(name):
    frame, factors = panel(name)
    res, plain, used = both(name, frame, factors, "1")
    assert_allclose(res.llf, plain.llf, rtol=1e-10)
    assert_allclose(res.predict(used), plain.predict(), rtol=1e-6, atol=1e-8)
    same(res.avg_predictions(), plain.avg_predictions())
    assert "firm" in str(res.summary())


def test_the_effects_are_the_dummies_coefficients():
    frame, factors = panel("poisson")
    res, plain, _ = both("poisson", frame, factors)
    firm, year = res.fixed_effects.values()
    assert_allclose(year, [0, *plain.params.filter(like="year")], atol=1e-7)
    assert_allclose(
        firm - plain.params["Intercept"], [0, *plain.params.filter(like="firm")], atol=1e-7
    )


def test_crossed_factors_and_arrays():
    frame, _ = panel("poisson", "three", n=2000)
    frame["cell"] = frame.year * 10 + frame.sector
    _, plain, used = both("poisson", frame, ["firm", "cell"], "x + z")
    crossed = qt.Poisson.from_formula("y ~ x + z | firm + year^sector", frame).fit()
    labels = [used.firm.to_numpy(), used.cell.to_numpy()]
    x = used[["x", "z"]].to_numpy()
    arrays = qt.Poisson(used.y.to_numpy(), x, absorb=labels).fit()
    assert_allclose([crossed.params, arrays.params], [plain.params[["x", "z"]]] * 2, rtol=1e-7)
    assert crossed.fixed_effects["year^sector"].index.names == ["year", "sector"]
    assert_allclose(arrays.predict(x, absorb=labels), plain.predict(), rtol=1e-6)
    ours, theirs = arrays.get_margeff(), plain.get_margeff()
    assert_allclose(ours.margeff_se, np.asarray(theirs.margeff_se)[:2], rtol=1e-6)


def test_a_long_chain_keeps_its_accuracy():
    rows, rng = np.arange(6000), np.random.default_rng(1)
    frame, _ = panel("poisson", n=len(rows))
    frame["firm"], frame["year"] = rows // 12, (rows + 6) // 12
    frame["x"] += np.cumsum(rng.normal(size=len(rows))) / 20
    frame["y"] += 1
    res, plain, _ = both("poisson", frame, ["firm", "year"], "x + z")
    assert_allclose((res.params - plain.params[["x", "z"]]) / res.bse, 0, atol=1e-6)
    assert_allclose(res.bse, plain.bse[["x", "z"]], rtol=1e-6)
    same(res.avg_slopes(), plain.avg_slopes(["x", "z"]))
