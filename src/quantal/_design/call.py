"""From a formula and a frame to a model's arguments."""

from collections.abc import Mapping, Sequence, Sized
from dataclasses import dataclass, replace
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np

from quantal._design.blocks import build, total_offset
from quantal._design.checks import (
    RowNames,
    check_alignment,
    check_values,
    nothing_left,
    outside_domain,
)
from quantal._design.inputs import Table, read_table
from quantal._design.matrix import Matrix
from quantal._errors import DataError, warn
from quantal._formulas.encoding import Encoding
from quantal._formulas.expression import Expression
from quantal._formulas.factor import Factor
from quantal._formulas.independence import is_by_row
from quantal._formulas.parsing import OUTCOME, ParsedFormula
from quantal._formulas.values import Value, evaluate
from quantal._tables.column import Column, Columns, any_missing, is_pandas
from quantal._tables.frame import Frame, columns_named
from quantal._tables.levels import level_totals
from quantal._typing import Array, Data

# Knots and centres are learned from rows repeated by their frequency weights, up to this many.
_MAX_REPEATED_ROWS = 1 << 22


def _repeats(tables: Mapping[str, Table]) -> Array | None:
    """The frequency weights, if there are any that can be used; the model refuses bad ones."""
    if (table := tables.get("freq_weights")) is None or table.matrix.width != 1:
        return None
    weights = table.vector().astype(float)
    return None if ((weights < 0) | np.isinf(weights)).any() else weights


def _repeated(counts: Array) -> Array:
    """Row numbers, each as often as its count; in proportion, if that would be too many."""
    is_exact = counts.sum() <= max(_MAX_REPEATED_ROWS, len(counts)) and not (counts % 1).any()
    if is_exact:
        return np.repeat(np.arange(len(counts)), counts.astype(np.intp))
    size = min(100 * len(counts), _MAX_REPEATED_ROWS)
    marks: Array = (np.arange(size) + 0.5) * (counts.sum() / size)
    return np.searchsorted(np.cumsum(counts), marks)


def _in_empty_levels(values: Mapping[str, Value], counts: Array) -> Array:
    """The rows of any predictor's level that occurs only with a count of 0."""
    idle = np.zeros(len(counts), dtype=bool)
    for name, (labels, *_) in values.items():
        if labels is not None and name != OUTCOME and counts.any() and not counts.all():
            totals = level_totals(labels.values, len(labels.levels or ()), counts)
            idle |= (totals == 0)[labels.values]
    return idle


def outcome_column(name: str, value: Value) -> Column:
    """The left side's value, as a model's outcome."""
    if value.labels is None and len(value.columns) != 1:
        raise DataError(f"The outcome {name!r} must be a single column.")
    column = Column(next(iter(value.columns.values()))) if value.labels is None else value.labels
    return column.named(name, None, "endog")


def _in_order_of(frame: Frame, expression: Expression) -> Expression:
    """A series that goes to a function of the caller's must follow the frame's rows too."""

    def ordered(value: Any) -> Any:
        is_whole = frame.has_index and is_pandas(value, "Series") and len(value) == len(frame)
        if is_whole and value.index.is_unique and frame.index.isin(value.index).all():
            return value.reindex(frame.index)
        return value

    if expression.program.by_row:
        return expression
    return replace(expression, context={k: ordered(v) for k, v in expression.context.items()})


def _length(value: Data) -> int | None:
    return len(value) if isinstance(value, Sized) else None


def _in_rows(rows: Array, n_rows: int, value: Data) -> Data:
    """A value for each of the table's rows, cut as a subset cuts those; any other, as it is."""
    if _length(value) != n_rows:
        return value
    if isinstance(value, Table):
        return value.take(rows)
    return (
        value.iloc[rows] if is_pandas(value, "Series", "DataFrame") else np.asanyarray(value)[rows]
    )


@dataclass(frozen=True)
class FormulaData:
    """The complete rows of a frame, as a model's arguments. Lists have an item for each part."""

    endog: Column
    designs: list[Table]
    offsets: list[Array | None]
    encodings: list[Encoding]
    per_row: dict[str, Table]
    rows: RowNames
    columns: Columns  # the formula's variables, in the rows that are used


