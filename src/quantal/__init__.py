"""Fast maximum-likelihood regression for binary, ordered, multinomial and count outcomes."""

from quantal import _runtime, causal, datasets, diagnostics, plots
from quantal._config import VERSION as __version__
from quantal._config import show_config
from quantal._design.constant import add_constant
from quantal._errors import (
    BoundaryWarning,
    CollinearityWarning,
    ConvergenceWarning,
    DataError,
    SeparationWarning,
)
from quantal._models.binary import CLogLog, FirthLogit, Logit, Probit
from quantal._models.categorical import (
    GeneralizedOrderedLogit,
    MNLogit,
    OrderedLogit,
    OrderedModel,
    OrderedProbit,
)
from quantal._models.counts import (
    NegativeBinomial,
    Poisson,
    TruncatedNegativeBinomial,
    TruncatedPoisson,
)
from quantal._models.linear import OLS
from quantal._models.loading import load
from quantal._models.two_part import (
    HurdleNegativeBinomial,
    HurdlePoisson,
    ZeroInflatedNegativeBinomialP,
    ZeroInflatedPoisson,
)
from quantal._results.side_by_side import summary_col

__all__ = [
    "OLS",
    "BoundaryWarning",
    "CLogLog",
    "CollinearityWarning",
    "ConvergenceWarning",
    "DataError",
    "FirthLogit",
    "GeneralizedOrderedLogit",
    "HurdleNegativeBinomial",
    "HurdlePoisson",
    "Logit",
    "MNLogit",
    "NegativeBinomial",
    "OrderedLogit",
    "OrderedModel",
    "OrderedProbit",
    "Poisson",
    "Probit",
    "SeparationWarning",
    "TruncatedNegativeBinomial",
    "TruncatedPoisson",
    "ZeroInflatedNegativeBinomialP",
    "ZeroInflatedPoisson",
    "__version__",
    "add_constant",
    "causal",
    "datasets",
    "diagnostics",
    "load",
    "plots",
    "show_config",
    "summary_col",
]

_runtime.select_instruction_set()
