"""What the model classes share. Each holds one of Quantal's, and speaks of it in other terms."""

import copy
import sys
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from quantal._design.call import FormulaCall
from quantal._design.constant import constant_columns
from quantal._design.matrix import Matrix
from quantal._design.new_rows import NewRows
from quantal._effects.predictions import Target, predict, rows_to_predict
from quantal._elsewhere import missing_name
from quantal._engine.engine import Engine
from quantal._errors import DataError, listing, one_of
from quantal._immutable import cached_property
from quantal._inference.covariance import Covariance
from quantal._inference.covariance_request import WITH_DF
from quantal._inference.fit import Fit
from quantal._inference.specification import Specification
from quantal._models.model import Model as CoreModel
from quantal._solver.estimate import Estimate
from quantal._solver.rank.layout import working_layout
from quantal._sources.source import kind_of
from quantal._tables.column import is_pandas
from quantal._tables.frame import Frame
from quantal._typing import Array, Data
from quantal.api._patsy import PatsyCall, read_formula

# All of these reach the same maximum, so they and their options are hints.
_METHODS = (
    "newton", "nm", "bfgs", "lbfgs", "powell", "cg", "ncg", "basinhopping", "minimize", "IRLS",
    "pinv", "qr",
)  # fmt: skip
_HINTS = {
    "T", "approx_grad", "atol", "attach_wls", "avextol", "callback_bh", "epsilon", "factr", "fargs",
    "ftol", "full_output", "gtol", "interval", "loglike_and_score", "m", "max_start_irls", "maxfun",
    "min_method", "minimizer", "niter", "niter_success", "norm", "optim_hessian",
    "optim_kwds_prelim", "pgtol", "retall", "ridge_factor", "rng", "rtol", "seed", "skip_hessian",
    "start_direc", "stepsize", "tol", "tol_criterion", "use_transparams", "warn_convergence",
    "wls_method", "xtol", "xatol", "fatol", "scaletype",
}  # fmt: skip
# Quantal's own, which are passed on.
_EXTRAS = ("separation", "n_threads")
# The arguments that choose among likelihoods.
_CHOICES = ("loglike_method", "inflation", "p")


class Formula(NamedTuple):
    """Stands in for ``endog``, so that a formula passes through each class's own constructor."""

    text: str
    frame: Frame
    subset: Data
    scope: Mapping[str, Any]


class Absent:
    """Says of a missing attribute where else to look."""

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            raise missing_name(f"{type(self).__name__!r} object", name, is_api=True)


def covariance_options(cov_kwds: Mapping[str, Any]) -> dict[str, Any]:
    """``cov_kwds``, under Quantal's names."""
    options = {k: v for k, v in cov_kwds.items() if k != "use_t"}
    if "weights_func" in options:
        options["kernel"] = options.pop("weights_func")
    return options


class ModelData(Absent):
    """A model's ``endog`` and ``exog``, with their labels, and a formula's ``frame``."""

    def __init__(self, model: "Model") -> None:
        observed = model._spec.data("data")
        self._model, self.row_labels = model, observed.names.labels()
        self.xnames = self.param_names = model.exog_names
        self.ynames = model.endog_names
        if observed.data is not None:
            self.frame = observed.data.data

    endog = property(lambda self: self._model.endog)
    exog = property(lambda self: self._model.exog)

    def _labelled(self, values: Array, names: Any) -> Any:
        if not self._model._spec.labelled:
            return values
        import pandas as pd

        if values.ndim == 1 and not hasattr(self, "frame"):
            return pd.Series(values, self.row_labels, name=names)
        return pd.DataFrame(values, self.row_labels, names if isinstance(names, list) else [names])

    @property
    def orig_endog(self) -> Any:
        """The outcome, with labels if it had any."""
        return self._labelled(self._model._outcome_columns(), self.ynames)

    @property
    def orig_exog(self) -> Any:
        """The design, likewise."""
        designs = self._model._spec.recipe.designs
        names = next(d.argument_names for d in designs if d.argument == "exog")
        return self._labelled(self.exog, [self._model._labels.get(name, name) for name in names])


