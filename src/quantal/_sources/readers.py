"""Reading one partition: first to survey it, and then as a model's rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from quantal._design.checks import RowNames, check_alignment
from quantal._design.expressions import Expression
from quantal._design.factors import Value, evaluate
from quantal._design.formula import ParsedFormula, outcome_labels
from quantal._design.frames import any_of, missing_in
from quantal._design.inputs import Labels, Table, as_numbers, read_labels, read_table
from quantal._design.levels import factorize, recode
from quantal._design.matrix import Matrix
from quantal._design.recipe import Recipe
from quantal._design.rows import Rows
from quantal._design.streams import Part
from quantal._errors import DataError, listing
from quantal._sources.lessons import lessons
from quantal._sources.moments import Moments
from quantal._sources.source import Piece
from quantal._sources.survey import Sighting
from quantal._typing import Array

_VECTORS = ("exposure", "trials", "freq_weights", "prob_weights")


class Target(NamedTuple):
    """What turns a partition into rows. `levels` is None if the outcome is used as numbers."""

    recipe: Recipe
    levels: tuple[Any, ...] | None

    def rows(
        self, designs: tuple[Matrix, ...], outcome: Labels, tables: Mapping[str, Table]
    ) -> Rows:
        """Rows, from values that the survey has checked."""
        if self.levels is None:
            y = as_numbers(outcome.plain(), outcome.describe())
        else:
            codes, found = factorize(outcome)
            if stray := [level for level in found if level not in self.levels]:
                raise DataError(
                    f"The data changed between passes: the outcome now has {listing(stray)}."
                )
            y = recode(codes, np.array([self.levels.index(level) for level in found]))
        offsets = self.recipe.offsets(tables.get("offset"))
        return Rows(designs, y, offsets, **_vectors(tables))


def _vectors(tables: Mapping[str, Table]) -> dict[str, Array]:
    return {name: tables[name].vector() for name in _VECTORS if name in tables}


def _choose(
    flags: Mapping[str, Array], tables: Mapping[str, Table], drop: bool
) -> tuple[Array, int]:
    """The rows that are complete and have weight, and the number that are incomplete."""
    for what, missing in flags.items():
        if not drop and missing.any():
            raise DataError(f'{what} is missing in some rows. Pass missing="drop", or fill it in.')
    unused = any_of(flags.values(), len(next(iter(flags.values()))))
    n_dropped = int(unused.sum())
    for name in tables.keys() & {"freq_weights", "prob_weights"}:
        unused |= tables[name].vector() == 0
    return np.flatnonzero(~unused), n_dropped


def _numbers(tables: Mapping[str, Table]) -> list[Array]:
    return [table.matrix.column(j) for table in tables.values() for j in range(table.matrix.width)]


_EMPTY = Part(Rows((Matrix([], 0),)), None, None)


def _nothing(n_given: int, n_dropped: int) -> Sighting:
    return Sighting(
        np.empty(0, int), n_given, n_dropped, Labels("", np.empty(0)), Rows(()), {}, [], {}
    )


@dataclass(frozen=True)
class ArrayReader:
    """For a model's own arguments."""

    drop_missing: bool

    def _complete(self, piece: Piece) -> tuple[Labels, dict[str, Table], Array, RowNames, int]:
        outcome = read_labels(piece["endog"], "endog")
        tables = {
            name: read_table(v, name) for name, v in piece.items() if name not in ("endog", "row")
        }
        names = check_alignment([outcome, *tables.values()])
        flags = {
            "endog": outcome.missing(),
            **{name: table.missing() for name, table in tables.items()},
        }
        kept, n_dropped = _choose(flags, tables, self.drop_missing)
        if len(kept) < len(outcome):
            outcome, tables = outcome.take(kept), {name: t.take(kept) for name, t in tables.items()}
        return outcome, tables, kept, names, n_dropped

    def look(self, piece: Piece) -> Sighting:
        """For the survey."""
        outcome, tables, kept, names, n_dropped = self._complete(piece)
        weights = Rows((), None, (), **_vectors(tables))
        return Sighting(kept, names.n_given, n_dropped, outcome, weights, {}, _numbers(tables), {})

    def build(self, target: Target, piece: Piece) -> Part:
        """As a model's rows."""
        outcome, tables, kept, names, _ = self._complete(piece)
        if not len(kept):
            return _EMPTY
        designs = tuple(
            design.arrange(tables[design.argument].matrix if design.argument else None, len(kept))
            for design in target.recipe.designs
        )
        return Part(
            target.rows(designs, outcome, tables), None, kept if len(kept) < names.n_given else None
        )


