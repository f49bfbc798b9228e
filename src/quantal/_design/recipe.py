"""How each of a model's designs is made from the user's arguments, for the fit and for new data."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from quantal._design.blocks import build, total_offset
from quantal._design.constant import constant_columns
from quantal._design.factors import Factors, Labels
from quantal._design.inputs import Table
from quantal._design.matrix import Matrix
from quantal._design.rows import Rows
from quantal._errors import DataError
from quantal._formulas.encoding import INTERCEPT, Encoding, evaluate_again, variables_of
from quantal._formulas.factor import Factor
from quantal._formulas.values import Value
from quantal._immutable import cached_property, immutable
from quantal._tables.column import Columns
from quantal._typing import Array

ONES = -1
_NAMING_ROWS = 4096


def _first_constant(matrix: Matrix) -> int | None:
    """The first column that holds one nonzero value, as far as a name requires."""
    # A name is not worth a pass over millions of rows.
    if matrix.n_rows > _NAMING_ROWS:
        matrix = matrix.take(slice(None, None, matrix.n_rows // _NAMING_ROWS + 1))
    return next(iter(constant_columns(matrix)), None)


@lru_cache(maxsize=64)
def _array_design(argument: str, width: int, constant: int | None, prefix: str) -> "Design":
    """Its columns are ``const`` and ``x1``, ``x2``, ... as in statsmodels."""
    names = [f"x{j}" for j in range(1, width + (constant is None))]
    if constant is not None:
        names.insert(constant, "const")
    return Design(argument, tuple(names), tuple(range(width)), prefix)


@immutable
class Design:
    """Some `columns` of an argument, in which `ONES` stands for a column of ones.

    `prefix` marks the names of its parameters. A design with no argument is ones alone.
    """

    argument: str | None
    argument_names: tuple[str, ...]
    columns: tuple[int, ...]
    prefix: str = ""
    by_name: bool = False
    encoding: Encoding | None = None
    term_names: tuple[str, ...] | None = None  # for columns that no one encoding gave

    @classmethod
    def of(cls, table: Table | None, prefix: str = "") -> "Design":
        """All of a table, or else an intercept."""
        if table is None:
            return cls(None, (), (ONES,), prefix)
        if not (width := table.matrix.width):
            raise DataError(f"{table.argument} has no columns; give it at least an intercept.")
        if table.names is None:
            return _array_design(table.argument, width, _first_constant(table.matrix), prefix)
        return cls(table.argument, table.names, tuple(range(width)), prefix, True)

    @property
    def names(self) -> list[str]:
        """The names of its columns, without the prefix."""
        ones = INTERCEPT if self.is_random else "const"
        return [ones if j == ONES else self.argument_names[j] for j in self.columns]

    @property
    def is_random(self) -> bool:
        """Whether it is that of a random term. Its `prefix` is then ``|grouping``, and follows."""
        return self.prefix.startswith("|")

    @cached_property
    def prefixed_names(self) -> list[str]:
        """The names of its columns."""
        if self.is_random:
            return [name + self.prefix for name in self.names]
        return [self.prefix + name for name in self.names] if self.prefix else self.names

    def describe(self, column: int) -> str:
        """Name one of its columns for a message."""
        label = repr(self.names[column]) if self.by_name else self.columns[column]
        return f"{'The random term' if self.is_random else self.argument} column {label}"

    @property
    def terms(self) -> list[str]:
        """The formula term of each column; without a formula, each column is a term."""
        if self.encoding is None:
            return list(self.term_names or self.names)
        return ["const" if j == ONES else self.encoding.columns[j][1] for j in self.columns]

    def arrange(self, matrix: Matrix | None, n_rows: int) -> Matrix:
        """The design, given the argument's columns."""
        if matrix is None or self.columns == (ONES,):
            return Matrix.ones(n_rows)
        if self.columns == tuple(range(matrix.width)):
            return matrix
        return matrix.insert(matrix.width, 1.0).select(self.columns)


def column_names(table: Table) -> tuple[str, ...]:
    """A frame's names, or those that an array's columns are given. There may be none."""
    return Design.of(table).argument_names if table.matrix.width else ()


