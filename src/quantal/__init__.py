"""Fast maximum-likelihood regression for discrete outcomes, amounts and proportions."""

import importlib as _importlib

from quantal import _runtime
from quantal._config import VERSION as __version__

# Names and modules load on first use. __init__.pyi lists them for type checkers.
_EXPORTS = {
    "_config": ("get_include", "get_library_dir", "show_config"),
    "_design.constant": ("add_constant",),
    "_errors": (
        "BoundaryWarning",
        "CollinearityWarning",
        "ConvergenceWarning",
        "DataError",
        "SeparationWarning",
        "UnseenLevelWarning",
    ),
    "_models.amounts": ("Gamma", "Tweedie"),
    "_models.binary": ("CLogLog", "FirthLogit", "Logit", "Probit"),
    "_models.categorical": (
        "GeneralizedOrderedLogit",
        "MNLogit",
        "OrderedLogit",
        "OrderedModel",
        "OrderedProbit",
        "SequentialLogit",
    ),
    "_models.choices": ("ConditionalLogit", "MixedLogit", "NestedLogit"),
    "_models.counts": (
        "NegativeBinomial",
        "Poisson",
        "TruncatedNegativeBinomial",
        "TruncatedPoisson",
    ),
    "_models.generic": ("GenericLikelihoodModel",),
    "_models.linear": ("OLS",),
    "_models.loading": ("load",),
    "_models.proportions": ("Beta", "BetaBinomial"),
    "_models.two_part": (
        "HurdleNegativeBinomial",
        "HurdlePoisson",
        "ZeroInflatedNegativeBinomialP",
        "ZeroInflatedPoisson",
    ),
    "_results.side_by_side": ("summary_col",),
}
_MODULES = ("causal", "datasets", "diagnostics", "kernels", "plots", "priors", "sklearn")
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}

__all__ = ["__version__", *_HOMES]

_runtime.select_instruction_set()


def __getattr__(name: str) -> object:
    if name in _MODULES:
        return _importlib.import_module(f"quantal.{name}")
    if name not in _HOMES:
        raise _importlib.import_module("quantal._elsewhere").missing_name("module 'quantal'", name)
    value = globals()[name] = getattr(_importlib.import_module(f"quantal.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, *_MODULES]
