"""``fit_path``, which every model class has."""

from dataclasses import replace
from itertools import count
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from quantal._combinations import Request
from quantal._engine.engine import Engine
from quantal._errors import ConvergenceWarning, DataError, warn, whole_number
from quantal._inference.folds import read_folds
from quantal._inference.specification import Specification
from quantal._limits import check_memory
from quantal._progress import Progress
from quantal._results.penalized import PenalizedResults
from quantal._typing import Array, Data

if TYPE_CHECKING:
    from quantal._results.path import Path
    from quantal._structures.penalized.paths import PathSolver


def _default_lambdas(solver: "PathSolver", n_lambdas: int, min_ratio: float | None) -> Array:
    needed = 8 * n_lambdas * (1 + solver.problem.spec.layout.n_params)
    check_memory(needed, f"{n_lambdas:,} fits", "Lower n_lambdas.")
    if min_ratio is None:
        n_columns = (~solver.problem.roles.is_intercept).sum()
        min_ratio = 0.01 if solver.problem.spec.nobs < n_columns else 1e-4
    if not (largest := solver.largest_lambda()) > 0:
        raise DataError(
            "No penalised column is related to the outcome at all, so every lambda gives the same "
            "fit. Check that the outcome varies."
        )
    return np.asarray(largest * min_ratio ** np.linspace(0, 1, n_lambdas))


class PathFitting:
    """Part of `Model`."""

    _spec: Specification
    _penalized_class: ClassVar[type[PenalizedResults]] = PenalizedResults

    def _narrowed(self, spec: Specification, unwanted: Array | None) -> Self:
        raise NotImplementedError

    def fit_path(
        self,
        l1_ratio: float = 1.0,
        lambdas: Data = None,
        n_lambdas: int = 100,
        min_ratio: float | None = None,
        standardize: bool = True,
        penalty_factor: Data = None,
        cv: Data = None,
        groups: Data = None,
        seed: Any = None,
        *,
        backend: str = "native",
        n_threads: int | None = None,
        progress: bool | None = None,
    ) -> "Path":
        """Fit the lasso, ridge or elastic net for a sequence of penalties, as glmnet does.

        Each fit maximises the mean log-likelihood less ``lambda * (l1_ratio * abs(b) + (1 -
        l1_ratio) * b**2 / 2)``, summed over the slopes. Intercepts, cutpoints, ``alpha``,
        absorbed effects and alternatives' constants have no penalty.

        Parameters
        ----------
        l1_ratio : float
            1 for the lasso, and 0 for ridge.
        lambdas : array_like, optional
            The penalties; they are fitted from the largest down.
        n_lambdas : int
            Otherwise there are so many, evenly on a log scale, from the least that makes every
            slope 0.
        min_ratio : float, optional
            The last over the first; by default 1e-4, or 0.01 with more columns than rows.
        standardize : bool
            Penalise the slopes of columns with unit variance. Results have the data's own scale.
        penalty_factor : array_like or dict, optional
            A factor for each column, with or without the intercept; or for some terms or columns
            by name, the rest having 1. With 0 a column is free, and with infinity it is left out.
            They are rescaled to a mean of 1.
        cv : int, str, array_like or splitter, optional
            Cross-validate in so many folds; or each row's fold, or the name of that column; or, as
            in scikit-learn, a splitter or a list of training and test rows, by their positions.
        groups : str or array_like, optional
            Rows that must stay in one fold.
        seed : int or numpy.random.Generator, optional
            For the folds.
        backend, n_threads
            As in `fit`.
        progress : bool, optional
            Show progress on standard error; by default, for long runs at a terminal or notebook.

        Returns
        -------
        Path

        Warns
        -----
        ConvergenceWarning, SeparationWarning
        """
        from quantal._results.path import Path, name_lambda
        from quantal._structures.penalized import elastic_net, paths

        spec, engine = self._spec, Engine.checked(backend, n_threads)
        spec.require(Request.PENALTY, "A penalty")
        l1_ratio = elastic_net.check_ratio("l1_ratio", l1_ratio)
        n_lambdas = whole_number("n_lambdas", n_lambdas, 1)
        if not (min_ratio is None or (isinstance(min_ratio, Real) and 0 < min_ratio < 1)):
            raise ValueError(f"min_ratio must lie between 0 and 1; got {min_ratio!r}.")
        if lambdas is not None:
            lambdas = -np.sort(-elastic_net.non_negative("lambdas", lambdas), axis=None)
            if not len(lambdas):
                raise ValueError("lambdas is empty; give at least one, or leave it out.")
        if cv is None and groups is not None:
            raise ValueError("groups are for cross-validation; give cv too, such as cv=10.")
        spec, unwanted = spec.effects.informative(spec, engine)
        n_folds, folds = (0, None) if cv is None else read_folds(spec, cv, groups, seed, "cv")
        # The path has its own line of progress, in place of that of each pass.
        if (observed := spec.excerpt("Fitting")).stream is not None:
            quiet = replace(observed, stream=replace(observed.stream, progress=False))
            spec = replace(spec, observed=quiet)

        problem = elastic_net.Problem(spec, engine)
        factors = elastic_net.read_factors(spec, problem.roles, penalty_factor)
        solver = paths.PathSolver(problem, paths.ElasticNet(l1_ratio, bool(standardize), factors))
        lambdas = _default_lambdas(solver, n_lambdas, min_ratio) if lambdas is None else lambdas
        with Progress(progress) as line:
            done, solutions = count(1), []

            def tick() -> None:
                line.update(f"Path: {next(done):,} of {len(lambdas) * (1 + n_folds):,} fits")

            for value in lambdas.tolist():
                solutions.append(solver.solve(value))
                tick()
            validation = None if folds is None else paths.validate(solver, lambdas, folds, tick)
        named = dict(zip(map(name_lambda, lambdas), solutions, strict=True))
        for notice in (notices := elastic_net.notices_of(spec, problem.coordinates, named)):
            notice.issue()
        if validation is not None and validation.n_failed and not notices:
            warn(
                f"{validation.n_failed:,} of the folds' fits reached no finite maximum, so cv_loss "
                "is rough. Use more folds, and leave no column unpenalised that could separate.",
                ConvergenceWarning,
            )
        return Path(self._narrowed(spec, unwanted), solver, lambdas, solutions, validation)
