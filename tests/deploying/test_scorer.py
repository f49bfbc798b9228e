"""The scorer's own promises, and lists of dicts."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import quantal as qt
from quantal._results import scorer as module
from tests.deploying.engines import records
from tests.deploying.test_exports import reopened, table, with_gaps
from tests.storage.make_fixtures import FIXTURES, NEW

FRAME = table()
RES = qt.Logit.from_formula("b ~ np.log(u) + bs(x, df=4) + g * k", FRAME).fit()
ROWS = records(FRAME[:40])


def test_each_form_of_input():
    scorer, expected = RES.scorer(), RES.predict(FRAME[:40])
    assert type(scorer.predict(ROWS[0])) is float
    assert_allclose(scorer.predict(FRAME.iloc[0].to_dict()), expected[0], 1e-12)
    for rows in ROWS, FRAME[:40], FRAME[:40].to_dict("list"):
        assert_allclose(scorer.predict(rows), expected, 1e-12)
    assert scorer.predict([]).shape == (0,)
    several = qt.OrderedLogit.from_formula("size ~ x", FRAME).fit().scorer()
    assert several.labels == ("small", "medium", "large")
    assert (several.predict(ROWS[0]).shape, several.predict(ROWS).shape) == ((3,), (40, 3))


def test_plain_rows_never_reach_predict(monkeypatch):
    monkeypatch.delattr(module, "predict_anywhere")
    rows = records(with_gaps(FRAME[:40]).assign(g=lambda f: f.g.replace("a", "new")))
    for unseen in "nan", "base", "average":
        assert np.isnan(RES.scorer(unseen=unseen).predict(rows)[:4]).all()


def test_the_others_get_its_warnings_and_errors():
    scorer, row = RES.scorer(), ROWS[0]
    for change, message in ({"g": "new"}, "did not see"), ({"x": "1.5"}, "text|could not be"):
        with pytest.raises(qt.DataError, match=message):
            scorer.predict(row | change)
    with pytest.raises(qt.DataError, match="no column 'u'"):
        scorer.predict({key: value for key, value in row.items() if key != "u"})
    with pytest.warns(UserWarning, match="is infinite"):
        assert np.isnan(scorer.predict(row | {"u": 0}))
    with pytest.warns(UserWarning, match=r"bs\(\) was fitted from"):
        assert 0 <= scorer.predict(row | {"x": 9}) <= 1


def test_a_formula_that_cannot_be_compiled_is_still_scored():
    res = qt.Poisson.from_formula("y ~ np.hypot(x, u) + I(day.dt.month)", FRAME).fit()
    scorer = res.scorer()
    assert "not compiled" in repr(scorer)
    assert_allclose(scorer.predict(ROWS[3]), res.predict()[3])


def test_it_pickles_small_and_serves_several_threads():
    frame = table(20_000).assign(zip=lambda f: "z" + (f.index % 300).astype(str))
    res = qt.Poisson.from_formula("y ~ x + zip", frame).fit(cov_type="HC1")
    pickled = pickle.dumps(res.scorer(unseen="average"))
    assert len(pickled) < 100_000
    scorer, rows = pickle.loads(pickled), records(frame[:2000])
    with ThreadPoolExecutor(4) as pool:
        assert_allclose(list(pool.map(scorer.predict, rows)), res.predict()[:2000], 1e-12)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("file", sorted(FIXTURES.glob("v[1-3]/*.json")), ids=str)
def test_files_of_every_release(file):
    res = qt.load(file)
    rows = [dict(zip(NEW, values, strict=True)) for values in zip(*NEW.values(), strict=True)]
    scorer = res.scorer()
    assert "not compiled" not in repr(scorer)
    assert_allclose(scorer.predict(rows), res.predict(NEW), 1e-10)


def test_lists_of_dicts_stand_for_tables():
    rows, formula = records(FRAME), "y ~ x + g + size + b + C(day)"
    plain = FRAME.astype({"size": str})
    res, same = (qt.Poisson.from_formula(formula, data).fit() for data in (rows, plain))
    assert_array_equal(res.params, same.params)
    assert_array_equal(reopened(res).predict(rows[:5]), same.predict(plain[:5]))
    assert res.avg_slopes("x", newdata=rows).equals(same.avg_slopes("x", newdata=plain))
    lacking = [rows[0], {key: value for key, value in rows[1].items() if key != "x"}]
    assert res.predict(lacking).isna().tolist() == [False, True]

    columns = records(FRAME[["x", "u"]])
    by_name = qt.Poisson(FRAME.y, qt.add_constant(columns)).fit()
    assert list(qt.Poisson(FRAME.y, columns).fit().params.index) == ["x", "u"]
    assert_allclose(
        by_name.predict([{"u": 2, "const": 1, "x": 0}]), np.exp(by_name.params @ [1, 0, 2])
    )
    with pytest.raises(qt.DataError, match="row 1 is a list"):
        res.predict([rows[0], [1, 2]])
