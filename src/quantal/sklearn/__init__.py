"""Estimators with scikit-learn's interface (extra ``sklearn``). None of them is penalised."""

from quantal._extras import import_extra as _import_extra

_import_extra("sklearn.base", "sklearn")

from quantal.sklearn._estimators import (  # noqa: E402
    CountRegressor,
    LogitClassifier,
    OrdinalClassifier,
)

__all__ = ["CountRegressor", "LogitClassifier", "OrdinalClassifier"]
