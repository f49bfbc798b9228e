"""The regressor for counts."""

from typing import Any, Self

import numpy as np

from quantal._design.inputs import Table
from quantal._errors import BoundaryWarning, one_of, warn
from quantal._models import counts, two_part
from quantal._models.model import Model
from quantal._typing import Array, Data
from quantal.sklearn._base import Regressor, per_row

# The class for each kind of zero part: without a dispersion, and with one.
_MODELS: dict[str | None, tuple[type[Model[Any]], type[Model[Any]]]] = {
    None: (counts.Poisson, counts.NegativeBinomial),
    "truncated": (counts.TruncatedPoisson, counts.TruncatedNegativeBinomial),
    "inflated": (two_part.ZeroInflatedPoisson, two_part.ZeroInflatedNegativeBinomialP),
    "hurdle": (two_part.HurdlePoisson, two_part.HurdleNegativeBinomial),
}


# The share of each lowest count that is raised by one, where that alone gives a finite maximum.
_NUDGE = 1e-6


def _fractional_rows(y: Array) -> Array:
    """There are none if y is ever negative, so that the model refuses it as it was given."""
    return np.flatnonzero((y % 1 != 0) & (y.min() >= 0))


def _in_whole_counts(
    y: Array, design: Table, weights: Array | None, exposure: Array | None
) -> tuple[Array, Table, Array | None, Array | None]:
    """Rows whose outcomes are whole, and have the same means."""
    if not len(split := _fractional_rows(y)):
        return y, design, weights, exposure
    fraction = y % 1
    rows, shares = np.r_[np.arange(len(y)), split], np.r_[1 - fraction, fraction[split]]
    whole = np.r_[np.floor(y), np.ceil(y[split])]
    weights = shares if weights is None else shares * weights[rows]
    return whole, design.take(rows), weights, None if exposure is None else exposure[rows]


def _warn_of_fractions(y: Array) -> None:
    if len(found := y[_fractional_rows(y)]):
        warn(
            f"y is not whole in {len(found):,} rows, such as {found[0]:g}. Each is fitted as the "
            "two counts around it, weighted to keep its mean, so the standard errors in results_ "
            'are only a guide. Pass counts, or use family="poisson" with no zero part.'
        )


def _zero_part(zeros: str | None, y: Array, weights: Array | None) -> str | None:
    """`zeros`; or if y has none, the model that the likelihood rises towards."""
    if zeros is None or (y if weights is None else y[weights != 0]).min() < 1:
        return zeros
    limit = "truncated" if zeros == "hurdle" else None
    warn(
        f"y has no zeros, so the zero part has probability 0, and results_ is the "
        f"{limit or 'plain'} count model that remains. Pass zeros=None if zeros cannot occur.",
        BoundaryWarning,
    )
    return limit


class CountRegressor(Regressor):
    """A Poisson or negative binomial regression, with or without a part for the zeros.

    Parameters
    ----------
    family : {"poisson", "nb2", "nb1"}
    zeros : {None, "inflated", "hurdle"}
        The zero part is a logit on the same features. If y has no zeros, it is left out, with a
        `BoundaryWarning`.
    fit_intercept : bool
    alpha : float
        The strength of a penalty on the slopes, beside the mean log-likelihood. As elsewhere in
        scikit-learn, the features are not standardised. With one, ``results_`` has no errors.
    l1_ratio : float
        The lasso's share of it: 0 for ridge, and 1 for the lasso.
    max_iter : int
    n_threads : int, optional

    Attributes
    ----------
    results_ : results
        The whole fit, with the zero part and ``alpha``.
    coef_ : ndarray
    intercept_ : float
        Both of the count part.

    Notes
    -----
    Like other regressors, it takes any non-negative y. Unless the model is a plain Poisson, a row
    with y = 2.25 is fitted, with a warning, as a 2 of weight 0.75 and a 3 of weight 0.25. In
    ``results_``, the rows that were rounded up follow all the others.

    If the count part is separated, ``results_`` says that no finite estimate exists. ``coef_`` and
    `predict` then come from a second fit, in which the lowest counts are raised by a millionth.
    """

    def __init__(
        self,
        family: str = "poisson",
        *,
        zeros: str | None = None,
        fit_intercept: bool = True,
        alpha: float = 0.0,
        l1_ratio: float = 0.0,
        max_iter: int = 100,
        n_threads: int | None = None,
    ) -> None:
        self.alpha, self.l1_ratio = alpha, l1_ratio
        self.family, self.zeros, self.fit_intercept = family, zeros, fit_intercept
        self.max_iter, self.n_threads = max_iter, n_threads

    def fit(self, X: Data, y: Data, sample_weight: Data = None, exposure: Data = None) -> Self:
        """Fit by maximum likelihood, less any penalty.

        Parameters
        ----------
        X : array_like of shape (rows, features)
        y : array_like of shape (rows,)
        sample_weight : array_like of shape (rows,), optional
            Frequency weights.
        exposure : array_like of shape (rows,), optional
            Each row's time or size at risk, to which its count's mean is proportional. `predict`
            and `score` then need it too.

        Returns
        -------
        self
        """
        family = one_of("family", self.family, ("poisson", "nb2", "nb1"))
        zeros = one_of("zeros", self.zeros, ("inflated", "hurdle")) if self.zeros else None
        X, y, weights = self._read(X, y, sample_weight, y_numeric=True)
        zeros, exposure = _zero_part(zeros, y, weights), per_row(exposure, "exposure", len(y))
        second = "exog_infl" if zeros == "inflated" else None
        options: dict[str, Any] = {}
        if family != "poisson":
            options = {"p": int(family[-1])} if second else {"loglike_method": family}
        cls = _MODELS[zeros][family != "poisson"]

        design, needs_whole = self._first_design(X), cls is not counts.Poisson

        def fit_to(y: Array) -> Any:
            data = y, design, weights, exposure
            data = _in_whole_counts(*data) if needs_whole else data
            return self._estimate(cls, *data[:3], second, exposure=data[3], **options)

        if needs_whole:
            _warn_of_fractions(y)
        predictor = results = fit_to(y)
        count_part = results._fit.spec.family
        if count_part.first in results._fit.estimate.diverging:
            # Where a divergence stops is an accident of rounding, and predictions must not be.
            predictor = fit_to(y + np.where(y == count_part.lowest, _NUDGE, 0))
        params = self._keep(results, predictor)
        width = X.shape[1] + self.fit_intercept
        self.intercept_, self.coef_ = self._split(params[width * count_part.first :][:width])
        return self
