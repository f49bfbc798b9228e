"""What an ordinary fit says of one of many."""

import warnings

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

import quantal as qt
from tests.cases import flat

TESTABLE = "converged", "boundary", "aliased", "firth"


def quietly(call, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return call(*arguments, **options)


def ordinary(make, **options):
    """The status that a fit's own errors and warnings imply, and its results."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            res = make().fit(**options)
        except qt.DataError:
            return "refused", None
    kinds = {each.category for each in caught}
    if not res.converged:
        return "separated" if qt.SeparationWarning in kinds else "not converged", res
    if qt.CollinearityWarning in kinds:
        return "aliased", res
    return "boundary" if qt.BoundaryWarning in kinds else "converged", res


def assert_estimates(estimates, errors, res, chosen=slice(None), tolerance=2e-6):
    """Within the accuracy contract."""
    params, bse = flat(res.params)[chosen], flat(res.bse)[chosen]
    scale = np.where(bse > 0, bse, 1)
    assert_allclose(np.asarray(estimates) / scale, params / scale, rtol=0, atol=tolerance)
    assert_allclose(errors, bse, rtol=tolerance)


def assert_line(fits, name, make, **options):
    """One of many good fits is the ordinary fit."""
    status, res = ordinary(make, **options)
    assert fits.status[name] == status
    assert fits.nobs[name] == res.nobs
    assert_allclose(fits.llf[name], res.llf, rtol=1e-9)
    assert_estimates(fits.params.loc[name], fits.bse.loc[name], res)
    assert_allclose(fits.pvalues.loc[name], flat(res.pvalues), rtol=1e-3, atol=1e-12)
    return res


def assert_same_bits(a, b):
    for name in ("params", "bse", "pvalues", "llf", "nobs", "status"):
        assert_array_equal(getattr(a, name).to_numpy(), getattr(b, name).to_numpy())


def outcomes_of(sample, count=3, seed=1):
    rng, case = np.random.default_rng(seed), sample.case
    draws = [case.draw_outcome(rng, sample.truth, sample.x, sample.shift) for _ in range(count)]
    return np.column_stack(draws).astype(float)


def genotypes(n_rows, count, seed=2, frequency=(0.1, 0.5)):
    rng = np.random.default_rng(seed)
    return rng.binomial(2, rng.uniform(*frequency, count), (n_rows, count)).astype(np.int8)