@dataclass(frozen=True)
class FormulaCall:
    """What was passed to ``from_formula``, with every column that it needs already read."""

    formula: str
    parsed: ParsedFormula
    data: Frame
    columns: Columns
    per_row: Mapping[str, Table]
    # The columns that each per-row argument named, or None if it gave values.
    named: Mapping[str, list[str] | None]
    unselected: Array | None
    drop_missing: bool
    # If `data` is an excerpt: what transforms have already learned from all the rows.
    states: Mapping[str, Mapping[int, Any]] | None = None

    @classmethod
    def read(
        cls,
        formula: str,
        parsed: ParsedFormula,
        data: Frame,
        per_row: Mapping[str, Data],
        subset: Data = None,
        drop_missing: bool = True,
    ) -> "FormulaCall":
        """A per-row argument may be the name of a column."""
        named = {name: columns_named(value) for name, value in per_row.items() if value is not None}
        unselected = None
        if subset is not None:
            rows = data.selected(subset)
            given = [value for name, value in per_row.items() if named.get(name, True) is None]
            is_cut = any(_length(value) == len(rows) != len(data) for value in given)
            if is_cut or (np.diff(rows) <= 0).any():
                cut = partial(_in_rows, rows, len(data))
                per_row = {n: v if named.get(n, True) else cut(v) for n, v in per_row.items()}
                parsed = parsed._replace(vectors={n: cut(v) for n, v in parsed.vectors.items()})
                data = data.take(rows)
            else:
                unselected = np.ones(len(data), dtype=bool)
                unselected[rows] = False
        columns = data.read(
            [*parsed.variables, *(n for names in named.values() for n in names or ())]
        )
        tables = {
            name: read_table(columns.select(names) if names else per_row[name], name)
            for name, names in named.items()
        }
        check_alignment([Table.like(data, "data"), *tables.values()])
        if "domain" in tables:
            outside = outside_domain(tables.pop("domain"), RowNames(len(data), data.index))
            unselected = any_missing([unselected, outside])
        vectors = {name: data.align(value, name) for name, value in parsed.vectors.items()}
        expressions = {name: _in_order_of(data, e) for name, e in parsed.expressions.items()}
        return cls(
            formula, parsed._replace(expressions=expressions), data,
            columns.select(parsed.variables).assign(vectors),
            {name: replace(table, index=None) for name, table in tables.items()}, named,
            unselected, drop_missing,
        )  # fmt: skip

    # A dialect of formulas may read the outcome, code its factors and order its terms otherwise.
    outcome = staticmethod(outcome_column)

    def learn(self, expression: Expression, value: Value, columns: Columns) -> Factor:
        """How an expression is coded and named."""
        return Factor.learn(expression, value, columns)

    def arrange(self, terms: list[Any], factors: Mapping[str, Factor]) -> list[Any]:
        """The terms, in the order of their columns."""
        return terms

    def prepare(self, intercepts: Sequence[bool], unwanted: Array | None = None) -> FormulaData:
        """Drop incomplete rows, and those marked `unwanted`; then learn and build the designs."""
        # Expressions learn in place, and the call may be prepared again.
        expressions = {n: replace(e, state={}, types={}) for n, e in self.parsed.everything.items()}
        rows, columns, values = _Evaluation(self, expressions).settle(unwanted)
        endog = self.outcome(expressions.pop(OUTCOME).text, values[OUTCOME])
        factors = {name: self.learn(e, values[name], columns) for name, e in expressions.items()}
        encodings = [
            Encoding.plan(self.arrange(terms, factors), offsets, factors, intercept)
            for terms, offsets, intercept in zip(
                self.parsed.parts, self.parsed.offsets, cycle(intercepts)
            )
        ]
        for name in (name for names in self.parsed.offsets for name in names):
            matrix = Matrix.of(*values[name].columns.values())
            check_values(matrix, lambda _, name=name: f"The formula term {name!r}", rows)  # type: ignore[misc]
        designs = [
            Table("exog", build(e, values, len(columns)), tuple(name for name, _ in e.columns))
            for e in encodings
        ]
        per_row = {
            n: t if rows.kept is None else t.take(rows.kept) for n, t in self.per_row.items()
        }
        offsets = [total_offset(encoding, values) for encoding in encodings]
        return FormulaData(endog, designs, offsets, encodings, per_row, rows, columns)


