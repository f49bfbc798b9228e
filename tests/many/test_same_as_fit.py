"""Each of many fits is the ordinary fit, for every model."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import quantal as qt
from tests.cases import BY_NAME, assert_same_fit, differences, flat
from tests.many.oracle import (
    assert_estimates,
    assert_line,
    genotypes,
    outcomes_of,
    quietly,
)

N = 600
WEIGHINGS = ["plain", "freq_weights", "prob_weights"]


def weights(weighing, n=N):
    rng = np.random.default_rng(3)
    values = rng.integers(0, 4, n) if weighing == "freq_weights" else rng.uniform(0.5, 9, n)
    return {} if weighing == "plain" else {weighing: values}


def take(arguments, rows):
    return {name: values[rows] for name, values in arguments.items()}


def skip_unless_taken(case, weighing):
    if case.kind == "firth" and weighing == "prob_weights":
        pytest.skip("Firth's penalty takes no sampling weights")


@pytest.mark.parametrize("weighing", WEIGHINGS)
def test_outcomes_with_their_own_gaps(case, weighing):
    skip_unless_taken(case, weighing)
    sample, extra = case.simulate(N, offset=True), weights(weighing)
    y = outcomes_of(sample)
    y[:40, 1] = y[25::9, 2] = np.nan
    arguments = sample.designs() | case.options | extra | case.per_row(N)
    fits = quietly(case.cls.fit_outcomes, y, offset=sample.offset, **arguments)
    for j, own in enumerate(y.T):
        rows = ~np.isnan(own)
        res = assert_line(
            fits, j, lambda own=own, r=rows: sample.take(r).model(own[r], **take(extra, r))
        )
        assert_allclose(flat(quietly(fits.__getitem__, j).params), flat(res.params), atol=1e-6)


@pytest.mark.parametrize("weighing", WEIGHINGS)
def test_groups_of_unsorted_rows_with_gaps(case, weighing):
    skip_unless_taken(case, weighing)
    frame = case.simulate(3 * N, offset=True).frame().assign(**weights(weighing, 3 * N))
    frame["store"] = np.random.default_rng(4).choice(["west", "east", "north"], 3 * N)
    frame.loc[::31, "x2"] = frame.loc[::47, "store"] = np.nan
    arguments = {"offset": "shift"} | {name: name for name in weights(weighing)}
    fits = quietly(quietly(case.from_formula, frame, **arguments).fit_by, "store")
    assert list(fits) == ["east", "north", "west"]
    for name, own in frame.groupby("store"):
        res = assert_line(fits, name, lambda own=own: case.from_formula(own, **arguments))
        assert case.kind == "multinomial" or list(fits.params) == list(res.params.index)
        new = own.dropna().head(5)
        assert_allclose(fits.predict(new), res.predict(new), rtol=1e-5)
        assert_allclose(quietly(fits.__getitem__, name).predict(new), res.predict(new), rtol=1e-5)


def with_candidate(sample, values, rows=slice(None), **arguments):
    """The ordinary model, and where the candidate's parameters are."""
    part = sample.take(rows)
    model = part.model(x=np.c_[part.x, values[rows]], **take(arguments, rows))
    res, case, width = quietly(model.fit), sample.case, sample.x.shape[1]
    if case.kind == "multinomial":
        return res, np.arange(width, res.params.size, width + 1)
    if case.kind == "generalized":
        return res, [width - 2]
    return res, [width - case.is_ordered + 2 * bool(case.zero_argument)]


def estimates_in(line):
    names = [name for name in line.index if name.startswith("estimate:")] or ["estimate"]
    errors = [name.replace("estimate", "std_error") for name in names]
    return line[names].astype(float), line[errors].astype(float)


