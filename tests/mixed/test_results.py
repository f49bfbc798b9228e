"""What a mixed model's results give: predictions, effects, intervals, tests and simulations."""

import io
import pickle

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special, stats

import quantal as qt
from tests.mixed.problems import KINDS, simulate

pytestmark = pytest.mark.filterwarnings("ignore:Laplace's approximation is likely")
RES = ["marginal", "zero", "fitted"]
NODES, WEIGHTS = special.roots_hermitenorm(80)


@pytest.fixture(scope="module")
def problem():
    return simulate("logit", "crossed slopes", 3, size=40)


@pytest.fixture(scope="module")
def res(problem):
    return problem.model().fit()


def parts(res, frame, params=None):
    """The fixed predictor; and each grouping's fitted effect and variance, in each row."""
    p = res.params if params is None else params
    found = {"fixed": p["Intercept"] + p["x"] * frame.x + p["z"] * frame.z}
    for g, slope in (("a", "x"), ("b", "z")):
        modes = res.random_effects_by[g]["mode"].reindex(frame[g]).set_axis(frame.index)
        first, second = p[f"sd:{g}"], p[f"sd:{slope}|{g}"] * frame[slope]
        found[g] = modes["Intercept"] + modes[slope] * frame[slope]
        found[f"var {g}"] = (
            first**2 + second**2 + 2 * p[f"corr:Intercept,{slope}|{g}"] * first * second
        )
    return pd.DataFrame(found)


def averaged(eta, variance):
    values = special.expit(np.asarray(eta)[:, None] + np.outer(np.sqrt(variance), NODES))
    return values @ WEIGHTS / WEIGHTS.sum()


def by_hand(res, frame, re, params=None):
    d = parts(res, frame, params)
    eta = d.fixed + (d.a + d.b if re == "fitted" else 0)
    return averaged(eta, (d["var a"] + d["var b"]) * (re == "marginal"))


def delta_method(res, function):
    steps = 1e-5 * np.eye(len(res.params))
    jacobian = np.array([function(res.params + s) - function(res.params - s) for s in steps]) / 2e-5
    return np.sqrt(np.einsum("i...,ij,j...->...", jacobian, res.cov_params(), jacobian))


@pytest.mark.parametrize("re", RES)
def test_predictions_and_slopes(re, res, problem):
    frame = problem.frame
    assert_allclose(res.predict(re=re), by_hand(res, frame, re), 1e-7)
    assert_allclose(res.predict(frame[::-1], re=re)[::-1], res.predict(re=re), 1e-9)

    def slope(params=None):
        up, down = (by_hand(res, frame.assign(x=frame.x + h), re, params) for h in (1e-4, -1e-4))
        return (up - down).mean() / 2e-4

    found = res.avg_slopes("x", re=re)
    assert_allclose(found.estimate, slope(), 1e-6)
    assert_allclose(res.get_margeff(re=re).margeff[0], slope(), 1e-6)
    change = by_hand(res, frame.assign(z=frame.z + 1), re) - by_hand(res, frame, re)
    assert_allclose(res.avg_comparisons("z", re=re).estimate, change.mean(), 1e-6)
    if re != "fitted":
        assert_allclose(found.std_error, delta_method(res, slope), 1e-5)
        errors = delta_method(res, lambda p: by_hand(res, frame[:5], re, p))
        assert_allclose(res.get_prediction(frame[:5], re=re).se, errors, 1e-6)


def test_errors_at_the_modes_add_their_spread_and_their_drift(res, problem):
    """Booth and Hobert's formula, in dense algebra on standard normal effects."""
    frame, a, b = problem.frame, *(pd.get_dummies(problem.frame[g], dtype=float) for g in "ab")

    def at_modes(p):
        columns = []
        for g, dummies, x in (("a", a, "x"), ("b", b, "z")):
            r, z = p[f"corr:Intercept,{x}|{g}"], p[f"sd:{x}|{g}"] * frame[x]
            columns += [
                dummies * p[f"sd:{g}"] * np.sqrt(1 - r * r),
                dummies.mul(p[f"sd:{g}"] * r + z, axis=0),
            ]
        design, fixed = np.hstack(columns), parts(res, frame, p).fixed.to_numpy()
        v = np.zeros(design.shape[1])
        for _ in range(10):
            mu = special.expit(fixed + design @ v)
            information = np.eye(len(v)) + design.T @ ((mu * (1 - mu))[:, None] * design)
            v += np.linalg.solve(information, design.T @ (frame.y - mu).to_numpy() - v)
        return (fixed + design @ v)[:6], design[:6] @ np.linalg.solve(information, design[:6].T)

    expected = delta_method(res, lambda p: at_modes(p)[0]) ** 2 + at_modes(res.params)[1].diagonal()
    found = res.get_prediction(frame[:6], which="linear", re="fitted")
    assert_allclose(found.se**2, expected, 1e-6)
    up, down = (frame.assign(x=frame.x + h) for h in (5e-4, -5e-4))
    step = res.avg_comparisons({"x": 1e-3}, down, re="fitted")
    assert_allclose(res.avg_slopes("x", re="fitted").std_error, step.std_error * 1e3, 1e-5)
    assert_allclose(
        step.estimate, (res.predict(up, re="fitted") - res.predict(down, re="fitted")).mean()
    )