@immutable
class Recipe:
    """A model's designs, and its offset and exposure: the column that each came from, or None."""

    designs: tuple[Design, ...]
    extras: Mapping[str, Sequence[str] | None]
    n_offsets: int = 1
    formula: str | None = None
    # The factors whose levels each add an effect to a row, so that new rows must name them.
    effect_factors: Factors | None = None

    @property
    def main(self) -> int:
        """The design that a further column joins: in a two-part model, that of the counts."""
        return next(d for d, design in enumerate(self.designs) if not design.prefix)

    @cached_property
    def terms(self) -> dict[str, Factor]:
        """The factors of the formula's terms, in all its parts."""
        encodings = [design.encoding for design in self.designs if design.encoding]
        return {name: factor for e in encodings for name, factor in e.factors.items()}

    @cached_property
    def offset_terms(self) -> dict[str, Factor]:
        """Those of its ``offset()`` terms."""
        encodings = [design.encoding for design in self.designs if design.encoding]
        return {name: factor for e in encodings for name, factor in e.offsets.items()}

    @cached_property
    def columns(self) -> list[str]:
        """The columns of the data that the right side of the formula reads."""
        return variables_of(self.terms | self.offset_terms)

    @cached_property
    def needed_columns(self) -> list[str]:
        """Those of `columns` without which a row is incomplete."""
        factors = (self.terms | self.offset_terms).items()
        return variables_of({name: f for name, f in factors if not f.expression.sees_gaps})

    def allowing(self, unseen: str, counts: Mapping[str, Array]) -> "Recipe":
        """With this way to treat a level that the fit lacked. "average" needs the `counts`."""

        def factors_of(encoding: Encoding) -> dict[str, Factor]:
            return encoding.factors | {
                name: replace(factor, unseen=unseen, shares=shares.get(name))
                for name, factor in encoding.factors.items()
                if factor.levels is not None
            }

        shares = {name: line / line.sum() for name, line in counts.items()}
        designs = (
            replace(d, encoding=replace(e, factors=factors_of(e))) if (e := d.encoding) else d
            for d in self.designs
        )
        return replace(self, designs=tuple(designs))

    def offsets(self, table: Table | None, terms: Sequence[Array | None] = ()) -> tuple[Array, ...]:
        """A vector for each equation that takes the argument, and then any of a zero part.

        One column serves them all. `terms` has the total of each design's ``offset()`` terms.
        """
        vectors: list[Array] = []
        if table is not None:
            if (width := table.matrix.width) not in (1, self.n_offsets):
                more = (
                    "" if self.n_offsets == 1 else f", or {self.n_offsets}: one for each equation"
                )
                raise DataError(f"offset has {width} columns; it needs one{more}.")
            vectors = [
                replace(table, matrix=table.matrix.select([j])).vector() for j in range(width)
            ]
        zero_part = []
        for design, total in zip(self.designs, terms, strict=False):
            if total is not None and design.prefix:
                zero_part.append(total)
            elif total is not None:
                vectors = [total + vector for vector in vectors] or [total]
        if zero_part and not vectors:
            vectors = [np.broadcast_to(0.0, len(zero_part[0]))]
        return (*vectors * (self.n_offsets // (len(vectors) or 1)), *zero_part)

    def term_offsets(
        self, columns: Columns | None, known: Mapping[Any, Value] | None = None
    ) -> list[Array | None]:
        """The total of each design's ``offset()`` terms in these rows."""
        if columns is None or not self.offset_terms:
            return []
        values = evaluate_again(self.offset_terms, columns, known)
        return [total_offset(d.encoding, values) if d.encoding else None for d in self.designs]

    def encode(
        self, columns: Columns, known: Mapping[Any, Value] | None = None
    ) -> tuple[Matrix, ...]:
        """Each design, from the formula's variables in complete rows."""
        values, n_rows = evaluate_again(self.terms, columns, known), len(columns)
        return tuple(
            d.arrange(build(d.encoding, values, n_rows) if d.encoding else None, n_rows)
            for d in self.designs
        )

    def rows(
        self,
        tables: Mapping[str, Table],
        columns: Columns | None,
        n_rows: int,
        known: Mapping[Any, Value] | None = None,
    ) -> Rows:
        """The designs and offsets of complete rows: by the formula, if there are `columns`."""
        if columns is None:
            given = (tables[d.argument].matrix if d.argument else None for d in self.designs)
            designs = tuple(d.arrange(m, n_rows) for d, m in zip(self.designs, given, strict=True))
        else:
            designs = self.encode(columns, known)
        offsets = self.offsets(tables.get("offset"), self.term_offsets(columns, known))
        labels = tables.get("absorb")
        return Rows(
            designs, offsets=offsets, codes=labels.codes if isinstance(labels, Labels) else None
        )
