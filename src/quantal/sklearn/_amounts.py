"""The regressor for amounts."""

from typing import Any, Self

import numpy as np

from quantal._models import amounts
from quantal._typing import Data
from quantal.sklearn._base import Regressor, per_row


class AmountRegressor(Regressor):
    """A Tweedie or gamma regression, whose variance is ``phi * mean**power``.

    Parameters
    ----------
    power : float or None
        Above 1 and up to 2, which is the gamma and takes no zeros. None estimates it.
    fit_intercept : bool
    alpha : float
        The strength of a penalty on the slopes, beside half the mean deviance, as in
        scikit-learn's ``TweedieRegressor``. It needs a given power, and leaves no errors.
    l1_ratio : float
        The lasso's share of it: 0 for ridge, and 1 for the lasso.
    max_iter : int
    n_threads : int, optional

    Attributes
    ----------
    results_ : results
        The whole fit. With a given power, ``phi`` is Pearson's estimate.
    coef_ : ndarray
    intercept_ : float
    """

    def __init__(
        self,
        power: float | None = 1.5,
        *,
        fit_intercept: bool = True,
        alpha: float = 0.0,
        l1_ratio: float = 0.0,
        max_iter: int = 100,
        n_threads: int | None = None,
    ) -> None:
        self.power, self.fit_intercept = power, fit_intercept
        self.alpha, self.l1_ratio = alpha, l1_ratio
        self.max_iter, self.n_threads = max_iter, n_threads

    def _fit_model(self, model: Any) -> Any:
        has_scale = self.power is not None and model._spec.nobs > model._spec.layout.n_params
        scale = "pearson" if has_scale else None
        return model.fit(maxiter=self.max_iter, n_threads=self.n_threads, scale=scale)

    def fit(self, X: Data, y: Data, sample_weight: Data = None, exposure: Data = None) -> Self:
        """Fit by maximum likelihood, less any penalty.

        Parameters
        ----------
        X : array_like of shape (rows, features)
        y : array_like of shape (rows,)
        sample_weight : array_like of shape (rows,), optional
            Frequency weights.
        exposure : array_like of shape (rows,), optional
            Each row's time or size at risk, to which its mean is proportional. `predict` and
            `score` then need it too.

        Returns
        -------
        self
        """
        X, y, weights = self._read(X, y, sample_weight, y_numeric=True)
        cls: Any = amounts.Gamma if self.power == 2 else amounts.Tweedie
        options = {} if self.power == 2 else {"power": self.power}
        if np.any(self.alpha):
            if self.power is None or not 1 < self.power <= 2:
                raise ValueError(f"alpha needs a power above 1 and up to 2; got {self.power!r}.")
            cls, options = amounts.KnownPhi, {"power": self.power}
        exposure = per_row(exposure, "exposure", len(y))
        params = self._fit(cls, y, X, weights, exposure=exposure, **options)
        self.intercept_, self.coef_ = self._split(params[: X.shape[1] + self.fit_intercept])
        return self