def test_a_new_group_is_averaged_over_while_the_others_are_kept(res, problem):
    new = problem.frame[:4].assign(a=["a1", "new", "a2", "new"], b=["b1", "b2", "new", "new"])
    d = parts(res, new)
    variance = d["var a"] * d.a.isna() + d["var b"] * d.b.isna()
    eta = d.fixed + d.a.fillna(0) + d.b.fillna(0)
    assert_allclose(res.predict(new, re="fitted", unseen="average"), averaged(eta, variance), 1e-8)
    assert_allclose(res.predict(new, re="fitted", unseen="base"), special.expit(eta))
    with pytest.warns(qt.UnseenLevelWarning):
        assert_array_equal(res.predict(new, re="fitted").isna(), [False, True, True, True])
    with pytest.raises(qt.DataError, match="a level of a"):
        res.predict(new, re="fitted", unseen="raise")


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.filterwarnings("ignore::quantal.BoundaryWarning")
def test_every_family_simulates_what_it_predicts_and_is_saved(name):
    problem = simulate(name, "slope", 1, spreads=(0.5, 0.2, 0, 0, 0))
    res, new = problem.model().fit(), problem.frame[:9]
    assert "Random effects: a (25 groups)." in str(res.summary())
    res.save(file := io.BytesIO())
    copies = qt.load(io.BytesIO(file.getvalue())), pickle.loads(pickle.dumps(res))
    for re in RES:
        draws, mean = res.simulate(150, re=re, seed=0), res.predict(re=re)
        mean = mean @ np.arange(4) if mean.ndim == 2 else mean
        totals = draws.mean() / (problem.frame.m[0] if "trials" in problem.kind.options else 1)
        assert abs(totals.mean() - mean.mean()) < 4 * totals.sem()
        for copy in copies:
            assert_allclose(copy.predict(new, re=re), res.predict(new, re=re), 1e-13)
        assert np.isfinite(res.avg_slopes("x", re=re).std_error).all()
    assert np.isfinite(res.resid_pearson).all(axis=None)
    for copy in copies:
        assert str(copy.summary()) == str(res.summary())
        pd.testing.assert_frame_equal(copy.random_effects, res.random_effects)


@pytest.mark.grid
@pytest.mark.parametrize("unseen", ["average", "nan"])
@pytest.mark.parametrize("re", RES)
@pytest.mark.parametrize(("family", "structure"), [("logit", "crossed"), ("zip", "slope")])
def test_exports(family, structure, re, unseen):
    problem = simulate(family, structure, 2, size=30)
    res, options = problem.model().fit(), {"re": re, "unseen": unseen}
    new = problem.frame[:6].assign(a=["new", "a1", "a2"] * 2)
    expected = res.predict(new, **options)
    assert_allclose(
        [res.scorer(**options).predict(row) for row in new.to_dict("records")], expected, 1e-9
    )
    assert_allclose(
        pl.from_pandas(new).select(res.to_polars(**options)).to_numpy().ravel(), expected, 1e-9
    )
    query = f"select {res.to_sql(**options)} from new"
    assert_allclose(
        duckdb.connect().from_df(new).query("new", query).df().iloc[:, -1], expected, 1e-9
    )


def test_an_average_over_slopes_has_no_export(res, problem):
    with pytest.raises(ValueError, match=r'average over random slopes.*re="zero"'):
        res.to_sql()
    row = problem.frame.iloc[0].to_dict()
    assert_allclose(res.scorer(re="fitted").predict(row), res.predict(re="fitted")[0])


def test_intervals_stay_in_range(res):
    table, z = res.summary_frame(), stats.norm.ppf([0.025, 0.975])
    sd, error = table.loc["sd:x|a"].iloc[:2]
    assert_allclose(table.loc["sd:x|a"].iloc[-2:], sd * np.exp(z * error / sd))
    r, error = table.loc["corr:Intercept,x|a"].iloc[:2]
    expected = np.tanh(np.arctanh(r) + z * error / (1 - r * r))
    assert_allclose(table.loc["corr:Intercept,x|a"].iloc[-2:], expected)
    assert_allclose(res.random_cov["a"].loc["Intercept", "x"], r * sd * res.params["sd:a"])
    assert (
        list(res.exp_params().index)
        == list(res.wald_test_terms().table.index)
        == ["Intercept", "x", "z"]
    )


