"""Paths of every family: their optimality conditions, their inputs, and what they refuse."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, special

import quantal as qt
from tests.cases import BY_NAME, differences, flat
from tests.shrinkage.survey import survey

TERMS = "x1 + x2 + x3 + x4 + x5 + x6"


def spreads(sample, weights):
    """For each parameter, its column's standard deviation; 0 for those without a penalty."""
    case = sample.case
    sd = np.sqrt(np.cov(sample.x[:, 1:].T, aweights=weights, ddof=0).diagonal())
    if case.kind == "generalized":
        return np.r_[sd[1:], [sd[0]] * 3, 0, 0, 0]
    if case.is_ordered:
        return np.r_[sd, 0, 0, 0]
    return np.r_[
        [0, sd[0]] if case.zero_argument else [],
        0,
        sd,
        [0] * (case.has_alpha + case.is_dispersed + case.has_power),
    ]


def assert_optimal(score, z, lasso, ridge, tolerance):
    pull = score - ridge * z
    assert_allclose(pull[z != 0], (lasso * np.sign(z))[z != 0], rtol=0, atol=tolerance)
    assert (np.abs(pull[z == 0]) <= lasso[z == 0] + tolerance).all()


@pytest.mark.parametrize(("seed", "l1_ratio"), [(0, 1), (1, 0.5), (2, 0)])
def test_optimality_conditions(case, seed, l1_ratio):
    """Against differences of the textbook likelihood, at each lambda."""
    sample = case.simulate(500, 6, seed, offset=True)
    weights = np.random.default_rng(seed).integers(0, 4, 500)
    model = sample.model(freq_weights=weights)
    if case.kind == "firth":
        with pytest.raises(ValueError, match="has its own penalty"):
            model.fit_path()
        return
    path = model.fit_path(l1_ratio, n_lambdas=6, min_ratio=0.01)

    def mean_loglike(params):
        if case.kind == "linear":
            return (
                -np.average((sample.y - sample.x @ params - sample.shift) ** 2, weights=weights) / 2
            )
        with np.errstate(all="ignore"):
            each = case.loglikeobs(params, sample.y, sample.x, sample.shift)
        # The mean is over trials, if there are any.
        each = each / case.per_row(500).get("trials", 1)
        return np.average(each[weights > 0], weights=weights[weights > 0])

    sd, unit = spreads(sample, weights), 1
    if case.kind == "linear":
        unit = np.sqrt(np.cov(sample.y - sample.shift, aweights=weights, ddof=0))
    for i, value in enumerate(path.lambdas):
        z, own = path.params[i], sd
        score = differences(mean_loglike, z)
        if case.kind == "multinomial":
            score = score.reshape(3, -1)
            score, z, own = (
                np.r_[-score.sum(axis=0), score.ravel()],
                path.params_by_level[i].ravel(),
                np.tile(sd, 4),
            )
        assert_optimal(
            score, z, value * l1_ratio * own, value * (1 - l1_ratio) * own**2 / unit, 2e-8
        )
    assert path.n_nonzero[-1] >= 4
    if l1_ratio:
        assert path.n_nonzero[0] == 0
        assert model.fit_path(l1_ratio, [0.999 * path.lambdas[0]]).n_nonzero[0] > 0


def logit_conditions(y, x, path, l1_ratio, tolerance):
    sd = x.std(axis=0)
    scores = (y[:, None] - special.expit(x @ path.params.T)).T @ (x - x.mean(axis=0) * (sd > 0))
    units = np.where(sd > 0, sd, 1)
    for value, z, score in zip(path.lambdas, path.params, scores / len(y), strict=True):
        penalty = value * (sd > 0)
        assert_optimal(
            score / units, z * units, penalty * l1_ratio, penalty * (1 - l1_ratio), tolerance
        )


