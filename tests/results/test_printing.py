"""What reaches the reader: in a narrow terminal, a notebook and a spreadsheet."""

import csv
import io
import pickle
import re

import numpy as np
import pandas as pd
import pytest

import quantal as qt
from tests.cases import BY_NAME


def test_effects_show_every_number_at_80_columns(anes, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    res = qt.MNLogit.from_formula("PID ~ selfLR + age", anes).fit()
    for frame in (res.avg_slopes(), res.avg_slopes(by="vote").head(), res.summary_frame()):
        with pd.option_context("display.max_columns", 0):
            text = str(frame)
        assert isinstance(frame, pd.DataFrame)
        assert set(frame.columns) <= set(text.split())
        assert any(f"{frame.estimate.iloc[0]:#.{digits}g}" in text for digits in (3, 4))
        assert max(map(len, text.splitlines())) <= 80
        pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(frame)), frame)


def test_a_small_slope_keeps_its_digits():
    x = np.arange(6.0) * 1e5
    res = qt.OLS(1.792e-05 * x + [0.1, -0.1, 0, 0, -0.1, 0.1], qt.add_constant(x)).fit()
    assert "1.792e-05***" in str(qt.summary_col(res, stars=True))
    assert "0.0000***" in str(qt.summary_col(res, "%.4f", stars=True))


def test_a_spreadsheet_runs_nothing():
    sample = BY_NAME["ordered-logit"].simulate(width=5)
    names = ["=SUM(A1)", "+1", "-2+3", " @x"]
    y = pd.Series(sample.y.astype(int) - 1, name="=y")
    res = qt.OrderedLogit(y, pd.DataFrame(sample.x[:, 1:], columns=names)).fit()
    for report in (
        res.summary(),
        qt.summary_col(res, model_names=["=m"]),
        res.get_margeff().summary(),
    ):
        cells = [cell for row in csv.reader(io.StringIO(report.as_csv())) for cell in row]
        assert {"'" + name for name in names} <= set(cells)
        signed = [cell for cell in cells if re.match(r"\s*[-+=@]", cell)]
        assert signed
        assert all(float(cell) < 0 for cell in signed)


@pytest.mark.parametrize("name", ["ordered-model", "zinb2", "hurdle-poisson", "multinomial"])
def test_a_summary_is_one_grid(name):
    frame = BY_NAME[name].simulate().frame().assign(income_in_euros=lambda f: f.x2 * 1e5)
    summary = BY_NAME[name].from_formula(frame, "x1 + income_in_euros").fit().summary()
    headers = [line for line in str(summary).splitlines() if "std err" in line]
    assert len(headers) == len(summary.tables) - 1
    assert len({line[line.index("coef") :] + str(line.index("coef")) for line in headers}) == 1
    assert (
        len({tuple(re.findall(r"width: (\d+)", t.as_html())[:7]) for t in summary.tables[1:]}) == 1
    )


@pytest.mark.parametrize(
    "method", ["avg_slopes", "avg_comparisons", "avg_predictions", "predict", "get_prediction"]
)
def test_an_unknown_argument_is_named_beside_the_known(method):
    res = BY_NAME["zip"].simulate().fit()
    with pytest.raises(
        TypeError, match=rf"{method}\(\) takes no argument 'slope'.*'exposure'.*'exog_infl'"
    ):
        getattr(res, method)(slope="eyex")


def test_a_model_says_what_it_is(anes):
    model = qt.Logit.from_formula("vote ~ age", anes)
    assert repr(model) == "<Logit model: vote ~ age, 944 observations, 2 parameters>"
    assert repr(qt.OLS(anes.age, anes[["educ"]])) == "<OLS model: 944 observations, 1 parameter>"
