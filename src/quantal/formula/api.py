"""Use ``import quantal.formula.api as smf`` in place of ``statsmodels.formula.api``."""

from quantal.api.formula import *  # noqa: F403
from quantal.api.formula import __all__, __getattr__  # noqa: F401