@pytest.mark.parametrize(
    ("n", "width", "l1_ratio", "centre"),
    [
        (30_000, 30, 1, 0),
        (30_000, 30, 0.5, 2000),
        (60, 1200, 1, 0),
        pytest.param(300, 1500, 0.3, 3, marks=pytest.mark.thorough),
        pytest.param(100, 500, 0, 0, marks=pytest.mark.thorough),
    ],
)
def test_large_wide_and_uncentred_designs(n, width, l1_ratio, centre):
    rng = np.random.default_rng(n)
    x = rng.normal(size=(n, width)) + rng.normal(size=(n, 1))
    y = rng.logistic(size=n) < x[:, 1:9] @ rng.normal(0, 0.5, 8)
    x[:, 2] = x[:, 1]
    x += centre
    x[:, 0] = 1
    path = qt.Logit(y, x).fit_path(l1_ratio, n_lambdas=40)
    assert path.lambdas[-1] / path.lambdas[0] == pytest.approx(0.01 if n < width else 1e-4)
    logit_conditions(y, x, path, l1_ratio, 1e-7)


def test_no_penalty_is_maximum_likelihood(kind):
    if kind.kind != "firth":
        sample = kind.simulate()
        path = sample.model().fit_path(lambdas=[0, 0.01])
        assert_array_equal(path.lambdas, [0.01, 0])
        assert_allclose(path.params[1], flat(sample.fit().params), atol=1e-7)
        assert_allclose(path.at(0).llf, sample.fit().llf, rtol=1e-10)


def test_a_dispersion_may_vanish_along_the_path():
    rng = np.random.default_rng(0)
    x = np.c_[np.ones(400), rng.normal(size=(400, 3))]
    y = rng.binomial(12, special.expit(x[:, 1] - 1))
    path = qt.NegativeBinomial(y, x).fit_path(n_lambdas=15)
    assert path.params[0, -1] > 0.1
    assert path.params[-1, -1] < 1e-10
    poisson = qt.Poisson(y, x).fit_path(lambdas=path.lambdas[-1:])
    assert_allclose(path.params[-1, :-1], poisson.params[0], atol=1e-7)


def test_a_model_with_no_estimate_until_it_has_slopes():
    sample = BY_NAME["truncated-nb2"].simulate(200, 12, seed=4, signal=3)
    with pytest.raises(qt.DataError, match="without them this model has no finite estimate"):
        sample.model().fit_path()
    with pytest.warns(qt.ConvergenceWarning, match=r"at 'lambda=5'\. .*If alpha grows"):
        path = sample.model().fit_path(lambdas=[5, 0])
    assert_allclose(path.params[1], sample.fit().params, atol=1e-7)


def test_the_base_changes_no_prediction():
    data = survey().assign(y=lambda d: d.multinomial + (d.binomial & (d.multinomial == 2)))
    models = [qt.MNLogit.from_formula(f"y ~ {TERMS}", data, base=base) for base in (0, 3)]
    for l1_ratio in (1, 0.3):
        first, second = (model.fit_path(l1_ratio, n_lambdas=8) for model in models)
        assert_allclose(first.lambdas, second.lambdas)
        for value in first.lambdas:
            assert_allclose(first.at(value).predict(), second.at(value).predict(), atol=1e-8)


@pytest.mark.parametrize("name", ["logit", "nb2", "multinomial", "ordered-logit", "zip"])
def test_every_form_of_the_columns(name, tmp_path):
    import dask.dataframe as dd
    import pyarrow.dataset as ds

    case, rng = BY_NAME[name], np.random.default_rng(0)
    data = case.simulate(900).frame().assign(g=rng.choice(list("abcde"), 900))
    dummies = data.join(1.0 * pd.get_dummies(data.g))
    data.to_parquet(tmp_path / "all.parquet", row_group_size=400)
    expected = case.from_formula(dummies, "x1 + x2 + b + c + d + e").fit_path(0.8, n_lambdas=3)
    for source in (data, ds.dataset(tmp_path), dd.from_pandas(data, npartitions=2)):
        path = case.from_formula(source, "x1 + x2 + g").fit_path(0.8, n_lambdas=3)
        assert_allclose(path.lambdas, expected.lambdas, rtol=1e-7)
        assert_allclose(path.params, expected.params, atol=1e-6)
    twin = case.from_formula(data, "x1 + x2 + g").fit_path(0.8, n_lambdas=3, backend="numpy")
    assert_allclose(twin.params, expected.params, atol=1e-8)


