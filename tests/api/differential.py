"""Running the same source under statsmodels and under Quantal, and comparing what it gives."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import statsmodels.api
import statsmodels.formula.api
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col
from statsmodels.miscmodels.ordinal_model import OrderedModel

import quantal.api
import quantal.formula.api

THEIRS = {
    "sm": statsmodels.api,
    "smf": statsmodels.formula.api,
    "OrderedModel": OrderedModel,
    "summary_col": summary_col,
}
OURS = {
    "sm": quantal.api,
    "smf": quantal.formula.api,
    "OrderedModel": quantal.api.OrderedModel,
    "summary_col": quantal.api.summary_col,
}


@cache
def table():
    rng, n = np.random.default_rng(0), 300
    d = pd.DataFrame({"x": rng.normal(size=n), "z": rng.uniform(1, 3, n)}, np.arange(n) * 2 + 5)
    d["g"], d["h"] = rng.choice(list("abc"), n), rng.choice(["u", "v"], n)
    d["k"], d["b"], d["cl"] = (
        rng.integers(1, 5, n) * 10,
        rng.random(n) < 0.4,
        rng.integers(0, 25, n),
    )
    d["w"], d["f"], d["t"] = rng.uniform(0.5, 2, n), rng.integers(1, 4, n), rng.integers(2, 9, n)
    d["y"] = 1 * (rng.logistic(size=n) < d.x - 0.3)
    d["c"] = rng.poisson(np.exp(1 + d.x / 3) * rng.gamma(2, 0.5, n))
    d["zi"], d["pos"] = d.c * (rng.random(n) < 0.7), d.c + (d.c == 0) * 3
    d["m"] = np.digitize(d.x + rng.logistic(size=n), [-1, 0, 1]) + 1
    d["s"] = rng.binomial(d.t, 1 / (1 + np.exp(-d.x / 2)))
    d["r"], d["yes"] = d.x + rng.normal(size=n), np.where(d.y, "Yes", "No")
    d["gap"], d["my z"] = d.z.where(rng.random(n) > 0.1), d.z
    return d


def namespace(library):
    d = table().copy()
    X = library["sm"].add_constant(d[["x", "z"]])
    # statsmodels' optimisers stop short unless they are pressed.
    tight = {"method": "bfgs", "gtol": 1e-9, "maxiter": 5000, "disp": 0}
    return library | {
        "np": np,
        "pd": pd,
        "d": d,
        "X": X,
        "new": d[3:9],
        "XN": X[3:9],
        "TIGHT": tight,
    }


def assert_same(ours, theirs, what, rtol):
    """In type, labels, shape and value."""
    if isinstance(theirs, pd.Series | pd.DataFrame):
        assert isinstance(ours, type(theirs)), f"{what}: {type(ours)}"
        assert [list(axis) for axis in ours.axes] == [list(axis) for axis in theirs.axes], what
        assert ours.index.names == theirs.index.names, what
        if isinstance(theirs, pd.DataFrame):
            for j in range(theirs.shape[1]):
                assert_same(ours.iloc[:, j].to_numpy(), theirs.iloc[:, j].to_numpy(), what, rtol)
            return
        ours, theirs = ours.to_numpy(), theirs.to_numpy()
    if isinstance(theirs, list | tuple):
        assert isinstance(ours, list | tuple), f"{what}: {type(ours)}"
        assert len(ours) == len(theirs), what
        for a, b in zip(ours, theirs, strict=True):
            assert_same(a, b, what, rtol)
    elif np.asarray(theirs).dtype.kind in "OUS":
        assert np.array_equal(ours, theirs), f"{what}: {ours} for {theirs}"
    else:
        assert isinstance(ours, np.ndarray) == isinstance(theirs, np.ndarray), (
            f"{what}: {type(ours)}"
        )
        assert not isinstance(ours, pd.Series | pd.DataFrame), what
        assert np.shape(ours) == np.shape(theirs), f"{what}: {np.shape(ours)}"
        assert_allclose(
            np.asarray(ours, float), np.asarray(theirs, float), rtol, rtol / 10, err_msg=what
        )


def compare(source, expressions, rtol=2e-5):
    """Run `source`, which defines ``res``, and then each expression; ``.name`` is ``res.name``."""
    ours, theirs, faults = namespace(OURS), namespace(THEIRS), []
    exec(source, ours)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        exec(source, theirs)
    for text in expressions:
        code = "res" + text if text.startswith(".") else text
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                expected = eval(code, theirs)
            assert_same(eval(code, ours), expected, text, rtol)
        except Exception as error:
            faults.append(f"{text} -> {type(error).__name__} {' '.join(str(error).split())[:300]}")
    assert not faults, "\n".join(faults)
