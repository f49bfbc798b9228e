"""From the parts of a choice model to its one design, for the fit and for new data."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from quantal._design.checks import RowNames, check_values
from quantal._design.constant import constant_columns
from quantal._design.groups import named_terms, read_groups
from quantal._design.matrix import Block, Matrix
from quantal._design.new_rows import NewRows, read_new
from quantal._design.recipe import Design, Recipe
from quantal._design.rows import Rows
from quantal._design.sparse import SparseBlock, multiply
from quantal._errors import DataError, listing, warn
from quantal._formulas.curves import Curves
from quantal._immutable import immutable
from quantal._structures.choice.sets import GroupedRows, Grouping, spread
from quantal._tables.column import Column, any_missing
from quantal._tables.frame import Frame
from quantal._tables.levels import factorize, recode
from quantal._tables.matching import Lookup
from quantal._typing import Array, Data

# One coefficient for all alternatives; one for each but the base; and one for each.
PARTS = ("exog", "exog_chooser", "exog_specific")
LABELS = ("groups", "alternatives", "available", "panel")


def read_labels(
    given: Mapping[str, Data], data: Frame | None, names: RowNames
) -> dict[str, Column]:
    """One column for each argument, in all the rows that were given."""
    found = {}
    for argument, value in given.items():
        if value is not None:
            columns = read_groups(value, argument, data, replace(names, kept=None), "labels")
            if len(columns) != 1:
                raise DataError(f"{argument} must be one column; it has {len(columns)}.")
            found[argument] = columns[0]
    return found


def unavailable_rows(available: Column) -> Array:
    """Where a column of 0 and 1 is 0."""
    values = available.numbers("available")
    if len(stray := np.flatnonzero((values != 0) & (values != 1))):
        raise DataError(f"available is {values[stray[0]]:g} in row {stray[0]}; it must be 0 or 1.")
    return np.asarray(values == 0)


def check_distinct(grouping: Grouping, codes: Array, levels: list[Any]) -> None:
    """Refuse a group that has an alternative twice. `codes` are in the grouping's order."""
    falls = codes[1:] <= codes[:-1]
    falls[grouping.starts[1:-1] - 1] = False
    if not falls.any():
        return
    keys = spread(np.arange(grouping.n_groups) * len(levels), grouping.starts) + codes
    order = np.argsort(keys, kind="stable")
    if len(repeats := np.flatnonzero(np.diff(keys[order]) == 0)):
        place = int(order[repeats[0]])
        raise DataError(
            f"{grouping.name(place)} lists the alternative {levels[codes[place]]!r} twice. Check "
            "that groups tells every choice apart, also those of different people."
        )


class Market(NamedTuple):
    """Rows to predict for, and the labels of their alternatives."""

    new: NewRows
    rows: GroupedRows
    levels: list[Any]
    unavailable: Array | None  # among all the rows given


