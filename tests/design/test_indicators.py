"""``i()`` in formulas, and the plot of an event study."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import quantal as qt
from tests.inference.references import DESIGNS, SAMPLE


def names(terms, data=SAMPLE):
    return qt.Poisson.from_formula(f"count ~ {terms}", data).exog_names[1:]


@pytest.fixture(scope="module")
def study():
    formula = "count ~ i(period, treated, ref=-1) | stratum + period"
    return qt.Poisson.from_formula(formula, SAMPLE).fit()


def test_against_fixest(study):
    assert study.params.to_dict() == pytest.approx(DESIGNS["study"], 1e-6)


def test_its_columns():
    assert names("i(arm)") == ["arm::b", "arm::c"]
    assert names("i(arm, x)") == ["arm::a:x", "arm::b:x", "arm::c:x"]
    assert names("x + i(arm, x, ref='b')") == ["x", "arm::a:x", "arm::c:x"]
    assert names("i(period, var=x > 0, ref=[-2, 0, 2])") == ["period::-1:x > 0", "period::1:x > 0"]
    days = SAMPLE.assign(**{"the day": pd.to_datetime(SAMPLE.treated, unit="D"), "a b": SAMPLE.x})
    assert names("i(`the day`, `a b`, ref='1970-01-02')", days) == ["the day::1970-01-01:a b"]


def test_the_callers_own_names_stay_theirs():
    i = 2
    res = qt.Poisson.from_formula("count ~ I(x**i) + i(period, ref=i)", SAMPLE).fit()
    assert f"period::{i}" not in res.params
    res.save(io.StringIO())

    i = np.square
    own = qt.Poisson.from_formula("count ~ i(x)", SAMPLE)
    assert_allclose(own.exog[:, 1], i(SAMPLE.x))


def test_it_is_saved_and_exported(study):
    study.save(file := io.StringIO())
    file.seek(0)
    loaded = qt.load(file)
    assert_allclose(loaded.predict(SAMPLE), study.predict())
    assert_allclose(loaded.scorer().predict(SAMPLE.iloc[5].to_dict()), study.predict()[5])


def test_the_plot(study):
    ax = qt.plots.event_study(study, ax=Figure().subplots())
    points, reference = ax.lines[-2:]
    assert_allclose(points.get_xydata(), np.column_stack([[-2, 0, 1, 2], study.params]))
    assert_allclose(reference.get_xydata(), [[-1, 0]])
    assert_allclose([s[:, 1] for s in ax.collections[0].get_segments()], study.conf_int())


@pytest.mark.parametrize(
    ("terms", "message"),
    [("i(period, ref=7)", "ref=7 is not among"), ("i(period, keep=1)", "Write i")],
)
def test_refusals(terms, message):
    with pytest.raises(qt.DataError, match=message):
        names(terms)
