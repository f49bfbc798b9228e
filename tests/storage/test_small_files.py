"""What a file holds, and what it may be written to."""

import gzip
import io
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import quantal as qt
from tests.deploying.test_exports import reopened, table
from tests.storage.make_fixtures import NEW, fitted

FRAME = table()
RES = qt.Poisson.from_formula("y ~ x + g", FRAME).fit()


def size_of(res, **options):
    res.save(file := io.BytesIO(), **options)
    return file.tell()


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1"])
def test_one_triangle_exactly(cov_type):
    frame = table(12_000).assign(
        zip=lambda f: "z" + (f.index % 600).astype(str), year=lambda f: 2000 + f.k
    )
    res = qt.Poisson.from_formula("y ~ year + I(year**2) + zip", frame).fit(cov_type=cov_type)
    triangle, bare = 602 * 603 // 2 * 8 * 4 / 3, size_of(res, covariance=False)
    assert bare < 400 * 602
    assert triangle < size_of(res) < triangle + 1.2 * bare
    loaded = reopened(res)
    assert_array_equal(loaded.cov_params(), res.cov_params())
    assert str(loaded.summary()) == str(res.summary())


def test_a_dense_transform_is_left_out_too():
    rng = np.random.default_rng(0)
    x = np.c_[np.ones(2000), 1e5 + rng.normal(size=(2000, 300))]
    res = qt.OLS(rng.normal(size=2000), x).fit()
    assert size_of(res, covariance=False) < 400 * 301
    assert_allclose(reopened(res, covariance=False).predict(x), res.predict(), atol=1e-9)


@pytest.mark.filterwarnings("ignore")
def test_a_singular_covariance_keeps_its_gaps():
    model = qt.OLS.from_formula("u ~ 0 + C(firm) + x:h", FRAME)
    res = model.fit(cov_type="cluster", cov_kwds={"groups": "g"})
    assert str(reopened(reopened(res)).summary()) == str(res.summary())


def test_without_its_covariance(kind):
    res = fitted(kind)
    loaded = reopened(reopened(res, covariance=False))
    assert type(loaded) is type(res)
    assert_array_equal(loaded.predict(NEW), res.predict(NEW))
    assert_array_equal(loaded.params, res.params)
    assert np.isnan(np.r_[loaded.bse, loaded.pvalues]).all()
    assert (loaded.llf, loaded.aic) == (res.llf, res.aic)
    assert "covariance=False" in " ".join(str(loaded.summary()).split())
    with pytest.warns(UserWarning, match="covariance=False"):
        slopes = loaded.avg_slopes("x1", newdata=NEW)
    assert_allclose(slopes.estimate, res.avg_slopes("x1", newdata=NEW).estimate)
    assert slopes.std_error.isna().all()


def test_file_objects(tmp_path):
    class Slow(io.RawIOBase):
        content = b""

        def write(self, data):
            self.content += bytes(data[:100])
            return min(len(data), 100)

    RES.save(slow := Slow())
    RES.save(text := io.StringIO())
    assert slow.content.decode() == text.getvalue()
    with pytest.raises(qt.DataError, match=r"seek\(0\)"):
        qt.load(text)
    for opener, mode in (open, "b"), (open, "t"), (gzip.open, "b"), (gzip.open, "t"):
        with opener(tmp_path / "m", "w" + mode) as file:
            RES.save(file)
        with opener(tmp_path / "m", "r" + mode) as file:
            assert str(qt.load(file).summary()) == str(RES.summary())
            assert not file.closed
    with pytest.raises(TypeError, match="a path or an open file"):
        RES.save(3)


def test_bins():
    import pandas

    edges = np.linspace(0, 6, 4)
    assert pandas.cut(FRAME.u, edges).notna().all()
    res = qt.Poisson.from_formula("y ~ pandas.cut(u, edges)", FRAME).fit()
    assert reopened(res).predict(FRAME).equals(res.predict(FRAME))
    assert reopened(res).predict(pd.DataFrame({"u": [7.0, 1.0]})).isna().tolist() == [True, False]
    with pytest.raises(ValueError, match="bins are not a fixed list"):
        reopened(qt.Poisson.from_formula("y ~ pd.cut(u, 3)", FRAME).fit())


@pytest.mark.parametrize("key", ["float64", "places"])
def test_damaged_bytes(key):
    frame = FRAME.assign(zip="z" + (FRAME.index % 60).astype(str))
    qt.Poisson.from_formula("y ~ zip", frame).fit().save(file := io.StringIO())
    data = json.loads(file.getvalue())
    data["covariance"]["triangle"][key] = data["covariance"]["triangle"]["float64"][:-32]
    with pytest.raises(qt.DataError, match="damaged"):
        qt.load(io.StringIO(json.dumps(data)))
