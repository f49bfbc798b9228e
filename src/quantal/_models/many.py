"""``fit_outcomes`` and ``fit_by``."""

import sys
from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from quantal._combinations import Request, require
from quantal._design.call import FormulaCall
from quantal._design.groups import named_terms, read_groups
from quantal._design.outcomes import ROW_NUMBERS, StandInReader
from quantal._errors import DataError
from quantal._formulas.expression import Expression
from quantal._formulas.parsing import ParsedFormula, parse
from quantal._inference.covariance_request import BIAS_REDUCED, CovarianceRequest
from quantal._inference.specification import Specification, narrowed
from quantal._models.origins import FromFormula, Origin
from quantal._sources.source import kind_of
from quantal._tables.column import Column, is_pandas
from quantal._tables.from_pandas import to_series
from quantal._typing import Array, Data

if TYPE_CHECKING:
    from quantal._many.plan import Job, Member, Respecify
    from quantal._many.wide import Wide
    from quantal._results.many import ManyFits


@dataclass
class _Maker:
    """Makes a model of one design, for any outcome."""

    cls: Any
    exog: Data
    data: Data
    options: dict[str, Any]
    parsed: ParsedFormula | None = None

    def _parse(
        self, scope: Mapping[str, Any], outcome: Column, text: str, columns: Sequence[Any]
    ) -> ParsedFormula:
        if self.parsed is None:
            self.parsed = parse(f"`{ROW_NUMBERS}` {text}", columns, scope)
        name, values = outcome.name or "", to_series(outcome, outcome.index)
        key = f"{name} (the outcome)" if name in self.parsed.variables[1:] else name
        has_index = outcome.index is not None and is_pandas(self.data, "DataFrame")
        return self.parsed._replace(
            outcome=replace(Expression.column(key), text=name, may_be_labels=True),
            vectors=self.parsed.vectors | {key: values if has_index else values.array},
        )

    def __call__(self, outcome: Column, scope: Mapping[str, Any] | None = None) -> Any:
        options = dict(self.options)
        if not isinstance(self.exog, str):
            return self.cls(outcome, self.exog, **options)
        subset, missing = options.pop("subset", None), options.pop("missing", "drop")
        read = partial(self._parse, scope or {}, outcome)
        return self.cls._from_text(
            read, FormulaCall, self.exog, self.data, subset, missing, options
        )


def _as_firth(model: Any, is_firth: bool) -> Any:
    if not is_firth:
        return model
    other = object.__new__(model._firth_class())
    vars(other).update(vars(model))
    return other


def _unwanted(spec: Specification, member: "Member") -> Array:
    flags = np.ones(len(spec.data("").rows), bool)
    flags[member.rows] = False
    return flags


def _model_of_outcome(
    make: _Maker, wide: "Wide", places: Array | None, fit: int, member: "Member", is_firth: bool
) -> Any:
    """Its gaps are filled and then left out, so that the design is that of all the outcomes."""
    column = wide.panel(fit, fit + 1).column(0)
    used = member.rows if places is None else places[member.rows]
    sources = np.full(len(column), used[0])
    sources[used] = used
    model = make(column.take(sources).named(column.name, wide.index))
    if (unwanted := _unwanted(model._spec, member)).any():
        spec = narrowed(model._spec, unwanted)
        assert spec is not None
        n_dropped = spec.n_dropped + int(unwanted.sum())
        model = model._narrowed(replace(spec, n_dropped=n_dropped), unwanted)
    return _as_firth(model, is_firth)


def _model_of_group(model: Any, fit: int, member: "Member", is_firth: bool) -> Any:
    assert isinstance(member.spec, Specification)
    spec = replace(member.spec, n_dropped=0)
    if model._spec.excerpt("").stream is None:
        return _as_firth(model._narrowed(spec, _unwanted(model._spec, member)), is_firth)
    return (model._firth_class() if is_firth else model)._without_rows(spec)


