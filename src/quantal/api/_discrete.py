"""The discrete models, with statsmodels' arguments."""

import copy
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from quantal._design.matrix import Matrix
from quantal._design.new_rows import NewRows
from quantal._errors import DataError, listing, warn
from quantal._families.links import Link
from quantal._inference.fit import Fit
from quantal._inference.score import by_equation
from quantal._models import binary, categorical, counts, two_part
from quantal._typing import Array, Data
from quantal.api import _discrete_results as results
from quantal.api import families
from quantal.api._model import Formula, Model
from quantal.api._patsy import OrderedCall, outcomes_of, values_of
from quantal.api._regularized import RegularizedResults, fit_discrete
from quantal.api._results import refuse


class DiscreteModel(Model):
    """A model that is fitted by maximum likelihood."""

    def fit(
        self,
        start_params: Data = None,
        method: str = "newton",
        maxiter: int = 35,
        full_output: Any = 1,
        disp: Any = 0,
        callback: Any = None,
        **kwargs: Any,
    ) -> Any:
        """Maximise the likelihood.

        Parameters
        ----------
        start_params : array_like, optional
        method, maxiter, full_output
            Hints, as are any optimiser's options: every method reaches the same maximum.
        disp : bool
            Print how the fit ended.
        callback : callable, optional
            Called with the parameters after each iteration.
        **kwargs
            ``cov_type``, ``cov_kwds`` and ``use_t``; or Quantal's ``separation`` and ``n_threads``.

        Returns
        -------
        DiscreteResults
        """
        fitted = self._fit_core(
            start_params, method, maxiter, disp, {"callback": callback, **kwargs}
        )
        return self._results(*fitted, kwargs.get("cov_kwds"))

    def fit_regularized(
        self,
        start_params: Data = None,
        method: str = "l1",
        maxiter: Any = "defined_by_method",
        full_output: Any = 1,
        disp: Any = 0,
        callback: Any = None,
        alpha: Data = 0,
        trim_mode: str = "auto",
        auto_trim_tol: float = 0.01,
        size_trim_tol: float = 1e-4,
        qc_tol: float = 0.03,
        **kwargs: Any,
    ) -> RegularizedResults:
        """Maximise the total log-likelihood less ``sum(alpha * abs(params))``.

        Parameters
        ----------
        alpha : float or array_like
            One weight, which the intercept gets too but a dispersion does not; or one for each
            parameter.
        start_params, method, maxiter, full_output, disp, trim_mode, auto_trim_tol, size_trim_tol
            Hints, as are ``qc_tol`` and any optimiser's options: zeros are exact.
        callback
            Absent; it must be None.

        Returns
        -------
        RegularizedResults
        """
        refuse(callback=callback)
        return fit_discrete(self, method, alpha, kwargs)

    def _predictions(self, fit: Fit, exog: Data, transform: bool, *args: Any, **kwargs: Any) -> Any:
        raise NotImplementedError

    def _null(self) -> Any:
        rows, null = self._spec.data("res_null").rows, copy.copy(self)
        if self._spec.family.kind == "ordered":
            raise AttributeError("An OrderedModel has llnull, but no res_null.")
        vars(null).pop("exog_names", None)
        given = {"offset": self.offset, "exposure": rows.exposure, **self._choices}
        null._build(type(self._core), self.endog, np.ones((len(rows), 1)), "none", {}, **given)
        return null

    def loglike_and_score(self, params: Data) -> tuple[float, Array]:
        """The log-likelihood at `params`, and its gradient."""
        return self.loglike(params), self.score(params)

    def predict(self, params: Data, exog: Data = None, *args: Any, **kwargs: Any) -> Array:
        """Predict at `params`, for the model's design or another; otherwise as the results do."""
        return np.asarray(self._predictions(self._at(params), exog, False, *args, **kwargs))


class _OneIndexModel(DiscreteModel):
    """Its rows depend on one linear predictor, and perhaps on ``alpha``."""

    def _factors(self, params: Data) -> tuple[Array, Array, Array]:
        alpha = np.asarray(params, dtype=float)[len(self.exog.T) :]
        return *by_equation(self._at(params), self._spec.data("This").rows), alpha

    def score_factor(self, params: Data) -> Any:
        """Each row's derivative by its linear predictor; with ``alpha``, a pair with that by it."""
        first, _, alpha = self._factors(params)
        return (first[0], first[1] / alpha) if len(alpha) else first[0]

    def hessian_factor(self, params: Data) -> Any:
        """The second derivative; with ``alpha``, those by the predictor, by both and by it."""
        first, second, alpha = self._factors(params)
        if not len(alpha):
            return -second[0]
        return -second[0], -second[1] / alpha, -(second[2] + first[1]) / alpha**2

    def get_distribution(self, params: Data, exog: Data = None, **kwargs: Data) -> Any:
        """SciPy's frozen distribution of each row's outcome, at `params`."""
        return results.distribution_at(self, self._at(params), exog, False, kwargs)


