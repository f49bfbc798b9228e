"""``fit_regularized``. Unlike ``fit_path``, it standardises nothing and penalises intercepts."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from quantal._engine.engine import Engine
from quantal._errors import NoInferenceError, listing, one_of
from quantal._immutable import cached_property
from quantal._results.penalized import PenalizedResults
from quantal._results.tables import Summary
from quantal._structures.penalized.coordinates import ElasticPenalty
from quantal._structures.penalized.elastic_net import (
    Problem,
    check_ratio,
    non_negative,
    penalized_fit,
)
from quantal._typing import Array, Data

# They steer statsmodels' own optimisers, or trim the near-zeros that those leave.
_HINTS = {
    "L1_wt", "acc", "abstol", "check_step", "cnvrg_tol", "feastol", "iprint", "maxiter",
    "n_threads", "qc_verbose", "refinement", "reltol", "retall", "zero_tol",
}  # fmt: skip


class RegularizedResults:
    """A penalised fit. It has no standard errors, and says why when asked.

    Attributes
    ----------
    model
        The model that was fitted.
    """

    def __init__(self, model: Any, core: PenalizedResults, fitted: str) -> None:
        self.model, self._core, self._fitted = model, core, fitted

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            return getattr(object.__getattribute__(self, "_core"), name)

    def __repr__(self) -> str:
        return repr(self._core)

    @cached_property
    def params(self) -> Any:
        """The estimates."""
        params = self._core.params
        if isinstance(params, np.ndarray):
            return params
        params = params.set_axis(self.model.exog_names)
        return params if params.ndim == 1 else params.set_axis(range(params.shape[1]), axis=1)

    @property
    def trimmed(self) -> Array:
        """Which of them are 0."""
        return np.asarray(self.params == 0)

    @property
    def nnz_params(self) -> int:
        """How many are not."""
        return self._core.n_nonzero

    @property
    def fittedvalues(self) -> Any:
        """The means; in the discrete models, the linear predictor without any offset."""
        if self._fitted == "mean":
            return self._core.predict()
        extras = self._core._fit.spec.recipe.extras
        neutral: dict[str, Any] = {name: float(name == "exposure") for name in extras}
        values = self._core.predict(which="linear", **neutral)
        if values.ndim == 1:
            return values
        if isinstance(values, np.ndarray):
            return values[:, 1:]
        return values.iloc[:, 1:].set_axis(range(values.shape[1] - 1), axis=1)

    @property
    def df_model(self) -> float:
        """A lasso's degrees of freedom are its coefficients that are not 0; less intercepts."""
        spec = self._core._fit.spec
        return float(self._n_used - max(spec.family.n_outcomes - 1, 1))

    @property
    def df_resid(self) -> float:
        """Observations less those parameters."""
        return float(self._core.nobs - self._n_used)

    @property
    def _n_used(self) -> int:
        if self._fitted == "mean":
            raise NoInferenceError("An elastic net has no simple count of degrees of freedom.")
        return int(np.count_nonzero(self._core._fit.params)) - self._n_dispersions

    @property
    def aic(self) -> float:
        """Akaike's information criterion, by the parameters that are not 0."""
        return float(2 * (self._n_used + self._n_dispersions - self._core.llf))

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, likewise."""
        count = self._n_used + self._n_dispersions
        return float(np.log(self._core.nobs) * count - 2 * self._core.llf)

    @property
    def _n_dispersions(self) -> int:
        return len(self._core._fit.spec.parameters.exponentials)

    def predict(self, exog: Data = None, transform: bool = True, *args: Any, **kwargs: Any) -> Any:
        """Predict for the rows of the fit, or new ones. Other arguments are the model's."""
        return self.model._predictions(self._core._fit, exog, transform, *args, **kwargs)

    def summary(self) -> Summary:
        """A report on the fit, with the parameters that are not 0."""
        return self._core.summary()


def _weights(model: Any, alpha: Data) -> Array:
    """One for each natural parameter."""
    spec, given = model._spec, non_negative("alpha", alpha)
    parameters = spec.parameters
    is_slope = np.ones(len(parameters.names), dtype=bool)
    is_slope[list(parameters.exponentials)] = False
    if given.size == 1:
        return np.asarray(given.item() * is_slope)
    if given.shape == (is_slope.sum(),):
        given = np.insert(given, np.flatnonzero(~is_slope), 0)
    if (weights := parameters.flatten(given, "alpha"))[~is_slope].any():
        raise ValueError("The dispersion cannot be penalised; give it an alpha of 0.")
    return np.asarray(weights)


def _fit(
    model: Any,
    alpha: Data,
    factor: float,
    l1_ratio: float,
    refit: bool,
    options: Mapping[str, Any],
) -> PenalizedResults:
    """Maximise the log-likelihood less `factor` times the penalty."""
    if unknown := options.keys() - _HINTS:
        raise TypeError(f"fit_regularized() takes no argument {listing(sorted(unknown))}.")
    if model._spec.family.kind == "ordered":
        raise ValueError("statsmodels does not penalise this model; quantal's fit_path does.")
    engine = Engine.checked("native", options.get("n_threads"))
    problem, weights = Problem(model._spec, engine, False), factor * _weights(model, alpha)
    solution = problem.solver.solve(ElasticPenalty(l1_ratio * weights, (1 - l1_ratio) * weights))
    details = f"L1_wt={l1_ratio:g}"
    if refit:
        is_out = (solution.z == 0) & (weights > 0)
        solution = problem.solver.solve(ElasticPenalty(np.where(is_out, np.inf, 0), 0 * weights))
        details += ", and then fitted again with no penalty on the columns that were chosen"
    name = f"alpha={np.ravel(alpha)[0]:g}" if np.size(alpha) == 1 else "an alpha for each parameter"
    fit = penalized_fit(model._spec, engine, problem.coordinates, name, solution, details)
    for notice in fit.estimate.notices:
        notice.issue()
    return PenalizedResults(model._core, fit)


def fit_discrete(
    model: Any, method: str, alpha: Data, options: Mapping[str, Any]
) -> RegularizedResults:
    """The lasso, beside the total log-likelihood."""
    one_of("method", method, ("l1", "l1_cvxopt_cp"))
    if options.get("L1_wt", 1) != 1:
        raise TypeError("The discrete models take no L1_wt; use GLM, or quantal's fit_path.")
    return RegularizedResults(model, _fit(model, alpha, 1.0, 1.0, False, options), "linear")


def fit_elastic_net(
    model: Any, method: str, alpha: Data, refit: bool, options: Mapping[str, Any]
) -> RegularizedResults:
    """The elastic net, beside the log-likelihood over the number of rows."""
    one_of("method", method, ("elastic_net", "l1_slsqp"))
    l1_ratio = check_ratio("L1_wt", options.get("L1_wt", 1.0))
    # WLS rescales its weights to a mean of 1, and GLM does not.
    unit = 1.0 if hasattr(model, "family") else model._spec.weight_unit
    return RegularizedResults(
        model, _fit(model, alpha, model.nobs * unit, l1_ratio, refit, options), "mean"
    )
