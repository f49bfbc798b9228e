"""What ``fit_path`` returns."""

from functools import partial
from typing import Any

import numpy as np

from quantal._immutable import cached_property
from quantal._inference.statistics import reported_loglike
from quantal._results.labels import parameter_index
from quantal._results.penalized import PenalizedResults
from quantal._structures.penalized.elastic_net import Problem, non_negative, penalized_fit
from quantal._structures.penalized.paths import PathSolver, Validation, fit_at
from quantal._structures.penalized.proximal import Solution
from quantal._typing import Array, Labelled


def name_lambda(value: float) -> str:
    """For a message."""
    return f"lambda={value:.6g}"


class Path:
    """Penalised fits, from the largest penalty to the smallest.

    Attributes
    ----------
    model
        The model that was fitted.
    lambdas : ndarray
    cv_loss, cv_se : ndarray or None
        With ``cv``: the mean deviance of held-out rows at each lambda, and its standard error.
    lambda_min, lambda_1se : float or None
        With ``cv``: the lambda with the least loss, and the largest within a standard error of it.
    """

    def __init__(
        self,
        model: Any,
        solver: PathSolver,
        lambdas: Array,
        solutions: list[Solution],
        validation: Validation | None,
    ) -> None:
        problem = solver.problem
        self.model, self.lambdas = model, lambdas.copy()
        self._lambdas, self._solutions, self._form = lambdas, solutions, solver.form
        self._spec, self._engine = problem.spec.sealed(), problem.engine
        self._coordinates, self._roles = problem.coordinates, problem.roles
        self.cv_loss: Array | None = None
        self.cv_se: Array | None = None
        self.lambda_min: float | None = None
        self.lambda_1se: float | None = None
        if validation is not None:
            self.cv_loss, self.cv_se = validation.loss, validation.std_error
            loss, best = validation.loss, int(validation.loss.argmin())
            near = loss <= loss[best] + np.nan_to_num(validation.std_error[best])
            self.lambda_min, self.lambda_1se = float(lambdas[best]), float(lambdas[near.argmax()])

    def __repr__(self) -> str:
        span = (
            f"{len(self._lambdas):,} lambdas from {self._lambdas[0]:.4g} to {self._lambdas[-1]:.4g}"
        )
        if self.lambda_min is not None:
            span += f", lambda_min={self.lambda_min:.4g}, lambda_1se={self.lambda_1se:.4g}"
        return f"<{self._spec.title} path: {span}>"

    def _labelled(self, values: Array, columns: Any) -> Labelled:
        import pandas as pd

        return pd.DataFrame(values, pd.Index(self._lambdas, name="lambda"), columns)

    @cached_property
    def params(self) -> Labelled:
        """A row for each lambda, on the data's own scale; `MNLogit`'s run equation by equation."""
        spec, natural = self._spec, self._coordinates.natural
        table = np.array(
            [
                spec.parameters.transform(spec.parameters.combine(natural(s.z)))
                for s in self._solutions
            ]
        )
        return self._labelled(table, parameter_index(spec)) if spec.labelled else table

    @cached_property
    def params_by_level(self) -> Array | None:
        """For `MNLogit`: the coefficients that are penalised, by lambda, level and column.

        `params` are their differences from the base. Unpenalised ones sum to 0 over the levels.
        """
        if not self._coordinates.is_symmetric:
            return None
        pairs, is_free = zip(self._solutions, self._lambdas, strict=True), self._form.factors == 0
        return np.array([self._coordinates.by_level(s.z, is_free | (at == 0)) for s, at in pairs])

    @cached_property
    def n_nonzero(self) -> Array:
        """For each lambda: how many columns, besides intercepts, have a coefficient."""
        column_of, is_slope = self._coordinates.column_of, ~self._roles.is_intercept
        return np.array([is_slope[np.unique(column_of[s.z != 0])].sum() for s in self._solutions])

    def _slopes(self) -> tuple[list[str], Array]:
        """The names of the parameters that are slopes, and their values on the penalty's scale."""
        parameters, column_of = self._spec.parameters, self._spec.layout.column_of
        spread = np.sqrt(self._roles.scales.variance)[parameters.rearrange(column_of)]
        slopes = np.asarray(self.params) * (spread if self._form.standardize else 1)
        return np.array(parameters.names)[spread > 0].tolist(), slopes[:, spread > 0]

    def summary_frame(self) -> Any:
        """The path as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each lambda, with ``n_nonzero`` and ``llf``, and any ``cv_loss`` and
            ``cv_se``.
        """
        llf = [reported_loglike(self._spec, s.loglike) for s in self._solutions]
        frame = self._labelled(self.n_nonzero, ["n_nonzero"]).assign(llf=llf)
        return (
            frame if self.cv_loss is None else frame.assign(cv_loss=self.cv_loss, cv_se=self.cv_se)
        )

    def at(self, value: float) -> PenalizedResults:
        """The fit at one lambda.

        Parameters
        ----------
        value : float
            One of `lambdas`, such as `lambda_1se`. Any other is fitted, and not interpolated.

        Returns
        -------
        PenalizedResults
        """
        if value is None:
            raise ValueError("at needs a lambda. For lambda_min or lambda_1se, give fit_path a cv.")
        if (number := non_negative("lambda", value)).ndim:
            raise ValueError(f"at takes one lambda; got {number.size}.")
        value, nearest = float(number), int(np.abs(self._lambdas - number).argmin())
        solution, name = self._solutions[nearest], name_lambda(value)
        if is_new := self._lambdas[nearest] != value:
            solver = PathSolver(Problem(self._spec, self._engine), self._form)
            solver.problem.solver.move_to(solution.z)
            solution = solver.solve(value)
        scaling = "standardised" if self._form.standardize else "unscaled"
        details = f"l1_ratio={self._form.l1_ratio:g}, on {scaling} columns"
        again = partial(fit_at, self._form, value)
        fit = penalized_fit(
            self._spec, self._engine, self._coordinates, name, solution, details, again
        )
        for notice in fit.estimate.notices if is_new else ():
            notice.issue()
        results: PenalizedResults = self.model._penalized_class(self.model, fit)
        return results
