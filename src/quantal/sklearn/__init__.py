"""Estimators with scikit-learn's interface (extra ``sklearn``). None of them is penalised."""

from quantal._extras import import_extra as _import_extra

_import_extra("sklearn.base", "sklearn")

from quantal.sklearn._classifiers import LogitClassifier, OrdinalClassifier  # noqa: E402
from quantal.sklearn._counts import CountRegressor  # noqa: E402

__all__ = ["CountRegressor", "LogitClassifier", "OrdinalClassifier"]