class _Distribution:
    """The distribution behind a link."""

    _link: Link

    def cdf(self, x: Data) -> Any:
        """The distribution function."""
        return self._link.cdf(np.asarray(x, dtype=float).ravel()).reshape(np.shape(x))[()]

    def pdf(self, x: Data) -> Any:
        """The density."""
        jet = self._link.log_chance(0, -np.abs(np.asarray(x, dtype=float)).ravel(), True)
        return (np.exp(jet.value) * jet.slope[0]).reshape(np.shape(x))[()]


class _BinaryModel(_OneIndexModel, _Distribution):
    _results = results.BinaryResults
    _class: Any

    def __init__(
        self, endog: Data, exog: Data, offset: Data = None, check_rank: bool = True, **kwargs: Any
    ) -> None:
        self._build(self._class, endog, exog, "none", kwargs, offset=offset)

    @property
    def family(self) -> families.Binomial:
        """The `GLM` family that gives the same model."""
        return families.Binomial(getattr(families.links, self._class.__name__)())

    def _predictions(
        self, fit: Fit, exog: Data, transform: bool, which: str = "mean", offset: Data = None
    ) -> Any:
        return self._predict(fit, exog, transform, which, offset=offset)


class Logit(_BinaryModel):
    """`quantal.Logit`, as ``Logit(endog, exog, offset=None, missing="none")``."""

    _class, _link = binary.Logit, Link("logit")


class Probit(_BinaryModel):
    """`quantal.Probit`, as ``Probit(endog, exog, offset=None, missing="none")``."""

    _class, _link = binary.Probit, Link("probit")


class _CountModel(_OneIndexModel):
    _results: ClassVar[Any] = results.CountResults

    def _predictions(
        self,
        fit: Fit,
        exog: Data,
        transform: bool,
        exposure: Data = None,
        offset: Data = None,
        which: str = "mean",
        y_values: Data = None,
    ) -> Any:
        return self._predict(
            fit, exog, transform, which, y_values, exposure=exposure, offset=offset
        )


def _method(p: Any) -> str:
    if p not in (1, 2):
        raise ValueError(f"p={p!r} is absent from Quantal; the nearest are p=1 and p=2.")
    return f"nb{int(p)}"


def _above(truncation: int, endog: Data, *others: Data) -> list[Data]:
    """The arguments without the rows whose count is 0, as statsmodels leaves those out."""
    if truncation != 0:
        raise ValueError(f"truncation={truncation!r} is absent from Quantal, which truncates at 0.")
    if isinstance(endog, Formula):
        is_kept = values_of(endog.scope, endog.frame, "+".join(outcomes_of(endog.text)[0])) != 0
        if is_kept.all() or endog.subset is not None:
            return [endog, *others]
        arguments = [endog._replace(subset=is_kept), *others]
    elif (is_kept := np.ravel(endog) != 0).all():
        return [endog, *others]
    else:
        given = (
            a if np.ndim(a) == 0 or hasattr(a, "shape") else np.asarray(a) for a in (endog, *others)
        )
        arguments = [a[is_kept] if np.shape(a)[:1] == is_kept.shape else a for a in given]
    warn(f"{np.sum(~is_kept):,} rows were left out, since a truncated count cannot be 0.")
    return arguments


class Poisson(_CountModel):
    """`quantal.Poisson`, with statsmodels' results."""

    def __init__(
        self,
        endog: Data,
        exog: Data,
        offset: Data = None,
        exposure: Data = None,
        missing: str = "none",
        check_rank: bool = True,
        **kwargs: Any,
    ) -> None:
        self._build(counts.Poisson, endog, exog, missing, kwargs, offset=offset, exposure=exposure)

    def cdf(self, X: Data) -> Array:
        """The chance of no more than each row's count, given its linear predictor."""
        from scipy.special import pdtr

        return np.asarray(pdtr(self.endog, np.exp(X)))

    def pdf(self, X: Data) -> Array:
        """The chance of each row's count, given its linear predictor."""
        eta = np.broadcast_to(np.asarray(X, dtype=float), (1, len(self.endog)))
        return np.asarray(np.exp(self._spec.family.loglike(self.endog, eta, None).value))


