"""Priors and paths where the unit is a group, against the textbook's likelihoods."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import quantal as qt
from tests.choices import markets
from tests.combinations.posteriors import PRIORS, assert_is_mode, log_density, slope_units
from tests.panels import schools

pytestmark = pytest.mark.grid

WEIGHTED = {"offset": "toll", "freq_weights": "weight"}


def informative(name, data):
    """The rows of groups that have both an event and another row."""
    share = data.groupby("trip")["top_two" if name == "matched" else "chosen"].transform("mean")
    return data[share < 1]


def fit_and_check_mode(name, frame, prior):
    res, x = schools.model(name, frame).fit(prior=prior), frame[["x", "t"]].to_numpy()
    units, wide = slope_units(x, prior), max(prior.scale, 10)

    def log_posterior(params):
        """It is flat in the logarithms of the spread and alpha."""
        is_ordered = name in schools.ORDERED
        slopes, constants = (params[:2], -params[2:5]) if is_ordered else (params[1:3], params[:1])
        u = np.r_[slopes * units, (constants + x.mean(axis=0) @ slopes) / wide]
        return schools.loglikes(name, params, frame).sum() + log_density(prior, u).sum()

    assert_is_mode(res, log_posterior, 1e-3)
    assert_allclose(res.llf, schools.loglikes(name, res.params.values, frame).sum(), rtol=1e-7)
    return res


@pytest.mark.parametrize("prior", PRIORS, ids=str)
@pytest.mark.parametrize("name", ["logit", "poisson", "nb2", "ologit"])
def test_a_prior_with_a_random_intercept(name, prior):
    fit_and_check_mode(name, schools.schools(name, [5] * 30, sd=1.2), prior)


@pytest.mark.thorough
def test_a_prior_gives_a_separated_random_intercept_model_its_own_fit():
    frame = schools.schools("logit", [8] * 60, sd=1.5)
    frame["t"] = 1 * ((frame.y == 1) & (frame.x > 1.5))
    with pytest.warns(qt.SeparationWarning):
        schools.model("logit", frame).fit()
    res = fit_and_check_mode("logit", frame, qt.priors.Cauchy())
    assert res.converged
    limits = res.conf_int(method="profile")
    assert ((limits[0] < res.params) & (res.params < limits[1])).all()


def test_a_prior_and_a_variance_of_zero():
    frame, prior = schools.schools("poisson", [4] * 40, sd=0), qt.priors.Normal(0.2)
    frame["school"] = np.argsort(np.argsort(frame.y.to_numpy(), kind="stable")) % 10
    with pytest.warns(qt.BoundaryWarning, match="variance is 0"):
        res = schools.model("poisson", frame).fit(prior=prior)
    plain = schools.model("poisson", frame, "y ~ x + t").fit(prior=prior)
    assert_allclose(res.params, [*plain.params, 0], atol=1e-9)


@pytest.mark.parametrize("prior", PRIORS, ids=str)
@pytest.mark.parametrize("events", ["conditional", "matched"])
def test_a_prior_in_the_conditional_logit(events, prior):
    data = informative(events, markets.trips(8))
    res = markets.make(events, data, **WEIGHTED).fit(prior=prior)
    units = slope_units(data[markets.COLUMNS], prior, data.weight)

    def log_posterior(params):
        return markets.loglike(events, data, params) + log_density(prior, params * units).sum()

    assert_is_mode(res, log_posterior, 1e-6)
    assert_allclose(res.llf, markets.loglike(events, data, res.params.values), rtol=1e-10)
    assert np.isnan(res.llr_pvalue)


def test_a_prior_settles_separated_and_constant_columns_of_a_choice():
    data = markets.trips().assign(lucky=lambda f: 1.0 * (f.chosen & (f.trip % 17 == 0)))
    made = markets.make("conditional", data, "chosen ~ cost + lucky + income | 0")
    res = made.fit(prior=qt.priors.Normal(2))
    assert res.converged
    assert_allclose(res.resid_response @ data.lucky, res.params["lucky"] / 4, rtol=1e-6)
    assert_allclose(res.params["income"], 0, atol=1e-12)
    assert_allclose(res.bse["income"], 1 / data.income.std())
    free = made.fit_path(n_lambdas=4, penalty_factor={"income": 0})
    assert (free.params["income"] == 0).all()


@pytest.mark.parametrize("l1_ratio", [1, 0.5, 0])
@pytest.mark.parametrize("events", ["conditional", "matched"])
def test_a_path_in_the_conditional_logit(events, l1_ratio):
    data = informative(events, markets.trips(20))
    path = markets.make(events, data, **WEIGHTED).fit_path(l1_ratio, n_lambdas=5, min_ratio=0.01)
    spreads = np.repeat(data[markets.COLUMNS].to_numpy(), data.weight, axis=0).std(axis=0)
    n_groups = data.groupby("trip").weight.first().sum()
    for value, params in path.params.iterrows():
        score = markets.differences(lambda at: markets.loglike(events, data, at), params)
        left = score / n_groups / spreads / value - (1 - l1_ratio) * (params * spreads).to_numpy()
        is_in = params.to_numpy() != 0
        assert_allclose(left[is_in], l1_ratio * np.sign(params[is_in]), atol=1e-5)
        assert (abs(left[~is_in]) <= l1_ratio + 1e-5).all()
    assert path.n_nonzero[0] == (0 if l1_ratio else 4)


def test_the_alternatives_constants_are_intercepts():
    data = markets.trips()
    paths = [
        markets.make("conditional", data, "chosen ~ cost + time", base=base).fit_path(n_lambdas=5)
        for base in ("air", "rail")
    ]
    assert_allclose(*(path.params[["cost", "time"]] for path in paths), atol=1e-8)
    assert_array_equal(paths[0].n_nonzero, [0, 2, 2, 2, 2])
    # With free constants, the predicted shares are the observed ones at any penalty.
    shares = paths[0].at(paths[0].lambdas[1]).predict().groupby(data["mode"]).sum()
    assert_allclose(shares, data.groupby("mode").chosen.sum(), rtol=1e-8)
    res = markets.make("conditional", data, "chosen ~ 1").fit(prior=qt.priors.Normal(0.01))
    gaps = res.resid_response.groupby(data["mode"]).sum()[markets.MODES[1:]]
    assert_allclose(gaps, res.params / 10**2, atol=1e-7)


def test_folds_of_a_choice_are_of_whole_groups():
    data = markets.trips(30).assign(toll=0.0, weight=1, fold=lambda f: f.person % 3)
    path = markets.make("conditional", data).fit_path(n_lambdas=3, cv="fold")
    total = np.zeros(3)
    for fold in range(3):
        trained = markets.make("conditional", data[data.fold != fold]).fit_path(
            lambdas=path.lambdas
        )
        held = data[data.fold == fold]
        total += [markets.loglike("conditional", held, params) for params in trained.params.values]
    assert_allclose(path.cv_loss, -2 * total / data.trip.nunique(), rtol=1e-8)
    assert markets.make("conditional", data).fit_path(n_lambdas=3, cv=4, seed=0).lambda_min
    with pytest.raises(qt.DataError, match="lies in two clusters"):
        markets.make("conditional", data).fit_path(cv=np.arange(len(data)) % 3)


@pytest.mark.parametrize("how", ["prior", "penalty", "random"])
def test_saving(how, tmp_path):
    if how == "random":
        data = schools.schools("logit")
        res = schools.model("logit", data).fit(prior=PRIORS[1])
    else:
        made = markets.make(
            "conditional", data := markets.trips(40), "chosen ~ cost + time | income"
        )
        res = made.fit(prior=PRIORS[1]) if how == "prior" else made.fit_path(n_lambdas=3).at(0.02)
    res.save(tmp_path / "model.json")
    loaded = qt.load(tmp_path / "model.json")
    assert type(loaded) is type(res)
    assert str(loaded.summary()) == str(res.summary())
    pd.testing.assert_series_equal(loaded.predict(data), res.predict())
