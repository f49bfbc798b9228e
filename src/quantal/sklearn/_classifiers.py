"""The classifiers."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted

from quantal._design.rows import Rows
from quantal._engine.engine import Engine
from quantal._engine.layout import Layout
from quantal._errors import DataError, listing, one_of, warn
from quantal._families.gaussian import Gaussian
from quantal._inference.statistics import by_row
from quantal._models import binary, categorical
from quantal._structures.penalized.elastic_net import non_negative
from quantal._tables.column import Column
from quantal._tables.reading import library_of, read_column
from quantal._typing import Array, Data
from quantal.sklearn._base import Estimator


class _Classifier(ClassifierMixin, Estimator):  # type: ignore[misc]
    class_weight: Any = None

    def _with_class_weights(self, y: Array, weights: Array | None) -> Array | None:
        if self.class_weight is None:
            return weights
        check_classification_targets(y)
        classes, codes = np.unique(y, return_inverse=True)
        if isinstance(self.class_weight, str):
            one_of("class_weight", self.class_weight, ["balanced"])
            totals = np.bincount(codes, weights)
            factors = totals.sum() / np.count_nonzero(totals) / np.where(totals, totals, np.inf)
        else:
            given = compute_class_weight(self.class_weight, classes=classes, y=y)
            factors = non_negative("class_weight", given)
        return np.asarray(factors[codes] * (1 if weights is None else weights))

    def _outcome(
        self, y: Array, weights: Array | None, levels: Sequence[Any] | None = None
    ) -> Column:
        """Set ``classes_``, and code y in the order of `levels` or else of the classes."""
        check_classification_targets(y)
        self.classes_, codes = np.unique(y, return_inverse=True)
        if np.count_nonzero(np.bincount(codes, weights)) < 2:
            raise DataError("y has only one class with any weight; a classifier needs two or more.")
        return Column(codes, self.classes_.tolist(), "ranked" if levels is None else "listed")

    def _in_class_order(self, values: Array, absent: float) -> Array:
        """A column for each of ``classes_``, from one for each level of the fit."""
        result = np.full((len(values), len(self.classes_)), absent)
        result[:, np.searchsorted(self.classes_, self.results_._fit.spec.outcome.levels)] = values
        return result

    def predict_proba(self, X: Data) -> Array:
        """Each class's probability.

        Parameters
        ----------
        X : array_like of shape (rows, features)

        Returns
        -------
        ndarray of shape (rows, classes)
        """
        check_is_fitted(self)
        # One less a probability near 1 would lose its digits.
        if self._predictor._fit.spec.family.kind == "binary":
            return np.asarray(np.exp(self.predict_log_proba(X)))
        return self._in_class_order(self._predict(X, "mean"), 0.0)

    def predict_log_proba(self, X: Data) -> Array:
        """The logarithm of each class's probability, which keeps its digits in the tails.

        Parameters
        ----------
        X : array_like of shape (rows, features)

        Returns
        -------
        ndarray of shape (rows, classes)
        """
        fit, rows = self._new_rows(X)
        family = fit.spec.family

        def logs(block: Rows, eta: Array) -> Array:
            outcomes = (np.full(len(block), 1.0 * y) for y in range(max(family.n_outcomes, 2)))
            return np.column_stack([family.loglike(y, eta, None).value for y in outcomes])

        return self._in_class_order(by_row(fit, rows, logs), -np.inf)

    def predict(self, X: Data) -> Array:
        """The most likely class.

        Parameters
        ----------
        X : array_like of shape (rows, features)

        Returns
        -------
        ndarray of shape (rows,)
        """
        best = self.predict_proba(X).argmax(axis=1)
        return np.asarray(self.classes_[best])


class LogitClassifier(_Classifier):
    """A binary or multinomial logit.

    Parameters
    ----------
    link : {"logit", "probit", "cloglog"}
        The last two are for two classes only.
    firth : bool
        Use Firth's penalty, for finite estimates under separation; for a two-class logit only.
    fit_intercept : bool
    alpha : float
        The strength of a penalty on the slopes, beside the mean log-likelihood. As elsewhere in
        scikit-learn, the features are not standardised. With one, ``results_`` has no errors.
    l1_ratio : float
        The lasso's share of it: 0 for ridge, and 1 for the lasso.
    class_weight : dict or "balanced", optional
        Each class's weight, which multiplies ``sample_weight`` as a frequency.
    max_iter : int
    n_threads : int, optional

    Attributes
    ----------
    results_ : results
        The whole fit, with standard errors, tests and effects.
    classes_ : ndarray
    coef_, intercept_ : ndarray
        One row for two classes; otherwise a row for each class, with zeros for the first unless
        there is a penalty, which treats all classes alike.
    """

    def __init__(
        self,
        link: str = "logit",
        *,
        firth: bool = False,
        fit_intercept: bool = True,
        alpha: float = 0.0,
        l1_ratio: float = 0.0,
        class_weight: Any = None,
        max_iter: int = 100,
        n_threads: int | None = None,
    ) -> None:
        self.alpha, self.l1_ratio, self.class_weight = alpha, l1_ratio, class_weight
        self.link, self.firth, self.fit_intercept = link, firth, fit_intercept
        self.max_iter, self.n_threads = max_iter, n_threads

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = self.link == "logit" and not self.firth
        return tags

    def fit(self, X: Data, y: Data, sample_weight: Data = None) -> Self:
        """Fit by maximum likelihood, less any penalty.

        Parameters
        ----------
        X : array_like of shape (rows, features)
        y : array_like of shape (rows,)
        sample_weight : array_like of shape (rows,), optional
            Frequency weights.

        Returns
        -------
        self
        """
        classes: dict[str, Any] = {
            "logit": binary.Logit,
            "probit": binary.Probit,
            "cloglog": binary.CLogLog,
        }
        cls = classes[one_of("link", self.link, classes)]
        if self.firth and cls is not binary.Logit:
            raise ValueError('firth=True needs link="logit".')
        X, y, weights = self._read(X, y, sample_weight)
        weights = self._with_class_weights(y, weights)
        outcome = self._outcome(y, weights)
        if len(self.classes_) == 2:
            # scikit-learn models the second class, whatever its label suggests.
            event = str(last) if isinstance(last := self.classes_[1], str) else None
            cls = binary.FirthLogit if self.firth else cls
            coefficients = self._fit(cls, outcome, X, weights, event=event)[None]
        elif cls is not binary.Logit or self.firth:
            raise ValueError(
                "Only binary classification is supported with this link, or with firth."
            )
        else:
            found = self._fit(categorical.MNLogit, outcome, X, weights).reshape(
                -1, X.shape[1] + self.fit_intercept
            )
            by_level = np.insert(found, 0, 0, axis=0) if self._by_level is None else self._by_level
            coefficients = self._in_class_order(by_level.T, np.nan).T
        self.intercept_, self.coef_ = self._split(coefficients)
        return self

    def decision_function(self, X: Data) -> Array:
        """The linear predictor: one column for two classes, and otherwise one for each.

        Parameters
        ----------
        X : array_like of shape (rows, features)

        Returns
        -------
        ndarray
        """
        eta = self._predict(X, "linear")
        if eta.ndim == 2:
            if self._by_level is not None:
                rows = self._new_rows(X)[1]
                layout = Layout.single(Gaussian(), self._by_level.shape[1])
                eta += Engine().bind(rows, layout).equations(self._by_level[0].copy()).T
            return self._in_class_order(eta, -np.inf)
        # The cloglog link gives even odds at log(log 2), and the sign must give the class.
        return eta - np.log(np.log(2)) if self.link.lower() == "cloglog" else eta


class OrdinalClassifier(_Classifier):
    """An ordered logit or probit.

    Parameters
    ----------
    link : {"logit", "probit"}
    levels : sequence, optional
        The classes from lowest to highest. Without it they are sorted, with a warning if they are
        text.
    alpha : float
        The strength of a penalty on the slopes, beside the mean log-likelihood. As elsewhere in
        scikit-learn, the features are not standardised. With one, ``results_`` has no errors.
    l1_ratio : float
        The lasso's share of it: 0 for ridge, and 1 for the lasso.
    class_weight : dict or "balanced", optional
        Each class's weight, which multiplies ``sample_weight`` as a frequency.
    max_iter : int
    n_threads : int, optional

    Attributes
    ----------
    results_ : results
        The whole fit.
    classes_ : ndarray
        Sorted, as scikit-learn requires; the columns of `predict_proba` follow it.
    coef_, cutpoints_ : ndarray
    """

    fit_intercept, _drops_constants = False, True

    def __init__(
        self,
        link: str = "logit",
        *,
        levels: Sequence[Any] | None = None,
        alpha: float = 0.0,
        l1_ratio: float = 0.0,
        class_weight: Any = None,
        max_iter: int = 100,
        n_threads: int | None = None,
    ) -> None:
        self.alpha, self.l1_ratio, self.class_weight = alpha, l1_ratio, class_weight
        self.link, self.levels, self.max_iter, self.n_threads = link, levels, max_iter, n_threads

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        # scikit-learn's own test classes have no order.
        tags.classifier_tags.poor_score = True
        return tags

    def fit(self, X: Data, y: Data, sample_weight: Data = None) -> Self:
        """Fit by maximum likelihood, less any penalty.

        Parameters
        ----------
        X : array_like of shape (rows, features)
        y : array_like of shape (rows,)
        sample_weight : array_like of shape (rows,), optional
            Frequency weights.

        Returns
        -------
        self
        """
        is_logit = one_of("link", self.link, ("logit", "probit")) == "logit"
        levels = self.levels
        if levels is None and library_of(y) in ("pandas", "polars", "pyarrow"):
            column = read_column(y, "y")
            levels = list(column.levels or ()) if column.order == "ranked" else None
        X, y, weights = self._read(X, y, sample_weight)
        weights = self._with_class_weights(y, weights)
        outcome = self._outcome(y, weights, levels)
        if levels is None and len(self.classes_) > 2 and isinstance(self.classes_[0], str):
            warn(
                f"The classes are taken in alphabetical order: {listing(self.classes_)}. Pass "
                "levels."
            )
        cls = categorical.OrderedLogit if is_logit else categorical.OrderedProbit
        slopes = self._fit(cls, outcome, X, weights, levels=levels)[: len(self._columns)]
        self.coef_, self.cutpoints_ = (
            np.zeros(X.shape[1]),
            self.results_._fit.params[len(slopes) :].copy(),
        )
        self.coef_[self._columns] = slopes
        return self
