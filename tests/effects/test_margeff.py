"""get_margeff, against statsmodels and against differences of the textbook mean."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import quantal as qt
from tests.cases import BY_NAME, differences, flat

METHODS = ["dydx", "eyex", "dyex", "eydx"]


def brute_force(case, params, x, offset, method, weights=None, steps=()):
    """Each row's effects, or their average. `steps` maps a column to its two ends."""

    def level(x):
        mean = case.mean(params, x, offset)
        return np.log(mean) if method.startswith("ey") else mean

    effects = []
    for j, unit in enumerate(np.eye(x.shape[1])[1:], 1):
        if j in steps:
            low, high = (np.where(unit, end[:, None], x) for end in steps[j])
            effects.append(((level(high) - level(low)).T / (steps[j][1] - steps[j][0])).T)
            continue
        slope = differences(lambda t, unit=unit: level(x + t * unit), np.zeros(1), 1e-3)[..., 0]
        effects.append((slope.T * x[:, j]).T if method.endswith("ex") else slope)
    each = np.stack(effects, axis=1)
    return each if weights is None else np.average(each, axis=0, weights=weights)


def assert_delta_method(effects, res, function):
    params = flat(res.params)
    jacobian = differences(function, params, 1e-3)
    assert_allclose(effects.margeff, function(params), rtol=1e-7, atol=1e-9)
    errors = np.sqrt(np.einsum("...p,pq,...q", jacobian, res.cov_params(), jacobian))
    assert_allclose(effects.margeff_se, errors, rtol=1e-6, atol=1e-9)


def positive_sample(case, n=400):
    """A sample whose mean has a logarithm in every model."""
    sample = case.simulate(n, offset=True)
    sample.y[:] += 10 * (case.kind == "linear")
    return sample


@pytest.mark.parametrize("method", ["dydx", "eyex"])
def test_average_effects_with_weights_and_an_offset(case, method):
    sample, weights = positive_sample(case), np.arange(400) % 3 + 1
    res = sample.model(freq_weights=weights).fit()
    effects = res.get_margeff(method=method)
    assert effects.names == ["x1", "x2", "x3"]
    assert_delta_method(
        effects, res, lambda p: brute_force(case, p, sample.x, sample.offset, method, weights)
    )
    if case.is_categorical and method == "dydx":
        assert_allclose(effects.margeff.sum(axis=1), 0, atol=1e-14)


@pytest.mark.parametrize("method", METHODS)
def test_each_row_and_the_numpy_engine(kind, method):
    sample = positive_sample(kind)
    res = sample.fit()
    each = res.get_margeff("all", method).margeff
    assert_allclose(
        each, brute_force(kind, flat(res.params), sample.x, sample.offset, method), atol=1e-9
    )
    twin = sample.fit(backend="numpy").get_margeff(method=method)
    assert_allclose(twin.margeff, each.mean(axis=0), atol=1e-9)
    assert_allclose(twin.margeff_se, res.get_margeff(method=method).margeff_se, rtol=1e-7)


@pytest.mark.parametrize("at", ["mean", "median", "zero"])
def test_at_a_typical_row_with_a_fixed_column(kind, at):
    sample = kind.simulate(400, offset=True)
    res, typical = sample.fit(), np.median if at == "median" else np.mean
    row = typical(sample.x, axis=0) * ([1, 0, 0, 0] if at == "zero" else 1)
    row[1] = 0.7
    effects = res.get_margeff(at, atexog={"x1": 0.7})
    assert_delta_method(
        effects, res, lambda p: brute_force(kind, p, row[None], typical(sample.offset), "dydx", [1])
    )


@pytest.mark.parametrize("method", ["dydx", "eydx"])
def test_discrete_changes(kind, method):
    sample = positive_sample(kind)
    sample.x[:, 2] = np.abs(sample.x[:, 2]).round()
    res, x, ones = sample.fit(), sample.x, np.ones(400)
    steps = {2: (x[:, 2] - 1, x[:, 2] + 1), 3: (0 * ones, ones)}
    effects = res.get_margeff(method=method, dummy=True, count=True)
    assert_delta_method(
        effects, res, lambda p: brute_force(kind, p, x, sample.offset, method, ones, steps)
    )
    each = res.get_margeff("all", method, dummy=True, count=True).margeff
    assert_allclose(each.mean(axis=0), effects.margeff, atol=1e-12)


OPTIONS = [
    *({"at": at, "method": method} for at in ("overall", "mean", "median") for method in METHODS),
    {"at": "zero", "method": "dydx"},
    {"at": "mean", "method": "dydx", "atexog": {1: 0.5, 2: 2.0}},
]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        (name, options)
        for name in ("Logit", "Probit", "Poisson", "MNLogit")
        for options in OPTIONS
        # statsmodels' multinomial elasticities multiply by x along the wrong axis, or fail.
        if name != "MNLogit" or options["method"].endswith("dx")
    ],
    ids=str,
)
def test_against_statsmodels(name, options):
    sample = BY_NAME["multinomial" if name == "MNLogit" else name.lower()].simulate(100)
    ours = getattr(qt, name)(sample.y, sample.x).fit().get_margeff(**options)
    theirs = (
        getattr(sm, name)(sample.y, sample.x.copy()).fit(disp=0, tol=1e-12).get_margeff(**options)
    )
    assert_allclose(ours.margeff, theirs.margeff, rtol=1e-6, atol=1e-10)
    assert_allclose(ours.margeff_se, theirs.margeff_se, rtol=1e-6, atol=1e-10)
    assert ours.conf_int().shape == theirs.conf_int().shape


@pytest.mark.parametrize("name", ["Logit", "Probit", "Poisson"])
def test_discrete_changes_against_statsmodels(name, anes):
    x = qt.add_constant(anes[["selfLR", "logpopul"]].assign(old=1.0 * (anes.age > 60)))
    fits = (getattr(m, name)(anes.vote, x).fit(disp=0) for m in (qt, sm))
    ours, theirs = (res.get_margeff(dummy=True, count=True).summary_frame() for res in fits)
    assert ours.columns.equals(theirs.columns)
    assert ours.index.equals(theirs.index)
    assert_allclose(ours, theirs, rtol=1e-5, atol=1e-12)


def test_exposure_enters_the_effect():
    sample, exposure = BY_NAME["poisson"].simulate(), np.linspace(0.1, 9, 400)
    res = sample.model(exposure=exposure).fit()
    assert_allclose(res.get_margeff().margeff, res.params[1:] * sample.y.mean())


def test_a_variable_of_the_zero_part_alone_has_its_own_effect():
    sample = BY_NAME["zip"].simulate()
    res = qt.ZeroInflatedPoisson(sample.y, sample.x[:, [0, 2]], sample.x[:, :2]).fit()
    assert res.get_margeff().names == ["x1", "inflate_x1"]
    labelled = sample.case.from_formula(sample.frame(), "x2", "x1").fit().get_margeff()
    assert labelled.names == ["x2", "x1"]
    assert_allclose(labelled.margeff, res.get_margeff().margeff)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"at": "mode"}, "at must be"),
        ({"method": "eyex", "dummy": True}, "dummy and count need"),
        ({"atexog": {0: 2}}, "not a column that varies"),
        ({"atexog": [1, 2]}, "a value for each column"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        BY_NAME["logit"].simulate().fit().get_margeff(**options)