def _check_design(exog: Data, data: Data) -> None:
    if isinstance(exog, str) and not exog.lstrip().startswith("~"):
        raise ValueError(
            f"The formula {exog!r} must have no left side, as the outcomes take its place: write "
            f"'~ {exog.rpartition('~')[2].strip()}'."
        )
    if isinstance(exog, str) == (data is None):
        raise TypeError("Pass a formula with its data, or else a design with no data.")
    if kind_of(exog) or kind_of(data):
        raise DataError("The design must be in memory, as each fit needs all of it. Collect it.")


def _read_request(
    spec: Specification, origin: Origin, cov_type: str | None, cov_kwds: Mapping[str, Any] | None
) -> CovarianceRequest:
    request = CovarianceRequest.read(spec, cov_type, cov_kwds, None, None)
    if request.cov_type in BIAS_REDUCED:
        raise ValueError(
            f'cov_type="{request.cov_type}" gives each test its own degrees of freedom, which a '
            'table of many fits does not hold. Use "cluster", or fit each model in a loop.'
        )
    if spec.excerpt("").stream is not None and request.groups:
        raise DataError("Clusters within groups need the data in memory. Collect it first.")
    if not origin.drops_missing:
        request.check_groups(spec)
    return request


def _variables(terms: list[tuple[str, ...]] | None) -> list[str] | None:
    return None if terms is None else [name for term in terms for name in term]


def _group_job(spec: Specification, origin: Origin, by: Data, respecify: "Respecify") -> "Job":
    from quantal._many.groups import GroupJob, PartitionedGroupJob, sorted_groups

    observed = spec.excerpt("")
    if (stream := observed.stream) is not None:
        named = _variables(named_terms(by, stream.partitions.names))
        lazy = stream.partitions.read_labels(named or by, "by")
        names: Sequence[str | None] = named or [getattr(column, "name", None) for column in lazy]
        return PartitionedGroupJob(respecify, named, names, stream, lazy)
    rows, data = observed.names, observed.data
    named = _variables(named_terms(by, () if data is None else data.names, rows.n_given))
    # A group is listed even if none of its rows is complete, unless it was left out by choice.
    every = replace(rows, kept=None)
    is_for_all = named or np.shape(by)[:1] != (len(observed.rows),) or rows.kept is None
    columns = read_groups(named or by, "by", data, every if is_for_all else rows)
    is_chosen = np.ones(len(columns[0]), bool)
    if is_for_all and isinstance(origin, FromFormula) and origin.call.unselected is not None:
        is_chosen = ~origin.call.unselected
        columns = [column.take(np.flatnonzero(is_chosen)) for column in columns]
    codes, labels = sorted_groups(columns)
    if is_for_all and rows.kept is not None:
        codes = codes[(np.cumsum(is_chosen) - 1)[rows.kept]]
    if not len(labels[0]) or (codes.min() < 0 and not origin.drops_missing):
        raise DataError(
            f"by is missing in {rows.name(int(codes.argmin()))}. Fill it in, or make the model "
            'with missing="drop", which leaves such rows out.'
        )
    return GroupJob(respecify, named, [column.name for column in columns], labels, codes)