class FormulaReader:
    """For a formula. `per_row` gives the columns of each per-row argument."""

    def __init__(
        self, parsed: ParsedFormula, per_row: Mapping[str, Sequence[str]], drop_missing: bool
    ) -> None:
        self._per_row, self._drop_missing, self._outcome = per_row, drop_missing, parsed.outcome
        self.columns = list(
            dict.fromkeys([*parsed.variables, *(n for names in per_row.values() for n in names)])
        )
        if parsed.outcome.learning_calls():
            raise DataError(
                f"The outcome {parsed.outcome.text!r} needs all the rows at once; compute it first."
            )
        self._lessons = [lesson for e in parsed.expressions.values() for lesson in lessons(e)]
        # What can be evaluated before anything has been learned.
        self._known = {name: e for name, e in parsed.expressions.items() if not e.learning_calls()}

    def _complete(self, piece: Piece) -> tuple[Any, dict[str, Table], dict[Any, Value], Array, int]:
        whole = piece["exog"]
        tables = {
            name: read_table(whole[list(names)], name) for name, names in self._per_row.items()
        }
        flags = {f"Column {name!r}": missing_in(whole[name]) for name in self.columns}
        expressions: dict[Any, Expression] = {
            "~": self._outcome,
            **self._known,
            **{lesson[:2]: lesson.argument for lesson in self._lessons},
        }
        while True:
            kept, n_dropped = _choose(flags, tables, self._drop_missing)
            frame = whole if len(kept) == len(whole) else whole.iloc[kept]
            values = {key: evaluate(e, frame) for key, e in expressions.items() if len(kept)}
            n_flags = len(flags)
            for key, value in values.items():
                if not expressions[key].is_column and (missing := value.missing()).any():
                    flags[f"The formula term {expressions[key].text!r} ({len(flags)})"] = np.isin(
                        np.arange(len(whole)), kept[missing]
                    )
            if len(flags) == n_flags:
                used = (
                    tables if frame is whole else {name: t.take(kept) for name, t in tables.items()}
                )
                return frame, used, values, kept, n_dropped

    def look(self, piece: Piece) -> Sighting:
        """For the survey."""
        _, tables, values, kept, n_dropped = self._complete(piece)
        if not len(kept):
            return _nothing(len(piece["exog"]), n_dropped)
        outcome = outcome_labels(self._outcome.text, values.pop("~"))
        categories = {
            f"The formula term {key!r}": v.labels
            for key, v in values.items()
            if v.labels is not None
        }
        numbers = [column for value in values.values() for column in value.columns.values()]
        moments = {
            lesson[:2]: (values[lesson[:2]].columns[None].astype(float), lesson.degree)
            for lesson in self._lessons
            if lesson.degree and None in values[lesson[:2]].columns
        }
        weights = Rows((), None, (), **_vectors(tables))
        return Sighting(
            kept,
            len(piece["exog"]),
            n_dropped,
            outcome,
            weights,
            categories,
            numbers + _numbers(tables),
            moments,
        )

    def states(self, moments: Mapping[Any, Moments]) -> dict[str, dict[int, Any]]:
        """Each expression's state, as far as it cannot be learned from the excerpt."""
        states: dict[str, dict[int, Any]] = {}
        for lesson in self._lessons:
            if lesson[:2] in moments:
                states.setdefault(lesson.text, {})[lesson.number] = lesson.state(
                    moments[lesson[:2]]
                )
        return states

    def build(self, target: Target, piece: Piece) -> Part:
        """As a model's rows."""
        frame, tables, values, kept, _ = self._complete(piece)
        if not len(kept):
            return _EMPTY
        outcome = outcome_labels(self._outcome.text, values["~"])
        rows = target.rows(target.recipe.encode(frame, values), outcome, tables)
        return Part(rows, frame, kept if len(kept) < len(piece["exog"]) else None)
