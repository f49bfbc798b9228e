"""The integrated likelihood and its derivatives, against dense algebra and brute force."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special, stats

import quantal as qt
from quantal._design.codes import Codes
from quantal._structures.random.mixed.factor import Factor, ReferenceColumns
from quantal._structures.random.mixed.pattern import Pattern
from tests.mixed.problems import KINDS, STRUCTURES, simulate

pytestmark = pytest.mark.filterwarnings("ignore:Laplace's approximation is likely")


def inner_point(model):
    """Parameters near the estimate, and well inside their ranges."""
    with pytest.warns(qt.ConvergenceWarning):
        params = model.fit(maxiter=1, n_nodes=1).params
    params[params.index.str.startswith("sd:")] += 0.2
    params[params.index.str.startswith("corr:")] = 0.3
    return params


def differences(function, params, step=1e-5):
    steps = step * np.eye(len(params))
    return np.array([function(params + s) - function(params - s) for s in steps]) / (2 * step)


@pytest.mark.parametrize("name", KINDS)
def test_the_gradient_is_exact(name):
    model = simulate(name, "crossed slopes", n_groups=12).model()
    params = inner_point(model)
    assert_allclose(model.score(params), differences(model.loglike, params), 1e-7, 1e-7)
    hessian = differences(model.score, params)
    assert_allclose(model.hessian(params), hessian, 0, 1e-6 * np.abs(hessian).max())


@pytest.mark.grid
@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("family", ["logit", "zinb", "ordered-probit"])
@pytest.mark.filterwarnings("ignore::quantal.BoundaryWarning")
def test_engines_and_threads(family, structure, isa):
    model = simulate(family, structure, 1, n_groups=14).model()
    one, two = (model.fit(n_threads=n) for n in (1, 2))
    assert_array_equal(one.params, two.params)
    twin = model.fit(start_params=one.params, backend="numpy")
    assert_allclose(twin.llf, one.llf, 1e-12)
    assert_allclose(twin.params, one.params, 0, 1e-7)
    assert_allclose(twin.bse, one.bse, 2e-6)


def test_threads_give_the_same_bits_when_there_is_work_to_share():
    model = simulate("logit", "crossed", n_groups=300, size=60).model()
    one, two = (model.fit(n_threads=n) for n in (1, 2))
    assert_array_equal(one.params, two.params)
    assert_array_equal(one.bse, two.bse)


def ordered_terms(y, cuts, eta):
    """The cumulative logit's log-likelihood, slope and curvature, from its textbook form."""
    ends = special.expit(np.r_[-np.inf, cuts, np.inf][[y + 1, y]] - eta)
    density = ends * (1 - ends)
    return np.log(ends[0] - ends[1]), ends.sum(axis=0) - 1, density.sum(axis=0)


def test_an_ordered_model_against_dense_algebra():
    problem = simulate("ordered-logit", "crossed slopes", 3)
    res, frame = problem.model().fit(), problem.frame
    a, b = (pd.get_dummies(frame[g], dtype=float).to_numpy() for g in "ab")
    z = np.hstack([a, a * frame[["x"]].to_numpy(), b, b * frame[["z"]].to_numpy()])
    covariance = np.zeros((z.shape[1],) * 2)
    split = 2 * a.shape[1]
    covariance[:split, :split] = np.kron(res.random_cov["a"], np.eye(a.shape[1]))
    covariance[split:, split:] = np.kron(res.random_cov["b"], np.eye(b.shape[1]))
    fixed, u = frame[["x", "z"]].to_numpy() @ res.slopes.to_numpy(), np.zeros(z.shape[1])
    for _ in range(20):
        value, slope, curvature = ordered_terms(frame.y.to_numpy(), res.cutpoints, fixed + z @ u)
        information = z.T @ (curvature[:, None] * z) + np.linalg.inv(covariance)
        u += np.linalg.solve(information, z.T @ slope - np.linalg.solve(covariance, u))
    prior = stats.multivariate_normal(cov=covariance).logpdf(u)
    laplace = value.sum() + prior - np.linalg.slogdet(information / (2 * np.pi))[1] / 2
    assert_allclose(res.llf, laplace, 1e-11)
    for column, expected in (("mode", u), ("sd", np.linalg.inv(information).diagonal() ** 0.5)):
        found = [res.random_effects_by[g][column].to_numpy().T.ravel() for g in "ab"]
        assert_allclose(np.concatenate(found), expected, 1e-7, 1e-9)
    assert np.abs(res.model.score(res.params) * res.bse).max() < 1e-5


def brute_force(problem, params, covariance, log_density, n_points=61):
    """The trapezoid rule in each group, on a grid that knows nothing of the modes."""
    frame, width = problem.frame, len(covariance)
    line = np.linspace(-6.5, 6.5, n_points)
    grid = np.array(list(itertools.product(line, repeat=width)))
    weights = stats.norm.logpdf(grid).sum(axis=1) + width * np.log(line[1] - line[0])
    x = np.c_[np.ones(len(frame)), frame[["x", "z"]]]
    eta = x @ params[["Intercept", "x", "z"]].to_numpy()
    shifts = grid @ np.linalg.cholesky(covariance).T @ x[:, :width].T
    values = log_density(frame.y.to_numpy(), eta + shifts) @ pd.get_dummies(frame.a, dtype=float)
    return special.logsumexp(values.to_numpy() + weights[:, None], axis=0).sum()