class ManyFitting:
    """Methods of `Model`."""

    _spec: Specification
    _origin: Origin

    def _respecifier(self) -> "Respecify":
        from quantal._models.respecifying import Respecifier

        return Respecifier(self)

    @classmethod
    def fit_outcomes(
        cls: Any,
        outcomes: Data,
        exog: Data,
        data: Data = None,
        *,
        fallback: str | None = None,
        dispersion_method: str = "ml",
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        n_threads: int | None = None,
        progress: bool | None = None,
        **options: Any,
    ) -> "ManyFits":
        """Fit the model to each of many outcomes, on one design.

        Parameters
        ----------
        outcomes : array_like, frame or sparse matrix
            A column for each, in any type and layout; or a Dask array. A row where one is missing
            is left out of that fit alone.
        exog : str, array_like or frame
            A formula with no left side, such as ``"~ treated + batch"``; or the design.
        data : frame or dict, optional
            The formula's variables.
        fallback : {"firth"}, optional
            Refit a separated `Logit` with Firth's penalty.
        dispersion_method : {"ml", "cox-reid"}
            For `NegativeBinomial`: maximum likelihood, or the adjustment of ``alpha`` for the
            estimated coefficients, which matters with few rows.
        cov_type, cov_kwds
            As in `fit`.
        n_threads : int, optional
            They go across the fits, and do not change any result.
        progress : bool, optional
            Show progress on standard error; by default, for long runs at a terminal or notebook.
        **options
            The other arguments of the class or of `from_formula`, such as ``exposure``.

        Returns
        -------
        ManyFits

        Warns
        -----
        ConvergenceWarning
            Once, with the counts, if some fits have no estimate.
        """
        from quantal._many.outcomes import OutcomeJob, Reading, every_level
        from quantal._many.plan import plan_fits
        from quantal._many.wide import Wide
        from quantal._results.many import ManyFits

        require(Request.MANY_FITS, [cls._kind], cls.__name__, "fit_outcomes")
        _check_design(exog, data)
        caller, wide = sys._getframe(1), Wide(outcomes, "outcomes")
        make = _Maker(cls, exog, data, options)
        numbers = Column(np.arange(wide.n_rows), name=ROW_NUMBERS, index=wide.index)
        if not isinstance(exog, str) and (n_rows := np.shape(exog)[0]) != wide.n_rows:
            raise DataError(
                f"outcomes has {wide.n_rows:,} rows but exog has {n_rows:,}. Give a row for each "
                "observation, and a column for each outcome."
            )
        model = make(numbers, ChainMap(caller.f_locals, caller.f_globals))
        places: Array | None = model._inputs.endog.values.astype(np.int64)
        places = None if np.array_equal(np.asarray(places), numbers.values) else places
        model._specify(model._inputs, partial(StandInReader, partial(every_level, wide, places)))
        spec = model._spec
        spec.require(Request.MANY_FITS, "fit_outcomes")
        request = _read_request(spec, model._origin, cov_type, cov_kwds)
        plan = plan_fits(spec, request, n_threads, fallback, dispersion_method)
        reading = Reading(places, model._respecifier(), options.get("event") is None)
        model_of = partial(_model_of_outcome, make, wide, places)
        return ManyFits(OutcomeJob(wide, reading), plan, model_of, progress)

    def fit_by(
        self,
        by: Data,
        *,
        fallback: str | None = None,
        dispersion_method: str = "ml",
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        n_threads: int | None = None,
        progress: bool | None = None,
    ) -> "ManyFits":
        """Fit the model to each group of its rows.

        Levels and transforms are learned from all the rows, so a coefficient means the same in
        each group.

        Parameters
        ----------
        by : str, list of str or array_like
            A column of the formula's data, several of them, or a label for each row. In a Dask
            frame, each group must lie in one partition.
        fallback, dispersion_method, cov_type, cov_kwds, n_threads, progress
            As in `fit_outcomes`.

        Returns
        -------
        ManyFits
            With the groups in sorted order.

        Warns
        -----
        ConvergenceWarning
            Once, with the counts, if some fits have no estimate.
        """
        from quantal._many.plan import plan_fits
        from quantal._results.many import ManyFits

        self._spec.require(Request.MANY_FITS, "fit_by")
        spec = self._spec.checked("fit_by")
        request = _read_request(spec, self._origin, cov_type, cov_kwds)
        job = _group_job(spec, self._origin, by, self._respecifier())
        plan = plan_fits(spec, request, n_threads, fallback, dispersion_method)
        return ManyFits(job, plan, partial(_model_of_group, self), progress)