@immutable
class Choices:
    """How a choice model reads its arguments. `labels` has each that it used, and its column."""

    parts: Recipe
    alternatives: tuple[Any, ...] | None
    base: int
    labels: Mapping[str, str | None]

    def _picks(self, argument: str | None) -> list[int] | None:
        if argument == "exog":
            return None
        return [
            j for j in range(len(self.alternatives or ())) if argument != PARTS[1] or j != self.base
        ]

    def design(self) -> Design:
        """The names and terms of the one design's columns."""
        names, terms, levels = [], [], self.alternatives or ()
        for part in self.parts.designs:
            picks = self._picks(part.argument)
            for name, term in zip(part.names, part.terms, strict=True):
                names += [name] if picks is None else [f"{levels[j]}:{name}" for j in picks]
                terms += [term] * (1 if picks is None else len(picks))
        return Design(
            None, tuple(names), tuple(range(len(names))), by_name=True, term_names=tuple(terms)
        )

    def place_of(self, part: int, column: int) -> tuple[int, list[int] | None]:
        """Where a column of one part starts in that design, and any alternatives that it has."""
        designs = self.parts.designs[: part + 1]
        picks = [self._picks(design.argument) for design in designs]
        sizes = [1 if some is None else len(some) for some in picks]
        before = sum(
            n * len(design.columns) for n, design in zip(sizes, designs[:-1], strict=False)
        )
        return before + column * sizes[-1], picks[-1]

    def constants(self, parts: Rows) -> list[int]:
        """The columns of that design that are alternatives' constants."""
        found, first = list[int](), 0
        for part, matrix in zip(self.parts.designs, parts.designs, strict=True):
            picks = self._picks(part.argument)
            each = 1 if picks is None else len(picks)
            for column in () if picks is None else list(constant_columns(matrix))[:1]:
                found += range(first + column * each, first + (column + 1) * each)
            first += each * matrix.width
        return found

    def expand(self, parts: Rows, codes: Array | None) -> Matrix:
        """That design, in the order given. Columns for each alternative stay as codes."""
        designs = [design.without_curves() for design in parts.designs]
        if [part.argument for part in self.parts.designs] == ["exog"]:
            return designs[0]
        blocks: list[Block] = []
        for part, matrix in zip(self.parts.designs, designs, strict=True):
            if (picks := self._picks(part.argument)) is None:
                blocks += matrix.gathered().blocks
                continue
            assert codes is not None
            dummies = SparseBlock.of_codes(codes, len(self.alternatives or ()), picks)
            for block in matrix.gathered().blocks:
                assert not isinstance(block, Curves)
                is_ones = (
                    isinstance(block, np.ndarray) and block.shape[1] == 1 and (block == 1).all()
                )
                blocks.append(dummies if is_ones else multiply(dummies, block))
        return Matrix(blocks, len(parts))

    def assemble(self, parts: Rows, grouping: Grouping, codes: Array | None) -> GroupedRows:
        """The rows in the grouping's order, with no outcome and no weights."""
        design = self.expand(parts, codes)
        return GroupedRows(
            (design if grouping.order is None else design.take(grouping.order),),
            offsets=tuple(map(grouping.arranged, parts.offsets)),
            grouping=grouping,
            alternatives=None if codes is None else grouping.arranged(codes),
            parts=parts,
        )

    def check_parts(self, rows: GroupedRows, names: RowNames) -> None:
        """Raise the error for the first value that cannot be used, in the rows that count."""
        assert rows.parts is not None
        order = rows.grouping.order
        in_order = names.within(RowNames(0, None, order))
        for part, matrix in zip(self.parts.designs, rows.parts.designs, strict=True):
            used = matrix if order is None else matrix.take(order)
            check_values(used, part.describe, in_order)

    def _codes(self, labels: Column) -> tuple[Array, list[Any]]:
        """A new alternative needs no coefficient of its own, if the model has none."""
        codes, found = factorize(labels)
        levels = list(self.alternatives or ())
        places = np.array(Lookup(levels).find(found), dtype=int)
        unseen = [found[i] for i in np.flatnonzero(places < 0)]
        if unseen and any(part.argument != "exog" for part in self.parts.designs):
            raise DataError(
                f"alternatives has {listing(unseen)}, for which the fit has no coefficients. Its "
                f"alternatives are {listing(levels)}."
            )
        places[places < 0] = len(levels) + np.arange(len(unseen))
        return recode(codes, places), levels + unseen

    def read_new(self, given: Mapping[str, Data], transform: bool = True) -> Market:
        """New rows. Their labels are arguments, or else in the columns that the fit read."""
        if unknown := given.keys() - {*PARTS, *LABELS, "offset"}:
            raise TypeError(f"A choice model takes no argument {listing(unknown)} with new data.")
        new = read_new(self.parts, {k: v for k, v in given.items() if k not in LABELS}, transform)
        wanted = {name: given.get(name) for name in LABELS}
        for name, column in self.labels.items():
            known = [] if new.data is None else new.data.names
            terms = named_terms(column, known)
            if wanted[name] is None and terms and set(terms[0]) <= set(known):
                wanted[name] = column
            if wanted[name] is None and name in LABELS[:2]:
                where = f"the column {column!r} or " if column else ""
                raise DataError(f"The fit used {name}, so new data needs {where}{name}=...")
        labels = read_labels(wanted, new.data, new.names)
        unavailable = unavailable_rows(labels.pop("available")) if "available" in labels else None
        lost = new.names.left_out() if unavailable is None else new.names.left_out() & ~unavailable
        if lost.any():
            warn(f"{lost.sum():,} rows have a missing value, and were left out of their groups.")
        kept = slice(None) if new.names.kept is None else new.names.kept
        if new.names.kept is not None:
            labels = {name: column.take(new.names.kept) for name, column in labels.items()}
        gaps = [column.missing() for column in labels.values()]
        excluded = any_missing([None if unavailable is None else unavailable[kept], *gaps])
        if not len(new.rows) or (excluded is not None and excluded.all()):
            raise DataError("The new data has no complete row of an available alternative.")
        grouping = Grouping.of(labels["groups"], labels.get("panel"), excluded)
        codes, levels = None, list[Any]()
        if "alternatives" in labels:
            codes, levels = self._codes(labels["alternatives"])
            check_distinct(grouping, grouping.arranged(codes), levels)
        return Market(new, self.assemble(new.rows, grouping, codes), levels, unavailable)
