"""No device for speed changes a result."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import quantal as qt
from quantal._devices import DEVICES, switched_off
from tests.cases import BY_NAME
from tests.many.oracle import genotypes


def rows(name, *shape):
    return lambda: BY_NAME[name].simulate(*shape).model().fit()


@cache
def frame(n=60_000):
    rng = np.random.default_rng(0)
    x, firm = rng.normal(size=n), rng.integers(6000, size=n)
    return {
        "x": x, "firm": firm, "year": np.arange(n) * 8 // n, "kind": firm % 3, "town": firm % 150,
        "y": x + rng.normal(size=6000)[firm] > rng.logistic(size=n),
    }  # fmt: skip


def formula(terms):
    return lambda: qt.Logit.from_formula(f"y ~ {terms}", frame()).fit()


def mixed():
    rng, trips = np.random.default_rng(0), np.arange(4500) // 3
    x = rng.normal(size=(4500, 2))
    utility = (x * rng.normal(1, 1, (300, 2))[trips // 5]).sum(axis=1) + rng.gumbel(size=4500)
    y = utility == np.repeat(utility.reshape(-1, 3).max(axis=1), 3)
    return qt.MixedLogit(y, x, groups=trips, panel=trips // 5, random={"x1": "normal"}).fit()


# The devices that each fit reaches.
FITS = {
    "subsample subsample_correction single_precision_hessian prefetching prefetch_pacing "
    "prefetch_streams one_logarithm": rows("logit", 100_000, 14),
    "secant_updates hessian_renewal reading_in_place": rows("logit", 60_000, 52),
    "core_loop unchecked_rank profile_start count_table": rows("nb2", 500),
    "dispersion_probes": rows("nb2", 20_000),
    "dropping_starts parallel_starts": rows("zip", 500),
    "masked_thresholds": rows("ordered-logit", 500),
    "cells uniform_tiles": formula("x + C(year) * C(kind)"),
    "diagonal_block": formula("x + C(town)"),
    "inexact_solves change_bound": formula("x | firm + year"),
    "subsample_of_groups": formula("x + (1 | firm)"),
    "chebyshev fewer_draws": mixed,
}
PATHS = ["drift_forecast", "hessian_with_sweep", "gathered_columns", "single_precision_path"]
SCANS = ["carriers", "staged_columns"]


@pytest.mark.parametrize("devices", FITS)
def test_a_fit_is_the_same_without(devices):
    expected = FITS[devices]()
    for device in devices.split():
        with switched_off(device):
            res = FITS[devices]()
        assert_allclose((res.params - expected.params) / expected.bse, 0, atol=2e-6, err_msg=device)
        assert_allclose(res.bse, expected.bse, rtol=2e-6, err_msg=device)


@pytest.mark.parametrize("shape", [(8000, 40), (400, 900)])
def test_a_path_is_the_same_without(shape):
    rng = np.random.default_rng(0)
    x = qt.add_constant(rng.normal(size=shape))
    model = qt.Logit(x[:, 1:6].sum(axis=1) > 2 * rng.logistic(size=len(x)), x)
    expected = model.fit_path(n_lambdas=20, min_ratio=0.2).params
    for device in PATHS:
        with switched_off(device):
            assert_allclose(model.fit_path(n_lambdas=20, min_ratio=0.2).params, expected, atol=3e-7)


def test_profile_limits_are_the_same_without():
    fit = rows("logit", 20_000)
    expected = fit().conf_int(method="profile")
    with switched_off("score_only_profile"):
        assert_allclose(fit().conf_int(method="profile"), expected, atol=1e-6 * fit().bse.min())


def test_a_scan_is_the_same_without():
    null, g = rows("logit", 5000)(), genotypes(5000, 40, frequency=(0.01, 0.3))
    expected = null.scan(g, "wald")
    for device in SCANS:
        with switched_off(device):
            table = null.scan(g, "wald")
        assert_allclose(table.statistic, expected.statistic, rtol=2e-6, atol=2e-6)


def test_every_device_is_tried():
    """Huge pages need over 32 MB of levels, and change only where the memory comes from."""
    tried = {*" ".join(FITS).split(), *PATHS, *SCANS, "score_only_profile", "huge_pages"}
    assert tried == set(vars(DEVICES))
