"""Whatever is asked after a caller has changed an array is as it would have been, or is refused."""

import inspect
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import quantal as qt
import quantal.api as sm
from quantal._inference import seal
from tests.embedding.test_generic import Plain

pytestmark = pytest.mark.grid

N = 240


def arrays():
    rng = np.random.default_rng(0)
    x, firm = np.c_[np.ones(N), rng.normal(size=(N, 2))], np.arange(N) // 12
    eta = x[:, 1] / 2 + rng.normal(size=N // 12)[firm] / 2
    return {
        "x": x, "firm": firm, "y": 1.0 * (eta > rng.logistic(size=N)), "offset": x[:, 2] ** 2 / 9,
        "count": 1.0 * rng.negative_binomial(2, 2 / (2 + np.exp(eta))), "w": 1.0 + firm % 3,
        "chosen": 1.0 * (np.arange(N) % 12 == rng.integers(0, 12, N // 12)[firm]),
        "z": rng.uniform(1, 2, N),
    }  # fmt: skip


def shared_table(a):
    return pl.DataFrame({name: a[name] for name in ("y", "z", "offset")})


FITS = {
    "logit": lambda a: qt.Logit(a["y"], a["x"], offset=a["offset"], freq_weights=a["w"]).fit(),
    "firth": lambda a: qt.FirthLogit(a["y"], a["x"]).fit(),
    "ols": lambda a: qt.OLS(a["count"], a["x"]).fit(),
    "no_intercept": lambda a: qt.Poisson(a["count"], a["x"][:, 1:]).fit(cov_type="HC1"),
    "hurdle": lambda a: qt.HurdlePoisson(a["count"], a["x"], a["x"][:, :2]).fit(),
    "ordered": lambda a: qt.OrderedLogit(a["count"].clip(max=2), a["x"][:, 1:]).fit(),
    "absorbed": lambda a: qt.Logit(a["y"], a["x"][:, 1:], absorb=a["firm"]).fit(),
    "random": lambda a: qt.Poisson(a["count"], a["x"], random_intercept=a["firm"]).fit(),
    "choice": lambda a: qt.ConditionalLogit(a["chosen"], a["x"][:, 1:], groups=a["firm"]).fit(),
    "prior": lambda a: qt.Logit(a["y"], a["x"]).fit(prior=qt.priors.Normal()),
    "path": lambda a: qt.Logit(a["y"], a["x"]).fit_path(n_lambdas=3),
    "lasso": lambda a: qt.Logit(a["y"], a["x"]).fit_path(lambdas=[0.01]).at(0.01),
    "custom": lambda a: Plain(a["y"], a["x"]).fit(),
    "formula": lambda a: qt.Logit.from_formula("y ~ np.log(z) + offset", shared_table(a)).fit(),
    "glm": lambda a: sm.GLM(a["count"], a["x"], sm.families.Poisson(), freq_weights=a["w"]).fit(),
    "wls": lambda a: sm.WLS(a["count"], a["x"], a["w"]).fit(),
    "api_logit": lambda a: sm.Logit(a["y"], a["x"]).fit(disp=0),
}
CALLS = {
    "with_cov": lambda res: res.with_cov("HC0").bse,
    "profile": lambda res: res.conf_int(method="profile"),
    "bootstrap": lambda res: res.bootstrap(3, seed=0).samples,
    "simulate": lambda res: res.simulate(seed=0),
    "at": lambda res: res.at(0.0123).params,
    "get_margeff": lambda res: res.get_margeff().margeff,
    "get_prediction": lambda res: res.get_prediction().summary_frame(),
    "get_influence": lambda res: res.get_influence().summary_frame(),
    "bias_corrected": lambda res: res.bias_corrected().params,
    **{
        name: getattr(qt.diagnostics, name)
        for name in ("roc", "influence", "overdispersion", "separation", "pearson_gof")
    },
}


def comparable(value):
    if isinstance(value, np.ndarray | pd.Series | pd.DataFrame):
        return np.asarray(value).tolist().__repr__()
    text = str(value)
    return None if " at 0x" in text else [s for s in text.splitlines() if "Time:" not in s]


def answer(res, name):
    try:
        value = CALLS[name](res) if name in CALLS else getattr(res, name)
        return comparable(value() if inspect.ismethod(value) else value)
    except Exception as error:
        return "refused" if "has changed since the fit" in str(error) else type(error)


def one_cell(a):
    a["x"][7, 1] += 1
    a["z"][7] += 1


def outcomes(a):
    for name in ("y", "count", "chosen"):
        a[name][:] = a[name][::-1].copy()
        a[name][:12] = a[name][12:24]


def the_rest(a):
    a["w"][3], a["offset"][3], a["firm"][:12] = 9, 2, 1


@pytest.mark.parametrize("change", [one_cell, outcomes, the_rest])
@pytest.mark.parametrize("name", FITS)
@pytest.mark.parametrize("few_cells", [0, 1 << 13])
@pytest.mark.thorough
def test_every_attribute_and_method(name, change, few_cells, monkeypatch):
    monkeypatch.setattr(seal, "_FEW_CELLS", few_cells)
    with warnings.catch_warnings(action="ignore"):
        expected, wrong = FITS[name](arrays()), []
        public = {n for n in dir(expected) if n[0] != "_"} - {"remove_data", "model"}
        for wanted in sorted(public | CALLS.keys()):
            res = FITS[name](given := arrays())
            change(given)
            right = answer(expected, wanted)
            assert right != "refused"
            wrong += [wanted] * (answer(res, wanted) not in ("refused", right))
    assert not wrong


@pytest.mark.parametrize("n", [N, 100_000])
def test_a_design_can_be_reused_for_the_next_fit(n, tmp_path):
    rng = np.random.default_rng(0)
    x, y = np.c_[np.ones(n), rng.normal(size=n)], rng.integers(0, 2, n)
    res, expected = (qt.Logit(y, design).fit() for design in (x, x.copy()))
    x[:, 1] = y
    assert_allclose([res.llnull, res.llr_pvalue], [expected.llnull, expected.llr_pvalue])
    res.save(tmp_path / "model.json")
    assert_allclose(res.predict([[1, 2]]), expected.predict([[1, 2]]))
    with pytest.raises(qt.DataError, match=r"exog has changed since the fit.*Fit a copy"):
        res.predict()