def bernoulli(y, eta):
    return special.log_expit((2 * y - 1) * eta)


@pytest.mark.parametrize(("structure", "n_nodes"), [("slope", 15), ("two slopes", 9)])
def test_quadrature_reaches_the_integral(structure, n_nodes):
    problem = simulate("logit", structure, 2, n_groups=60, size=12, spreads=(1, 1, 1, 0, 0))
    laplace, res = (problem.model().fit(n_nodes=n) for n in (1, n_nodes))
    exact = brute_force(problem, res.params, res.random_cov["a"], bernoulli, 61 - 2 * n_nodes)
    assert abs(res.llf - exact) < 2e-4 < 0.1 < abs(laplace.llf - exact)


@pytest.mark.parametrize("backend", ["native", "numpy"])
@pytest.mark.parametrize("family", ["logit", "nb2"])
def test_quadrature_maximises_its_own_rule(family, backend):
    res = simulate(family, "slope", 4).model().fit(n_nodes=3, backend=backend)
    assert np.abs(differences(res.model.loglike, res.params) * res.bse).max() < 1e-5
    params = res.params + 0.05
    assert_allclose(res.model.score(params), differences(res.model.loglike, params), 1e-7, 1e-7)


def test_a_lone_intercept_of_any_family_is_integrated_exactly():
    problem = simulate("gamma", "slope", 5, size=3, spreads=(1, 0, 0, 0, 0))
    res = qt.Gamma.from_formula("y ~ x + z + (1 | a)", problem.frame).fit()

    def loglike(params):
        phi = params["phi"]

        def density(y, eta):
            return stats.gamma.logpdf(y, 1 / phi, scale=phi * np.exp(eta))

        return brute_force(problem, params, [[params["sd:a"] ** 2]], density, 401)

    assert_allclose(res.llf, loglike(res.params), 0, 1e-3)
    assert np.abs(res.cov_params() @ differences(loglike, res.params) / res.bse).max() < 1e-3
    assert list(res.random_effects) == ["mode", "sd"]


def test_the_two_kernels_agree_on_one_intercept():
    frame = simulate("nb2", "slope", 6).frame.assign(one=1.0)
    for n_nodes in (1, 5):
        lone, general = (
            qt.NegativeBinomial.from_formula(f"y ~ x + ({term} | a)", frame).fit(n_nodes=n_nodes)
            for term in ("1", "0 + one")
        )
        assert_allclose(general.llf, lone.llf, 1e-11)
        assert_allclose(general.params, lone.params, 1e-6)
        assert_allclose(general.bse, lone.bse, 2e-6)


@pytest.mark.parametrize("method", ["bfgs", "bhhh"])
def test_other_methods_end_at_the_same_estimate(method):
    model = simulate("poisson", "slope").model()
    assert_allclose(model.fit(method=method).params, model.fit().params, 1e-6)


def test_a_prior_is_added_to_the_coefficients_alone():
    problem = simulate("logit", "crossed", 7)
    model, frame = problem.model(), problem.frame
    res = model.fit(prior=qt.priors.Normal(0.5))

    def objective(params):
        slopes = params[1:3] * 2 * frame[["x", "z"]].std().to_numpy() / 0.5
        centre = (params[0] + params[1:3] @ frame[["x", "z"]].mean()) / 10
        return (slopes @ slopes + centre**2) / 2 - model.loglike(params)

    best = optimize.minimize(objective, model.fit().params, tol=1e-8)
    assert_allclose(res.params, best.x, 0, 1e-5)


@pytest.mark.parametrize("is_native", [True, False])
@pytest.mark.parametrize("sizes", [(400, 300), (300, 150, 90), (60, 5)])
def test_the_sparse_factor_and_its_selected_inverse(sizes, is_native):
    rng = np.random.default_rng(0)
    levels = Codes(tuple(rng.integers(size, size=500) for size in sizes), sizes)
    pattern = Pattern(levels, [0, 0, *range(1, len(sizes))])
    twin, slots = ReferenceColumns(pattern), pattern.slots()
    design = np.zeros((500, pattern.order))
    design[np.arange(500), slots] = rng.normal(size=slots.shape)
    matrix = np.eye(pattern.order) + design.T @ design
    i, j = np.nonzero(matrix)
    values = np.zeros(pattern.n_entries + pattern.side**2)
    values[twin.locate(i, j)] = matrix[i, j]
    factor = Factor(pattern, pattern.core if is_native else twin, values, 2)
    assert_allclose(factor.diagonal(), np.linalg.cholesky(matrix).diagonal(), 1e-12)
    assert_allclose(factor.solve(matrix.sum(axis=1)), 1, 1e-10)
    assert_allclose(factor.inverse()[twin.locate(i, j)], np.linalg.inv(matrix)[i, j], 1e-9, 1e-13)
    assert sizes == (60, 5) or 0 < pattern.side < 0.75 * sum(sizes[1:])


def test_nested_groupings_have_no_fill():
    pupils = np.arange(60_000)
    levels = Codes((pupils // 2, pupils // 6, pupils // 30), (30_000, 10_000, 2000))
    pattern = Pattern(levels, [0, 1, 2])
    assert pattern.n_entries + pattern.side <= 3 * 30_000 + 2 * 10_000 + 2000
    assert pattern.side <= 3
