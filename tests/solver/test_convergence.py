"""Default starts on many varied problems."""

import re
import warnings

import numpy as np
import pytest
from scipy import optimize

import quantal as qt
from quantal._engine.engine import Engine
from tests.cases import BY_NAME


def varied_sample(case, seed):
    rng = np.random.default_rng(seed)
    n = round(np.exp(rng.uniform(np.log(30), np.log(5000))))
    return case.simulate(n, rng.integers(3, 7), seed, rng.choice([0.1, 0.5, 1, 2]), seed % 4 == 0)


def best_of_scipy(model, truth):
    """The highest value that BFGS finds from the truth."""
    spec = model._spec
    objective = spec.task().objective(spec.layout, Engine())
    values = []

    def negated(theta):
        point = objective.evaluate(theta, None)
        if not point.is_finite():
            return np.inf, np.zeros_like(theta)
        values.append(point.value)
        return -point.value, -point.score

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        optimize.minimize(negated, spec.parameters.to_natural(truth), jac=True, method="BFGS")
    return max(values, default=-np.inf)


def outcome_of(case, seed):
    """What happened, and by how much SciPy did better."""
    sample = varied_sample(case, seed)
    try:
        model = sample.model()
    except qt.DataError as error:
        lacks_zeros = "no zeros" in str(error) and sample.y.min() > 0
        return "refused" if lacks_zeros or np.ptp(sample.y) == 0 else str(error), 0
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        res = model.fit()
    named = {qt.SeparationWarning, qt.BoundaryWarning} & {w.category for w in caught}
    outcome = "named" if named else "converged" if res.converged else str(caught[0].message)
    if np.size(res.params) != len(sample.truth):
        return outcome, 0
    estimate = res._fit.estimate
    shortfall = best_of_scipy(model, sample.truth) - estimate.loglike - estimate.penalty
    # A mixture may rise higher towards infinity than at any finite maximum. The fit must say so.
    if admitted := re.search(
        r"gets (\S+) higher in a degenerate", str(res.mle_retvals["messages"])
    ):
        shortfall -= float(admitted[1]) * 1.005
    return outcome, shortfall


@pytest.mark.parametrize(
    "seeds", [range(12), pytest.param(range(200), marks=pytest.mark.slow)], ids=len
)
def test_default_start_finds_the_maximum_or_names_the_reason(case, seeds):
    outcomes = {seed: outcome_of(case, seed) for seed in seeds}
    good = ("converged", "named", "refused")
    assert {seed: o for seed, o in outcomes.items() if o[0] not in good or o[1] > 1e-6} == {}
    assert sum(outcome == "converged" for outcome, _ in outcomes.values()) > 0.6 * len(seeds)


@pytest.mark.parametrize(
    ("name", "seed", "zero_part"),
    [
        ("zip-probit", 171, [0, 1.5]),
        ("zip-probit", 547, [0.5, -3]),
        ("zip-probit", 2086, [-3, 3]),
        ("zinb2", 1141, [-5, -3]),
        ("zinb2", 2456, [-7, 6]),
        ("zinb1-probit", 2023, [-10, -7]),
    ],
)
def test_a_higher_maximum_with_a_steep_zero_part_is_found(name, seed, zero_part):
    sample = varied_sample(BY_NAME[name], seed)
    start = np.r_[zero_part, sample.truth[2:]]
    bounds = [(None, None)] * len(start)
    if "nb" in name:
        bounds[-1] = 0.01, None
    with np.errstate(all="ignore"):
        top = optimize.minimize(lambda at: -sample.objective(at), start, bounds=bounds, tol=1e-12)
    assert sample.fit().llf == pytest.approx(-top.fun, abs=1e-5)
