"""Random intercepts at their edges, on awkward input, and among the other tools."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import quantal as qt
from tests.panels.schools import FORMULA, model, schools

SAVED = Path(__file__).parent / "saved"


@pytest.fixture
def frame():
    return schools("logit")


def same(ours, theirs, tolerance=2e-3):
    assert_allclose(np.asarray(ours.params - theirs.params) / theirs.bse, 0, atol=tolerance)
    assert_allclose(ours.bse, theirs.bse, rtol=tolerance)
    assert_allclose(ours.llf, theirs.llf, atol=1e-5)


@pytest.mark.parametrize("name", ["logit", "nb2", "oprobit"])
@pytest.mark.parametrize("n_nodes", [None, 1])
def test_a_variance_of_zero_gives_the_plain_fit(name, n_nodes):
    frame = schools(name, [10] * 40, 0)
    frame = frame.sort_values(["t", "y", "x"]).assign(school=np.arange(400) % 20)
    with pytest.warns(qt.BoundaryWarning, match="variance is 0"):
        res = model(name, frame).fit(n_nodes=n_nodes)
    plain = model(name, frame, "y ~ x + t").fit()
    assert res.converged
    assert (res.params.iloc[-1], res.icc.estimate, res.icc.conf_low) == (0, 0, 0)
    assert 0 < res.icc.conf_high < 0.1
    assert_allclose([res.params[:-1], res.bse[:-1]], [plain.params, plain.bse], rtol=1e-6)
    assert_allclose([res.llf, res.model.loglike(res.params)], plain.llf, rtol=1e-12)
    assert_allclose(res.avg_slopes().std_error, plain.avg_slopes().std_error, rtol=1e-6)
    assert_allclose(res.predict(re="fitted"), plain.predict(), rtol=1e-6)
    robust = res.with_cov("cluster", {"groups": "school", "use_correction": False})
    theirs = plain.with_cov("cluster", {"groups": "school", "use_correction": False})
    assert_allclose(robust.bse[:-1], theirs.bse, rtol=1e-6)
    assert (res.random_effects == 0).all(axis=None)
    assert qt.diagnostics.lr_test(plain, res).pvalue == 1
    assert "variance is 0" in str(res.summary())


def test_the_intercepts_may_explain_all_the_overdispersion():
    frame = schools("poisson")
    frame["y"] = np.random.default_rng(0).binomial(3 + 4 * (frame.school % 5), 0.5)
    with pytest.warns(qt.BoundaryWarning, match="alpha is 0"):
        res = model("nb2", frame).fit()
    poisson = model("poisson", frame).fit()
    assert_allclose(res.params.drop("alpha"), poisson.params, atol=1e-4)
    assert_allclose(res.llf, poisson.llf, atol=1e-5)


@pytest.mark.parametrize("n_nodes", [None, 1])
def test_a_variance_that_runs_away(n_nodes, frame):
    with pytest.warns(qt.ConvergenceWarning, match="runs away"):
        res = model("logit", frame.assign(y=frame.school % 2)).fit(n_nodes=n_nodes)
    assert not res.converged
    assert res.params.iloc[-1] == np.inf


def test_a_predictor_that_separates_within_every_group(frame):
    thresholds = np.random.default_rng(0).normal(size=60)[frame.school]
    with pytest.warns(qt.ConvergenceWarning, match="runs away"):
        assert not model("logit", frame.assign(y=frame.x > thresholds)).fit().converged


@pytest.mark.parametrize(("name", "sd"), [("logit", 10), ("probit", 5)])
def test_a_wide_spread_is_still_found(name, sd):
    made = model(name, schools(name, [6] * 300, sd))
    res = made.fit()
    same(res, made.fit(n_nodes=600, start_params=res.params), 1e-3)
    assert abs(res.params.iloc[-1] - sd) < 3 * res.bse.iloc[-1]


def test_a_fit_that_starts_from_a_sample_of_groups():
    made = model("logit", schools("logit", [20] * 3300, 1.5))
    res = made.fit()
    step = res.cov_params() @ made.score(res.params)
    assert_allclose(step / res.bse, 0, atol=1e-3)
    assert_allclose(made.loglike(res.params), res.llf, atol=1e-3)


def test_separation_and_aliases(frame):
    frame["rare"] = frame.index.isin(frame.index[frame.y == 1][:4])
    made = model("logit", frame, "y ~ x + t + rare + (1 | school)")
    with pytest.warns(qt.SeparationWarning, match="rare"):
        assert not made.fit().converged
    rest = model("logit", frame[~frame.rare]).fit()
    res = made.fit(separation="drop")
    assert_allclose(res.params.dropna(), rest.params, atol=1e-4)
    with pytest.warns(qt.CollinearityWarning):
        res = model("logit", frame[~frame.rare], "y ~ x + t + I(2 * x) + (1 | school)").fit()
    assert_allclose(res.params.dropna(), rest.params, atol=1e-4)
    assert_allclose(res.avg_slopes().std_error, rest.avg_slopes().std_error, rtol=1e-3)


def test_a_huge_group_huge_counts_and_wild_units():
    frame = schools("poisson", [100_000, 1, *[5] * 30])
    rng = np.random.default_rng(0)
    effects = rng.normal(size=32)
    frame["y"] = rng.poisson(1e6 * np.exp(0.1 * frame.x + effects[frame.school]))
    res = model("poisson", frame, "y ~ I(1.7e9 + 1e3 * x) + (1 | school)").fit()
    centred = model("poisson", frame, "y ~ x + (1 | school)").fit()
    # So many counts give each intercept almost exactly, which leaves a normal sample.
    expected = np.log(1e6) + effects.mean(), effects.std()
    assert res.converged
    assert centred.converged
    assert_allclose(centred.params.iloc[[0, 2]], expected, atol=5e-4)
    assert_allclose(centred.bse.iloc[[0, 2]], effects.std() / np.sqrt([32, 64]), rtol=1e-3)
    assert_allclose(res.tvalues[1:], centred.tvalues[1:], rtol=1e-5)


@pytest.mark.parametrize("name", ["cloglog", "ologit"])
@pytest.mark.filterwarnings("ignore:With prob_weights, cov_type")
def test_weights(name):
    frame = schools(name)
    frame["copies"], frame["sampling"] = np.arange(len(frame)) % 3, 1 + frame.school % 2
    repeated = frame.loc[frame.index.repeat(frame.copies)]
    same(model(name, frame, freq_weights="copies").fit(), model(name, repeated).fit())
    doubled = pd.concat([frame, frame[frame.sampling == 2].eval("school = school + 100")])
    same(
        model(name, frame, prob_weights="sampling").fit(cov_type="nonrobust"),
        model(name, doubled).fit(),
    )


def test_arrays_libraries_gaps_and_offsets(frame):
    res = model("logit", frame[3:]).fit()
    x, labels = qt.add_constant(frame[["x", "t"]].to_numpy()), frame.school.astype(str).tolist()
    arrays = qt.Logit(frame.y[3:].to_numpy(), x[3:], random_intercept=labels[3:]).fit()
    same(arrays, res)
    own = arrays.predict(x[3:], re="fitted", random_intercept=labels[3:])
    assert_allclose(own, res.predict(re="fitted"), atol=1e-4)
    frame["school"] = [None] * 3 + labels[3:]
    same(model("logit", pl.from_pandas(frame)).fit(), res)
    same(model("logit", frame, "y ~ x + t", random_intercept="school").fit(), res)
    same(model("logit", frame, "y ~ (1|school) + x + t").fit(backend="numpy"), res)
    shifted = model("logit", frame, offset="x").fit()
    assert_allclose(shifted.params + np.eye(4)[1], res.params, atol=1e-4)


@pytest.mark.parametrize("term", ["I(0 + ((x > 0) | (t > 0)))", "{0 + ((x > 0) | (t > 0))}"])
def test_a_bar_within_a_term_is_still_an_or(term, frame):
    res = model("logit", frame.assign(u=(frame.x > 0) | (frame.t > 0)), "y ~ u").fit()
    assert_allclose(model("logit", frame, "y ~ " + term).fit().params, res.params)


def test_tests_profiles_and_the_bootstrap(frame):
    plain, small, res = (
        model("logit", frame, f).fit() for f in ("y ~ x + t", "y ~ (1 | school)", FORMULA)
    )
    test = qt.diagnostics.lr_test(plain, res)
    assert_allclose(test.pvalue, stats.chi2.sf(2 * (res.llf - plain.llf), 1) / 2)
    test = qt.diagnostics.lr_test(small, res)
    assert_allclose([res.llr, res.llr_pvalue], [test.statistic, test.pvalue], rtol=1e-5)
    limit = res.conf_int(method="profile").loc["x", 1]
    held = model("logit", frame, "y ~ t + (1 | school)", offset=limit * frame.x).fit()
    assert_allclose(2 * (res.llf - held.llf), stats.chi2.ppf(0.95, 1), rtol=1e-4)
    assert_allclose(res.bootstrap(80, seed=0).bse, res.with_cov("HC0").bse, rtol=0.4)
    assert list(res.exp_params().index) == list(plain.exp_params().index)
    assert "sd:school" in str(qt.summary_col([plain, res]))
    text = " ".join(str(res.summary()).split())
    assert "school (53 groups)" in text
    assert "adaptive nodes" in text


def test_a_rootogram_averages_over_the_intercepts():
    from matplotlib.figure import Figure

    res = model("poisson", schools("poisson")).fit()
    ax = qt.plots.rootogram(res, max_count=5, ax=Figure().subplots())
    expected = np.sqrt(res.predict(which="prob", y_values=range(6)).sum())
    assert any(len(y := line.get_ydata()) == 6 and np.allclose(y, expected) for line in ax.lines)


@pytest.mark.parametrize("name", ["nb2", "ologit"])
def test_saving(name, tmp_path):
    frame = schools(name)
    res = model(name, frame).fit()
    res.save(tmp_path / "fit.json")
    stored = qt.load(SAVED / f"{name}_intercept.json")
    for other in (qt.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(res)), stored):
        assert other is stored or str(other.summary()) == str(res.summary())
        assert_allclose(other.random_effects, res.random_effects, atol=1e-4)
        assert_allclose(other.icc, res.icc, rtol=1e-3)
        for re in ("marginal", "zero", "fitted"):
            assert_allclose(other.predict(frame, re=re), res.predict(frame, re=re), rtol=1e-3)
        assert_allclose(other.avg_slopes(newdata=frame).std_error, res.avg_slopes().std_error, 1e-3)


def logit(data, formula=FORMULA, **options):
    return qt.Logit.from_formula(formula, data, **options)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda d: logit(d, "y ~ x + (1 | school) | t"), "both absorbed"),
        (lambda d: qt.OLS.from_formula(FORMULA, d), "cannot have random effects"),
        (lambda d: logit(pl.from_pandas(d).lazy()), "in memory"),
        (lambda d: logit(d.assign(y=d.y / 2)), "true likelihood"),
        (lambda d: logit(d, prob_weights=1 + d.y), "varies within a group"),
        (lambda d: logit(d.assign(school=d.index)).fit(), "more than one observation"),
        (lambda d: logit(d.assign(school=1)).fit(), "only one group"),
        (lambda d: logit(d.assign(school=d.t)).fit(), "intercept of its own"),
        (lambda d: logit(d).fit(cov_type="cluster", cov_kwds={"groups": d.x > 0}), "splits"),
        (lambda d: logit(d).fit(information="expected"), "no expected information"),
        (lambda d: logit(d).fit(n_nodes=0), "n_nodes"),
        (lambda d: logit(d, "y ~ x").fit(n_nodes=3), "has none"),
        (lambda d: logit(d, "y ~ x").fit().predict(re="zero"), "has none"),
        (lambda d: qt.diagnostics.influence(logit(d).fit()), "random effects"),
    ],
)
def test_refusals(action, message, frame):
    with pytest.raises(ValueError, match=message):
        action(frame)
