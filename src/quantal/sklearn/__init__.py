"""Estimators with scikit-learn's interface (extra ``sklearn``)."""

from quantal._extras import import_extra as _import_extra

_import_extra("sklearn.base", "sklearn")

from quantal.sklearn._amounts import AmountRegressor  # noqa: E402
from quantal.sklearn._classifiers import LogitClassifier, OrdinalClassifier  # noqa: E402
from quantal.sklearn._counts import CountRegressor  # noqa: E402

__all__ = ["AmountRegressor", "CountRegressor", "LogitClassifier", "OrdinalClassifier"]
