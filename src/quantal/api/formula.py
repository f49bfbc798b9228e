"""Each model's ``from_formula``, under its name in ``statsmodels.formula.api``."""

from quantal import _elsewhere
from quantal.api import _conditional, _discrete, _glm, _linear

__all__ = [
    "conditional_logit",
    "glm",
    "logit",
    "mnlogit",
    "negativebinomial",
    "ols",
    "poisson",
    "probit",
    "wls",
]

conditional_logit = _conditional.ConditionalLogit.from_formula
glm = _glm.GLM.from_formula
logit = _discrete.Logit.from_formula
mnlogit = _discrete.MNLogit.from_formula
negativebinomial = _discrete.NegativeBinomial.from_formula
ols = _linear.OLS.from_formula
poisson = _discrete.Poisson.from_formula
probit = _discrete.Probit.from_formula
wls = _linear.WLS.from_formula


def __getattr__(name: str) -> object:
    raise _elsewhere.missing_name("module 'quantal.formula.api'", name, is_api=True)