@pytest.mark.parametrize("weighing", WEIGHINGS)
@pytest.mark.parametrize("missing", ["mean", "drop"])
def test_wald_scan(case, weighing, missing):
    skip_unless_taken(case, weighing)
    sample, extra = case.simulate(N, offset=True), weights(weighing)
    g = genotypes(N, 2).astype(float)
    g[::7, 1] = np.nan
    table = quietly(quietly(sample.model(**extra).fit).scan, g, "wald", missing=missing)
    for j, values in enumerate(g.T):
        rows = ~np.isnan(values)
        if missing == "mean":
            mean = np.average(values[rows], weights=take(extra, rows).get("freq_weights"))
            values, rows = np.where(rows, values, mean), slice(None)
        res, places = with_candidate(sample, values, rows, **extra)
        assert_estimates(*estimates_in(table.loc[j]), res, places)
        assert table.nobs[j] == res.nobs
        test = res.wald_test(np.eye(res.params.size)[places])
        assert_allclose(table.p_value[j], test.pvalue, rtol=1e-4)


def test_likelihood_ratio_scan(case):
    sample, g = case.simulate(N, offset=True), genotypes(N, 2).astype(float)
    g[::7, 1] = np.nan
    table = quietly(quietly(sample.fit).scan, g, "lr", missing="drop")
    for j, values in enumerate(g.T):
        rows = ~np.isnan(values)
        res, places = with_candidate(sample, values, rows)
        statistic = 2 * (res.llf - quietly(sample.take(rows).fit).llf)
        if case.kind == "firth":
            statistic = stats.chi2.isf(res.pvalues[-1], 1)
        assert_allclose(table.statistic[j], statistic, atol=1e-6)
        assert_allclose(table.p_value[j], stats.chi2.sf(statistic, len(places)), rtol=1e-4)


@pytest.mark.parametrize("missing", ["mean", "drop"])
@pytest.mark.thorough
def test_score_scan_is_a_newton_step_on_the_textbook_likelihood(case, missing):
    if case.kind in ("linear", "firth"):
        pytest.skip("its objective is not the likelihood that is tested")
    sample, g = case.simulate(N, seed=5, offset=True), genotypes(N, 2).astype(float)
    g[::7, 1] = np.nan
    table = sample.fit().scan(g, missing=missing)
    for j, values in enumerate(g.T):
        rows = ~np.isnan(values) | (missing == "mean")
        values, part = np.nan_to_num(values, nan=np.nanmean(values)), sample.take(rows)
        places, x = with_candidate(sample, values, rows)[1], np.c_[part.x, values[rows]]
        at = np.insert(flat(part.fit().params), np.subtract(places, range(len(places))), 0)

        def score(params, part=part, x=x):
            return differences(lambda p: case.objective(p, part.y, x, part.shift), params, 1e-3)

        inverse = np.linalg.inv(-differences(score, at, 1e-3))
        step, block = (inverse @ score(at))[places], inverse[np.ix_(places, places)]
        estimates, errors = estimates_in(table.loc[j])
        assert_allclose(estimates, step, atol=1e-5)
        assert_allclose(errors, np.sqrt(np.diag(block)), rtol=1e-4)
        chi2 = step @ np.linalg.solve(block, step)
        assert_allclose(table.p_value[j], stats.chi2.sf(chi2, len(places)), rtol=1e-3)


def test_score_scan_of_least_squares_is_the_fit_with_the_null_variance():
    sample, g = BY_NAME["ols"].simulate(N), genotypes(N, 1)
    null, (res, _) = sample.fit(), with_candidate(sample, g[:, 0])
    line = null.scan(g).loc[0]
    assert_allclose(line.estimate, res.params[-1], rtol=1e-10)
    assert_allclose(line.std_error, res.bse[-1] * np.sqrt(null.scale / res.scale), rtol=1e-10)


@pytest.mark.parametrize("cov_type", ["HC0", "HC1"])
def test_robust_score_scan_is_the_efficient_scores_own_variance(cov_type):
    sample, g = BY_NAME["poisson"].simulate(N), genotypes(N, 3)
    null = sample.fit()
    mean = null.predict()
    slopes = np.linalg.solve(sample.x.T * mean @ sample.x, sample.x.T * mean @ g)
    scores = (g - sample.x @ slopes) * (sample.y - mean)[:, None]
    variance = (scores**2).sum(axis=0) * (N / (N - 5) if cov_type == "HC1" else 1)
    expected = scores.sum(axis=0) / np.sqrt(variance)
    assert_allclose(null.scan(g, cov_type=cov_type).statistic, expected, atol=1e-6)
    alone = null.scan(g, cov_type="cluster", cov_kwds={"groups": np.arange(N)}).statistic
    assert_allclose(alone / expected, (alone / expected)[0], rtol=1e-5)
    assert_allclose(alone, expected, rtol=0.01)


