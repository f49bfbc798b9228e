"""Averages count every trial and repeat of a row, unless ``wts`` says otherwise."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import quantal as qt
from tests.cases import BY_NAME

SITES = pd.DataFrame(
    {
        "n": [10000, 10000, 100, 100],
        "k": [1200, 1300, 30, 15],
        "treated": [False, True] * 2,
        "site": list("aabb"),
    }
)


def grouped_and_long(name):
    rng = np.random.default_rng(0)
    frame = (
        BY_NAME[name]
        .simulate(60)
        .frame()
        .assign(n=rng.integers(1, 9, 60) ** 2, w=rng.integers(0, 3, 60))
    )
    frame["g"] = np.where(frame.n > 40, "few large", "many small")
    frame["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(60), "D")
    frame["y"] = rng.binomial(frame.n, 0.3 + 0.1 * np.tanh(frame.x1))
    long = frame.loc[frame.index.repeat(frame.n)]
    return frame, long.assign(y=long.groupby(level=0).cumcount() < long.y).reset_index()


def test_the_effect_is_that_on_the_people():
    res = qt.Logit.from_formula("k ~ treated * site", SITES, trials="n").fit()
    by_people = (20000 * 0.01 + 200 * -0.15) / 20200
    assert_allclose(res.avg_slopes("treated").estimate, by_people)
    assert_allclose(res.avg_slopes("treated", wts=False).estimate, (0.01 - 0.15) / 2)
    assert_allclose(res.avg_slopes("treated", SITES, wts="n").estimate, by_people)
    assert_allclose(res.avg_comparisons("treated", wts=[0, 0, 1, 2.5]).estimate, -0.15)
    assert_allclose(res.avg_predictions(wts=False).estimate, (SITES.k / SITES.n).mean())


@pytest.mark.parametrize("name", ["logit", "probit", "cloglog", "firth"])
def test_grouped_and_single_rows_agree(name):
    frame, long = grouped_and_long(name)
    terms = "x1 * x3 + g + I(day > '2020-02-01')"
    grouped = BY_NAME[name].from_formula(frame, terms, trials="n", freq_weights="w").fit()
    single = BY_NAME[name].from_formula(long, terms, freq_weights="w").fit()
    calls = [
        lambda r: r.avg_slopes(by="g"),
        lambda r: r.avg_slopes(newdata="mean"),
        lambda r: r.avg_comparisons(newdata="median", comparison="ratio"),
        lambda r: r.avg_predictions("x1"),
        lambda r: r.avg_predictions("day"),
        lambda r: r.get_prediction(average=True).summary_frame(),
        *(
            lambda r, at=at: r.get_margeff(at).summary_frame()
            for at in ("overall", "mean", "median")
        ),
    ]
    for call in calls:
        pd.testing.assert_frame_equal(call(grouped), call(single), rtol=1e-5, atol=1e-8)


def test_quartiles_are_those_of_the_repeated_rows():
    sample = BY_NAME["poisson"].simulate(41)
    frame = sample.frame().assign(
        w=np.random.default_rng(1).integers(0, 4, 41) * (1 + 5 * (sample.x[:, 1] > 0))
    )
    expected = np.quantile(np.repeat(frame.x1, frame.w), [0, 0.25, 0.5, 0.75, 1])
    for model in (
        sample.case.from_formula(frame, freq_weights="w"),
        sample.model(freq_weights=frame.w),
    ):
        assert_allclose(
            model.fit().avg_predictions("x1").contrast.astype(float), expected, rtol=1e-5
        )
    for scale in (1e-3, 7):
        res = sample.model(prob_weights=np.full(41, scale)).fit()
        assert_allclose(
            res.avg_predictions("x1").contrast.astype(float),
            frame.x1.quantile([0, 0.25, 0.5, 0.75, 1]),
            rtol=1e-5,
        )


def test_wts_by_name_or_value_and_on_partitions():
    import dask.dataframe as dd

    frame = (
        BY_NAME["poisson"]
        .simulate()
        .frame()
        .assign(w=np.arange(400) // 150 * 0.7, g=np.arange(400) % 2)
    )
    frame.loc[3, "x2"] = np.nan
    res = qt.Poisson.from_formula("y ~ x1 + x2", frame).fit()
    lazy = qt.Poisson.from_formula("y ~ x1 + x2", dd.from_pandas(frame, 3)).fit()
    expected = res.params["x1"] * np.average(res.predict(), weights=frame.w.drop(3))
    for fitted, wts in ((res, "w"), (res, frame.w), (res, frame.w.drop(3).to_numpy()), (lazy, "w")):
        assert_allclose(fitted.avg_slopes("x1", wts=wts).estimate, expected, rtol=1e-6)
        assert_allclose(fitted.get_margeff(wts=wts).margeff[0], expected, rtol=1e-6)
    pd.testing.assert_frame_equal(*(r.avg_slopes(by="g", wts="w") for r in (lazy, res)))


@pytest.mark.parametrize(
    ("wts", "message"),
    [
        ([1, 1, -1, 1], "-1 in row 2. Weights must not be negative"),
        ([1, np.nan, 1, 1], "missing in row 1"),
        ([0, 0, 0, 0], "0 in every row"),
        ([1, 2], "has 2 rows"),
        ("site", "wts"),
        ("N", "'n'"),
    ],
)
def test_bad_weights(wts, message):
    res = qt.Logit.from_formula("k ~ treated", SITES, trials="n").fit()
    with pytest.raises(qt.DataError, match=message):
        res.avg_slopes(wts=wts)
