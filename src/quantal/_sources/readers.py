"""Reading one partition: first for its totals, and then as a model's rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from quantal._design.call import outcome_column
from quantal._design.checks import check_alignment
from quantal._design.inputs import Table, read_table
from quantal._design.matrix import Matrix
from quantal._design.recipe import Recipe
from quantal._design.rows import Rows
from quantal._design.streams import Part
from quantal._errors import DataError, listing
from quantal._formulas.expression import Expression
from quantal._formulas.independence import is_by_row
from quantal._formulas.parsing import OUTCOME, ParsedFormula
from quantal._formulas.values import Value, evaluate
from quantal._sources.first_pass import Sighting
from quantal._sources.moments import Moments
from quantal._sources.source import Piece
from quantal._sources.stateful import stateful_calls
from quantal._tables.column import Column, Columns, any_missing
from quantal._tables.frame import Frame
from quantal._tables.levels import factorize, recode
from quantal._tables.reading import read_column
from quantal._typing import Array

_VECTORS = ("exposure", "trials", "freq_weights", "prob_weights")


class Target(NamedTuple):
    """What turns a partition into rows. `levels` is None if the outcome is used as numbers."""

    recipe: Recipe
    levels: tuple[Any, ...] | None

    def part(self, complete: "_Complete") -> Part:
        """A model's rows, from values that the first pass has checked."""
        outcome, tables, columns, values, kept, n_given, *_ = complete
        if not len(kept):
            return Part(Rows((Matrix([], 0),)), None, None)
        if self.levels is None:
            y = outcome.numbers(outcome.describe())
        else:
            codes, found = factorize(outcome)
            if stray := [level for level in found if level not in self.levels]:
                raise DataError(
                    f"The data changed between passes: the outcome now has {listing(stray)}."
                )
            y = recode(codes, np.array([self.levels.index(level) for level in found]))
        known = self.recipe.rows(tables, columns, len(kept), values)
        rows = Rows(known.designs, y, known.offsets, codes=None, members=None, **_vectors(tables))
        return Part(rows, columns, kept if len(kept) < n_given else None)


class _Complete(NamedTuple):
    """A partition's rows that are complete and have weight."""

    outcome: Column
    tables: dict[str, Table]
    columns: Columns | None
    values: dict[Any, Value]
    kept: Array
    n_given: int
    n_dropped: int
    empty: frozenset[str]

    def sighting(self) -> Sighting:
        """What the first pass needs, but for a formula's terms."""
        tables = self.tables.values() if len(self.kept) else ()
        numbers = [table.matrix.column(j) for table in tables for j in range(table.matrix.width)]
        weights = Rows((), None, (), codes=None, members=None, **_vectors(self.tables))
        counts = self.kept, self.n_given, self.n_dropped
        return Sighting(*counts, self.outcome, weights, {}, numbers, {}, self.empty)


def _vectors(tables: Mapping[str, Table]) -> dict[str, Array]:
    return {name: tables[name].vector() for name in _VECTORS if name in tables}


def _choose(
    flags: Mapping[str, Array | None], tables: Mapping[str, Table], n_rows: int, drop: bool
) -> tuple[Array, int, int, frozenset[str]]:
    """The last four fields of `_Complete`, from the missing rows of each input."""
    gaps = {what: missing for what, missing in flags.items() if missing is not None}
    if gaps and not drop:
        what = next(iter(gaps))
        raise DataError(f'{what} is missing in some rows. Pass missing="drop", or fill it in.')
    incomplete = any_missing(gaps.values())
    weights = [tables[name].vector() for name in tables.keys() & {"freq_weights", "prob_weights"}]
    unused = any_missing([incomplete, *(weight == 0 for weight in weights)])
    kept = np.arange(n_rows) if unused is None else np.flatnonzero(~unused)
    empty = frozenset(what for what, missing in gaps.items() if missing.all())
    return kept, n_rows, 0 if incomplete is None else int(incomplete.sum()), empty


@dataclass(frozen=True)
class ArrayReader:
    """For a model's own arguments."""

    drop_missing: bool

    def typed(self, piece: Piece) -> Piece:
        """Each argument, read and checked against the others."""
        outcome = read_column(piece["endog"], "endog")
        tables = {n: read_table(v, n) for n, v in piece.items() if n not in ("endog", "row")}
        check_alignment([outcome, *tables.values()])
        return piece | {n: replace(t, index=None) for n, t in tables.items()} | {"endog": outcome}

    def _complete(self, piece: Piece) -> _Complete:
        outcome, tables = piece["endog"], {n: t for n, t in piece.items() if isinstance(t, Table)}
        flags = {"endog": outcome.missing(), **{name: t.missing() for name, t in tables.items()}}
        chosen = _choose(flags, tables, len(outcome), self.drop_missing)
        if len(kept := chosen[0]) < len(outcome):
            outcome, tables = outcome.take(kept), {name: t.take(kept) for name, t in tables.items()}
        return _Complete(outcome, tables, None, {}, *chosen)

    def look(self, piece: Piece) -> Sighting:
        """For the first pass."""
        return self._complete(piece).sighting()

    def build(self, target: Target, piece: Piece) -> Part:
        """As a model's rows."""
        return target.part(self._complete(self.typed(piece)))


