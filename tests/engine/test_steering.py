"""The cheaper sweeps and loose fits, against the NumPy engine."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import log_expit, log_ndtr
from scipy.stats import nbinom

import quantal as qt
from quantal._engine.cells import CellKernel
from quantal._engine.engine import Engine
from quantal._engine.requests import SweepRequest
from quantal._solver.profile import trace_profile
from quantal._solver.starts.loose import fit_each_loosely
from tests.cases import BY_NAME, assert_same_fit


def assert_same_sweep(model, request, tolerance, theta=None):
    spec = model._spec
    theta = np.full(spec.layout.n_params, 0.01) if theta is None else theta
    ours, again, twin = (
        engine.sweeper(spec.observed.rows, spec.layout, True).sweep(theta, request)
        for engine in (Engine("native", 2), Engine("native", 1), Engine("numpy"))
    )
    assert_allclose(ours.loglike, twin.loglike, rtol=1e-12)
    assert_allclose(ours.score, twin.score, rtol=0, atol=1e-12 * abs(twin.score).max())
    assert_array_equal(ours.score, again.score)
    if request.matrix:
        sizes = np.sqrt(np.abs(twin.matrix.diagonal()))
        assert_allclose((ours.matrix - twin.matrix) / np.outer(sizes, sizes), 0, atol=tolerance)
        assert_array_equal(ours.matrix, again.matrix)
    return ours.ranges, twin.ranges


@pytest.mark.parametrize("width", [12, 13, 17, 19, 25, 30, 49, 75, 131])
@pytest.mark.parametrize("name", ["logit", "nb2", "zinb2", "multinomial"])
def test_single_precision_and_in_place(name, width, isa):
    sample = BY_NAME[name].simulate(333, width)
    weights = np.arange(333) % 3
    frame = sample.frame().iloc[:, :-1].rename(columns={"y": "one"}).assign(one=1)
    with_gaps = np.where(np.arange(333) % 50, sample.y, np.nan)
    for fitted in (
        sample.model(),
        sample.model(y=with_gaps, freq_weights=weights, missing="drop"),
        sample.model(x=frame),
    ):
        for matrix in (None, "observed"):
            request = SweepRequest(matrix, ranges=True, single_matrix=True)
            assert_array_equal(*assert_same_sweep(fitted, request, 2e-6))


@pytest.mark.parametrize("gap", [2, 37, 1000])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["f8", "f4", "i2", "?"])
def test_stretches_of_rows_in_any_layout(dtype, order, gap, isa):
    rng = np.random.default_rng(0)
    x = np.array(rng.poisson(1, (700, 14)), dtype, order=order)
    y = np.where(np.arange(1, 701) % gap, rng.poisson(2, 700), np.nan)
    model = qt.Poisson(y, x, missing="drop")
    for request, tolerance in (
        (SweepRequest(None, ranges=True), 0),
        (SweepRequest("observed", ranges=True, single_matrix=True), 2e-6),
        (SweepRequest("observed", ranges=True), 1e-13),
    ):
        assert_array_equal(*assert_same_sweep(model, request, tolerance))


@pytest.mark.parametrize("ascend", [True, False])
@pytest.mark.parametrize("order", "CF")
def test_chosen_rows_give_the_bits_of_their_copy(order, ascend, isa):
    """Stretches of every length up to 40, and of one row at either end of the array."""
    rng = np.random.default_rng(0)
    x = np.array(rng.normal(size=(2000, 14)), order=order)
    spec = qt.Poisson(rng.poisson(2, 2000), x)._spec
    lengths = rng.permutation(40) + 1
    starts = np.cumsum(lengths + rng.integers(1, 30, 40)) - lengths + 1
    parts = [[0], *map(np.arange, starts, starts + lengths), [1999]]
    rows = spec.observed.rows.take(np.concatenate(parts if ascend else parts[::-1] + parts))
    theta, request = np.full(14, 0.01), SweepRequest("observed", ranges=True)
    ours, copied = (
        Engine().bind(chosen, spec.layout).sweep(theta, request)
        for chosen in (rows, rows.gathered())
    )
    for found, expected in zip(ours, copied, strict=True):
        assert_array_equal(found, expected)


def test_a_very_wide_run(isa):
    x = np.random.default_rng(0).normal(size=(150, 1203))
    assert_same_sweep(qt.Logit(x[:, 0] > 0, x[::-1]), SweepRequest(), 0)


@pytest.mark.parametrize("size", [1, 30, 800, 1e12])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("cls", "log_cdf"), [(qt.Logit, log_expit), (qt.Probit, log_ndtr)])
def test_one_logarithm_serves_a_tile(cls, log_cdf, sign, size, isa):
    """Its product must keep the digits of near certainties, and may overflow in a probit."""
    rng = np.random.default_rng(0)
    eta = size * rng.uniform(0.5, 1, 512) * rng.choice([1, -1], 512)
    expected = log_cdf(sign * abs(eta)).sum()
    assert_allclose(cls(sign * eta > 0, eta).loglike([1]), expected, rtol=1e-12, atol=1e-300)


@pytest.mark.parametrize("largest", [1, 7, 63, 64, 5000])
def test_the_table_of_counts_grows_as_it_is_needed(largest, isa):
    y = np.r_[np.arange(300) % 2, np.linspace(0, largest, 340).round()]
    expected = nbinom.logpmf(y, 2, 2 / (2 + np.e)).sum()
    assert_allclose(qt.NegativeBinomial(y, np.ones(640)).loglike([1, 0.5]), expected, rtol=1e-13)


@pytest.mark.parametrize("scale", [1, 1e-30, 1e30, 1e-45, 1e45])
def test_single_precision_changes_no_result(scale):
    sample = BY_NAME["logit"].simulate(160_000, 14)
    model = sample.model(x=sample.x * np.r_[1, scale, [1] * 12])
    assert_same_fit(model.fit(), model.fit(backend="numpy"))


@pytest.mark.parametrize("maxiter", [0, 1])
def test_a_fit_that_is_cut_short_reports_no_rounded_value(maxiter):
    sample = BY_NAME["logit"].simulate(160_000, 14)
    with pytest.warns(qt.ConvergenceWarning):
        res = sample.model().fit(maxiter=maxiter)
    expected = log_expit((2 * sample.y - 1) * (sample.x @ res.params)).sum()
    assert_allclose(res.llf, expected, rtol=1e-13)


@pytest.mark.parametrize("cls", [qt.Poisson, qt.NegativeBinomial])
def test_factors_that_share_a_code(cls):
    rng, n = np.random.default_rng(0), 60_000
    factors = {
        name: rng.integers(size, size=n) for name, size in zip("abc", (6, 9, 7), strict=True)
    }
    data = pd.DataFrame({**factors, "x": rng.normal(size=n), "w": rng.integers(3, size=n)})
    data["y"] = rng.negative_binomial(2, 1 / (1.5 + data.a / 9))
    model = cls.from_formula("y ~ C(a) * C(b) + x + C(c)", data, freq_weights="w")
    kernel = Engine().sweeper(model._spec.observed.rows, model._spec.layout, True)
    assert isinstance(kernel, CellKernel)
    assert kernel._cells.codes.n_levels == 6 * 9 * 7
    assert_same_sweep(
        model, SweepRequest("observed"), 1e-12, rng.normal(0, 0.1, len(model.exog_names))
    )


def objectives(name, *engines):
    spec = BY_NAME[name].simulate().model()._spec
    return [spec.task().objective(spec.layout, Engine(*engine)) for engine in engines]


def test_the_core_steps_as_the_solver_does():
    """From far starts, where the Hessian is indefinite and steps are cut short."""
    both, rng = objectives("zinb2", ["native"], ["numpy"]), np.random.default_rng(0)
    for start in rng.normal(0, 1.5, (8, both[0].layout.n_params)):
        (ours,), (twin,) = (fit_each_loosely(objective, [start], 0.3, 4) for objective in both)
        assert ours.is_near == twin.is_near
        assert_allclose(ours.value, twin.value, rtol=1e-8)
        grid = start[-1] - np.arange(1, 4)
        ours, twin = (
            trace_profile(objective, len(start) - 1, start, grid, 0.3, 4) for objective in both
        )
        assert len(ours) == len(twin) == 3
        assert_allclose([stop.value for stop in ours], [stop.value for stop in twin], rtol=1e-8)
        assert_allclose([stop.slope for stop in ours], [stop.slope for stop in twin], rtol=1e-7)


def test_other_starts_find_the_same_maximum_on_any_threads():
    each = objectives("zinb2", ["native", 1], ["native", 2], ["numpy"])
    n = each[0].layout.n_params
    starts = [np.zeros(n), np.full(n, np.nan), *np.random.default_rng(0).normal(0, 0.5, (12, n))]
    alone, shared, twin = (fit_each_loosely(objective, starts, 0.02, 40) for objective in each)
    assert_array_equal([end.theta for end in alone], [end.theta for end in shared])
    assert len(alone) < len(twin) == len(starts) - 1
    assert_allclose(max(end.value for end in alone), max(end.value for end in twin), atol=1e-3)


def test_a_profile_ends_where_it_is_not_finite():
    for objective in objectives("nb2", ["native"], ["numpy"]):
        start = np.zeros(objective.layout.n_params)
        with np.errstate(all="ignore"):
            ends = trace_profile(
                objective, len(start) - 1, start, np.array([-1, 0, np.nan, 1]), 0.3, 30
            )
        assert_allclose([end.theta[-1] for end in ends], [-1, 0], atol=1e-50)