class Model(Absent):
    """A subclass's constructor calls `_build`."""

    _results: ClassVar[Any]
    _core: CoreModel[Any]
    _call: type[FormulaCall] = PatsyCall
    _hasconst: bool | None = None

    def _build(
        self,
        cls: Any,
        endog: Data,
        exog: Data,
        missing: str,
        others: Mapping[str, Any],
        **options: Any,
    ) -> None:
        """`others` are the keywords that the constructor did not name."""
        missing = others.get("missing", missing)
        if others and (unknown := others.keys() - {"missing", "hasconst", "check_rank"}):
            raise TypeError(f"{type(self).__name__} takes no argument {listing(sorted(unknown))}.")
        options = {name: value for name, value in options.items() if value is not None}
        self._labels: dict[str, Any] = {}
        self._choices = {name: options[name] for name in _CHOICES if name in options}
        self._hasconst = others.get("hasconst")
        is_weighted = "prob_weights" in options
        if isinstance(endog, Formula):
            self.formula = endog.text
            read = partial(read_formula, endog.scope)
            self._core = cls._from_text(
                read, self._call, endog.text, endog.frame.data, endog.subset, missing, options
            )
        else:
            self._core = cls(endog, exog, missing=missing, **options)
            if is_pandas(exog, "DataFrame"):
                self._labels = {str(label): label for label in exog.columns}
        if is_weighted:
            self._core._spec = replace(self._core._spec, weights_are_precisions=True)
        # Messages name the class that the user chose.
        if cls.__name__.startswith("_"):
            self._core._spec = replace(self._core._spec, title=type(self).__name__)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Data,
        subset: Data = None,
        drop_cols: Any = None,
        *args: Any,
        **kwargs: Any,
    ) -> Self:
        """Make the model from a formula, which is code: never use one that you do not trust.

        Parameters
        ----------
        formula : str
            It may use the caller's variables and functions.
        data : frame or dict
        subset : array_like, optional
            A mask, or index labels, of the rows to use.
        drop_cols : None
            Write ``- term`` in the formula instead.
        *args, **kwargs
            The class's other arguments. ``missing`` is ``"drop"`` by default, and ``eval_env`` may
            be a dict of variables, or how many callers further up to look for them.

        Returns
        -------
        model
        """
        if drop_cols:
            raise TypeError("drop_cols is absent from Quantal; write '- term' in the formula.")
        if kind_of(data):
            raise DataError("data must be in memory here; quantal's own classes read partitions.")
        scope = kwargs.pop("eval_env", None) or 0
        if isinstance(scope, int):
            caller = sys._getframe(1 + max(scope - 1, 0))
            scope = ChainMap(caller.f_locals, caller.f_globals) if scope >= 0 else {}
        make: Any = cls
        source = Formula(formula, Frame(data), subset, getattr(scope, "namespace", scope))
        model: Self = make(source, None, *args, **{"missing": "drop", **kwargs})
        return model

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {repr(self._core).partition(' ')[2]}"

    @property
    def _spec(self) -> Specification:
        return self._core._spec

    def _fit_core(
        self,
        start_params: Data,
        method: str,
        maxiter: int,
        disp: Any,
        options: Mapping[str, Any],
        **own: Any,
    ) -> tuple[Self, Any]:
        """The core's results, and this model; or a copy of it, if the fit left out more rows."""
        one_of("method", method, _METHODS)
        options = {name: value for name, value in options.items() if name not in _HINTS}
        cov_type = options.pop("cov_type", None) or "nonrobust"
        cov_kwds, use_t = options.pop("cov_kwds", None), options.pop("use_t", None)
        use_t = (cov_kwds or {}).get("use_t") if use_t is None else use_t
        passed = {name: options.pop(name) for name in (*_EXTRAS, "callback") if name in options}
        if options:
            raise TypeError(f"fit() takes no argument {listing(options)}.")
        results = self._core.fit(
            start_params,
            # Other optimisers count their iterations in other units.
            maxiter=max(maxiter, 100) if maxiter else 0,
            cov_type=None if cov_type == "nonrobust" else cov_type,
            cov_kwds=covariance_options(cov_kwds) if cov_kwds else None,
            **{"use_t": cov_type in WITH_DF if use_t is None else bool(use_t), **passed, **own},
        )
        if disp:
            state = "terminated successfully" if results.converged else "did not converge"
            print(f"Optimization {state}.\n         Iterations {len(results.history)}")
        if results.model is self._core:
            return self, results
        model = copy.copy(self)
        vars(model).update(_core=results.model)
        for name in [
            n for n in vars(model) if isinstance(getattr(type(model), n, None), cached_property)
        ]:
            del vars(model)[name]
        return model, results

    def _at(self, params: Data) -> Fit:
        """A stand-in for a fit with these parameters, good for predictions."""
        spec, nothing = self._spec, np.empty((0, 0))
        theta = spec.parameters.to_natural(spec.parameters.flatten(params, "params"))
        estimate = Estimate(
            spec.layout,
            theta,
            np.nan,
            0,
            nothing,
            nothing,
            np.ones(len(theta), bool),
            {},
            (),
            False,
            (),
            (),
        )
        return Fit(spec, estimate, Covariance(nothing, "", "", None), Engine())

    def _predict(
        self,
        fit: Fit,
        exog: Data,
        transform: bool,
        which: str,
        y_values: Data = None,
        **given: Data,
    ) -> Any:
        """Labelled if the new rows are, or are for a formula. Columns are numbered from 0."""
        if exog is None:
            fit.spec.excerpt("This, without new data,")
        new = self._new_rows(exog, transform, given)
        is_labelled = exog is not None and (
            is_pandas(exog, "DataFrame", "Series") or new.columns is not None
        )
        values = predict(
            fit, new._replace(labelled=is_labelled), Target.read(fit.spec, which, y_values)
        )
        return (
            values.set_axis(range(values.shape[1]), axis=1)
            if is_pandas(values, "DataFrame")
            else values
        )

    def _new_rows(self, exog: Data, transform: bool, given: Mapping[str, Data]) -> NewRows:
        """New rows have no offset, and an exposure of 1, unless they are given."""
        spec, recipe = self._spec, self._spec.recipe
        if exog is None:
            return rows_to_predict(spec, given)
        exog = self._matched(exog) if recipe.formula is None or not transform else exog
        absent = (name for name in recipe.extras if given.get(name) is None)
        neutral = {name: float(name == "exposure") for name in absent}
        return rows_to_predict(spec, {"exog": exog, **given, **neutral}, transform)

    def _matched(self, exog: Data) -> Data:
        """Columns pair by position, unless they have the names of the fit's."""
        names = next(d.argument_names for d in self._spec.recipe.designs if d.argument == "exog")
        if is_pandas(exog, "Series") and len(exog) == len(names) > 1:
            exog = exog.to_frame().T.set_axis([exog.name])
        if is_pandas(exog, "DataFrame") and exog.shape[1] == len(names):
            return (
                exog if set(map(str, exog.columns)) == set(names) else exog.set_axis(names, axis=1)
            )
        return exog

    @property
    def endog(self) -> Array:
        """The outcome in the rows that are used."""
        return self._core.endog

    @property
    def exog(self) -> Array:
        """The design in those rows."""
        return self._core.exog

    @property
    def endog_names(self) -> Any:
        """The outcome's name."""
        return self._core.endog_names

    @cached_property
    def exog_names(self) -> list[Any]:
        """The parameters' names; for `MNLogit`, those of one equation."""
        return [self._labels.get(name, name) for name in self._core.exog_names]

    @property
    def data(self) -> "ModelData":
        """The rows that are used, with their names."""
        return ModelData(self)

    @property
    def exposure(self) -> Array | None:
        """The logarithm of the exposure in the rows that are used, as in statsmodels."""
        exposure = self._spec.data("exposure").rows.exposure
        return None if exposure is None else np.log(exposure)

    @property
    def k_constant(self) -> int:
        """1 if a column is constant, or as ``hasconst`` says."""
        if self._hasconst is not None:
            return int(self._hasconst)
        return int(bool(constant_columns(Matrix.of(self.exog))))

    def _outcome_columns(self) -> Array:
        return self.endog

    @property
    def nobs(self) -> int:
        """The number of rows that are used."""
        return len(self._spec.data("nobs").rows)

    @cached_property
    def _rank(self) -> int:
        task = self._spec.task()
        return working_layout(task, None, Engine())[0].n_params - len(
            self._spec.parameters.exponentials
        )

    @property
    def df_model(self) -> float:
        """The number of coefficients that are not aliased, less the intercepts."""
        return float(self._rank - max(self._spec.family.n_outcomes - 1, 1))

    @property
    def df_resid(self) -> float:
        """Observations less those coefficients."""
        return float(self._spec.nobs - self._rank)

    @property
    def offset(self) -> Array | None:
        """The offset in the rows that are used."""
        return next(iter(self._spec.data("offset").rows.offsets), None)

    def loglike(self, params: Data) -> float:
        """The log-likelihood at `params`."""
        return self._core.loglike(params)

    def loglikeobs(self, params: Data) -> Array:
        """Each row's log-likelihood at `params`."""
        return self._core.loglikeobs(params)

    def score(self, params: Data) -> Array:
        """The gradient of the log-likelihood at `params`."""
        return self._core.score(params)

    def score_obs(self, params: Data) -> Array:
        """Each row's share of that gradient."""
        return self._core.score_obs(params)

    def hessian(self, params: Data) -> Array:
        """The second derivatives of the log-likelihood at `params`."""
        return self._core.hessian(params)