class FormulaReader:
    """For a formula. `per_row` gives the columns of each per-row argument."""

    def __init__(
        self, parsed: ParsedFormula, per_row: Mapping[str, Sequence[str]], drop_missing: bool
    ) -> None:
        self._per_row, self._drop_missing = per_row, drop_missing
        self.columns = list(
            dict.fromkeys([*parsed.variables, *(n for names in per_row.values() for n in names)])
        )
        if parsed.outcome.program.learning_calls:
            raise DataError(
                f"The outcome {parsed.outcome.text!r} needs all the rows at once; compute it first."
            )
        for expression in parsed.everything.values():
            if expression.outside or expression.program.by_row is False:
                raise _depends_on_others(expression)
        self._calls = [call for e in parsed.expressions.values() for call in stateful_calls(e)]
        # What can be evaluated before anything has been learned.
        self._known: dict[Any, Expression] = {
            **{name: e for name, e in parsed.everything.items() if not e.program.learning_calls},
            **{call[:2]: call.argument for call in self._calls},
        }

    def typed(self, piece: Piece) -> Piece:
        """The columns that the model uses."""
        table = piece["exog"]
        frame = table if isinstance(table, Frame) else Frame(table)
        return piece | {"exog": frame.read(self.columns)}

    def _complete(self, piece: Piece) -> _Complete:
        whole: Columns = piece["exog"]
        tables = {n: read_table(whole.select(names), n) for n, names in self._per_row.items()}
        flags = {f"Column {name!r}": column.missing() for name, column in whole.named.items()}
        while True:
            chosen = _choose(flags, tables, len(whole), self._drop_missing)
            if not len(kept := chosen[0]):
                return _Complete(Column(np.empty(0)), {}, None, {}, *chosen)
            columns = whole if len(kept) == len(whole) else whole.take(kept)
            values = {key: evaluate(e, columns) for key, e in self._known.items()}
            n_flags = len(flags)
            for key, expression in self._known.items():
                if not expression.is_column and (missing := values[key].missing()) is not None:
                    if not is_by_row(expression, values[key], columns):
                        raise _depends_on_others(expression)
                    flag = flags[f"The formula term {expression.text!r} ({len(flags)})"] = np.zeros(
                        len(whole), dtype=bool
                    )
                    flag[kept[missing]] = True
            if len(flags) == n_flags:
                used = {n: t if columns is whole else t.take(kept) for n, t in tables.items()}
                outcome = outcome_column(self._known[OUTCOME].text, values[OUTCOME])
                return _Complete(outcome, used, columns, values, *chosen)

    def look(self, piece: Piece) -> Sighting:
        """For the first pass."""
        complete = self._complete(piece)
        seen, values = complete.sighting(), dict(complete.values)
        if complete.columns is None:
            return seen
        if not is_by_row(self._known[OUTCOME], values.pop(OUTCOME), complete.columns):
            raise _depends_on_others(self._known[OUTCOME])
        categories = {
            f"The formula term {key!r}": value.labels
            for key, value in values.items()
            if value.labels is not None
        }
        numbers = [column for value in values.values() for column in value.columns.values()]
        moments = {
            call[:2]: (values[call[:2]].columns[None].astype(float), call.degree)
            for call in self._calls
            if call.degree and None in values[call[:2]].columns
        }
        return seen._replace(categories=categories, numbers=numbers + seen.numbers, moments=moments)

    def states(self, moments: Mapping[Any, Moments]) -> dict[str, dict[int, Any]]:
        """Each expression's state, as far as it cannot be learned from the excerpt."""
        states: dict[str, dict[int, Any]] = {}
        for call in self._calls:
            if call[:2] in moments:
                states.setdefault(call.text, {})[call.number] = call.state(moments[call[:2]])
        return states

    def build(self, target: Target, piece: Piece) -> Part:
        """As a model's rows."""
        return target.part(self._complete(self.typed(piece)))


def _depends_on_others(expression: Expression) -> DataError:
    return DataError(
        f"The formula term {expression.text!r} gives each row a value that depends on the other "
        "rows, and this data is read in partitions. Use center() or scale(), which can be learned "
        "in passing, or compute the column first."
    )
