"""What every model class shares: reading its arguments, formulas, and ``fit``."""

import copy
import inspect
import sys
from collections import ChainMap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, TypeVar, cast

import numpy as np

from quantal._combinations import Feature, Request, require
from quantal._design.call import FormulaCall
from quantal._design.checks import Inputs
from quantal._design.outcomes import OutcomeReader, is_row_numbers
from quantal._design.rows import Rows
from quantal._elsewhere import foreign_argument, missing_name, unknown_argument
from quantal._engine.engine import Engine
from quantal._errors import one_of, whole_number
from quantal._formulas.parsing import ParsedFormula, parse
from quantal._immutable import cached_property
from quantal._inference.covariance import estimate_covariance
from quantal._inference.covariance_request import CovarianceRequest
from quantal._inference.dropping import Solved, drop_and_refit
from quantal._inference.fit import Fit
from quantal._inference.scale import as_quasi_likelihood, with_pearson_scale
from quantal._inference.specification import Specification, narrowed, with_separated
from quantal._inference.statistics import objection
from quantal._limits import check_information
from quantal._models.dispersion import ARGUMENT as DISPERSION
from quantal._models.equations import (
    Equations,
    check_enough_rows,
    read_weights,
    specify,
)
from quantal._models.formula_parts import parse_parts, prepare_parts
from quantal._models.groupings import Groupings, written_terms
from quantal._models.likelihood import LikelihoodMethods
from quantal._models.many import ManyFitting
from quantal._models.origins import (
    FromFormula,
    Origin,
    Sourced,
    Streamed,
    drops_missing,
    refuse_in_partitions,
    settle,
)
from quantal._models.paths import PathFitting
from quantal._models.reporter import Reporter
from quantal._models.separated import (
    drops_separated,
    perfect_rows,
    with_notice,
)
from quantal._progress import Progress
from quantal._results.results import Results
from quantal._solver.convergence import DEFAULT_TOLERANCE
from quantal._solver.directions import METHODS
from quantal._solver.estimate import Estimate, Notice
from quantal._solver.fit import estimate
from quantal._solver.task import Settings
from quantal._sources.source import kind_of
from quantal._structures.smooth.fitting import fit_smooths
from quantal._tables.frame import Frame
from quantal._typing import Array, Data

if TYPE_CHECKING:
    from quantal._sources.opening import Opened

ResultsT = TypeVar("ResultsT", bound=Results)

_PER_ROW = ("offset", "exposure", "trials", "freq_weights", "prob_weights")


