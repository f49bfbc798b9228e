"""Other libraries, from the same arrays to their estimates, in Quantal's order of parameters.

Each computes standard errors if it can. Tolerances are the loosest that bring it near the maximum.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from benchmarks.problems import Data


def statsmodels_fit(name: str, data: Data, method: str = "newton") -> Any:
    import statsmodels.api as sm
    from statsmodels.miscmodels.ordinal_model import OrderedModel

    cls = partial(OrderedModel, distr="logit") if name == "OrderedLogit" else getattr(sm, name)
    model = cls(*(part for part in data if part is not None))
    return model.fit(method=method, maxiter=500, disp=0)


def statsmodels(name: str, data: Data, method: str = "newton") -> np.ndarray:
    res = statsmodels_fit(name, data, method)
    assert res.bse.size
    if name == "OrderedLogit":
        cuts = res.model.transform_threshold_params(res.params)[1:-1]
        return np.r_[res.params[: data.x.shape[1]], cuts]
    return np.ravel(res.params, order="F")


def scikit_learn(kind: str, solver: str, data: Data) -> np.ndarray:
    from sklearn.linear_model import LogisticRegression, PoissonRegressor

    options = {"solver": solver, "fit_intercept": False, "tol": 1e-6, "max_iter": 500}
    model = (
        PoissonRegressor(alpha=0, **options)
        if kind == "poisson"
        else LogisticRegression(C=np.inf, **options)
    )
    coefficients = model.fit(data.x, data.y).coef_
    return np.ravel(coefficients[1:] - coefficients[0] if kind == "multinomial" else coefficients)


def glum(family: str, data: Data) -> np.ndarray:
    from glum import GeneralizedLinearRegressor

    model = GeneralizedLinearRegressor(
        family=family, alpha=0, fit_intercept=False, solver="irls-ls"
    )
    model.fit(data.x, data.y)
    model.std_errors(data.x, data.y, robust=False, expected_information=True, dispersion=1)
    return model.coef_


def rustystats(family: str, data: Data) -> np.ndarray:
    import polars as pl
    import rustystats as rs

    columns = {f"x{j}": data.x[:, j] for j in range(1, data.x.shape[1])}
    terms, frame = (
        {name: {"type": "linear"} for name in columns},
        pl.DataFrame(columns | {"y": data.y}),
    )
    options = {"theta": "estimate"} if family == "negbinomial" else {}
    res = rs.glm_dict("y", terms, frame, family=family, **options).fit()
    assert len(res.bse())
    return np.asarray(res.params)


def firthmodels(data: Data) -> np.ndarray:
    from firthmodels import FirthLogisticRegression

    return FirthLogisticRegression(fit_intercept=False).fit(data.x, data.y).coef_


def _glm(family: str, name: str) -> dict[str, Callable[[Data], np.ndarray]]:
    return {
        "glum": partial(glum, family),
        "scikit-learn, Newton*": partial(scikit_learn, family, "newton-cholesky"),
        "scikit-learn, L-BFGS*": partial(scikit_learn, family, "lbfgs"),
        "rustystats": partial(rustystats, family),
        "statsmodels": partial(statsmodels, name),
    }


# A star marks a peer that gives no standard errors.
PEERS: dict[str, dict[str, Callable[[Data], np.ndarray]]] = {
    "Logit": _glm("binomial", "Logit"),
    "Poisson": _glm("poisson", "Poisson"),
    "Probit": {"statsmodels": partial(statsmodels, "Probit")},
    "NB2": {
        "rustystats": partial(rustystats, "negbinomial"),
        "statsmodels": partial(statsmodels, "NegativeBinomial"),
    },
    "MNLogit": {
        "scikit-learn, Newton*": partial(scikit_learn, "multinomial", "newton-cholesky"),
        "scikit-learn, L-BFGS*": partial(scikit_learn, "multinomial", "lbfgs"),
        "statsmodels": partial(statsmodels, "MNLogit"),
    },
    "OrderedLogit": {"statsmodels": partial(statsmodels, "OrderedLogit", method="bfgs")},
    "ZeroInflatedPoisson": {
        "statsmodels": partial(statsmodels, "ZeroInflatedPoisson", method="bfgs")
    },
    "ZeroInflatedNB": {
        "statsmodels": partial(statsmodels, "ZeroInflatedNegativeBinomialP", method="bfgs")
    },
    "FirthLogit": {"firthmodels": firthmodels},
}
# The other optimiser, which is worth trying only on a few rows.
_ALSO_IF_SMALL = {
    "NB2": {"statsmodels, BFGS": partial(statsmodels, "NegativeBinomial", method="bfgs")},
    "ZeroInflatedPoisson": {"statsmodels, Newton": partial(statsmodels, "ZeroInflatedPoisson")},
}


def peers_for(model: str, n_rows: int) -> dict[str, Callable[[Data], np.ndarray]]:
    return PEERS[model] | (_ALSO_IF_SMALL.get(model, {}) if n_rows < 1000 else {})