def test_a_wide_sparse_matrix():
    rng = np.random.default_rng(0)
    x = qt.add_constant(sparse.random(150, 400, 0.05, "csr", random_state=0))
    y = rng.logistic(size=150) < x @ rng.normal(size=401)
    logit_conditions(y, x.toarray(), qt.Logit(y, x).fit_path(n_lambdas=15), 1, 1e-8)


def test_wide_designs_in_any_layout(kind):
    """Few of the columns are in use, so most sweeps read only those."""
    if kind.kind != "firth":
        sample = kind.simulate(200, 450)
        # Much further down, the dispersion of a density vanishes.
        frame, ratio = pd.DataFrame(sample.x), 0.8 if kind.kind in ("gamma", "beta") else 0.5
        ours, *others = (
            sample.model(x=x).fit_path(n_lambdas=6, min_ratio=ratio).params
            for x in (sample.x, frame, np.repeat(sample.x, 2, axis=0)[::2])
        )
        for other in others:
            assert_allclose(other, ours, atol=1e-7)
        if kind.name == "logit":
            path = sample.model().fit_path(n_lambdas=6, min_ratio=0.5)
            logit_conditions(sample.y, sample.x, path, 1, 1e-9)


@pytest.mark.parametrize("name", ["nb2", "truncated-nb2", "hurdle-nb2", "zip", "zinb2"])
def test_a_wide_likelihood_that_is_not_concave(name):
    sample = BY_NAME[name].simulate(60, 400, seed=3, signal=1)
    path = sample.model().fit_path(0.5, n_lambdas=25)
    sd, z = spreads(sample, None), path.params[-1]
    score, value = sample.model().score(z) / 60, path.lambdas[-1]
    score[-1] *= z[-1] if sample.case.has_alpha else 1
    assert_optimal(score, z, value * sd / 2, value * sd**2 / 2, 1e-7)


def test_threads_give_the_same_bits():
    model = BY_NAME["poisson"].simulate(40_000, 14).model()
    assert_array_equal(*(model.fit_path(n_lambdas=10, n_threads=n).params for n in (1, 2)))


def test_factors_by_name_and_constant_columns():
    data = survey().assign(g=lambda d: "f" + d.fold.astype(str), same=4.0)
    model = qt.Poisson.from_formula("poisson ~ x1 + g + same + x2", data)
    named = model.fit_path(n_lambdas=4, penalty_factor={"g": 0, "x2": np.inf}).params
    assert_array_equal(
        named, model.fit_path(n_lambdas=4, penalty_factor=[1, 0, 0, 0, 1, np.inf]).params
    )
    assert named.filter(like="g[").to_numpy().all()
    assert not named[["same", "x2"]].to_numpy().any()


def test_only_an_unpenalised_column_can_separate():
    data = survey().assign(tell=lambda d: d.binomial * (d.fold == 1))
    model = qt.Logit.from_formula("binomial ~ x1 + tell", data)
    assert 3 < model.fit_path(n_lambdas=10).params.tell.iloc[-1] < 15
    with pytest.warns(qt.SeparationWarning, match="'tell' has no finite"):
        path = model.fit_path(n_lambdas=3, penalty_factor={"tell": 0})
    assert not path.at(path.lambdas[1]).converged


