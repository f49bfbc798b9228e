"""The flights job in other libraries: from the pandas frame to a printed table, with clusters.

Each gives the coefficient of log distance and its standard error, which no coding of the factors
changes.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

TERMS = "bs(hour, df=4) + np.log(distance)"
SLOPE = "np.log(distance)"


def _printed(table: pd.DataFrame) -> tuple[float, float]:
    assert table.to_string()
    return tuple(table.loc[SLOPE].iloc[:2])


def _formula(interacts: bool) -> str:
    return f"late ~ carrier + origin {'*' if interacts else '+'} C(month) + {TERMS}"


def glum(by_hand: bool, interacts: bool, flights: pd.DataFrame) -> tuple[float, float]:
    """`by_hand` skips its formulas, and gives it the categorical columns that it is fastest on."""
    import formulaic
    from glum import GeneralizedLinearRegressor

    options = {"family": "binomial", "alpha": 0, "drop_first": True, "solver": "irls-ls"}
    y, context = flights.late.to_numpy(float), {"np": np}
    if by_hand:
        x = pd.DataFrame(formulaic.model_matrix(f"0 + {TERMS}", flights))
        carrier, origin, month = (
            flights[n].astype("category") for n in ("carrier", "origin", "month")
        )
        cells = {"cell": (origin.cat.codes * 12 + month.cat.codes).astype("category")}
        x = x.assign(carrier=carrier, **cells if interacts else {"origin": origin, "month": month})
        model = GeneralizedLinearRegressor(**options).fit(x, y)
    else:
        x, terms = flights, _formula(interacts).partition("~")[2]
        model = GeneralizedLinearRegressor(formula=terms, **options).fit(x, y, context=context)
    clusters = pd.factorize(flights.tailnum)[0]
    return _printed(model.coef_table(X=x, y=y, clusters=clusters, context=context))


def pyfixest(absorbs: bool, interacts: bool, flights: pd.DataFrame) -> tuple[float, float]:
    import pyfixest as pf

    absorbed = f"late ~ {TERMS} | carrier + origin{'^' if interacts else ' + '}month"
    used = flights[["carrier", "origin", "month", "hour", "distance", "tailnum"]]
    res = pf.feglm(
        absorbed if absorbs else _formula(interacts), used.assign(late=flights.late * 1.0),
        family="logit", vcov={"CRV1": "tailnum"}, copy_data=False, store_data=False, lean=True,
    )  # fmt: skip
    return _printed(res.tidy())


def statsmodels(interacts: bool, flights: pd.DataFrame) -> tuple[float, float]:
    import statsmodels.formula.api as smf

    model = smf.logit(_formula(interacts), flights.assign(late=flights.late * 1.0))
    groups = {"groups": pd.factorize(flights.tailnum)[0]}
    res = model.fit(disp=0, cov_type="cluster", cov_kwds=groups)
    # Its own summary would also fit the null model.
    return _printed(pd.concat([res.params, res.bse, res.pvalues], axis=1))


PEERS: dict[str, Callable[[bool, pd.DataFrame], tuple[float, float]]] = {
    "glum, formula": partial(glum, False),
    "glum, columns made by hand": partial(glum, True),
    "pyfixest, dummies": partial(pyfixest, False),
    "pyfixest, absorbed": partial(pyfixest, True),
    "statsmodels": statsmodels,
}
