"""Generalised linear models, as Quantal's own."""

import copy
import math
from dataclasses import replace
from typing import Any

import numpy as np

from quantal._design.checks import Inputs
from quantal._design.outcomes import OutcomeReader
from quantal._design.rows import Rows
from quantal._engine.requests import SweepRequest
from quantal._errors import one_of
from quantal._families.count import Count
from quantal._families.gaussian import Gaussian
from quantal._formulas.values import evaluate
from quantal._inference.fit import Fit
from quantal._inference.score import by_equation
from quantal._inference.statistics import total
from quantal._models import amounts, binary, counts, linear
from quantal._models.equations import Equations
from quantal._tables.column import is_pandas
from quantal._typing import Array, Data
from quantal.api import families
from quantal.api._glm_results import GLMResults
from quantal.api._hypotheses import score_test
from quantal.api._model import Formula, Model
from quantal.api._patsy import BinomialCall, outcome_names, outcomes_of, values_of
from quantal.api._regularized import RegularizedResults, fit_elastic_net


class NegativeBinomial(counts.NegativeBinomial):
    """An NB2 whose alpha is known."""

    _takes_fractions = True

    def __init__(self, endog: Data, exog: Data, alpha: float, **options: Any) -> None:
        self._alpha = alpha
        super().__init__(endog, exog, "geometric", **options)

    def _equations(self, inputs: Inputs, outcome: OutcomeReader) -> Equations:
        family = Count("geometric", log_alpha=math.log(self._alpha))
        return super()._equations(inputs, outcome)._replace(family=family)


_CLASSES: dict[str, Any] = {
    "Gaussian": linear.OLS, "Poisson": counts.Poisson, "NegativeBinomial": NegativeBinomial,
    "Logit": binary.Logit, "Probit": binary.Probit, "CLogLog": binary.CLogLog,
    **dict.fromkeys(("Gamma", "InverseGaussian", "Tweedie"), amounts.KnownPhi),
}  # fmt: skip
_OPTIONS = {families.NegativeBinomial: ("alpha",), families.Tweedie: ("var_power", "eql")}
# With these links the observed information is the expected.
_CANONICAL = {binary.Logit._family.twin, Count().twin, Gaussian().twin}


def _own_family(family: Any) -> families.Family:
    """A copy, since a binomial one learns its trials. One of statsmodels' is read by its name."""
    if isinstance(family, type):
        raise TypeError(f"family must be an instance; write {family.__name__}().")
    if isinstance(family, families.Family):
        return copy.copy(family)
    if family is None:
        return families.Gaussian()
    try:
        cls = getattr(families, type(family).__name__)
    except AttributeError as error:
        raise ValueError(f"family={family!r} cannot be used. {error}") from None
    options = {name: getattr(family, name) for name in _OPTIONS.get(cls, ())}
    return cls(family.link, **options)  # type: ignore[no-any-return]


def _successes_and_trials(endog: Data) -> tuple[Data, Data, list[str] | None]:
    """Split an outcome of successes and failures. Gives also their names."""
    if isinstance(endog, Formula):
        left, right = outcomes_of(endog.text)
        if len(left) != 2:
            return endog, None, None
        trials = np.add(*(values_of(endog.scope, endog.frame, term) for term in left), dtype=float)
        return endog._replace(text=f"{left[0]}~{right}"), trials, [term.strip() for term in left]
    if np.shape(endog)[1:] != (2,):
        return endog, None, None
    both = np.asarray(endog, dtype=float)
    if is_pandas(endog, "DataFrame"):
        return endog.iloc[:, 0].astype(float), both[:, 0] + both[:, 1], list(endog.columns)
    return both[:, 0], both[:, 0] + both[:, 1], ["y1", "y2"]