def test_folds_honour_repeats_and_groups():
    data = survey().assign(repeats=lambda d: d.trials - 1, school=lambda d: d.index // 10)
    formula, lambdas = f"binomial ~ {TERMS}", [0.1, 0.02]
    weighted = qt.Logit.from_formula(formula, data, freq_weights="repeats")
    repeated = qt.Logit.from_formula(formula, data.loc[data.index.repeat(data.repeats)])
    a, b = (
        m.fit_path(lambdas=lambdas, cv=5, groups="school", seed=1) for m in (weighted, repeated)
    )
    assert_allclose([a.cv_loss, a.cv_se], [b.cv_loss, b.cv_se], rtol=1e-7)
    # With a fold for each group, the seed cannot matter.
    by_seed = weighted.fit_path(lambdas=lambdas, cv=4, groups="fold", seed=3)
    assert_allclose(by_seed.cv_loss, weighted.fit_path(lambdas=lambdas, cv="fold").cv_loss)
    losses = [weighted.fit_path(lambdas=lambdas, cv=3, seed=seed).cv_loss[1] for seed in (0, 0, 1)]
    assert losses[0] == losses[1] != losses[2]


def test_a_result_predicts_and_saves(kind, tmp_path):
    if kind.kind == "firth":
        return
    sample = kind.simulate()
    data = sample.frame()
    path = kind.from_formula(data).fit_path(n_lambdas=6, min_ratio=0.01, cv=2, seed=0)
    between = path.lambdas[2:4].mean()
    res = pickle.loads(pickle.dumps(path)).at(between)
    direct = kind.from_formula(data).fit_path(lambdas=[between])
    assert_allclose(flat(res.params), direct.params.iloc[0], atol=1e-8)
    assert_allclose(res.predict(data), kind.mean(flat(res.params), sample.x), rtol=1e-10)
    assert_allclose(res.llf, sample.objective(flat(res.params)), rtol=1e-9)
    assert list(path.summary_frame()) == ["n_nonzero", "llf", "cv_loss", "cv_se"]
    with pytest.warns(UserWarning, match="a penalised fit is biased"):
        slopes = res.avg_slopes()
    assert slopes.estimate.notna().all()
    res.save(tmp_path / "model.json")
    loaded = qt.load(tmp_path / "model.json")
    assert str(loaded.summary()) == str(res.summary())
    assert_array_equal(loaded.predict(data), res.predict(data))
    for name in ("bse", "pvalues", "conf_int", "cov_params", "aic", "t_test", "get_prediction"):
        with pytest.raises(ValueError, match=f"There is no {name}: a penalised fit"):
            getattr(loaded, name)
        assert not hasattr(res, name)
    with pytest.raises(ValueError, match="There is no lr_test"):
        qt.diagnostics.lr_test(res, res)


def test_progress_and_plots(capsys):
    from matplotlib.figure import Figure

    model = qt.Logit.from_formula(f"binomial ~ {TERMS}", survey())
    path = model.fit_path(n_lambdas=7, cv=3, seed=0, progress=True)
    assert "of 28 fits" in capsys.readouterr().err
    lines = {line.get_label(): line for line in qt.plots.path(path, ax=Figure().subplots()).lines}
    assert_allclose(lines["x2"].get_ydata(), path.params.x2 * survey().x2.std(ddof=0))
    assert "Intercept" not in lines
    assert_array_equal(
        qt.plots.path(path, "cv", Figure().subplots()).lines[0].get_ydata(), path.cv_loss
    )
    assert 0.5 < qt.diagnostics.roc(path.at(path.lambda_min)).auc < 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"l1_ratio": 2}, "l1_ratio must be from 0"),
        ({"lambdas": [1, -1]}, "lambdas must be finite and at least 0, but has -1"),
        ({"lambdas": []}, "lambdas is empty"),
        ({"min_ratio": 1}, "min_ratio must lie"),
        ({"n_lambdas": 0}, "n_lambdas"),
        ({"penalty_factor": [1, 2]}, "has 6 columns besides"),
        ({"penalty_factor": {"x9": 0}}, "'x9', which is not a term"),
        ({"penalty_factor": [0] * 6}, "No column is penalised"),
        ({"groups": "fold"}, "give cv too"),
        ({"cv": 5, "groups": "fold"}, "5 folds of 4"),
        ({"cv": "multinomial"}, "One fold holds all the rows"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        qt.MNLogit.from_formula(f"multinomial ~ {TERMS}", survey()).fit_path(**options)


def test_a_remote_column_is_right_or_refused():
    sample = BY_NAME["logit"].simulate(80_000)
    near, far = (
        sample.model(x=sample.x + np.array([0, by, 0, 0])).fit_path(n_lambdas=20) for by in (0, 9e5)
    )
    assert_allclose(far.params[:, 1:], near.params[:, 1:], atol=1e-6)
    with pytest.raises(qt.DataError, match="'x1' varies by less than a millionth"):
        sample.model(x=sample.x + np.array([0, 1e7, 0, 0])).fit_path()


def test_a_gap_in_a_large_design():
    sample = BY_NAME["logit"].simulate(80_000)
    sample.x[70_000, 2] = np.nan
    with pytest.raises(qt.DataError, match=r"missing \(NaN\) in row 70,?000"):
        sample.model().fit_path()