def test_profile_intervals():
    res = simulate("poisson", "slope", 2).model().fit()
    limits, params = res.conf_int(method="profile").to_numpy(), res.params.to_numpy()
    for i, side in ((1, 0), (3, 0), (4, 1), (5, 0), (5, 1)):

        def loss(rest, i=i, side=side):
            return -res.model.loglike(np.insert(rest, i, limits[i, side]))

        ranges = np.delete([(-5, 5)] * 3 + [(0.01, 5)] * 2 + [(-0.99, 0.99)], i, 0)
        best = optimize.minimize(loss, np.delete(params, i), bounds=ranges)
        assert_allclose(2 * (res.llf + best.fun), stats.chi2.ppf(0.95, 1), 0, 2e-4)


def test_likelihood_ratio_tests_allow_for_the_boundary():
    frame = simulate("poisson", "slope", 4, spreads=(0.3, 0.15, 0, 0, 0)).frame
    terms = "1", "(1 | a)", "(x || a)", "(x | a)", "(z || a)"
    plain, lone, independent, full = (
        qt.Poisson.from_formula(f"y ~ x + z + {term}", frame).fit() for term in terms[:4]
    )
    laplace = lone.model.fit(n_nodes=1)
    for small, big, dfs, llf in (
        (lone, full, (1, 2), laplace.llf),
        (independent, full, (1, 1), independent.llf),
        (plain, full, (2, 3), plain.llf),
    ):
        test = qt.diagnostics.lr_test(small, big)
        assert_allclose(test.statistic, 2 * (big.llf - llf), 1e-8)
        assert_allclose(test.pvalue, stats.chi2.sf(test.statistic, dfs).mean())
        assert ("upper bound" in str(test)) == (small is plain)
    with pytest.raises(ValueError, match="not nested"):
        qt.diagnostics.lr_test(qt.Poisson.from_formula("y ~ x + (0 + z | a)", frame).fit(), full)


@pytest.mark.parametrize("n_nodes", [1, 3])
def test_robust_errors_go_by_the_outermost_groups(n_nodes):
    problem = simulate("nb2", "slope" if n_nodes > 1 else "nested", 2, n_groups=50)
    res = problem.model().fit(n_nodes=n_nodes, cov_type="HC0")
    model, params, steps = res.model, res.params, 1e-5 * np.eye(len(res.params))
    scores = (
        np.transpose([model.loglikeobs(params + s) - model.loglikeobs(params - s) for s in steps])
        / 2e-5
    )
    assert_allclose(model.loglikeobs(params).sum(), res.llf)
    assert_allclose(model.score_obs(params), scores, 0, 1e-6)
    bread = np.linalg.inv(model.hessian(params))
    assert_allclose(res.cov_params(), bread @ scores.T @ scores @ bread, 1e-5, 1e-8)
    clustered = res.with_cov("cluster", {"groups": "a", "use_correction": False})
    assert_allclose(clustered.bse, res.bse)


def test_crossed_groups_within_clusters():
    sites = [simulate("poisson", "crossed", k, 4, 8).frame for k in range(40)]
    frame = (
        pd.concat(sites, keys=range(40), names=["site", None]).reset_index(0).reset_index(drop=True)
    )
    res = qt.Poisson.from_formula("y ~ x + z + (1 | site:a) + (1 | site:b)", frame).fit()
    robust = res.with_cov("cluster", {"groups": "site"})
    assert_allclose(res.bootstrap(40, groups="site", seed=0).bse, robust.bse, 0.35)
    with pytest.raises(qt.DataError, match="splits a group"):
        res.with_cov("cluster", {"groups": "a"})


def test_the_parametric_bootstrap():
    res = simulate("poisson", "crossed", 1, n_groups=40).model().fit()
    found = res.bootstrap(60, parametric=True, seed=0)
    assert_allclose(found.bse, res.bse, 0.3)
    assert_allclose(found.samples.mean(axis=0), res.params, 0, res.bse.max() / 2)
    assert_array_equal(res.bootstrap(2, parametric=True, seed=0).samples, found.samples[:2])


def test_a_lone_intercept_has_the_same_results(problem):
    frame = problem.frame.assign(y=np.where(problem.frame.y, "yes", "no"))
    res = qt.Logit.from_formula("y ~ x + (1 | a)", frame).fit()
    assert_allclose(res.random_cov["a"], res.params["sd:a"] ** 2)
    assert_allclose(res.random_effects_by["a"], res.random_effects)
    shares = (res.simulate(200, seed=0) == "yes").mean()
    assert abs(shares.mean() - res.predict().mean()) < 4 * shares.sem()
    assert shares.std() > 1.5 * (res.simulate(200, re="fitted", seed=0) == "yes").mean().std()
    assert_allclose(res.bootstrap(50, parametric=True, seed=0).bse, res.bse, 0.3)


def test_the_caterpillar_plot(res):
    ax = qt.plots.caterpillar(res, "b", "z", ax=Figure().subplots())
    modes = res.random_effects_by["b"]["mode"]["z"].sort_values()
    assert_allclose(ax.lines[-1].get_xdata(), modes)
    assert [label.get_text() for label in ax.get_yticklabels()] == list(modes.index)
    with pytest.raises(ValueError, match="grouping"):
        qt.plots.caterpillar(res, "c")
