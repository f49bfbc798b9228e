"""Fast maximum-likelihood regression for binary, ordered, multinomial and count outcomes."""

from quantal import _runtime, datasets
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
from quantal._models.binary import CLogLog, Logit, Probit
from quantal._models.counts import Poisson
from quantal._models.linear import OLS

__all__ = [
    "OLS",
    "BoundaryWarning",
    "CLogLog",
    "CollinearityWarning",
    "ConvergenceWarning",
    "DataError",
    "Logit",
    "Poisson",
    "Probit",
    "SeparationWarning",
    "__version__",
    "add_constant",
    "datasets",
    "show_config",
]

_runtime.select_instruction_set()
