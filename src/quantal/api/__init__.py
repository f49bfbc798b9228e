"""Use ``import quantal.api as sm`` in place of ``statsmodels.api``.

Names, argument order, defaults, shapes and labels are those of statsmodels 0.15, and the fits are
Quantal's. ``docs/statsmodels.md`` lists what differs.
"""

from importlib import import_module as _import_module
from types import SimpleNamespace as _Namespace

from quantal import _elsewhere
from quantal._design.constant import add_constant
from quantal.api import families, formula
from quantal.api._beta import BetaModel, BetaResults
from quantal.api._conditional import ConditionalLogit, ConditionalResults
from quantal.api._discrete import (
    Logit,
    MNLogit,
    NegativeBinomial,
    NegativeBinomialP,
    OrderedModel,
    Poisson,
    Probit,
    TruncatedLFNegativeBinomialP,
    TruncatedLFPoisson,
    ZeroInflatedNegativeBinomialP,
    ZeroInflatedPoisson,
)
from quantal.api._discrete_results import (
    BinaryResults,
    CountResults,
    DiscreteResults,
    MultinomialResults,
    NegativeBinomialResults,
    OrderedResults,
)
from quantal.api._glm import GLM
from quantal.api._glm_results import GLMResults
from quantal.api._linear import OLS, WLS, RegressionResults
from quantal.api._summary import summary_col

# statsmodels has a class for each model's results, and a wrapper for each class.
LogitResults = ProbitResults = BinaryResultsWrapper = BinaryResults
PoissonResults = PoissonResultsWrapper = CountResultsWrapper = CountResults
NegativeBinomialResultsWrapper = NegativeBinomialResults
MultinomialResultsWrapper = MultinomialResults
OrderedResultsWrapper = OrderedResults
GLMResultsWrapper = GLMResults
OLSResults = RegressionResultsWrapper = RegressionResults

# The longer paths by which scripts reach the same things.
tools = _Namespace(add_constant=add_constant, tools=_Namespace(add_constant=add_constant))
genmod = _Namespace(families=families, GLM=GLM)
iolib = _Namespace(summary2=_Namespace(summary_col=summary_col))

__all__ = [
    "GLM", "OLS", "WLS", "BetaModel", "BetaResults", "BinaryResults", "BinaryResultsWrapper",
    "ConditionalLogit", "ConditionalResults", "CountResults",
    "CountResultsWrapper", "DiscreteResults", "GLMResults", "GLMResultsWrapper", "Logit",
    "LogitResults", "MNLogit", "MultinomialResults", "MultinomialResultsWrapper",
    "NegativeBinomial", "NegativeBinomialP", "NegativeBinomialResults",
    "NegativeBinomialResultsWrapper", "OLSResults", "OrderedModel", "OrderedResults",
    "OrderedResultsWrapper", "Poisson", "PoissonResults", "PoissonResultsWrapper", "Probit",
    "ProbitResults", "RegressionResults", "RegressionResultsWrapper",
    "TruncatedLFNegativeBinomialP", "TruncatedLFPoisson", "ZeroInflatedNegativeBinomialP",
    "ZeroInflatedPoisson", "add_constant", "families", "formula", "genmod", "iolib", "summary_col",
    "tools",
]  # fmt: skip


def __getattr__(name: str) -> object:
    if name == "datasets":
        try:
            return _import_module("statsmodels.datasets")
        except ImportError:
            raise AttributeError(
                "sm.datasets is statsmodels' own collection, so install statsmodels to use it. "
                "quantal.datasets has anes96 and randhie."
            ) from None
    if name == "GenericLikelihoodModel":
        raise AttributeError(f"module 'quantal.api' has no attribute {name!r}. It is in quantal.")
    raise _elsewhere.missing_name("module 'quantal.api'", name, is_api=True)