class GLM(Model):
    """A generalised linear model.

    Parameters
    ----------
    endog : array_like
        For the binomial family it may have two columns, of successes and of failures.
    exog : array_like
    family : families.Family, optional
        By default the Gaussian.
    offset, exposure : array_like, optional
    freq_weights : array_like, optional
        How often each row occurred.
    var_weights : array_like, optional
        In proportion to the inverse of each row's variance.
    missing : {"none", "drop", "raise"}
    """

    # The ``scale`` of the last fit, which the likelihood's methods then use.
    scaletype: Any = None

    def __init__(
        self,
        endog: Data,
        exog: Data,
        family: Any = None,
        offset: Data = None,
        exposure: Data = None,
        freq_weights: Data = None,
        var_weights: Data = None,
        missing: str = "none",
        **kwargs: Any,
    ) -> None:
        self.family = family = _own_family(family)
        options = {"offset": offset, "freq_weights": freq_weights, "prob_weights": var_weights}
        self._outcomes, name = None, type(family).__name__
        if exposure is not None and not isinstance(family.link, families.links.Log):
            raise ValueError("exposure needs the log link; pass offset instead.")
        if isinstance(family, families.Binomial):
            self._call, name = BinomialCall, type(family.link).__name__
            endog, options["trials"], self._outcomes = _successes_and_trials(endog)
        if isinstance(family, families._Amounts):
            options |= {"power": family._power}
            options |= {"link_power": getattr(family.link, "power", 0.0)}
        alpha = getattr(family, "alpha", None)
        self._build(
            _CLASSES[name], endog, exog, missing, kwargs, exposure=exposure, alpha=alpha, **options
        )
        self._core._spec = replace(self._spec, title=name) if self._is_amount else self._spec
        self._learn_trials()

    @property
    def _is_amount(self) -> bool:
        return self._spec.family.kind == "amount"

    def _learn_trials(self) -> None:
        if isinstance(self.family, families.Binomial) and self._rows.trials is not None:
            self.family = copy.copy(self.family)
            self.family.n = self._rows.trials

    @property
    def _rows(self) -> Rows:
        return self._spec.data("This").rows

    def _or_ones(self, values: Array | None) -> Array:
        return np.ones(len(self._rows)) if values is None else values.astype(float)

    @property
    def n_trials(self) -> Array:
        """Each row's number of trials."""
        return self._or_ones(self._rows.trials)

    @property
    def freq_weights(self) -> Array:
        """How often each row occurred."""
        return self._or_ones(self._rows.freq_weights)

    @property
    def var_weights(self) -> Array:
        """Each row's variance weight."""
        return self._or_ones(self._rows.prob_weights)

    @property
    def endog(self) -> Array:
        """The outcome; of two columns, the share of successes."""
        return np.asarray(self._core.endog / self.n_trials)

    def _outcome_columns(self) -> Array:
        events = self._core.endog
        return np.c_[events, self.n_trials - events] if np.ndim(self.endog_names) else events

    @property
    def endog_names(self) -> Any:
        """The outcome's name, or those of its two columns."""
        if self._outcomes is None and self._call is BinomialCall and hasattr(self, "formula"):
            origin: Any = self._core._origin
            outcome = origin.call.parsed.outcome
            return outcome_names(outcome.text, evaluate(outcome, origin.call.columns))
        return self._outcomes or self._core.endog_names

    def fit(
        self,
        start_params: Data = None,
        maxiter: int = 100,
        method: str = "IRLS",
        tol: float = 1e-8,
        scale: Any = None,
        cov_type: str = "nonrobust",
        cov_kwds: Any = None,
        use_t: bool | None = None,
        full_output: bool = True,
        disp: bool = False,
        max_start_irls: int = 3,
        **kwargs: Any,
    ) -> GLMResults:
        """Maximise the likelihood.

        Parameters
        ----------
        start_params : array_like, optional
        maxiter, tol, full_output, max_start_irls
            Hints, as are any optimiser's options.
        method : str
            With ``"IRLS"`` the model's own covariance is from the expected information, and with
            an optimiser's name from the observed. The estimates are the same.
        scale : {"X2", "dev"} or float, optional
            The dispersion: from Pearson's statistic, from the deviance, or as given. By default it
            is ``"X2"`` for the Gaussian family and those of amounts, and 1 for the others.
        cov_type, cov_kwds, use_t, disp, **kwargs
            As in the other models.

        Returns
        -------
        GLMResults
        """
        if str(cov_type).lower() in ("eim", "oim"):
            kwargs["optim_hessian"], cov_type = cov_type.lower(), "nonrobust"
        is_plain = str(cov_type).lower() == "nonrobust"
        if not (scale is None or isinstance(scale, str) or 0 < scale < np.inf):
            raise ValueError(f'scale must be "X2", "dev" or a positive number; got {scale!r}.')
        self.scaletype = scale
        is_canonical = self._spec.family.twin in _CANONICAL
        hessian = kwargs.get("optim_hessian") or (
            "eim" if is_plain and method.upper() == "IRLS" else "oim"
        )
        information = "expected" if hessian == "eim" and not is_canonical else "observed"
        options = {"cov_type": cov_type, "cov_kwds": cov_kwds, "use_t": use_t, **kwargs}
        self._core._spec = replace(self._spec, is_quasi=scale is not None)
        model, core = self._fit_core(
            start_params, method, maxiter, disp, options, information=information
        )
        model._learn_trials()
        results = GLMResults(model, core, cov_kwds)
        results.method = method
        if scale is None and not self._is_amount:
            return results
        scale = model.estimate_scale(results.mu)
        if is_plain:
            fit, factor = core._fit, scale / core.scale
            covariance = fit.covariance._replace(matrix=factor * fit.covariance.matrix)
            results._core = type(core)(core.model, replace(fit, covariance=covariance))
            results._fit = results._core._fit
        results.scale = np.float64(scale)
        return results

    def fit_regularized(
        self,
        method: str = "elastic_net",
        alpha: Data = 0.0,
        start_params: Data = None,
        refit: bool = False,
        opt_method: str = "bfgs",
        **kwargs: Any,
    ) -> RegularizedResults:
        """Maximise the log-likelihood over the number of rows, less an elastic net.

        The penalty is ``alpha * (L1_wt * abs(params) + (1 - L1_wt) * params**2 / 2)``, summed.

        Parameters
        ----------
        alpha : float or array_like
            One weight, which the intercept gets too; or one for each parameter.
        refit : bool
            Fit again with no penalty, on the columns that were chosen.
        method, start_params, opt_method
            Hints.
        **kwargs
            ``L1_wt``, which is 1 by default; an optimiser's options are hints.

        Returns
        -------
        RegularizedResults
        """
        return fit_elastic_net(self, method, alpha, refit, kwargs)

    def _predictions(
        self,
        fit: Fit,
        exog: Data,
        transform: bool,
        exposure: Data = None,
        offset: Data = None,
        which: str = "mean",
    ) -> Any:
        if which == "var_unscaled":
            means = self._predict(fit, exog, transform, "mean", exposure=exposure, offset=offset)
            return 0 * means + self.family.variance(means)
        return self._predict(fit, exog, transform, which, exposure=exposure, offset=offset)

    def predict(self, params: Data, exog: Data = None, *args: Any, **kwargs: Any) -> Array:
        """Predict at `params`, given ``exposure``, ``offset`` and ``which``."""
        return np.asarray(self._predictions(self._at(params), exog, False, *args, **kwargs))

    def _squares(self, fit: Fit) -> float:
        """Pearson's statistic."""
        variance = self.family.variance

        def squares(rows: Rows, eta: Array) -> Array:
            mu, trials = fit.spec.family.means(eta), 1 if rows.trials is None else rows.trials
            gaps = rows.outcome() - trials * mu
            return np.where(gaps == 0, 0, gaps * gaps / (trials * variance(mu)))

        return float(total(fit, self._rows, squares))

    def estimate_scale(self, mu: Array) -> float:
        """The dispersion at these means, in the way that the last fit was asked for."""
        if not isinstance(kind := self.scaletype, str | None):
            return float(kind)
        if kind is None and not (self._spec.family.estimates_scale or self._is_amount):
            return 1.0
        y, weights = self.endog, self.var_weights * self.freq_weights
        if one_of("scale", kind or "X2", ("X2", "dev")) == "dev":
            return float(self.family.deviance(y, mu, weights) / self.df_resid)
        with np.errstate(all="ignore"):
            squares = np.where(y == mu, 0, (y - mu) ** 2 / self.family.variance(mu))
        return float(squares @ (weights * self.n_trials) / self.df_resid)

    def _scale_at(self, params: Data, scale: float | None) -> float:
        return scale or self.estimate_scale(self.predict(params))

    def _slopes(self, params: Data, observed: bool) -> tuple[Array, Array]:
        fit = self._at(params)
        first, second = by_equation(fit, self._rows, observed)
        return first[0], second[0]

    def score_factor(self, params: Data, scale: float | None = None) -> Array:
        """The derivative of each row's log-likelihood by its linear predictor."""
        return np.asarray(self._slopes(params, True)[0] / self._scale_at(params, scale))

    def hessian_factor(
        self, params: Data, scale: float | None = None, observed: bool = True
    ) -> Array:
        """Minus the second derivative, or its expectation."""
        return np.asarray(self._slopes(params, observed)[1] / self._scale_at(params, scale))

    def information(self, params: Data, scale: float | None = None) -> Array:
        """As in statsmodels, the expected `hessian`."""
        return self.hessian(params, scale, observed=False)

    def score_test(
        self,
        params_constrained: Data,
        k_constraints: int | None = None,
        exog_extra: Data = None,
        observed: bool = True,
    ) -> tuple[Array, Array, int | None]:
        """Rao's statistic, its p-value and its degrees of freedom."""
        scale, fit = self._scale_at(params_constrained, None), self._at(params_constrained)
        found = score_test(
            fit, exog_extra, None, "joint", "nonrobust", k_constraints, observed, scale
        )
        return found.statistic, found.pvalue, found.k_constraint

    def get_distribution(
        self,
        params: Data,
        scale: float | None = None,
        exog: Data = None,
        exposure: Data = None,
        offset: Data = None,
        var_weights: Any = 1.0,
        n_trials: Any = 1.0,
    ) -> Any:
        """SciPy's frozen distribution of each row's outcome, at `params`."""
        mu = self.predict(params, exog, exposure, offset)
        return self.family.get_distribution(
            mu, self._scale_at(params, scale), var_weights, n_trials
        )

    def loglike_mu(self, mu: Array, scale: float = 1.0) -> float:
        """The log-likelihood at these means."""
        return self.family.loglike(self.endog, mu, self.var_weights, self.freq_weights, scale)

    def loglike(self, params: Data, scale: float | None = None) -> float:
        """The log-likelihood at `params`; by default, with the scale estimated there."""
        return self.loglike_mu(self.predict(params), self._scale_at(params, scale))

    def score_obs(self, params: Data, scale: float | None = None) -> Array:
        """Each row's share of the gradient at `params`."""
        fit = self._at(params)
        return np.asarray(
            fit.bind(self._rows).row_scores(fit.natural) / self._scale_at(params, scale)
        )

    def score(self, params: Data, scale: float | None = None) -> Array:
        """The gradient of the log-likelihood at `params`."""
        return np.asarray(self.score_obs(params, scale).sum(axis=0))

    def hessian(
        self, params: Data, scale: float | None = None, observed: bool | None = None
    ) -> Array:
        """The second derivatives at `params`, or their expectation."""
        fit, kind = self._at(params), SweepRequest("expected" if observed is False else "observed")
        matrix = np.asarray(fit.bind(self._rows).sweep(fit.natural, kind).matrix)
        return np.asarray(-matrix / self._scale_at(params, scale))