class _NegativeBinomial(counts.NegativeBinomial):
    _takes_fractions = True


class NegativeBinomial(_CountModel):
    """`quantal.NegativeBinomial`, with statsmodels' results."""

    _results = results.NegativeBinomialResults

    def __init__(
        self,
        endog: Data,
        exog: Data,
        loglike_method: str = "nb2",
        offset: Data = None,
        exposure: Data = None,
        missing: str = "none",
        check_rank: bool = True,
        **kwargs: Any,
    ) -> None:
        self.loglike_method = loglike_method
        options = {"loglike_method": loglike_method, "offset": offset, "exposure": exposure}
        self._build(_NegativeBinomial, endog, exog, missing, kwargs, **options)


class NegativeBinomialP(NegativeBinomial):
    """The negative binomial with variance ``mu + alpha * mu**p``, for `p` of 1 or 2."""

    def __init__(
        self,
        endog: Data,
        exog: Data,
        p: int = 2,
        offset: Data = None,
        exposure: Data = None,
        missing: str = "none",
        check_rank: bool = True,
        **kwargs: Any,
    ) -> None:
        self.parameterization = p
        super().__init__(endog, exog, _method(p), offset, exposure, missing, **kwargs)


class TruncatedLFPoisson(_CountModel):
    """`quantal.TruncatedPoisson`. `truncation` must be 0."""

    truncation = 0

    def __init__(
        self,
        endog: Data,
        exog: Data,
        offset: Data = None,
        exposure: Data = None,
        truncation: int = 0,
        missing: str = "none",
        **kwargs: Any,
    ) -> None:
        endog, exog, offset, exposure = _above(truncation, endog, exog, offset, exposure)
        self._build(
            counts.TruncatedPoisson, endog, exog, missing, kwargs, offset=offset, exposure=exposure
        )


class TruncatedLFNegativeBinomialP(_CountModel):
    """`quantal.TruncatedNegativeBinomial`. `truncation` must be 0, and `p` 1 or 2."""

    _results, truncation = results.TruncatedNegativeBinomialResults, 0

    def __init__(
        self,
        endog: Data,
        exog: Data,
        offset: Data = None,
        exposure: Data = None,
        truncation: int = 0,
        p: int = 2,
        missing: str = "none",
        **kwargs: Any,
    ) -> None:
        endog, exog, offset, exposure = _above(truncation, endog, exog, offset, exposure)
        options = {"loglike_method": _method(p), "offset": offset, "exposure": exposure}
        self._build(counts.TruncatedNegativeBinomial, endog, exog, missing, kwargs, **options)


# Here a formula has one part, and the zero part is an argument beside it.
class _ZeroInflatedPoisson(two_part.ZeroInflatedPoisson):
    _formula_parts = ("exog",)  # type: ignore[assignment]


class _ZeroInflatedNegativeBinomial(two_part.ZeroInflatedNegativeBinomialP):
    _formula_parts = ("exog",)  # type: ignore[assignment]


class _InflatedModel(DiscreteModel):
    _results = results.ZeroInflatedResults

    def _predictions(
        self,
        fit: Fit,
        exog: Data,
        transform: bool,
        exog_infl: Data = None,
        exposure: Data = None,
        offset: Data = None,
        which: str = "mean",
        y_values: Data = None,
    ) -> Any:
        given = {"exog_infl": exog_infl, "exposure": exposure, "offset": offset}
        return self._predict(fit, exog, transform, which, y_values, **given)

    @property
    def exog_infl(self) -> Array:
        """The zero part's design, in the rows that are used."""
        return self._spec.data("exog_infl").rows.designs[0].dense()

    def _new_rows(self, exog: Data, transform: bool, given: Any) -> NewRows:
        recipe, zero_part = self._spec.recipe, given.get("exog_infl")
        # Without a zero part, statsmodels asks for its column of ones; that says nothing.
        if recipe.designs[0].argument is None:
            return super()._new_rows(exog, transform, {**given, "exog_infl": None})
        if exog is None or not (transform and recipe.formula):
            return super()._new_rows(exog, transform, given)
        # The formula gives the count part alone.
        new = super()._new_rows(exog, True, {**given, "exog_infl": None})
        shape = new.names.n_given, len(recipe.designs[0].columns)
        if zero_part is None or np.size(zero_part) != shape[0] * shape[1]:
            raise DataError(f"The fit used exog_infl, so new data needs one of shape {shape}.")
        matrix = Matrix.of(np.asarray(zero_part, dtype=float).reshape(shape))
        matrix = matrix if new.names.kept is None else matrix.take(new.names.kept)
        return new._replace(rows=replace(new.rows, designs=(matrix, *new.rows.designs[1:])))


