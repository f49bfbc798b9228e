"""Predictions, policy measures, tests and saving."""

import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2

import quantal as qt
from tests.choices.markets import COLUMNS, NESTS, differences, make

ONE_EVENT = ["conditional", "nested", "mixed", "correlated"]


def at(res, params):
    fit = res._fit
    return type(res)(res.model, replace(fit, estimate=replace(fit.estimate, theta=params)))


def check_errors(res, measure, errors):
    """Against the delta method by differences."""
    jacobian = differences(lambda p: np.ravel(measure(at(res, p))), res.params, 1e-4)
    expected = np.sqrt(np.einsum("ia,ab,ib->i", jacobian, res.cov_params(), jacobian))
    assert_allclose(np.ravel(errors), expected, rtol=1e-4, atol=1e-7)


@pytest.mark.parametrize("name", ["conditional", "nested", "sobol"])
def test_predictions_agree_with_the_likelihood(name, trips):
    res = make(name, trips, offset="toll", **({"panel": None} if name == "sobol" else {})).fit()
    assert_allclose(np.log(res.predict()[trips["chosen"]]).sum(), res.llf, rtol=1e-12)
    assert_allclose(res.predict(trips.drop(columns="chosen")), res.predict())
    assert_allclose(res.predict().groupby(trips["trip"]).sum(), 1)


def test_matched_probabilities_solve_the_score(trips):
    res = make("matched", trips).fit()
    assert_allclose(res.resid_response.fillna(0) @ trips[COLUMNS], 0, atol=1e-6)
    with pytest.raises(qt.DataError, match="n_events"):
        res.predict(trips)


@pytest.mark.parametrize("name", ONE_EVENT)
def test_standard_errors_of_measures(name, trips):
    res, few = (
        make(name, trips, **({"n_draws": 50} if name in ONE_EVENT[2:] else {})).fit(),
        trips[trips["trip"] < 12],
    )
    check_errors(res, lambda r: r.predict(few), res.get_prediction(few).se)
    for measure in (lambda r: r.shares(few), lambda r: r.logsum(few), lambda r: r.wtp("cost")):
        check_errors(res, lambda r, m=measure: m(r)["estimate"], measure(res)["std_error"])
    check_errors(
        res, lambda r: r.elasticities("time", few), res.elasticities("time", few, std_error=True)
    )
    if name in ONE_EVENT[2:]:
        check_errors(res, lambda r: r.individual_params(), res.individual_params(std_error=True))


def test_closed_forms_of_the_conditional_logit(trips):
    res = make("conditional", trips).fit()
    p, b = (
        v.pivot(index="trip", columns="mode", values="v").fillna(0)
        for v in (trips.assign(v=res.predict()), trips.assign(v=trips["time"] * res.params["time"]))
    )
    assert_allclose(res.shares()["estimate"], p.mean())
    expected = (np.diag((p * b).sum()) - (p * b).T @ p) / p.sum()
    assert_allclose(res.elasticities("time"), expected, atol=1e-8)
    logsum = np.log(np.exp(trips[COLUMNS] @ res.params).groupby(trips["trip"]).sum())
    assert_allclose(res.logsum()["estimate"].sort_index(), logsum)
    assert_allclose(res.wtp("cost")["estimate"], -res.params[1:] / res.params["cost"])
    dearer = trips.assign(cost=trips["cost"] + (trips["mode"] == "air"))
    change = res.shares(dearer)["estimate"] - p.mean()
    assert_allclose(res.avg_comparisons("cost")["estimate"][:5], change)


@pytest.mark.parametrize("name", ONE_EVENT)
def test_the_logsum_has_the_probabilities_as_its_slopes(name, trips):
    res = make(
        name, trips, offset="toll", **({"n_draws": 50} if name in ONE_EVENT[2:] else {})
    ).fit()
    is_bus = trips["mode"] == "bus"
    slope = differences(
        lambda t: res.logsum(trips.assign(toll=trips["toll"] + t * is_bus))["estimate"].mean(), [0]
    )
    assert_allclose(slope, res.shares().loc["bus", "estimate"], rtol=1e-6)


