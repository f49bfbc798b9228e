"""Each diagnostic's value, against R, scikit-learn, statsmodels or its formula."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, stats
from sklearn import metrics

import quantal as qt
from quantal import diagnostics as d
from quantal.diagnostics import _cross_validation
from tests.cases import BY_NAME, TRIALS, flat
from tests.models.test_published import APPLY, assert_rounds_to


@pytest.fixture(scope="module")
def tied(anes):
    """A fit with only 47 distinct probabilities."""
    return qt.Logit.from_formula("vote ~ selfLR + educ", anes).fit()


def test_roc_brier_and_classification(tied, anes):
    p, curve = tied.predict(), d.roc(tied)
    fpr, tpr, _ = metrics.roc_curve(anes.vote, p, drop_intermediate=False)
    assert_allclose([curve.fpr, curve.tpr], [fpr, tpr], atol=1e-14)
    assert curve.auc == pytest.approx(metrics.roc_auc_score(anes.vote, p))
    assert_allclose(d.brier(tied), metrics.brier_score_loss(anes.vote, p) * np.array([1, 944]))
    found = d.classification_table(tied, 0.3)
    assert_allclose(found.table, metrics.confusion_matrix(anes.vote, p >= 0.3))
    assert found.accuracy == pytest.approx(metrics.accuracy_score(anes.vote, p >= 0.3))
    party = qt.MNLogit.from_formula("PID ~ selfLR", anes).fit()
    expected = metrics.confusion_matrix(anes.PID, party.predict().idxmax(axis=1))
    assert_allclose(d.classification_table(party).table, expected)


def test_hosmer_lemeshow_keeps_ties_together(tied, anes):
    p = tied.predict()
    group = np.searchsorted(np.quantile(p, np.arange(1, 10) / 10), p)
    sums = anes.assign(p=p, n=1).groupby(group)[["vote", "p", "n"]].sum()
    test = d.hosmer_lemeshow(tied)
    assert test.statistic == pytest.approx(
        ((sums.vote - sums.p) ** 2 / (sums.p * (1 - sums.p / sums.n))).sum()
    )
    assert test.df == len(sums) - 2
    assert_allclose(d.calibration(tied)[["n", "observed"]], np.c_[sums.n, sums.vote / sums.n])


def test_trials_equal_their_rows(tied, anes):
    cells = anes.groupby(["selfLR", "educ"]).vote.agg(vote="sum", n="size").reset_index()
    grouped = qt.Logit.from_formula("vote ~ selfLR + educ", cells, trials="n").fit()
    for measure in (lambda r: d.roc(r).auc, d.brier, lambda r: d.hosmer_lemeshow(r).statistic):
        assert_allclose(measure(grouped), measure(tied))
    glm = sm.GLM(
        np.c_[cells.vote, cells.n - cells.vote], grouped.model.exog, sm.families.Binomial()
    ).fit()
    assert d.pearson_gof(grouped).pvalue == pytest.approx(
        stats.chi2.sf(glm.pearson_chi2, glm.df_resid)
    )
    assert d.pearson_gof(grouped, "deviance").statistic == pytest.approx(glm.deviance)
    with pytest.warns(UserWarning, match="ungrouped 0/1"):
        d.pearson_gof(tied)


@pytest.mark.parametrize("name", ["logit", "poisson", "ols"])
def test_influence(name):
    sample = BY_NAME[name].simulate()
    family = {"logit": sm.families.Binomial(), "poisson": sm.families.Poisson()}.get(name)
    expected = sm.GLM(sample.y, sample.x, family).fit(tol=1e-14).get_influence()
    found = d.influence(sample.fit())
    assert_allclose(found.leverage, expected.hat_matrix_diag, rtol=1e-6)
    assert_allclose(found.cooks_distance, expected.cooks_distance[0], rtol=1e-5)


def test_count_tests():
    sample = BY_NAME["zip"].simulate(200, signal=0.2)
    y, res = sample.y, qt.Poisson(sample.y, sample.x).fit()
    mu, nb = res.predict(), qt.NegativeBinomial(y, sample.x).fit()
    for alternative, x in (("nb2", mu), ("nb1", np.ones(200))):
        test, expected = (
            d.overdispersion(res, alternative=alternative),
            sm.OLS(((y - mu) ** 2 - y) / mu, x).fit(),
        )
        assert_allclose([test.alpha, test.statistic], [expected.params[0], expected.tvalues[0]])
    assert d.overdispersion(res, "pearson").dispersion == pytest.approx(
        ((y - mu) ** 2 / mu).sum() / 196
    )
    for fit in (res, nb):
        assert d.overdispersion(fit, "lr").pvalue == pytest.approx(
            stats.chi2.sf(2 * (nb.llf - res.llf), 1) / 2
        )
    zeros = d.zero_inflation(res)
    broek = ((y == 0) * np.exp(mu) - 1).sum() ** 2 / (np.expm1(mu).sum() - y.sum())
    assert_allclose(
        [zeros.statistic, zeros.observed, zeros.expected],
        [broek, (y == 0).sum(), np.exp(-mu).sum()],
    )


def test_vuong():
    sample = BY_NAME["zip"].simulate()
    a, b = sample.fit(), qt.NegativeBinomial(sample.y, sample.x).fit()
    gaps = sample.case.loglikeobs(a.params, sample.y, sample.x) - BY_NAME["nb2"].loglikeobs(
        b.params, sample.y, sample.x
    )
    for correction, penalty in ((None, 0), ("aic", 1), ("bic", np.log(400) / 2)):
        test = d.vuong(a, b, correction)
        assert test.statistic == pytest.approx((gaps.sum() - penalty) / (20 * gaps.std(ddof=1)))
    assert "Wilson 2015" in " ".join(str(test).split())
    assert np.isnan(d.vuong(a, a).pvalue)


def test_brant_on_graduate_school(real_data):
    data = real_data("graduate_school.csv")
    test = d.brant(
        qt.OrderedLogit.from_formula("apply ~ pared + public + gpa", data, levels=APPLY).fit()
    )
    assert_rounds_to([test.statistic, test.df, test.pvalue], [4.3443, 3, 0.2266], 4)
    assert_rounds_to(test.table.statistic, [0.1323, 3.4433, 0.1791], 4)
    logit = qt.Logit(data["apply"] != "unlikely", qt.add_constant(data.iloc[:, 1:])).fit()
    assert_allclose(test.coefficients["y > unlikely"], logit.params)


@pytest.mark.parametrize("omit", [0, 2])
def test_hausman_mcfadden(omit):
    sample = BY_NAME["multinomial"].simulate(900)
    rest = sample.take(sample.y != omit)
    full, small = sample.model(base=1).fit(), rest.model(base=1).fit()
    kept = np.repeat(np.array([0, 2, 3]) != omit, 4)
    gap = flat(small.params) - flat(full.params)[kept]
    expected = gap @ np.linalg.solve(
        small.cov_params() - full.cov_params()[np.ix_(kept, kept)], gap
    )
    test = d.hausman_mcfadden(sample.fit(), omit)
    assert (test.statistic, test.df) == pytest.approx((expected, 8), rel=1e-4)
    assert d.hausman_mcfadden(full).statistic[omit] == pytest.approx(expected, rel=1e-4)


def test_a_negative_hausman_statistic_is_explained(anes):
    test = d.hausman_mcfadden(qt.MNLogit.from_formula("PID ~ selfLR + age + educ", anes).fit(), 5)
    assert test.statistic < 0
    assert test.pvalue == 1
    assert "negative" in str(test)


def is_separated(x, y):
    """The textbook program, on all the rows at once."""
    signed = x * (2 * y - 1)[:, None]
    return (
        -optimize.linprog(-signed.sum(axis=0), -signed, np.zeros(len(y)), bounds=(-1, 1)).fun > 1e-7
    )


def test_separation_agrees_with_the_whole_program():
    rng, found = np.random.default_rng(0), []
    for _ in range(60):
        x = np.c_[np.ones(45), rng.integers(-2, 3, (45, 3))]
        y = 1.0 * (x @ [0, 3, 2, 0] + rng.logistic(size=45) > 0)
        found.append(d.separation(qt.Logit(y, x)))
        assert bool(found[-1]) == is_separated(x, y)
    assert {check.kind for check in found} == {"none", "quasi-complete", "complete"}


def test_separation_names_the_columns_in_large_data():
    sample = BY_NAME["logit"].simulate(60_000, 8)
    assert not d.separation(sample.model())
    y = sample.x[:, 2] > sample.x[:, 4] + 0.3
    with pytest.warns(qt.SeparationWarning, match="Complete separation.* by 'x2', 'x4',"):
        assert len(sample.model(y=y).fit().history) < 10
    rare = np.zeros((60_000, 2))
    rare[np.flatnonzero(sample.y)[77], 0] = rare[np.flatnonzero(1 - sample.y)[5:8], 1] = 1
    assert d.separation(sample.model(x=np.c_[sample.x, rare])) == (
        "quasi-complete",
        ["x8", "x9"],
        4,
    )


def test_cross_validation_equals_refits(kind):
    sample, folds = kind.simulate(600), np.arange(600) % 3
    losses, means = [], []
    for fold in range(3):
        params, held = flat(sample.take(folds != fold).fit().params), sample.take(folds == fold)
        losses.append(-kind.loglikeobs(params, held.y, held.x))
        means.append(kind.mean(params, held.x))
    y, mean = sample.y[np.argsort(folds, kind="stable")], np.concatenate(means)
    scores = d.cross_validate(sample.fit(), "loo", groups=folds)
    size = TRIALS if kind.kind == "beta-binomial" else 1
    if kind.kind != "linear":
        assert scores.log_loss == pytest.approx(np.mean(losses) / size)
    if size > 1:
        assert scores.brier == pytest.approx(np.mean(y / size * (1 - 2 * mean) + mean**2))
    elif kind.is_categorical:
        assert scores.brier == pytest.approx(metrics.brier_score_loss(y, mean))
        assert scores.accuracy == pytest.approx(np.mean(mean.argmax(axis=1) == y))
    else:
        assert scores.brier == pytest.approx(np.mean((y - mean) ** 2))
    seeded = [d.cross_validate(sample.fit(), 4, seed=seed).brier for seed in (0, 0, 1)]
    assert seeded[0] == seeded[1] != seeded[2]


@pytest.mark.parametrize("name", ["logit", "multinomial", "nb2"])
def test_leave_one_out_and_its_shortcut(name, monkeypatch):
    sample = BY_NAME[name].simulate(200)
    fits = (sample.take(np.arange(200) != i).fit() for i in range(200))
    losses = [
        -sample.case.loglikeobs(flat(r.params), sample.y[[i]], sample.x[[i]])
        for i, r in enumerate(fits)
    ]
    res = sample.fit()
    assert d.cross_validate(res, "loo").log_loss == pytest.approx(np.mean(losses))
    monkeypatch.setattr(_cross_validation, "_EXACT_ROWS", 10)
    optimism = np.mean(losses) + res.llf / 200
    assert d.cross_validate(res, "loo").log_loss == pytest.approx(
        np.mean(losses), abs=0.03 * optimism
    )


@pytest.mark.parametrize("direction", ["both", "backward", "forward"])
def test_stepwise_finds_the_true_terms_on_fixed_rows(direction):
    rng = np.random.default_rng(0)
    data = {name: rng.normal(size=900) for name in ("a", "b", "c", "the noise")}
    data["y"] = rng.poisson(np.exp(0.4 * data["a"] + 0.3 * data["a"] * data["b"] + 0.2 * data["b"]))
    data["the noise"][:50] = np.nan
    res = qt.Poisson.from_formula("y ~ a * b * c + `the noise`", data).fit()
    chosen = d.stepwise(res, "bic", direction)
    assert chosen.formula == "y ~ a + b + a:b"
    assert chosen.result.nobs == 850
    assert chosen.steps.criterion.iloc[-1] == pytest.approx(chosen.result.bic)
    assert (
        d.stepwise(res, "bic", direction, keep=["`the noise`", "a:c"]).formula
        == "y ~ a + b + c + `the noise` + a:b + a:c"
    )


def test_stepwise_in_both_parts():
    case = BY_NAME["zip"]
    res = case.from_formula(
        case.simulate(3000).frame().assign(w=np.arange(3000) % 7), "x1 + x2 + x3 + w", "x1 + w"
    ).fit()
    assert d.stepwise(res, "bic").formula == "y ~ x1 + x2 + x3 | x1"


MEASURES = {
    "logit": [
        lambda r: d.hosmer_lemeshow(r).statistic,
        lambda r: d.roc(r).auc,
        lambda r: d.heatmap_fit(r, seed=0).points,
        lambda r: d.classification_table(r).table,
        lambda r: d.influence(r).max(),
        lambda r: d.cross_validate(r, "loo").log_loss,
        d.calibration,
        d.brier,
    ],
    "nb2": [
        lambda r: d.overdispersion(r).statistic,
        lambda r: d.zero_inflation(r).statistic,
        lambda r: d.pearson_gof(r).pvalue,
    ],
    "poisson": [lambda r: d.overdispersion(r).statistic],
    "ordered-logit": [lambda r: d.brant(r).table],
    "multinomial": [
        lambda r: d.hausman_mcfadden(r).statistic,
        lambda r: d.classification_table(r).table,
    ],
}


@pytest.mark.parametrize("name", MEASURES)
def test_frequency_weights_equal_repeated_rows(name):
    sample, weights = BY_NAME[name].simulate(150, offset=True), np.arange(150) % 4
    weighted, repeated = (
        sample.model(freq_weights=weights).fit(),
        sample.take(np.repeat(np.arange(150), weights)).fit(),
    )
    for measure in MEASURES[name]:
        a, b = measure(weighted), measure(repeated)
        if measure is MEASURES["logit"][4]:
            a = d.influence(weighted)[weights > 0].max()
        assert_allclose(a, b, rtol=1e-4)


@pytest.mark.parametrize(
    ("function", "name"),
    [
        *(
            (f, "poisson")
            for f in (d.roc, d.brier, d.calibration, d.hosmer_lemeshow, d.heatmap_fit)
        ),
        (d.classification_table, "poisson"),
        (d.overdispersion, "logit"),
        (d.zero_inflation, "zip"),
        (d.brant, "ordered-probit"),
        (d.brant, "generalized"),
        (d.hausman_mcfadden, "ordered-logit"),
        (d.influence, "nb2"),
        (d.pearson_gof, "multinomial"),
        (d.separation, "ols"),
        (d.stepwise, "logit"),
    ],
)
def test_a_model_that_does_not_apply_is_refused(function, name):
    with pytest.raises(ValueError, match=f"{function.__name__} does not apply .* It takes"):
        function(BY_NAME[name].simulate().fit())
