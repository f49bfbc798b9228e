"""What the data do not determine is NaN; the rest is free of how the model was written."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import quantal as qt
from tests.cases import BY_NAME

pytestmark = [
    pytest.mark.grid,
    pytest.mark.filterwarnings("ignore:Dropped", "ignore:Some fitted probabilities"),
]


def not_estimable(call, *arguments, **options):
    with pytest.warns(qt.CollinearityWarning, match="Not estimable") as caught:
        result = call(*arguments, **options)
    assert len([w for w in caught if "negative" not in str(w.message)]) == 1
    return result


def with_empty_cell(case, n=900, seed=0):
    """No row has g = c and h = v. `listed` is a trait of the firm."""
    rng, frame = np.random.default_rng(seed), case.simulate(n, seed=seed).frame()
    frame["g"], frame["h"] = rng.choice(list("abc"), n), rng.choice(list("uv"), n)
    frame.loc[frame.g == "c", "h"] = "u"
    frame["firm"] = rng.choice(list("pqrs"), n)
    return frame.assign(listed=frame.firm.isin(["q", "s"]) * 1.0)


CELLS = pd.DataFrame({"g": list("aabbcc"), "h": list("uvuvuv"), "x1": 0.0})


@pytest.mark.parametrize("order", ["abc", "cab", "bca"])
@pytest.mark.parametrize("name", ["logit", "poisson", "ols"])
def test_an_empty_cell(name, order):
    frame = with_empty_cell(BY_NAME[name])
    means = frame.groupby(["g", "h"]).y.mean()
    res = (
        BY_NAME[name]
        .from_formula(frame.assign(g=pd.Categorical(frame.g, list(order))), "g * h")
        .fit()
    )
    assert_allclose(not_estimable(res.predict, CELLS), [*means, np.nan])
    assert_allclose(res.predict(frame), frame.groupby(["g", "h"]).y.transform("mean"))
    intervals = not_estimable(res.get_prediction, CELLS).summary_frame()
    assert_array_equal(intervals.isna().sum(axis=1) / intervals.shape[1], [0] * 5 + [1])
    assert np.isnan(not_estimable(res.get_prediction, CELLS, average=True).predicted).all()
    assert_allclose(res.get_prediction(CELLS[:5], average=True).predicted, means.mean())

    shares = frame.h.value_counts(normalize=True)
    effect = res.avg_comparisons({"g": ("a", "b")}).estimate
    assert_allclose(effect, ((means["b"] - means["a"]) * shares).sum())
    assert not_estimable(res.avg_comparisons, {"g": ("a", "c")}).estimate.isna().all()
    by_h = not_estimable(res.avg_comparisons, {"g": ("a", "c")}, by="h").estimate
    assert_allclose(by_h, [means["c", "u"] - means["a", "u"], np.nan])


@pytest.mark.parametrize("terms", ["listed + C(firm) + x1", "x1 + C(firm) + listed"])
def test_a_trait_of_the_firm(kind, terms):
    frame = with_empty_cell(kind)
    res, plain = (kind.from_formula(frame, t).fit() for t in (terms, "C(firm) + x1"))
    slopes = not_estimable(res.avg_slopes).set_index("term")
    assert slopes.loc[["listed"], "estimate":].isna().all(axis=None)
    assert_allclose(
        slopes.loc[["x1"], "estimate":], plain.avg_slopes("x1").loc[:, "estimate":], atol=1e-6
    )
    margins = not_estimable(res.get_margeff)
    assert np.isnan(margins.margeff[margins.names.index("listed")]).all()
    assert np.isfinite(margins.margeff_se[margins.names.index("x1")]).all()
    each = not_estimable(res.get_margeff, "all").margeff
    assert np.isnan(each[:, margins.names.index("listed")]).all()
    assert np.isfinite(each[:, margins.names.index("x1")]).all()

    name = next(name for name in res._fit.spec.parameters.names if "listed" in name)
    assert np.isnan(not_estimable(res.t_test, name).effect).all()
    assert np.isnan(not_estimable(res.wald_test, name).pvalue)
    table = not_estimable(res.wald_test_terms).table
    assert np.isnan(table.statistic["listed"])
    # What the firms add to `listed` is that q and s differ, or p and r.
    recoded = frame.assign(r=1.0 * (frame.firm == "r"), s=1.0 * (frame.firm == "s"))
    other = kind.from_formula(recoded, "listed + r + s + x1").fit()
    names = [n for n in other._fit.spec.parameters.names if n.split(":")[-1] in ("r", "s")]
    assert table.df_constraint["C(firm)"] == len(names)
    assert_allclose(table.statistic["C(firm)"], other.wald_test(names).statistic, rtol=1e-5)


def test_what_cancels_is_estimable():
    frame = with_empty_cell(BY_NAME["poisson"])
    means, pair = frame.groupby("firm").y.mean(), {"firm": ("q", "s")}
    # Unlisted rows cannot be at these firms, but the gap between the two is the same for all.
    linear = qt.OLS.from_formula("y ~ listed + firm", frame).fit()
    assert_allclose(linear.avg_comparisons(pair).estimate, means.s - means.q)
    assert_allclose(linear.t_test("firm[T.s] - firm[T.q]").effect, means.s - means.q)
    assert_allclose(linear.t_test("listed + firm[T.s]").effect, means.s - means.p)
    counts = qt.Poisson.from_formula("y ~ listed + firm", frame).fit()
    assert_allclose(counts.avg_comparisons(pair, comparison="ratio").estimate, means.s / means.q)
    assert not_estimable(counts.avg_comparisons, pair).estimate.isna().all()


@pytest.mark.parametrize("name", ["zip", "hurdle-nb2"])
def test_each_part_is_checked_apart(name):
    frame = with_empty_cell(BY_NAME[name], 3000)
    in_counts = BY_NAME[name].from_formula(frame, "g * h", "g").fit()
    assert np.isfinite(in_counts.predict(CELLS, which="prob-main")).all()
    assert not_estimable(in_counts.predict, CELLS, which="mean-main").isna().sum() == 1
    in_zeros = BY_NAME[name].from_formula(frame, "g", "g * h").fit()
    assert np.isfinite(in_zeros.predict(CELLS, which="mean-main")).all()
    assert not_estimable(in_zeros.predict, CELLS, which="prob-main").isna().sum() == 1


def test_a_hurdle_learns_nothing_of_counts_from_its_zeros():
    frame = with_empty_cell(BY_NAME["hurdle-poisson"])
    frame.loc[frame.g == "c", "y"] = 0
    res = qt.HurdlePoisson.from_formula("y ~ g | x1", frame).fit()
    assert_array_equal(not_estimable(res.predict).isna(), frame.g == "c")
    assert_array_equal(not_estimable(getattr, res, "resid_response").isna(), frame.g == "c")
    assert np.isfinite(res.predict(which="prob", y_values=[0])).all(axis=None)


def test_every_quantity_is_nan_in_the_empty_cell(case):
    res = case.from_formula(with_empty_cell(case, 1500), "x1 + g * h", "x1 + g * h")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        res = res.fit()
    for which in res._fit.spec.family.quantities:
        options = {"y_values": [1, 2]} if case.is_count and which in ("prob", "prob-base") else {}
        values = np.asarray(not_estimable(res.predict, CELLS, which=which, **options))
        assert np.isfinite(values[:5]).all()
        # The base's own predictor is 0, and the last cumulative probability 1.
        assert np.isfinite(values[5]).sum() == (
            which == "cumprob" or (which, case.kind) == ("linear", "multinomial")
        )


def test_one_row_in_many_is_enough():
    sample = BY_NAME["logit"].simulate(300_000)
    frame = sample.frame().assign(year=1e6 + sample.x[:, 1], twin=sample.x[:, 1])
    res = qt.Logit.from_formula("y ~ year + twin + x2", frame).fit()
    assert np.isfinite(res.avg_slopes("x2", frame).estimate).all()
    frame.loc[7, "twin"] += 1
    assert not_estimable(res.avg_slopes, "x2", frame).estimate.isna().all()
    assert np.flatnonzero(not_estimable(res.predict, frame).isna()).tolist() == [7]


def test_rounding_is_not_taken_for_a_gap():
    sample = BY_NAME["poisson"].simulate(3000)
    frame = sample.frame().assign(year=1990 + np.arange(3000) % 31, z=lambda f: 0.1 + f.x1 / 3)
    cubic = "x1 + year + I(year**2) + I(year**3)"
    res, plain = (qt.Poisson.from_formula(f"y ~ {t}", frame).fit() for t in (cubic + " + z", cubic))
    assert_allclose(res.avg_slopes("year").estimate, plain.avg_slopes("year").estimate, rtol=1e-4)
    assert_allclose(res.t_test("I(year ** 3)").effect, plain.params.iloc[-1], rtol=1e-6)
    assert np.isfinite(res.avg_comparisons({"year": 1e-7}).estimate).all()
    far = {"year": [2000, 2000], "x1": [3e11, 0.0], "z": [0.1 + 1e11, 0.2]}
    assert not_estimable(res.predict, far, which="linear").isna().tolist() == [False, True]


def test_an_effect_of_exactly_zero_is_estimable():
    x, z, y = np.array(np.meshgrid([9.0, 11], [0.1, 0.7, 0.8], [0.0, 1, 5])).reshape(3, -1)
    frame = pd.DataFrame({"x": x, "z": z, "w": 0.3 - z / 7, "y": y + 10 * z})
    for cls in (qt.OLS, qt.Poisson):
        res = cls.from_formula("y ~ x + z + w", frame).fit()
        assert_allclose(res.avg_slopes("x").estimate, 0, atol=1e-9)
        assert_allclose(not_estimable(res.get_margeff, "all").margeff[:, 0], 0, atol=1e-9)


def test_sparse_columns_and_partitions():
    import dask.dataframe as dd

    frame = with_empty_cell(BY_NAME["logit"])
    dummies = np.c_[np.ones(len(frame)), pd.get_dummies(frame.g)]
    res = qt.Logit(frame.y, scipy.sparse.csr_array(dummies)).fit()
    new = np.array([[1, 0, 1, 0], [1, 0, 0, 0.0]])
    assert_allclose(not_estimable(res.predict, new), [frame.y[frame.g == "b"].mean(), np.nan])
    lazy, eager = (
        not_estimable(qt.Logit.from_formula("y ~ g * h", data).fit().avg_slopes)
        for data in (dd.from_pandas(frame, 3), frame)
    )
    assert lazy.estimate.isna().tolist() == [False, True, True]
    pd.testing.assert_frame_equal(lazy, eager)


def test_a_loaded_model_checks_too(kind, tmp_path):
    res = kind.from_formula(with_empty_cell(kind), "x1 + g * h").fit()
    res.save(tmp_path / "model.json")
    loaded = qt.load(tmp_path / "model.json")
    assert_array_equal(not_estimable(loaded.predict, CELLS), not_estimable(res.predict, CELLS))
    pd.testing.assert_frame_equal(
        *(not_estimable(r.avg_slopes, "g", CELLS[:5]) for r in (loaded, res))
    )


def test_a_file_of_version_1_says_what_it_cannot_check(tmp_path):
    res = qt.load(Path(__file__).parents[1] / "storage" / "first_release_aliased.json")
    res.save(tmp_path / "again.json")
    for loaded in (res, qt.load(tmp_path / "again.json")):
        with pytest.warns(qt.CollinearityWarning, match="cannot check.*'g.T.c.:h.T.v.'"):
            assert_allclose(loaded.predict(CELLS)[[1, 5]], [2.25, 1.25 * 2.25 / 2.0])
        with pytest.warns(qt.CollinearityWarning, match="cannot check"):
            loaded.avg_slopes(newdata=CELLS)


def test_an_arm_that_lacks_a_level_has_no_treatment_effect():
    frame = with_empty_cell(BY_NAME["ols"])
    frame["t"] = (frame.h == "v") * 1
    with pytest.raises(qt.DataError, match="not estimable"):
        qt.causal.ate(frame, "y", "t ~ x1", outcome_model="g")


def test_an_estimator_gives_a_number_and_warns():
    sample = BY_NAME["logit"].simulate()
    fitted = qt.sklearn.LogitClassifier().fit(sample.x[:, [1, 1]], sample.y)
    with pytest.warns(qt.CollinearityWarning, match="1 rows are not estimable"):
        assert np.isfinite(fitted.predict_proba([[1.0, 1.0], [1.0, 0.0]])).all()


def answers(res, new, unit):
    """Predictions, effects and tests, in an order and units that do not depend on the model."""
    found = [res.llf, res.llr_pvalue, res.predict(new), res.get_prediction(new).se]
    for name in ("x1", "x2", "listed"):
        slopes = res.avg_slopes(name)[["estimate", "std_error"]]
        found.append(slopes * (unit if name == "x2" else 1))
    for pair in ({"g": ("a", "b")}, {"g": ("a", "c")}, {"h": ("u", "v")}, {"firm": ("q", "s")}):
        found.append(res.avg_comparisons(pair, by="side")[["estimate", "std_error"]])
    found.append(res.avg_predictions({"g": list("abc")})[["estimate", "std_error"]])
    table = res.wald_test_terms().table.rename({"h:g": "g:h"})
    # A main effect's test is at the other factor's base level, and so is another hypothesis.
    found.append(table.loc[[t for t in ("x1", "x2", "listed", "firm", "g:h") if t in table.index]])
    return [np.asarray(values, dtype=float) for values in found]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("is_deficient", [False, True])
def test_order_origin_and_units_change_nothing(case, is_deficient, seed):
    frame, rng = with_empty_cell(case, 1500, seed), np.random.default_rng(seed)
    if not is_deficient:
        frame = frame.assign(h=rng.choice(list("uv"), 1500), listed=1.0 * (rng.random(1500) < 0.5))
    frame["side"] = frame.h == "v"
    new = pd.concat([frame[:8], frame[:8].assign(g="c", h="v"), frame[:8].assign(listed=1.0)])
    terms, unit, origin = ["x1", "x2", "listed", "firm", "g * h"], 10 ** rng.uniform(-6, 6), 1e4

    def moved(data):
        levels = {"g": "cba" if seed else "bca", "h": "vu", "firm": "spqr"}
        coded = {name: pd.Categorical(data[name], list(order)) for name, order in levels.items()}
        return data.assign(x1=data.x1 + origin, x2=(data.x2 - origin) * unit, **coded)

    reordered = " + ".join(terms[::-1]).replace("g * h", "h * g")
    shuffled = moved(frame).sample(frac=1, random_state=seed)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Not estimable")
        options = {"cov_type": "HC1" if seed else None}
        first = case.from_formula(frame, " + ".join(terms), "listed + firm").fit(**options)
        second = case.from_formula(shuffled, reordered, "firm + listed").fit(**options)
        expected, found = answers(first, new, 1), answers(second, moved(new), unit)
    assert np.isnan(expected[2]).any() == is_deficient
    assert np.isfinite(expected[4]).all()
    for a, b in zip(found, expected, strict=True):
        assert_allclose(a, b, rtol=2e-5, atol=1e-8)
