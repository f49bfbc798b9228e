"""Maximum likelihood for a likelihood that the user writes."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from quantal._combinations import Feature
from quantal._design.checks import Inputs, check_table
from quantal._design.inputs import Table
from quantal._design.new_rows import NewRows, is_frame, read_new
from quantal._design.outcomes import OutcomeReader
from quantal._design.recipe import Design, Recipe, column_names
from quantal._engine.custom import row_numbers
from quantal._engine.layout import Predictor
from quantal._families.custom import Custom
from quantal._immutable import cached_property
from quantal._inference.parameters import Parameterization
from quantal._models.equations import Equations
from quantal._models.model import Model
from quantal._models.origins import FromFormula
from quantal._results.generic import GenericResults
from quantal._tables.frame import Frame
from quantal._typing import Array, Data


class GenericLikelihoodModel(Model[GenericResults]):
    """Subclass this and write ``loglikeobs(params)``, to get the solver and all the inference.

    As in statsmodels, the method reads ``self.endog`` and ``self.exog``, and ``nloglikeobs`` may be
    written instead. ``score_obs``, ``score`` and ``hessian`` are used if they are written, and are
    otherwise found by differences. None of them should apply the weights. Return NaN or minus
    infinity outside the parameter space.

    Parameters
    ----------
    endog : array_like
        A number for each row.
    exog : array_like or frame, optional
        There is a parameter for each column.
    extra_params_names : sequence of str, optional
        The names of further parameters. A longer ``start_params`` adds them too.
    freq_weights, prob_weights, missing
        As in the other models.
    **attributes
        Set on the model. Arrays with a value for each row lose the rows that are dropped.
        With a formula, a column's name stands for that column.
    """

    _results_class = GenericResults
    _kind = Feature.CUSTOM

    def __init__(
        self,
        endog: Data,
        exog: Data = None,
        *,
        extra_params_names: Sequence[str] | None = None,
        freq_weights: Data = None,
        prob_weights: Data = None,
        missing: str = "raise",
        **attributes: Any,
    ) -> None:
        self._extra_names, self._given = list(extra_params_names or ()), attributes
        for name, value in attributes.items():
            if isinstance(value, Table):
                attributes[name] = value.vector()
        exog = np.empty((len(endog), 0)) if exog is None else exog
        super().__init__(
            endog, missing, exog=exog, freq_weights=freq_weights, prob_weights=prob_weights
        )

    @classmethod
    def _per_row(cls, options: Mapping[str, Any], columns: Sequence[Any]) -> Sequence[str]:
        named = [n for n, value in options.items() if isinstance(value, str) and value in columns]
        return [*super()._per_row(options, columns), *named]

    def _writes(self, name: str) -> bool:
        return getattr(type(self), name, None) is not getattr(GenericLikelihoodModel, name, None)

    def _equations(self, inputs: Inputs, outcome: OutcomeReader) -> Equations:
        table, rows = inputs.tables["exog"], inputs.rows
        check_table(table, rows)
        for name, value in self._given.items():
            is_per_row = rows.kept is not None and np.shape(value)[:1] == (rows.n_given,)
            setattr(self, name, np.asarray(value)[rows.kept] if is_per_row else value)
        names = (*column_names(table), *self._extra_names)
        design = Design("numbers", names, tuple(range(len(names))), by_name=table.names is not None)
        inputs.tables["numbers"] = replace(table, matrix=row_numbers(len(table), len(names)))
        family = Custom(self, frozenset(filter(self._writes, ("score_obs", "score", "hessian"))))
        predictors = [Predictor(0, 0, len(names), 0)]
        return Equations(*outcome.numbers(), family, [design], predictors, Parameterization(names))

    @cached_property
    def exog_names(self) -> list[str]:
        """The parameters' names. A subclass may append to them before it fits."""
        return list(self._spec.parameters.names)

    def _with_parameters(self, count: int) -> Self:
        """The model itself, or a copy with the right number of parameters."""
        names = list(self.exog_names)
        names += [f"par{j}" for j in range(count - len(names))]
        if tuple(names) == self._spec.parameters.names:
            return self
        model = copy.copy(self)
        model._extra_names = names[self._inputs.tables["exog"].matrix.width :]
        model._specify(replace(self._inputs, tables=dict(self._inputs.tables)))
        return model

    def _design_of(self, data: Data) -> NewRows | None:
        """The formula's design in a table of new rows; None if `data` is no such thing."""
        origin = self._origin
        if not (isinstance(origin, FromFormula) and is_frame(data)):
            return None
        table, encoding = self._inputs.tables["exog"], origin.data.encodings[0]
        design = replace(Design.of(table), encoding=encoding)
        if tuple(Frame(data).names) == design.argument_names:
            return None
        return read_new(Recipe((design,), {}, formula=origin.call.formula), {"exog": data})

    def _likelihood(self, params: Data) -> Any:
        return Model._likelihood(self._with_parameters(np.size(params)), params)

    def loglikeobs(self, params: Data) -> Array:
        """Each row's log-likelihood. Write this, or ``nloglikeobs`` for minus it.

        Parameters
        ----------
        params : ndarray

        Returns
        -------
        ndarray of shape (rows,)
        """
        if (negated := getattr(self, "nloglikeobs", None)) is None:
            raise TypeError(f"{type(self).__name__} must define loglikeobs(self, params).")
        return -np.asarray(negated(params))

    def loglike(self, params: Data) -> float:
        """The weighted sum of `loglikeobs`.

        Parameters
        ----------
        params : array_like

        Returns
        -------
        float
        """
        return float(
            self._spec.data("loglike").rows.total(np.ravel(self.loglikeobs(np.asarray(params))))
        )

    def fit(self, start_params: Data = None, *arguments: Any, **options: Any) -> GenericResults:
        """Maximise the likelihood.

        Parameters
        ----------
        start_params : array_like, optional
            By default the model's ``start_params`` attribute; or else 0 for each column, and 0.1
            for each further parameter.
        *arguments, **options
            As in the other models' ``fit``.

        Returns
        -------
        Results
        """
        if start_params is None:
            is_extra = np.arange(len(self.exog_names)) >= self.exog.shape[1]
            start_params = getattr(self, "start_params", 0.1 * is_extra)
        if not np.size(start_params):
            raise ValueError(
                "The model has no parameters: pass exog, extra_params_names or start_params."
            )
        return Model.fit(
            self._with_parameters(np.size(start_params)), start_params, *arguments, **options
        )
