"""Where `quantal.api` must not follow statsmodels, and what it says of the names that it lacks."""

import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import quantal as qt
import quantal.api as sm
import quantal.formula.api as smf
from tests.api.differential import table

D = table()
X = sm.add_constant(D[["x", "z"]])


def test_a_quasi_binomial_scale_counts_the_trials():
    model = sm.GLM(np.c_[D.s, D.t - D.s], X, sm.families.Binomial())
    plain, res = model.fit(), model.fit(scale="X2")
    p = plain.mu
    assert_allclose(res.scale, ((D.s - D.t * p) ** 2 / (D.t * p * (1 - p))).sum() / 297)
    assert_allclose(res.bse, plain.bse * np.sqrt(res.scale))
    assert_allclose(res.resid_working, (D.s / D.t - p) / (p * (1 - p)))


def test_the_average_prediction_has_the_exposure():
    res = sm.Poisson(D.c, X, exposure=D.f).fit()
    assert_allclose(res.get_prediction(average=True).predicted, D.c.mean())


@pytest.mark.parametrize("alpha", [1e-6, 0.2, 50])
def test_a_known_alpha(alpha):
    res = sm.GLM(D.c, X, sm.families.NegativeBinomial(alpha=alpha)).fit()
    assert_allclose(res.llf, stats.nbinom.logpmf(D.c, 1 / alpha, 1 / (1 + alpha * res.mu)).sum())
    assert_allclose(X.T @ ((D.c - res.mu) / (1 + alpha * res.mu)), 0, atol=1e-7)
    weights = res.mu / (1 + alpha * res.mu)
    assert_allclose(res.cov_params(), np.linalg.inv((X.T * weights) @ X), rtol=1e-6)
    twin = res.model._core.fit(backend="numpy", information="expected")
    assert_allclose(twin.bse, res.bse, rtol=1e-6)


def test_a_truncated_distribution():
    res = sm.TruncatedLFPoisson(D.pos, X).fit()
    plain = stats.poisson(np.exp(res.fittedvalues))
    assert_allclose(res.get_distribution().pmf(2), plain.pmf(2) / plain.sf(0))
    assert res.get_distribution().rvs(random_state=0).min() == 1


def test_pictures_of_influence():
    from matplotlib.figure import Figure

    influence = sm.Logit(D.y, X).fit().get_influence()
    points = influence.plot_influence(Figure().subplots()).axes[0].collections[0].get_offsets()
    assert_allclose(points, np.c_[influence.hat_matrix_diag, influence.resid_studentized])
    distance = influence.cooks_distance[0]
    figure = influence.plot_index("cooks", np.sort(distance)[-2], ax=Figure().subplots())
    assert [text.get_text() for text in figure.axes[0].texts] == [str(distance.argmax())]


METHODS = ["nm", "powell", "cg", "ncg", "bfgs", "lbfgs", "basinhopping", "minimize", "newton"]


def test_optimisers_are_hints_and_nothing_is_printed_unasked(capsys):
    expected = qt.Logit(D.y, X).fit().params
    for method in METHODS:
        options = {"gtol": 0.1, "xtol": 0.1, "maxfun": 3, "niter": 2, "retall": True}
        assert_allclose(sm.Logit(D.y, X).fit(method=method, maxiter=2, **options).params, expected)
    assert not capsys.readouterr().out
    sm.Logit(D.y, X).fit(disp=1)
    assert "terminated successfully" in capsys.readouterr().out
    with pytest.raises(TypeError, match="no argument 'covtype'"):
        sm.Logit(D.y, X).fit(covtype="HC0")


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("qt.GLM", "It is in quantal.api"),
        ("qt.logit", "It is in quantal.formula.api"),
        ("qt.Logit(D.y, X).fit().pred_table", "It is in quantal.api"),
        ("qt.Logit(D.y, X).fit_constrained", "absent from Quantal"),
        ("sm.GEE", "absent from Quantal; the nearest is"),
        ("sm.HurdleCountModel", "HurdlePoisson"),
        ("smf.quantreg", "absent from Quantal"),
        ("sm.OLS(D.r, X).fit().outlier_test", "absent from Quantal"),
        ("sm.families.links.cauchy()", "cauchy link is absent.*nearest is Logit"),
        ("sm.families.Binomial(sm.families.links.Log())", "Log link is absent.*nearest is Poisson"),
        ("sm.NegativeBinomialP(D.c, X, p=1.5)", "p=1.5 is absent"),
        ("sm.TruncatedLFPoisson(D.pos, X, truncation=2)", "truncation=2 is absent"),
        ("sm.OrderedModel(D.m, D.x, distr=stats.gumbel_l)", "gumbel_l.*absent"),
        ("sm.Logit(D.y, X, weights=D.w)", "no argument 'weights'"),
        ("smf.ols('r ~ C(g, Treatment(7))', D)", "7 is neither a level nor a position"),
        ("smf.ols('r ~ nowhere', D)", "'nowhere'"),
    ],
)
def test_what_is_absent_says_so(code, message):
    with pytest.raises((AttributeError, ValueError, TypeError), match=message):
        eval(code)


