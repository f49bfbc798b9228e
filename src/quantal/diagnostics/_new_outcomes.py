"""New rows together with their outcomes, which a fit's predictions are checked against."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from quantal._design.call import outcome_column
from quantal._design.checks import RowNames, check_alignment, check_vector
from quantal._design.groups import read_groups
from quantal._design.inputs import Table
from quantal._design.matrix import Matrix
from quantal._design.new_rows import NewRows
from quantal._design.outcomes import OutcomeReader
from quantal._effects.predictions import Target, estimable_rows, rows_to_predict, values_of
from quantal._errors import DataError, listing, warn
from quantal._formulas.names import resolve
from quantal._formulas.values import evaluate
from quantal._inference.fit import Fit
from quantal._inference.specification import Specification
from quantal._storage.formulas import check_expression
from quantal._tables.column import Column, any_missing
from quantal._tables.frame import Frame
from quantal._tables.levels import factorize, recode
from quantal._tables.matching import Lookup
from quantal._typing import Array, Data

_COUNTS = "trials", "freq_weights", "prob_weights"


def _named_outcome(name: str, data: Frame | None) -> Column:
    """The column, or the expression, that the fit's outcome is named for."""
    if data is not None and name in data.names:
        return data.read([name])[name]
    try:
        expression = replace(resolve(name, data.names if data else (), {})[0], may_be_labels=True)
        # The name may come from a file.
        check_expression(expression)
    except (DataError, SyntaxError, TypeError):
        expression = None
    if data is None or expression is None or not expression.variables:
        raise DataError(f"The new data lacks the outcome, {name!r}. Add it, or pass it as y=.")
    return outcome_column(name, evaluate(expression, data.read(expression.variables)))


def _coded(spec: Specification, labels: Column, names: RowNames, trials: Array | None) -> Array:
    """As the fit's own outcome was."""
    reader, levels, kind = OutcomeReader(labels, names, None), spec.outcome.levels, spec.family.kind
    if trials is not None:
        return reader.successes(trials)[0]
    if levels is not None:
        codes, found = factorize(labels)
        places = Lookup(levels).find(found)
        if unseen := [level for level, at in zip(found, places, strict=True) if at < 0]:
            raise DataError(
                f"The new outcome has {listing(unseen)}, and the fit's levels are "
                f"{listing(levels)}. Code it as the fit's was."
            )
        return recode(codes, np.array(places))
    if kind == "binary":
        return reader.binary()[0]
    if kind == "proportion":
        return reader.proportions()[0]
    if kind == "count":
        return reader.counts(spec.title, whole=not spec.outcome.is_fractional)[0]
    return (reader.amounts(True) if kind == "amount" else reader.numbers())[0]


def with_outcomes(
    fit: Fit, newdata: Data, given: Mapping[str, Data]
) -> tuple[NewRows, Column | None]:
    """The rows that have an outcome and a prediction, and their ``groups``.

    `given` has ``y``, trials, weights and groups, and any other arguments of ``predict``.
    """
    spec, given = fit.spec, {name: value for name, value in given.items() if value is not None}
    own = {name: given.pop(name) for name in ("y", "groups", *_COUNTS) if name in given}
    had_trials = spec.observed is not None and spec.observed.rows.trials is not None
    if "trials" not in own and (had_trials or spec.family.kind == "successes"):
        raise DataError("The fit counted successes out of trials, so new data needs trials= too.")
    new = rows_to_predict(spec, {"exog": newdata, **given})
    everyone, columns = replace(new.names, kept=None), {}
    for name, value in own.items():
        if len(found := read_groups(value, name, new.data, everyone)) != 1:
            raise DataError(f"{name} must be one column; it has {len(found)}.")
        columns[name] = found[0]
    if "y" not in columns:
        columns["y"] = _named_outcome(spec.outcome.name, new.data)
        check_alignment([Table("newdata", Matrix([], everyone.n_given)), columns["y"]])
    means = estimable_rows(fit, new, values_of(fit, new.rows, Target("mean", None, None)), "mean")
    lacking = np.isnan(new.scatter(means).reshape(everyone.n_given, -1).sum(axis=1))
    if (gaps := any_missing(column.missing() for column in columns.values())) is not None:
        lacking |= gaps
    if lacking.all():
        raise DataError("No row of the new data has both an outcome and a prediction.")
    if count := int(lacking.sum()):
        warn(f"{count:,} of the {len(lacking):,} new rows have a missing value, and were left out.")
    names = replace(everyone, kept=(kept := np.flatnonzero(~lacking)))
    columns = {name: column.take(kept) for name, column in columns.items()}
    counts: dict[str, Any] = {
        name: check_vector(Table(name, Matrix.of(columns[name].numbers(name))), names)
        for name in _COUNTS
        if name in columns
    }
    rows = new.rows.take(np.flatnonzero(~lacking[~new.names.left_out()]))
    rows = replace(rows, y=_coded(spec, columns["y"], names, counts.get("trials")), **counts)
    return new._replace(rows=rows, names=names, columns=None), columns.get("groups")
