"""The marks in each picture."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import quantal as qt
from quantal import diagnostics, plots
from tests.cases import BY_NAME, flat


@pytest.fixture
def ax():
    axes = Figure().subplots()
    yield axes
    axes.figure.draw_without_rendering()


@pytest.fixture(scope="module")
def large():
    return BY_NAME["logit"].simulate(50_000).fit()


def test_calibration(large, ax):
    assert plots.calibration(large, ax=ax) is ax
    assert_allclose(
        ax.lines[1].get_xydata(), diagnostics.calibration(large)[["predicted", "observed"]]
    )


def test_thinned_roc_keeps_its_area(large, ax):
    x, y = plots.roc(large, ax).lines[1].get_data()
    assert len(x) <= 4000
    assert np.diff(x) @ (y[1:] + y[:-1]) / 2 == pytest.approx(diagnostics.roc(large).auc, abs=1e-4)


def test_heatmap(large, ax):
    marks = plots.heatmap_fit(large, seed=0, ax=ax).collections[0]
    assert_allclose(marks.get_array(), diagnostics.heatmap_fit(large, seed=0).points.pvalue)


def test_thinned_residuals_keep_the_largest(large, ax):
    rows, values = plots.residuals(large, ax=ax).collections[0].get_offsets().T
    assert len(rows) <= 4000
    assert_allclose(values, large.resid_dev[rows.astype(int)])
    assert np.abs(values).max() == np.abs(large.resid_dev).max()


def test_binned_residuals(large, ax):
    order = np.argsort(large.predict())
    points = plots.binned_residuals(large, 20, ax).collections[1].get_offsets()
    assert_allclose(points[:, 1], large.resid_response[order].reshape(20, -1).mean(axis=1))


def test_rootogram(ax):
    sample = BY_NAME["hurdle-nb2"].simulate()
    res = sample.fit()
    plots.rootogram(res, 6, ax)
    assert_allclose(
        [bar.get_height() ** 2 for bar in ax.patches], np.bincount(sample.y.astype(int))[:7]
    )
    assert_allclose(ax.lines[0].get_ydata() ** 2, res.predict(which="prob").sum(axis=0)[:7])


def test_predicted_curve(kind, ax):
    sample = kind.simulate()
    res = kind.from_formula(sample.frame()).fit()
    grid, curve = plots.predicted_curve(res, "x2", ax=ax).lines[0].get_data()
    x = np.tile(sample.x.mean(axis=0), (len(grid), 1))
    x[:, 2] = grid
    assert_allclose(curve, kind.mean(flat(res.params), x).reshape(len(grid), -1)[:, 0])


@pytest.mark.parametrize("what", ["fit", "margins", "slopes", "ratios"])
def test_coefficients(what, ax, anes):
    res = qt.Logit.from_formula(
        "vote ~ `$age$` + educ", anes.rename(columns={"age": "$age$"})
    ).fit()
    shown, expected = {
        "fit": (res, res.params[1:]),
        "margins": (res.get_margeff(), res.get_margeff().margeff),
        "slopes": (res.avg_slopes(), res.get_margeff().margeff),
        "ratios": (res.exp_params()[1:], np.exp(res.params[1:])),
    }[what]
    guide, points = plots.coefficients(shown, ax=ax).lines
    assert_allclose(points.get_xdata(), expected)
    assert guide.get_xdata()[0] == (what == "ratios")
    assert [label.get_text() for label in ax.get_yticklabels()] == [r"\$age\$", "educ"]


def test_convergence(large, ax):
    assert_allclose(
        plots.convergence(large, ax).lines[0].get_ydata(), [s.decrement for s in large.history]
    )


def test_compare_predictions(ax):
    sample = BY_NAME["ordered-logit"].simulate()
    a, b = sample.fit(), qt.MNLogit(sample.y, sample.x).fit()
    points = plots.compare_predictions(a, b, 2, ax).collections[0].get_offsets()
    assert_allclose(points, np.c_[a.predict()[:, 2], b.predict()[:, 2]])


def test_a_new_figure_is_made_if_none_is_given(large):
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    assert plots.convergence(large).figure is plt.gcf()
    plt.close()


@pytest.fixture(scope="module")
def stores():
    frame = BY_NAME["logit"].simulate(6000).frame()
    frame["store"] = [f"${i % 30}" for i in frame.index]
    frame.loc[frame.store == "$7", "y"] = 0
    with pytest.warns(qt.ConvergenceWarning):
        return qt.Logit.from_formula("y ~ x1 + x2", frame).fit_by("store")


@pytest.mark.parametrize("is_table", [False, True])
def test_volcano(stores, is_table, ax):
    plots.volcano(stores.table() if is_table else stores, "x1", 0.2, 2, ax)
    table = stores.table("x1").dropna()
    for marks, (_, own) in zip(ax.collections, table.groupby(table.p_adjusted < 0.2), strict=True):
        assert_allclose(marks.get_offsets(), np.c_[own.estimate, -np.log10(own.p_value)])
    strongest = table.nsmallest(2, "p_value").store
    assert [text.get_text() for text in ax.texts] == [f"\\{name}" for name in strongest]
    assert ax.get_title() == "29 tests of x1, in 30 fits"


def test_qq_of_a_large_scan_keeps_its_top(ax):
    g = np.random.default_rng(0).normal(size=(400, 20_000))
    table = BY_NAME["ols"].simulate(400).fit().scan(g)
    plots.qq(table, ax=ax)
    expected, heights = ax.collections[1].get_offsets().T
    assert len(heights) <= 4000
    assert_allclose(heights[:300], -np.log10(np.sort(table.p_value)[:300]))
    assert_allclose(expected[[0, -1]], [np.log10(40_000), 0], atol=1e-4)
    inflation = np.median(table.statistic**2) / 0.454936
    assert ax.get_title().endswith(f"inflation {inflation:.2f}")
    assert (
        sum(len(c.get_offsets()) for c in plots.volcano(table, ax=Figure().subplots()).collections)
        <= 4000
    )


def test_plots_of_many_fits_need_one_test_of_each(stores, large, ax):
    assert plots.qq(stores.test(["x1", "x2"]), ax=ax) is ax
    for tests in (stores, stores.table()):
        with pytest.raises(ValueError, match=r"Choose one parameter with term=.*'x2'"):
            plots.qq(tests)
    for tests in (large, stores.test("x1")):
        with pytest.raises(TypeError, match="takes many fits, or a frame with 'estimate'"):
            plots.volcano(tests)
