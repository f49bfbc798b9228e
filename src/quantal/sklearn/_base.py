"""What the estimators share: checking X and y, and calling a model."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted, validate_data

from quantal._design.checks import RowNames, check_vector
from quantal._design.constant import constant_columns
from quantal._design.inputs import Table, read_table
from quantal._design.rows import Rows
from quantal._effects.predictions import Target, rows_to_predict, values_of
from quantal._engine.engine import Engine
from quantal._errors import CollinearityWarning, DataError, warn
from quantal._inference.estimability import undetermined_equations
from quantal._inference.fit import Fit
from quantal._inference.statistics import by_row
from quantal._models.model import Model
from quantal._models.origins import Origin, Sourced
from quantal._results.penalized import PenalizedResults
from quantal._structures.penalized.elastic_net import check_ratio, fit_unscaled, non_negative
from quantal._typing import Array, Data

_CHECKS: dict[str, Any] = {"dtype": [np.float64, np.float32], "accept_sparse": "csr"}
# A small sparse X is fitted as a dense one: it is faster, and the two then agree even where
# separation leaves the estimate arbitrary.
_MAX_EXPANDED_CELLS = 10_000


def per_row(value: Data, argument: str, n_rows: int) -> Array | None:
    """An optional vector, checked. As elsewhere in scikit-learn, rows are paired by position."""
    if value is None:
        return None
    if len(table := read_table(value, argument)) != n_rows:
        raise DataError(f"{argument} has {len(table):,} rows but X has {n_rows:,}.")
    return check_vector(table, RowNames(n_rows))


class Estimator(BaseEstimator):  # type: ignore[misc]
    max_iter: int
    alpha: float = 0.0
    l1_ratio: float = 0.0
    n_threads: int | None
    fit_intercept: bool
    _drops_constants = False

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _read(
        self, X: Data, y: Data, sample_weight: Data, **checks: Any
    ) -> tuple[Array, Array, Array | None]:
        X, y = validate_data(self, X, y, ensure_min_samples=2, **_CHECKS, **checks)
        if sparse.issparse(X) and X.shape[0] * X.shape[1] <= _MAX_EXPANDED_CELLS:
            X = X.toarray()
        return X, y, per_row(sample_weight, "sample_weight", len(y))

    def _design(self, X: Array) -> Table:
        """The columns of X, after an intercept if there is one; X is not copied."""
        matrix = read_table(X, "X").matrix
        names = getattr(self, "feature_names_in_", [f"x{j}" for j in range(matrix.width)])
        chosen = [names[j] for j in self._columns]
        matrix = matrix.select(self._columns)
        if self.fit_intercept:
            return Table("exog", matrix.insert(0, 1.0), ("const", *chosen))
        return Table("exog", matrix, tuple(chosen))

    def _fit_model(self, model: Any) -> Any:
        return model.fit(maxiter=self.max_iter, n_threads=self.n_threads)

    def _estimate(
        self,
        cls: type[Model[Any]],
        y: Data,
        design: Table,
        weights: Array | None,
        second: str | None = None,
        **options: Any,
    ) -> Any:
        designs = {"exog": design, **({second: design} if second else {})}
        make: Any = cls
        model = make(
            Sourced(y, Origin(allows_wide=True)), **designs, freq_weights=weights, **options
        )
        alpha, l1_ratio = non_negative("alpha", self.alpha), check_ratio("l1_ratio", self.l1_ratio)
        if alpha.ndim:
            raise ValueError(f"alpha must be one number; got {self.alpha!r}.")
        self._by_level: Array | None = None
        if not alpha:
            model._spec = replace(model._spec, is_quasi=True)
            return self._fit_model(model)
        engine = Engine.checked("native", self.n_threads)
        fit, self._by_level = fit_unscaled(
            model._spec, engine, float(alpha), l1_ratio, self.fit_intercept or self._drops_constants
        )
        for notice in fit.estimate.notices:
            notice.issue()
        return PenalizedResults(model, fit)

    def _first_design(self, X: Array) -> Table:
        """Choose the columns that this fit, and its predictions, will use."""
        constants = (
            constant_columns(read_table(X, "X").matrix, zeros=True) if self._drops_constants else {}
        )
        self._columns = [j for j in range(X.shape[1]) if j not in constants]
        return self._design(X)

    def _keep(self, results: Any, predictor: Any) -> Array:
        """Show one fit and predict by another; gives its coefficients, 0 for aliased columns."""
        self.results_, self._predictor = results, predictor
        self.n_iter_ = max(len(results.history), 1)
        return np.asarray(predictor._fit.natural)

    def _fit(
        self, cls: type[Model[Any]], y: Data, X: Array, weights: Array | None, **options: Any
    ) -> Array:
        results = self._estimate(cls, y, self._first_design(X), weights, **options)
        return self._keep(results, results)

    def _new_rows(self, X: Data, exposure: Data = None) -> tuple[Fit, Rows]:
        check_is_fitted(self)
        design = self._design(validate_data(self, X, reset=False, **_CHECKS))
        fit = self._predictor._fit
        arguments = {d.argument for d in fit.spec.recipe.designs if d.argument}
        if exposure is None and "exposure" in fit.spec.recipe.extras:
            raise DataError(
                "The fit used an exposure, so predict needs exposure=... too; 1 gives rates. A "
                "scorer of scikit-learn passes none, so leave scoring out, and score is used."
            )
        exposure = per_row(exposure, "exposure", len(design)) if np.ndim(exposure) else exposure
        given = dict.fromkeys(arguments, design) | {"exposure": exposure}
        rows = rows_to_predict(fit.spec, given).rows
        # An estimator must give a number for every row, and one that follows from `coef_`.
        if (unknown := undetermined_equations(fit.engine, fit.estimate.layout, rows)) is not None:
            warn(
                f"The predictions for {unknown.any(axis=0).sum():,} rows are not estimable: they "
                "rest on aliased columns having coefficients of 0. Remove collinear columns.",
                CollinearityWarning,
            )
        return fit, rows

    def _predict(self, X: Data, which: str, exposure: Data = None) -> Array:
        fit, rows = self._new_rows(X, exposure)
        return by_row(fit, rows, values_of(fit, rows, Target.read(fit.spec, which, None)))

    def _split(self, coefficients: Array) -> tuple[Any, Array]:
        """Intercepts and slopes, along the last axis."""
        if self.fit_intercept:
            return coefficients[..., 0][()], coefficients[..., 1:]
        return 0 * coefficients[..., 0], coefficients


class Regressor(RegressorMixin, Estimator):  # type: ignore[misc]
    """For an outcome that is not negative, and may have an exposure."""

    # With metadata routing, an exposure that is given arrives unasked, as groups do at a splitter.
    __metadata_request__fit = __metadata_request__predict = {"exposure": True}  # noqa: RUF012
    __metadata_request__score = __metadata_request__fit

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags

    def predict(self, X: Data, exposure: Data = None) -> Array:
        """The expected outcome.

        Parameters
        ----------
        X : array_like of shape (rows, features)
        exposure : float or array_like of shape (rows,), optional
            Needed if the fit had one. With 1, the prediction is a rate.

        Returns
        -------
        ndarray of shape (rows,)
        """
        return self._predict(X, "mean", exposure)

    def score(self, X: Data, y: Data, sample_weight: Data = None, exposure: Data = None) -> float:
        """The R squared of the expected outcomes.

        Parameters
        ----------
        X, y, sample_weight, exposure
            As in `fit`.

        Returns
        -------
        float
        """
        return float(r2_score(y, self.predict(X, exposure), sample_weight=sample_weight))