def test_mixed_results_against_quadrature(trips):
    res = make("sobol", trips, n_draws=4096).fit(cov_type="HC0")
    z, w = np.polynomial.hermite_e.hermegauss(80)
    time = res.params["time"] + res.params["sd:time"] * z
    v = pd.DataFrame(np.outer(trips["time"], time - res.params["time"]), trips.index).add(
        trips[COLUMNS] @ res.params[:4], axis=0
    )
    logs = (v - np.log(np.exp(v).groupby(trips["trip"]).transform("sum")))[trips["chosen"]]
    joint = np.exp(logs.groupby(trips["person"]).sum()) * w / w.sum()
    assert_allclose(res.llf, np.log(joint.sum(axis=1)).sum(), atol=0.01)
    assert_allclose(
        res.individual_params()["time"].sort_index(), joint @ time / joint.sum(axis=1), atol=0.01
    )
    assert_allclose(res.random_cov, [[res.params["sd:time"] ** 2]])
    by_person = res.with_cov("cluster", {"groups": "person", "use_correction": False})
    assert_allclose(res.bse, by_person.bse)


def test_simulation_error_is_what_other_seeds_do(trips):
    fits = [make("sobol", trips, n_draws=32, seed=seed).fit() for seed in range(13)]
    moves = np.sqrt(
        np.mean([((r.params - fits[0].params) / fits[0].bse) ** 2 for r in fits[1:]], axis=0)
    )
    assert_allclose(fits[0].simulation_error(12), moves, rtol=0.3)


def test_likelihood_ratios(trips):
    plain, nested, mixed = (make(name, trips).fit() for name in ("conditional", "nested", "sobol"))
    shared = make("nested", trips, shared_lambda=True).fit()
    for small, big, df, share in [
        (plain, nested, 2, 1),
        (shared, nested, 1, 1),
        (plain, mixed, 1, 0.5),
    ]:
        assert_allclose(
            qt.diagnostics.lr_test(small, big).pvalue,
            share * chi2.sf(2 * (big.llf - small.llf), df),
        )
    others = (
        make("conditional", trips, "chosen ~ toll | 0"),
        make("nested", trips, nests={"x": [*NESTS["shared"], "air"]}),
    )
    for small in others:
        with pytest.raises(ValueError, match="not nested"):
            qt.diagnostics.lr_test(small.fit(), nested)
    with pytest.raises(qt.DataError, match="different rows"):
        qt.diagnostics.lr_test(make("conditional", trips[trips["trip"] > 0]).fit(), nested)


def test_hausman_mcfadden(trips):
    formula = "chosen ~ cost + time"
    whole = make("conditional", trips, formula).fit()
    part = make("conditional", trips[trips["mode"] != "bus"], formula).fit()
    names = part.params.index
    gap = part.params - whole.params[names]
    expected = gap @ np.linalg.solve(part.cov_params() - whole.cov_params().loc[names, names], gap)
    for res in (whole, make("nested", trips, formula).fit(), make("sobol", trips, formula).fit()):
        test = qt.diagnostics.hausman_mcfadden(res, "bus")
        assert_allclose([test.statistic, test.df], [expected, 5], rtol=1e-5)


@pytest.mark.parametrize("name", ["conditional", "matched", "nested", "sobol"])
def test_profiles_and_the_bootstrap(name, trips):
    res = make(name, trips, "chosen ~ cost + time | 0").fit()
    assert (abs(res.conf_int(method="profile") - res.conf_int()).max(axis=1) < 0.7 * res.bse).all()
    robust = res.with_cov("cluster", {"groups": "person"})
    assert_allclose(res.bootstrap(60, groups="person", seed=0).bse, robust.bse, rtol=0.35)
    assert list(res.wald_test_terms().table.index[:2]) == ["cost", "time"]


def fit_to_save(name, trips):
    formula = "chosen ~ cost + time + wait + seats | income | center(toll)"
    return make(name, trips, formula, **({"n_draws": 50} if name in ONE_EVENT[2:] else {})).fit()


def test_saving(name, trips, tmp_path):
    res, new = fit_to_save(name, trips), {"n_events": 1} if name == "matched" else {}
    res.save(tmp_path / "fit.json")
    stored = Path(__file__).parent / "saved" / f"{name}.json"
    for loaded in (qt.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(res))):
        assert str(loaded.summary()) == str(res.summary())
        assert_allclose(loaded.predict(trips, **new), res.predict(trips, **new), rtol=1e-12)
    assert_allclose(qt.load(stored).predict(trips, **new), res.predict(trips, **new), rtol=1e-5)
