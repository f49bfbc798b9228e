"""Evaluating an expression on typed columns."""

import ast
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from quantal._errors import DataError
from quantal._formulas.curves import Curves, NamedCurves
from quantal._formulas.expression import Expression
from quantal._formulas.splines import Basis
from quantal._formulas.transforms import Categorical
from quantal._tables.column import Column, Columns, any_missing, is_pandas
from quantal._tables.levels import MANY_ROWS, as_labels, few_distinct, level_totals, look_up
from quantal._tables.reading import read_column
from quantal._typing import Array


class Value(NamedTuple):
    """An evaluated expression: `labels` if it is categorical, and named `columns` otherwise.

    The labels have just the levels that occur, in their order.
    """

    labels: Column | None = None
    columns: Mapping[Any, Array] = {}
    request: Categorical | None = None
    # The column to leave out, where a basis of splines would repeat the intercept.
    redundant: Any = None

    def missing(self) -> Array | None:
        """Which rows have no value; None if all have one."""
        if self.labels is not None:
            return self.labels.missing()
        if isinstance(self.columns, NamedCurves):
            flags = [~np.isfinite(x) for x in self.columns.curves.variables]
            return any_missing(own for own in flags if own.any())
        return any_missing(Column(column).missing() for column in self.columns.values())

    def take(self, rows: Array) -> "Value":
        """Choose rows by number."""
        if self.labels is not None:
            return self._replace(labels=as_labels(self.labels.take(rows)))
        return self.with_rows(lambda column: column[rows])

    def with_rows(self, choose: Callable[[Array], Array]) -> "Value":
        """Its columns, in the rows that a function takes from any vector."""
        if isinstance(self.columns, NamedCurves):
            return self._replace(columns=self.columns.with_rows(choose))
        return self._replace(columns={key: choose(column) for key, column in self.columns.items()})

    def spread(self, codes: Array) -> "Value":
        """The value in each row, from that for each code. Every code must occur."""
        if self.labels is not None:
            labels = replace(self.labels, values=look_up(self.labels.values, codes))
            return self._replace(labels=labels)
        if isinstance(self.columns, NamedCurves):
            return self.with_rows(lambda x: look_up(x, codes))
        lines = look_up(np.array(list(self.columns.values())), codes)
        return self._replace(columns=dict(zip(self.columns, lines, strict=True)))


def as_value(result: Any, what: str, n_rows: int) -> Value:
    """Sort out what kind of thing an expression gave."""
    if isinstance(result, Basis):
        keys, own, redundant = result
        if isinstance(own, Curves):
            return Value(None, NamedCurves(keys, own), None, redundant)
        return Value(None, dict(zip(keys, own, strict=True)), None, redundant)
    if type(result) is np.ndarray and result.shape == (n_rows,) and result.dtype == np.float64:
        return Value(None, {None: result})
    metadata = getattr(result, "__formulaic_metadata__", None)
    result = getattr(result, "__wrapped__", result)
    request = result if isinstance(result, Categorical) else None
    if is_pandas(result, "DataFrame"):
        result = dict(result.items())
    elif isinstance(result, np.ndarray) and result.ndim == 2:
        names = getattr(metadata, "column_names", None) or range(result.shape[1])
        result = dict(zip(names, result.T, strict=True))
    elif not isinstance(result, dict):
        result = {None: request.values if request else result}
    parts = {key: read_column(part, what) for key, part in result.items()}
    if any(len(part) != n_rows for part in parts.values()):
        raise DataError(f"{what} does not give one value for each row.")
    if None in parts and (request or parts[None].kind == "label"):
        labels = as_labels(parts[None].named(None))
        return Value(labels, request=request and Categorical(None, *request[1:]))
    columns = {key: part.numbers(what) for key, part in parts.items()}
    redundant = metadata.drop_field if metadata and metadata.spans_intercept else None
    return Value(None, columns, redundant=redundant)


def _in_row_order(expression: Expression, columns: Columns, result: Any) -> Any:
    """Pandas sorts the rows of a result when it aligns two series, so they are put back."""
    import pandas as pd

    values = result.values if isinstance(result, Categorical) else result
    index = columns.labels()
    if not is_pandas(values, "Series", "DataFrame") or index is None or values.index.equals(index):
        return result
    if not (values.index.is_unique and index.isin(values.index).all()):
        return result
    if values.index.equals(pd.RangeIndex(len(index))):
        # A function may also number its result afresh. It then follows the order that it is given.
        again = expression.run(columns.take(np.argsort(index.to_numpy())))
        if not values.equals(again.values if isinstance(again, Categorical) else again):
            return result
    values = values.reindex(index)
    return result._replace(values=values) if isinstance(result, Categorical) else values


def on_distinct(expression: Expression, columns: Columns) -> tuple[Array, Columns] | None:
    """Each row's code and the distinct values, if the expression is best evaluated on those."""
    if len(columns) < MANY_ROWS or expression.passes_through or len(expression.variables) != 1:
        return None
    program, (name,) = expression.program, expression.variables
    functions = {ast.unparse(call.func) for call in program.learning_calls}
    # Arithmetic on plain numbers is quicker than looking its results up.
    is_dear = functions - {"center", "scale", "standardize"} or program.needs_pandas
    if not (program.by_row and (expression.has_learned or functions == {"bs"})):
        return None
    is_worth_it = is_dear or columns[name].kind not in ("number", "boolean")
    if not is_worth_it or (found := few_distinct(columns[name])) is None:
        return None
    return found[0], Columns({name: found[1]}, len(found[1]))


def evaluate(expression: Expression, columns: Columns) -> Value:
    """An expression's value in each row. The first call fills in its state."""
    what = f"The formula term {expression.text!r}"
    if expression.is_column:
        column = columns[expression.variables[0]]
        if expression.may_be_labels and column.kind == "object":
            return Value(None, {None: column.values})
        is_labels = column.kind == "label" or (expression.may_be_labels and column.kind == "time")
        return Value(as_labels(column)) if is_labels else Value(None, {None: column.numbers(what)})
    if (found := on_distinct(expression, columns)) is not None:
        codes, few = found
        counts = None if expression.has_learned else level_totals(codes, len(few))
        return as_value(expression.run(few, counts), what, len(few)).spread(codes)
    result = expression.run(columns)
    if not expression.program.by_row:
        result = _in_row_order(expression, columns, result)
    return as_value(result, what, len(columns))
