"""Levels that the fit lacked. Expected values are predictions for levels that it had."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import quantal as qt
from quantal._effects import predictions
from tests.choices import markets
from tests.deploying.test_exports import reopened, table
from tests.storage.make_fixtures import FIXTURES, NEW

FRAME = table().assign(w=lambda f: 1 + 3 * (f.g == "b"))
ROWS = FRAME[:6]


def blend(res, name, weights=None, **options):
    weights = pd.Series(1, FRAME.index) if weights is None else weights
    shares = weights.groupby(FRAME[name]).sum() / weights.sum()
    each = (res.predict(ROWS.assign(**{name: k}), which="linear", **options) for k in shares.index)
    return sum(share * values for share, values in zip(shares, each, strict=True))


@pytest.mark.parametrize(
    ("terms", "base"),
    [
        ("g * x", "a"),
        ("C(g, Treatment('c')) * h", "c"),
        ("C(g, Sum):bs(u, df=3)", "a"),
        ("x | g + k", "a"),
    ],
)
@pytest.mark.parametrize("n_rows", [1, 6])
def test_each_choice(terms, base, n_rows):
    res = qt.Poisson.from_formula(f"y ~ {terms}", FRAME, freq_weights="w").fit()
    new = ROWS[:n_rows].assign(g="new")
    for model in res, reopened(res):
        assert model.predict(new, unseen="nan").isna().all()
        assert_allclose(model.predict(new, unseen="base"), res.predict(new.assign(g=base)))
        average = model.predict(new, which="linear", unseen="average")
        assert_allclose(average, blend(res, "g", FRAME.w)[:n_rows])
        with pytest.raises(qt.DataError, match=r'did not see.*unseen="nan"'):
            model.predict(new, unseen="raise")
        assert_allclose(model.predict(ROWS, unseen="average"), res.predict(ROWS))


def test_a_long_table_is_blended_in_blocks(monkeypatch):
    res = qt.MNLogit.from_formula("size ~ g * x", FRAME).fit()
    new = FRAME.assign(g=FRAME.g.replace("a", "new")).set_index(FRAME.index[::-1])
    whole = res.predict(new, unseen="average")
    monkeypatch.setattr(predictions, "_BLENDED_CELLS", 1000)
    pd.testing.assert_frame_equal(res.predict(new, unseen="average"), whole)


def test_a_new_group_of_a_random_intercept():
    frame = FRAME.assign(b=FRAME.x + np.sin(FRAME.firm) * 2 + np.cos(FRAME.index) > 0)
    res = qt.Logit.from_formula("b ~ u + (1 | firm)", frame).fit()
    new, is_new = ROWS.assign(firm=[0, 1, 2, 77, 78, 79]), np.arange(6) > 2
    own = res.predict(new.assign(firm=new.firm * ~is_new), re="fitted")
    for unseen, re in ("average", "marginal"), ("base", "zero"):
        expected = np.where(is_new, res.predict(new, re=re), own)
        assert_allclose(res.predict(new, re="fitted", unseen=unseen), expected)
    with pytest.warns(qt.UnseenLevelWarning):
        assert res.predict(new, re="fitted").isna().sum() == 3


def test_a_choice_model():
    trips = markets.trips(200)
    trips["kind"] = np.array(list("pqr"))[np.arange(len(trips)) * 7 % 11 % 3]
    res = qt.ConditionalLogit.from_formula("chosen ~ kind", trips, groups="trip").fit()
    new = trips[:12].assign(kind=lambda f: f.kind.replace("p", "new"))
    assert_allclose(res.predict(new, unseen="base"), res.predict(trips[:12]))
    shares = trips.kind.value_counts(normalize=True)
    utilities = res.predict(new, which="linear", unseen="average")[new.kind == "new"]
    assert_allclose(utilities, res.params.to_numpy() @ shares[["q", "r"]])


def test_partitions():
    dd = pytest.importorskip("dask.dataframe")
    frame = FRAME[["y", "x", "g"]]
    res = qt.Poisson.from_formula("y ~ x + g", dd.from_pandas(frame, 3)).fit()
    lazy = res.predict(
        dd.from_pandas(frame[:6].assign(g="new"), 2), which="linear", unseen="average"
    )
    assert_allclose(lazy.compute(), blend(res, "g"))


def test_an_old_file_has_no_counts():
    res, new = qt.load(FIXTURES / "v1" / "Logit.json"), NEW | {"g": ["a", "new"]}
    assert np.isfinite(res.predict(new, unseen="base")).all()
    with pytest.raises(qt.DataError, match="Fit and save it again"):
        res.predict(new, unseen="average")
    with pytest.raises(ValueError, match="unseen"):
        res.predict(new, unseen="mean")