class _Evaluation:
    """Finds the rows in which every expression has a value, and their values there.

    Rows are dropped before transforms learn. But a lag must see the rows as they were given, or it
    would skip those that are dropped; such values are *pinned*: computed once, on all the rows.
    """

    def __init__(self, call: FormulaCall, expressions: Mapping[str, Expression]) -> None:
        self._call, self._expressions = call, expressions
        self._pinned: dict[str, Value] = {}
        self._flags: dict[str, Array] = {}
        self._unfilled: dict[str, Array] = {}
        n_unselected = 0 if call.unselected is None else int(call.unselected.sum())
        self._rows = RowNames(len(call.data), call.data.index, n_unselected=n_unselected)

    def _pin(self, name: str) -> None:
        expression = self._expressions[name]
        expression.state = {}
        columns, unselected = self._call.columns, self._call.unselected
        if not expression.sees_gaps:
            self._pinned[name] = evaluate(expression, columns)
            return
        own = columns.select(expression.variables)
        gaps = any_missing(map(Column.missing, own.named.values()))
        rows = np.arange(len(own)) if unselected is None else np.flatnonzero(~unselected)
        if gaps is not None and not expression.has_learned and not gaps[rows].all():
            evaluate(expression, own.take(rows[~gaps[rows]]))
        value = evaluate(expression, own if unselected is None else own.take(rows))
        if unselected is not None:
            value = value.take(np.searchsorted(rows, np.arange(len(own))).clip(max=len(rows) - 1))
        self._pinned[name] = value
        if gaps is not None and (missing := value.missing()) is not None:
            self._unfilled[f"The formula term {expression.text!r}"] = gaps & missing

    def _incomplete(self) -> Array | None:
        call, unpinned = self._call, self._expressions.keys() - self._pinned.keys()
        needed = {name for key in unpinned for name in self._expressions[key].variables}
        flags = {f"Column {n!r}": c.missing() for n, c in call.columns.named.items() if n in needed}
        flags |= {name: table.missing() for name, table in call.per_row.items()} | self._unfilled
        self._flags = {what: flag for what, flag in flags.items() if flag is not None}
        for what, flag in self._flags.items():
            self._refuse(what, flag if call.unselected is None else flag & ~call.unselected)
        return any_missing(self._flags.values())

    def _refuse(self, what: str, missing: Array) -> None:
        if not self._call.drop_missing and missing.any():
            row = self._rows.name(int(np.argmax(missing)))
            raise DataError(f'{what} is missing in {row}. Pass missing="drop", or fill it in.')

    def _value(self, name: str, used: Columns, counts: Array | None) -> Value:
        expression, states, kept = self._expressions[name], self._call.states, self._rows.kept
        if name in self._pinned:
            return self._pinned[name] if kept is None else self._pinned[name].take(kept)
        expression.state = dict((states or {}).get(name, {}))
        if states is None and not expression.has_learned and counts is not None and counts.any():
            evaluate(expression, used.select(expression.variables).take(_repeated(counts)))
        return evaluate(expression, used)

    def settle(self, unwanted: Array | None) -> tuple[RowNames, Columns, dict[str, Value]]:
        """The rows in use, the variables in them, and each expression's value."""
        call, repeats = self._call, _repeats(self._call.per_row)
        for name, expression in self._expressions.items():
            is_first = expression.program.has_neighbours or expression.sees_gaps
            if is_first and len(call.columns) > self._rows.n_unselected:
                self._pin(name)
        dropped = any_missing([self._incomplete(), call.unselected, unwanted])
        while len(call.columns) and (dropped is None or not dropped.all()):
            kept = None if dropped is None or not dropped.any() else np.flatnonzero(~dropped)
            self._rows = replace(self._rows, kept=kept)
            used = call.columns if kept is None else call.columns.take(kept)
            counts = repeats if repeats is None or kept is None else repeats[kept]
            values = {name: self._value(name, used, counts) for name in self._expressions}
            gaps = {
                name: missing
                for name, value in values.items()
                if not self._expressions[name].is_column
                and (missing := value.missing()) is not None
            }
            # Dropping the gaps that such a term leaves would only make it leave others.
            if lags := [name for name in gaps if self._is_lag(name, values[name], used)]:
                for name in lags:
                    self._pin(name)
            elif gaps:
                dropped = self._rows.left_out(self._report(gaps))
            elif counts is not None and (idle := _in_empty_levels(values, counts)).any():
                dropped, n_idle = self._rows.left_out(idle), int(idle.sum())
                self._rows = replace(self._rows, n_unselected=self._rows.n_unselected + n_idle)
            else:
                return self._rows, used, values
        raise nothing_left(self._flags, len(call.columns), "data")

    def _is_lag(self, name: str, value: Value, used: Columns) -> bool:
        expression = replace(self._expressions[name], outside=())
        return name not in self._pinned and not is_by_row(expression, value, used)

    def _report(self, gaps: Mapping[str, Array]) -> Array:
        """Refuse, or warn of, the rows in which terms have no value; and give those rows."""
        flags = {f"The formula term {self._expressions[n].text!r}": gaps[n] for n in gaps}
        for what, missing in flags.items():
            self._refuse(what, missing)
            warn(f"{what} is NaN in {missing.sum():,} rows, which were dropped.")
        return np.asarray(np.any(list(flags.values()), axis=0))