class Model(LikelihoodMethods, PathFitting, ManyFitting, Generic[ResultsT]):
    """A subclass names its arguments, and says in `_equations` what they mean."""

    _results_class: ClassVar[type[Results]] = Results
    # The arguments that the parts of a formula's right side become.
    _formula_parts: ClassVar[tuple[str, ...]] = ("exog",)
    # Whether each part keeps its intercept, or all do.
    _formula_intercept: ClassVar[tuple[bool, ...]] = (True,)
    _spec: Specification
    _cut_inputs: Callable[[], Inputs]
    # Whether the outcome is categorical.
    _has_levels: ClassVar[bool] = False
    # Its row in the table of what combines.
    _kind: ClassVar[Feature] = Feature.OTHER_ROWS

    def __init__(self, endog: Data, missing: str, **arguments: Data) -> None:
        arguments |= self._groupings().read(arguments, None, endog, *arguments.values())
        self._origin, inputs = settle(endog, missing, arguments, self._has_levels)
        if is_row_numbers(inputs.endog):
            self._inputs = inputs
        else:
            self._specify(inputs)

    @classmethod
    def _takes(cls, keyword: str) -> bool:
        accepted = inspect.signature(cls.__init__).parameters
        return keyword in accepted or any(p.kind is p.VAR_KEYWORD for p in accepted.values())

    @classmethod
    def _reads_dispersion(cls) -> bool:
        """Whether that keyword is a formula. A user's subclass may mean something else by it."""
        models = (base for base in cls.__mro__ if issubclass(base, Model))
        names = {name for base in models for name in inspect.signature(base.__init__).parameters}
        return DISPERSION in names and "dispersion" not in names

    @classmethod
    def _reads_domain(cls) -> bool:
        """Whether that keyword chooses rows. Likewise."""
        models = (base for base in cls.__mro__ if issubclass(base, Model))
        homes = [
            b.__module__ for b in models if "domain" in inspect.signature(b.__init__).parameters
        ]
        return bool(homes) and all(home.startswith("quantal.") for home in homes)

    @classmethod
    def _per_row(cls, options: Mapping[str, Any], columns: Sequence[Any]) -> Sequence[str]:
        """The arguments that have a value for each row of a table with these columns."""
        return _PER_ROW

    @classmethod
    def _groupings(cls) -> Groupings:
        return Groupings(cls.__name__, cls._kind)

    if not TYPE_CHECKING:

        def __new__(cls, *arguments: Any, **options: Any) -> Self:
            if options and (name := foreign_argument(options)) and not cls._takes(name):
                raise unknown_argument(cls.__name__, name)
            return super().__new__(cls)

        def __getattr__(self, name: str) -> Any:
            raise missing_name(f"{type(self).__name__!r} object", name)

    def __repr__(self) -> str:
        if (spec := getattr(self, "_spec", None)) is None:
            return f"<{type(self).__name__} model>"
        formula = f" {spec.recipe.formula}," if spec.recipe.formula else ""
        count = spec.layout.n_params
        size = f"{spec.nobs:,} observations, {count:,} parameter{'s' * (count != 1)}"
        return f"<{type(self).__name__} model:{formula} {size}>"

    def _specify(
        self, inputs: Inputs, reader: Callable[..., OutcomeReader] = OutcomeReader
    ) -> None:
        weights = read_weights(inputs)
        equations = self._equations(inputs, reader(inputs.endog, inputs.rows, weights.weights()))
        self._inputs = inputs
        self._forget_arrays()
        self._spec = specify(type(self).__name__, inputs, weights, equations, self._origin)

    @cached_property
    def _inputs(self) -> Inputs:
        """Those of a narrowed model are seldom wanted, so they are cut only then."""
        return self._cut_inputs()

    def _forget_arrays(self) -> None:
        for name in ("endog", "exog", "exog_names"):
            vars(self).pop(name, None)

    def _equations(self, inputs: Inputs, outcome: OutcomeReader) -> Equations:
        raise NotImplementedError

    @classmethod
    def from_formula(
        cls, formula: str, data: Data, subset: Data = None, *, missing: str = "drop", **options: Any
    ) -> Self:
        """Make the model from a formula, which is code: never use one that you do not trust.

        Parameters
        ----------
        formula : str
            Such as ``"y ~ x + C(group)"``. Two-part models read ``"y ~ count terms | zero terms"``.
            Those that take ``absorb`` read ``"y ~ x | firm + origin^year"``, and those that
            take ``random_intercept`` read random terms, as in ``"y ~ x + (1 + x | school/class)"``.
        data : frame or dict
            A pandas, Polars or PyArrow table; or, to read it in partitions, a PyArrow dataset, a
            Polars LazyFrame or a Dask frame.
        subset : array_like, optional
            A mask, or index labels, of the rows to use.
        missing : {"drop", "raise"}
            What to do with a row that has a missing value in any column that the model uses.
        **options
            The class's other arguments. One that has a value for each row may be a column's name.

        Returns
        -------
        model
        """
        caller = sys._getframe(1)
        scope = ChainMap(caller.f_locals, caller.f_globals)
        return cls._from_text(
            partial(parse, scope=scope), FormulaCall, formula, data, subset, missing, options
        )

    @classmethod
    def _from_text(
        cls,
        read: Callable[[str, Sequence[Any]], ParsedFormula],
        kind: type[FormulaCall],
        formula: str,
        data: Data,
        subset: Data,
        missing: str,
        options: dict[str, Any],
    ) -> Self:
        """`from_formula`, in any dialect: `read` parses it, and a `kind` of call codes it."""
        is_ours = "dispersion" in options and cls._reads_dispersion()
        dispersion = options.pop("dispersion") if is_ours else None
        for name in options:
            if name == "dispersion" and not cls._takes(name):
                raise TypeError(f"{cls.__name__} has no dispersion to give an equation to.")
            if name == DISPERSION and cls._reads_dispersion():
                raise TypeError(f'With a formula, write dispersion="~ z" in place of {name}=.')
            if name in ("endog", *cls._formula_parts) or not cls._takes(name):
                raise unknown_argument(f"{cls.__name__}.from_formula()", name)
        from quantal._sources.opening import open_formula, table_names

        frame = None if kind_of(data) else Frame(data)
        columns = table_names(data) if frame is None else frame.names
        main, labels = (
            cls._groupings().split(formula, options) if kind is FormulaCall else (formula, {})
        )
        parsed = parse_parts(
            lambda text: read(text, columns), main, dispersion, written_terms(labels),
            cls.__name__, len(cls._formula_parts),
        )  # fmt: skip
        if any(expression.is_smooth for expression in parsed.expressions.values()):
            require(Request.SMOOTH, [cls._kind], cls.__name__)
        drop = drops_missing(missing)
        per_row = {n: options.pop(n) for n in cls._per_row(options, columns) if n in options}
        if "domain" in options and cls._reads_domain():
            per_row["domain"] = options.pop("domain")
        per_row |= cls._groupings().read(labels, frame, data)
        if frame is not None:
            call = kind.read(formula, parsed, frame, per_row, subset, drop)
            return cls._from_call(options, call)
        refuse_in_partitions(subset=subset, domain=per_row.pop("domain", None))
        opened, call = open_formula(formula, parsed, data, per_row, drop, cls._has_levels)
        return cls._from_call(options, call, opened=opened)

    @classmethod
    def _from_call(
        cls,
        options: Mapping[str, Any],
        call: FormulaCall,
        unwanted: Array | None = None,
        opened: "Opened | None" = None,
    ) -> Self:
        data, parts = prepare_parts(call, cls._formula_intercept, unwanted), cls._formula_parts
        if call.parsed.has_dispersion:
            parts = (*parts[: len(data.designs) - 1], DISPERSION)
        remake = partial(cls._from_call, options)
        has_dummies = any(f.levels is not None for e in data.encodings for f in e.factors.values())
        origin: Origin = FromFormula(
            call.drop_missing, has_dummies, call=call, data=data, arguments=parts, remake=remake
        )
        if opened is not None:
            origin = Streamed(allows_wide=has_dummies, excerpt=origin, opened=opened)
        exog, *others = data.designs
        designs = dict(zip(parts[1:], others, strict=False))
        make: Callable[..., Self] = cls
        return make(Sourced(data.endog, origin), exog, **designs, **data.per_row, **options)

    @classmethod
    def _without_rows(cls, spec: Specification) -> Self:
        """The model of a loaded fit, which has no arguments to read."""
        model = cls.__new__(cls)
        model._spec = spec
        return model

    def _without(self, unwanted: Array) -> Self:
        """The same model, with some of its rows dropped as if they had a missing value."""

        def in_place() -> "Model[ResultsT]":
            model = copy.copy(self)
            model._specify(self._inputs.without(unwanted))
            return model

        return cast("Self", self._origin.without(unwanted, in_place))

    def _narrowed(self, spec: Specification, unwanted: Array | None) -> Self:
        """The model that has this specification, which lacks some of its rows, or none."""
        if unwanted is None:
            return self
        cut, model = partial(self._inputs.without, unwanted), copy.copy(self)
        spec = replace(spec, shrinkage=self._spec.shrinkage)
        if spec.has_pearson_scale:
            spec = replace(spec, layout=self._spec.layout, has_pearson_scale=False)
        model._spec, model._origin, model._cut_inputs = spec, self._origin.on(spec), cut
        del model._inputs
        model._forget_arrays()
        return model

    def _without_separated(self, result: Estimate) -> tuple[Self, Array | None]:
        """The model without the rows that a fit predicts perfectly, and which of its own they are.

        It keeps its columns, unless its outcome loses a level.
        """
        unwanted = perfect_rows(self._spec, result)
        if (spec := narrowed(self._spec, unwanted)) is None:
            model = self._without(unwanted)
            spec = replace(model._spec, n_dropped=self._spec.n_dropped)
        else:
            model = self._narrowed(spec, unwanted)
        model._spec = with_separated(spec, self._spec, unwanted)
        return model, unwanted

    def _with_nodes(self, n_nodes: int) -> Self:
        """The model whose likelihood is a rule of so many nodes; with 0, the integral."""
        if (spec := self._spec.effects.with_nodes(self._spec, n_nodes)) is self._spec:
            return self
        model = copy.copy(self)
        model._spec = spec
        return model

    def _check_enough_rows(self) -> None:
        if not (self._spec.observed is None or self._origin.allows_wide):
            check_enough_rows(self._spec)

    def _drop_separated(
        self,
        request: CovarianceRequest,
        first: Solved,
        n_nodes: int,
        solve: Callable[[Specification], Solved],
    ) -> tuple[Self, CovarianceRequest, Solved]:
        """Leave out rows and fit again, until no more are predicted perfectly."""
        earlier: list[Solved] = []

        def without(model: Self, solved: Solved) -> Self:
            nonlocal request
            earlier.append(solved)
            model, unwanted = model._without_separated(solved.estimate)
            request = request.without(unwanted)
            return model._with_nodes(n_nodes)

        model, (spec, result) = drop_and_refit(self, first, without, lambda m: solve(m._spec))
        return model, request, Solved(spec, with_notice(result, earlier) if earlier else result)

    def fit(
        self,
        start_params: Data = None,
        method: str = "newton",
        maxiter: int = 100,
        full_output: bool = True,
        disp: bool = False,
        callback: Callable[[Array], object] | None = None,
        *,
        tol: float = DEFAULT_TOLERANCE,
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        information: str | None = None,
        use_t: bool | None = None,
        scale: str | None = None,
        separation: str = "warn",
        prior: Any = None,
        smoothing: Any = None,
        n_nodes: int | None = None,
        backend: str = "native",
        n_threads: int | None = None,
        progress: bool | None = None,
    ) -> ResultsT:
        """Maximise the likelihood.

        Parameters
        ----------
        start_params : array_like, optional
            Starting values, in the order and shape of ``params``.
        method : {"newton", "scoring", "bhhh", "bfgs", "lbfgs"}
            How steps are chosen. Every method ends with a Newton step, at the same estimate.
        maxiter : int
            The most iterations over all the rows.
        full_output : bool
            A display hint of statsmodels; the solver's record is always kept.
        disp : bool
            Print each iteration.
        callback : callable, optional
            Called after each iteration with the parameters, as a flat array.
        tol : float
            The error allowed in the estimates, in standard errors, and in the standard errors,
            relatively.
        cov_type : str, optional
            ``"nonrobust"``, ``"opg"``, ``"HC0"`` to ``"HC3"``, ``"cluster"``, ``"CR2"``, ``"CR3"``,
            ``"survey"`` or ``"HAC"``. By default the first, or ``"HC0"`` with sampling weights.
        cov_kwds : dict, optional
            For clusters: ``groups``, a column of labels for each way of clustering, or their names,
            in which ``"a^b"`` is the combinations of two;
            ``use_correction``, which is True, False or ``"stata"``; and ``df_correction``. CR2
            and CR3 take just ``groups``. For a survey: ``strata``, ``psu``, ``fpc`` and ``lonely``;
            or ``replicates``, ``kind``, ``scale``, ``rho`` and ``mse``. For HAC: ``maxlags``,
            ``kernel`` and ``use_correction``. For any: ``scaling_factor``.
        information : {"observed", "expected"}, optional
            The information matrix behind the covariance; by default the observed, unless there is
            a `scale`, or a generalised linear model has CR2, CR3 or a survey's design. R's ``glm``
            uses the expected.
        use_t : bool, optional
            Use Student's t distribution; by default, only in `OLS`, with a `scale`, or with CR2,
            CR3 or a survey's design.
        scale : {"pearson"}, optional
            Estimate the dispersion from Pearson's statistic, as R's ``glm`` does. A binary or
            Poisson model is then a quasi-likelihood, and `Tweedie` needs its power but no series.
        separation : {"warn", "drop"}
            What to do if some columns predict the outcome perfectly in some rows, so that no
            finite estimate exists: warn, or leave those rows out and fit the rest. With absorbed
            effects they are always left out.
        prior : Cauchy, Normal or StudentT, optional
            From `quantal.priors`. The estimate is then the posterior mode, which is finite under
            separation, and the covariance is from the posterior's curvature.
        smoothing : float, sequence or dict, optional
            With ``s()`` or ``te()`` in the formula: the lambda of all the smooths, or of each, as
            ``smooths`` lists them. Any that is left out is chosen by restricted likelihood.
        n_nodes : int, optional
            With up to three random effects in one grouping: how many nodes of adaptive quadrature
            each gets, where 1 is Laplace's approximation. By default, one effect gets enough for an
            error under 0.001 standard errors, and any more get Laplace's.
        backend : {"native", "numpy"}
            The compiled engine, or the NumPy one that mirrors it.
        n_threads : int, optional
            By default, what ``OMP_NUM_THREADS``, threadpoolctl and the CPU quota allow.
        progress : bool, optional
            Show progress on standard error; by default, only while reading a dataset for long, at a
            terminal or notebook.

        Returns
        -------
        Results

        Warns
        -----
        ConvergenceWarning, SeparationWarning, CollinearityWarning, BoundaryWarning
        """
        check_information(self._spec.layout.n_params)
        if not 0 < tol < np.inf:
            raise ValueError(f"tol must be a positive number; got {tol!r}.")
        engine = Engine.checked(backend, n_threads)
        method, maxiter = one_of("method", method, METHODS), whole_number("maxiter", maxiter, 0)
        model, drops = self, drops_separated(separation, self._spec)
        quasi = as_quasi_likelihood(self._spec, scale, prior is not None)
        request = CovarianceRequest.read(quasi, cov_type, cov_kwds, information, use_t)
        if (ungrouped := request.ungrouped_rows()) is not None and self._origin.drops_missing:
            model, request = self._without(ungrouped), request.without(ungrouped)
        request.check_groups(model._spec)
        n_nodes = 0 if n_nodes is None else whole_number("n_nodes", n_nodes, 1)
        model, settings = model._with_nodes(n_nodes), Settings(engine, method, maxiter, tol)
        has_smooths = self._spec.shrinkage.feature is Feature.SMOOTH
        if smoothing is not None and not has_smooths:
            raise ValueError("smoothing is for a formula with s() or te(), and this has neither.")
        if prior is None:
            # Only a prior can make up for too few rows.
            model._check_enough_rows()
        else:
            from quantal._structures.penalized.priors import check_prior, with_prior

            check_prior(model._spec, prior)

        def solve(spec: Specification, start_params: Data = None) -> Solved:
            spec = as_quasi_likelihood(spec, scale) if prior is None else with_prior(spec, prior)
            task, parameters, start = spec.task(), spec.parameters, None
            if not isinstance(task.rows, Rows):
                task = replace(task, rows=replace(task.rows, progress=progress))
            if start_params is not None:
                start = parameters.to_natural(parameters.flatten(start_params, "start_params"))

            def run(settings: Settings) -> Solved:
                if has_smooths:
                    return fit_smooths(spec, task, settings, start, smoothing)
                return Solved(spec, estimate(task, settings, start))

            if not (disp or callback or progress):
                return run(settings)
            with Progress(bool(progress)) as line:
                return run(settings._replace(report=Reporter(parameters, disp, callback, line)))

        spec = model._spec
        solved, unwanted = spec.effects.solve(spec, lambda rest: solve(rest, start_params))
        model, request = model._narrowed(solved.spec, unwanted), request.without(unwanted)
        if drops:
            model, request, solved = model._drop_separated(request, solved, n_nodes, solve)
        spec, result = solved
        if result.separation is not None:
            result = replace(result, separation=None)
        result = with_pearson_scale(spec, result, engine)
        covariance = estimate_covariance(spec, result, request, engine)
        fit = Fit(spec.sealed((result, engine)), result, covariance, engine)
        if spec.family.may_object and (message := objection(fit, spec.rows(""))):
            fit = replace(fit, estimate=result.noting(Notice(UserWarning, message)))
        for notice in fit.estimate.notices:
            notice.issue()
        fit.warn_of_covariance()
        return cast("ResultsT", self._results_class(model, fit))

    @cached_property
    def endog(self) -> Array:
        """The outcome in the rows that are used; categories are coded 0, 1, ..."""
        return self._spec.data("endog").rows.outcome()

    @cached_property
    def exog(self) -> Array:
        """The design in the rows that are used, as an array."""
        self._spec.data("exog")
        return self._inputs.tables["exog"].matrix.dense()

    @property
    def endog_names(self) -> str:
        """The outcome's name."""
        return self._spec.outcome.name

    @cached_property
    def exog_names(self) -> list[str]:
        """The parameters' names; for `MNLogit`, those of one equation."""
        parameters = self._spec.parameters
        return list(parameters.sections[0].names if parameters.columns else parameters.names)