@pytest.mark.parametrize("cov_type", ["HC0", "HC1", "HC3", "cluster"])
def test_covariances(kind, cov_type):
    if cov_type == "HC3" and kind.name not in ("logit", "poisson", "ols"):
        pytest.skip("leverages need one equation")
    sample, clusters, g = kind.simulate(N), np.arange(N) // 12, genotypes(N, 1)
    y, labels = outcomes_of(sample, 2), np.arange(N) % 2

    def options(rows=slice(None)):
        kwds = {"groups": clusters[rows]} if cov_type == "cluster" else None
        return {"cov_type": cov_type, "cov_kwds": kwds}

    y[:50, 1] = np.nan
    fits = quietly(
        kind.cls.fit_outcomes, y, **sample.designs(), **kind.options, **kind.per_row(N), **options()
    )
    rows = slice(50, None)
    assert_line(fits, 1, lambda: sample.take(rows).model(y[rows, 1]), **options(rows))
    fits = quietly(sample.model().fit_by, labels, **options())
    assert_line(fits, 1, sample.take(labels == 1).model, **options(labels == 1))
    res, places = with_candidate(sample, g[:, 0])
    line = sample.fit().scan(g, "wald", **options()).loc[0]
    assert_estimates(*estimates_in(line), res.model.fit(**options()), places)


def test_trials_and_exposure():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=N), "size": rng.integers(1, 9, N)})
    y = pd.DataFrame(rng.binomial(frame[["size"]], 0.3, (N, 2)), columns=["a", "b"])
    frame = frame.assign(b=y.b, half=np.arange(N) % 2, g=genotypes(N, 1))
    for cls, argument in ((qt.Logit, "trials"), (qt.Poisson, "exposure")):

        def make(data=frame, terms="x", cls=cls, argument=argument):
            return cls.from_formula(f"b ~ {terms}", data, **{argument: "size"})

        assert_line(cls.fit_outcomes(y, "~ x", frame, **{argument: "size"}), "b", make)
        assert_line(make().fit_by("half"), 1, lambda make=make: make(frame[1::2]))
        line = make().fit().scan(frame[["g"]], "wald").loc["g"]
        assert_estimates(*estimates_in(line), make(terms="x + g").fit(), [2])


@pytest.mark.parametrize("method", ["wald", "lr"])
def test_joint_tests(kind, method):
    frame = kind.simulate(2 * N).frame().assign(half=np.arange(2 * N) // N)
    frame["batch"] = np.array(list("abc"))[np.arange(2 * N) % 3]
    fits = quietly(kind.from_formula(frame, "x1 + x2 + batch").fit_by, "half")
    table = fits.test("batch", method)
    for half, own in frame.groupby("half"):
        res = quietly(kind.from_formula(own, "x1 + x2 + batch").fit)
        expected = res.wald_test_terms().table.loc["batch"].pvalue
        if method == "lr" and kind.kind == "firth":
            assert abs(table.p_value[half] - expected) < 0.02
            continue
        if method == "lr":
            smaller = quietly(kind.from_formula(own, "x1 + x2").fit)
            expected = qt.diagnostics.lr_test(smaller, res).pvalue
        assert_allclose(table.p_value[half], expected, rtol=1e-4)


def test_one_fit_saves_and_loads(kind, tmp_path):
    sample = kind.simulate(N)
    frame, y = sample.frame(), pd.DataFrame(outcomes_of(sample), columns=["a", "b c", "x1"])
    y.iloc[:9, 1] = np.nan
    options = kind.options | ({"free": ["x1"]} if kind.kind == "generalized" else {})
    fits = quietly(
        kind.cls.fit_outcomes, y, kind.formula()[2:], frame, **options, **kind.per_row(N)
    )
    for name in ("b c", "x1"):
        res = quietly(fits.__getitem__, name)
        assert_same_fit(res, quietly(kind.from_formula(frame.assign(y=y[name]).dropna()).fit))
        assert name in str(res.summary())
        res.save(tmp_path / "fit.json")
        assert_allclose(qt.load(tmp_path / "fit.json").predict(frame), res.predict(frame))