def test_objects_of_statsmodels_and_patsy_are_understood():
    import statsmodels.api as theirs
    from patsy.contrasts import Sum, Treatment  # noqa: F401

    family = theirs.families.Binomial(theirs.families.links.Probit())
    res = smf.glm("y ~ C(g, Treatment(1)) + C(h, Sum)", D, family=family).fit()
    assert res.params.index[1] == "C(g, Treatment(1))[T.a]"
    assert_allclose(res.llf, qt.Probit.from_formula("y ~ g + h", D).fit().llf)


def test_copies_and_dropped_rows():
    res = smf.logit("y ~ x + C(g, Sum) + b", D).fit(
        cov_type="cluster", cov_kwds={"groups": D.cl.where(D.cl > 0)}
    )
    assert len(res.model.endog) == len(res.resid_dev) == res.nobs == (D.cl > 0).sum()
    expected = res.predict(D)
    assert pickle.loads(pickle.dumps(res)).predict(D).equals(expected)
    res.remove_data()
    assert res.predict(D).equals(expected)
    assert "Logit Regression Results" in str(res.summary())


@pytest.mark.parametrize("library", [qt, sm])
def test_maketables(library):
    maketables = pytest.importorskip("maketables")
    fits = [cls.from_formula("y ~ x + g", D).fit() for cls in (library.Logit, library.OLS)]
    html = maketables.ETable(fits, model_stats=["N", "r2"]).make(type="gt").as_raw_html()
    for number in (fits[0].params["x"], fits[0].bse["x"], fits[1].rsquared):
        assert f"{number:.3f}".rstrip("0") in html


def test_the_layer_stands_apart():
    script = """
import sys, quantal.formula.api as smf
smf.glm("y ~ C(g, Sum)", {"y": [1, 2, 4, 3], "g": list("aabb")}).fit().summary()
print(sorted({"statsmodels", "patsy"} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
    root = Path(qt._errors.__file__).parent
    others = (
        p for p in root.rglob("*.py") if p.relative_to(root).parts[0] not in ("api", "formula")
    )
    assert not [path for path in others if "from quantal.api" in path.read_text()]


def test_the_hessian_of_least_squares_is_the_derivative_of_its_score():
    model, at = sm.WLS(D.r, X, D.w), np.array([0.1, 0.2, 0.3])
    for function, derivative in ((model.loglike, model.score), (model.score, model.hessian)):
        slopes = [(function(at + h) - function(at - h)) / 2e-6 for h in 1e-6 * np.eye(3)]
        assert_allclose(derivative(at), slopes, rtol=1e-5)


@pytest.mark.parametrize("backend", ["native", "numpy"])
@pytest.mark.parametrize("method", ["nb1", "nb2"])
@pytest.mark.parametrize("alpha", [0.01, 3.0])
def test_a_fractional_negative_binomial_has_the_gamma_functions(alpha, method, backend):
    y, params = D.c.to_numpy() * 1.37 + D.y / 100, np.array([1, 0.2, 0.1, alpha])
    mu = np.exp(X.to_numpy() @ params[:3])
    size = (mu if method == "nb1" else 1) / alpha
    terms = special.gammaln(y + size) - special.gammaln(size) - special.gammaln(y + 1)
    expected = terms - size * np.log1p(mu / size) - y * np.log1p(size / mu)
    model = sm.NegativeBinomial(y, X, method)._core
    with pytest.warns(qt.ConvergenceWarning):
        res = model.fit(params, maxiter=0, backend=backend, cov_type="HC0")
    assert res.llf == pytest.approx(expected.sum(), rel=1e-11)


def test_a_glms_criteria_take_further_parameters_by_position():
    res = sm.GLM(D.c, X, sm.families.Poisson()).fit()
    assert res.info_criteria("aic", 3) == pytest.approx(res.aic + 6)
    assert res.info_criteria("aic", None, 3) == pytest.approx(res.aic + 6)
    assert res.info_criteria("qaic", 1.0) == pytest.approx(res.aic)
