"""The prior as the manual states it, and the mode of a posterior by plain Newton steps."""

import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

import quantal as qt
from tests.cases import differences

PRIORS = [qt.priors.Normal(0.3), qt.priors.Cauchy(0.3)]


def slope_units(columns, prior, weights=None):
    """For each column, what its slope is multiplied by to have a standard density."""
    x = np.asarray(columns, dtype=float)
    x = x if weights is None else np.repeat(x, weights, axis=0)
    is_binary = [len(np.unique(column)) == 2 for column in x.T]
    return np.where(is_binary, np.ptp(x, axis=0), 2 * x.std(axis=0, ddof=1)) / prior.scale


def log_density(prior, u):
    return (stats.norm if prior.df == np.inf else stats.t(prior.df)).logpdf(u)


def derivatives(prior, u):
    """The slope and curvature of that, and the precision of a normal with the same slope."""
    if prior.df == np.inf:
        return -u, np.ones(len(u)), np.ones(len(u))
    precision = (prior.df + 1) / (prior.df + u**2)
    return -precision * u, precision * (prior.df - u**2) / (prior.df + u**2), precision


def assert_is_mode(res, log_posterior, tolerance, step=1e-3):
    """A Newton step from the estimate is tiny, and the curvature gives its covariance."""
    params, errors = np.asarray(res.params), np.asarray(res.bse)
    score = differences(log_posterior, params, step)
    curvature = -differences(lambda at: differences(log_posterior, at, step), params, step)
    assert res.converged
    assert_allclose(np.linalg.solve(curvature, score) / errors, 0, atol=tolerance)
    assert_allclose(errors, np.sqrt(np.linalg.inv(curvature).diagonal()), rtol=10 * tolerance)