class ZeroInflatedPoisson(_InflatedModel):
    """`quantal.ZeroInflatedPoisson`, with statsmodels' results."""

    def __init__(
        self,
        endog: Data,
        exog: Data,
        exog_infl: Data = None,
        offset: Data = None,
        exposure: Data = None,
        inflation: str = "logit",
        missing: str = "none",
        **kwargs: Any,
    ) -> None:
        options = {
            "exog_infl": exog_infl,
            "offset": offset,
            "exposure": exposure,
            "inflation": inflation,
        }
        self._build(_ZeroInflatedPoisson, endog, exog, missing, kwargs, **options)


class ZeroInflatedNegativeBinomialP(_InflatedModel):
    """`quantal.ZeroInflatedNegativeBinomialP`, with statsmodels' results."""

    def __init__(
        self,
        endog: Data,
        exog: Data,
        exog_infl: Data = None,
        offset: Data = None,
        exposure: Data = None,
        inflation: str = "logit",
        p: int = 2,
        missing: str = "none",
        **kwargs: Any,
    ) -> None:
        options = {
            "exog_infl": exog_infl,
            "offset": offset,
            "exposure": exposure,
            "inflation": inflation,
        }
        self._build(_ZeroInflatedNegativeBinomial, endog, exog, missing, kwargs, p=p, **options)


class MNLogit(DiscreteModel):
    """`quantal.MNLogit`, whose equations and categories are numbered from 0.

    Attributes
    ----------
    J, K : int
        The numbers of categories and of columns.
    """

    _results = results.MultinomialResults

    def __init__(self, endog: Data, exog: Data, check_rank: bool = True, **kwargs: Any) -> None:
        self._build(categorical.MNLogit, endog, exog, "none", kwargs)
        levels = self._spec.outcome.levels or ()
        self.J, self.K = len(levels), len(self.exog_names)
        whole = all(isinstance(level, float) and level.is_integer() for level in levels)
        self._ynames_map = {
            j: str(int(level) if whole else level) for j, level in enumerate(levels)
        }

    @property
    def endog(self) -> Array:
        """Each row's category, numbered from 0."""
        return self._core.endog.astype(int)

    @property
    def wendog(self) -> Array:
        """A dummy for each category."""
        return np.asarray(1.0 * (self.endog[:, None] == np.arange(self.J)))

    def cdf(self, X: Data) -> Array:
        """Each category's probability, given the linear predictors of all but the first."""
        return self._spec.family.means(np.asarray(X, dtype=float).T)

    def _predictions(self, fit: Fit, exog: Data, transform: bool, which: str = "mean") -> Any:
        return self._predict(fit, exog, transform, which)


class OrderedModel(DiscreteModel, _Distribution):
    """`quantal.OrderedModel`, whose categories are numbered from 0.

    `distr` is ``"probit"`` or ``"logit"``, or SciPy's ``norm`` or ``logistic``.
    """

    _results, _call = results.OrderedResults, OrderedCall

    def __init__(
        self, endog: Data, exog: Data, offset: Data = None, distr: Any = "probit", **kwds: Any
    ) -> None:
        name = getattr(distr, "name", distr)
        links = {"probit": "probit", "norm": "probit", "logit": "logit", "logistic": "logit"}
        if name not in links:
            raise ValueError(f"distr={name!r} is absent from Quantal, which has {listing(links)}.")
        self._link = Link(links[name])
        self._build(
            categorical.OrderedModel, endog, exog, "none", kwds, offset=offset, distr=links[name]
        )
        self.labels = np.array(self._spec.outcome.levels)
        self.k_levels = len(self.labels)
        self.k_vars = len(self.exog_names) - self.k_levels + 1

    @property
    def endog(self) -> Array:
        """Each row's category, numbered from 0."""
        return self._core.endog.astype(int)

    def transform_threshold_params(self, params: Data) -> Array:
        """The cutpoints that the last of `params` stand for, between minus and plus infinity."""
        steps = np.asarray(params, dtype=float)[1 - self.k_levels :]
        return np.concatenate([[-np.inf], np.cumsum([steps[0], *np.exp(steps[1:])]), [np.inf]])

    def _predictions(
        self, fit: Fit, exog: Data, transform: bool, offset: Data = None, which: str = "prob"
    ) -> Any:
        return self._predict(
            fit, exog, transform, "cumprob" if which == "cum" else which, offset=offset
        )
