"""Validation on new data against pROC, and the correction for optimism against the truth."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import special

import quantal as qt
from quantal.diagnostics import validate
from tests.inference.references import DESIGNS, SAMPLE, from_r

TRAINING, HELD = SAMPLE[SAMPLE.stratum <= 4], SAMPLE[SAMPLE.stratum > 4]


@pytest.fixture(scope="module")
def res():
    return qt.Logit.from_formula("event ~ x + arm", TRAINING).fit()


def test_against_proc(res):
    found, expected, p = validate(res, HELD), DESIGNS["validation"], res.predict(HELD)
    assert_allclose(found.loc["auc"], expected["auc"], 1e-9)
    assert_allclose(found.estimate.iloc[3:], [expected["intercept"], expected["slope"]], 1e-6)
    losses = [(HELD.event - p) ** 2, -np.log(np.where(HELD.event, p, 1 - p))]
    assert_allclose(found.estimate.iloc[1:3], np.mean(losses, axis=1))


def test_pima():
    res = qt.Logit.from_formula("type ~ glu + bmi + ped + age", from_r("MASS", "Pima.tr")).fit()
    found = validate(res, from_r("MASS", "Pima.te"))
    assert_allclose(found.loc["auc"], [0.858477, 0.817250, 0.899703], atol=1e-6)
    assert_allclose(found.estimate.iloc[[1, 3, 4]], [0.141725, -0.059862, 0.950135], atol=1e-6)


def test_a_loaded_model_with_a_computed_outcome():
    res = qt.Logit.from_formula("I(count > 1) ~ x", TRAINING).fit()
    res.save(file := io.StringIO())
    file.seek(0)
    given = validate(res, HELD[["x"]], y=HELD["count"] > 1)
    assert_allclose(validate(loaded := qt.load(file), HELD), given)
    with pytest.raises(qt.DataError, match="needs the rows"):
        validate(loaded)
    with pytest.raises(qt.DataError, match="pass it as y="):
        validate(loaded, HELD[["x"]])


def test_weights_trials_and_gaps(res):
    data = HELD.assign(n=1 + HELD.period % 3)
    repeated = validate(res, data.loc[data.index.repeat(data.n)].reset_index())
    assert_allclose(validate(res, data, freq_weights="n"), repeated)
    assert_allclose(validate(res, data, y=data.event * data.n, trials="n"), repeated)
    assert_allclose(validate(res, data, prob_weights=7 * data.n).estimate, repeated.estimate)
    with pytest.warns(UserWarning, match="have a missing value"):
        gappy = validate(res, HELD.assign(x=HELD.gappy))
    assert_allclose(gappy, validate(res, HELD.dropna()))


def test_counts_are_recalibrated_by_poisson():
    res = qt.NegativeBinomial.from_formula("count ~ x", TRAINING).fit()
    held = HELD.assign(link=res.predict(HELD, which="linear"))
    found = validate(res, HELD).estimate
    assert_allclose(found.iloc[4], qt.Poisson.from_formula("count ~ link", held).fit().params.link)
    assert_allclose(found.iloc[3], np.log(held["count"].sum() / np.exp(held.link).sum()))


def test_every_model_scores_its_own_rows_by_its_likelihood(kind):
    frame = kind.simulate(300).frame()
    trials = {"trials": "m"} if "m" in frame else {}
    res = kind.cls.from_formula("y ~ x1 + x2", frame, **kind.options | trials).fit()
    found = validate(res, frame, **trials).estimate
    assert found.brier < validate(res, n_boot=30, seed=0).estimate.brier * 1.05
    if not trials and kind.cls is not qt.OLS:
        assert_allclose(found.log_loss, -res.llf / 300)


def noisy(n, rng, repeats=1):
    frame = pd.DataFrame(rng.normal(size=(n, 12)), columns=[f"x{j}" for j in range(12)])
    frame["y"] = rng.random(n) < special.expit(frame.x0)
    return frame.loc[frame.index.repeat(repeats)].reset_index(names="unit")


@pytest.mark.thorough
@pytest.mark.parametrize("penalised", [False, True])
def test_the_correction_removes_most_optimism(penalised):
    rng, gaps = np.random.default_rng(0), []
    future = noisy(20_000, rng)
    for _ in range(30):
        model = qt.Logit.from_formula("y ~ . - unit", frame := noisy(200, rng))
        res = model.fit_path(n_lambdas=3).at(0.01) if penalised else model.fit()
        tables = validate(res, frame), validate(res, n_boot=40, seed=rng), validate(res, future)
        apparent, corrected, truth = (table.estimate.iloc[[0, 2, 4]] for table in tables)
        gaps.append([apparent - truth, corrected - truth])
    before, after = np.abs(np.mean(gaps, axis=0))
    assert (after < 0.4 * before).all()


@pytest.mark.filterwarnings("ignore:.*clusters")
def test_whole_units_are_resampled():
    once, copies = (noisy(200, np.random.default_rng(1), repeats) for repeats in (1, 5))
    expected = validate(qt.Logit.from_formula("y ~ . - unit", once).fit(), n_boot=10, seed=2)
    res = qt.Logit.from_formula("y ~ . - unit", copies).fit(
        cov_type="cluster", cov_kwds={"groups": "unit"}
    )
    assert_allclose(validate(res, n_boot=10, seed=2), expected, 1e-5)


def test_the_calibration_plot(res):
    ax = qt.plots.calibration(res, 2, Figure().subplots(), newdata=HELD)
    p = res.predict(HELD)
    halves = pd.DataFrame({"p": p, "y": HELD.event}).groupby(p > p.median()).mean()
    assert_allclose(ax.containers[0].lines[0].get_xydata(), halves)
