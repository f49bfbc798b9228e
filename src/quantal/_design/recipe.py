"""How each of a model's designs is made from the user's arguments, for the fit and for new data."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from quantal._design.checks import RowNames, check_alignment, check_vector
from quantal._design.constant import constant_columns
from quantal._design.encoding import Encoding
from quantal._design.factors import Value
from quantal._design.formula import FormulaCall
from quantal._design.frames import Frame, is_foreign, is_pandas
from quantal._design.inputs import Labels, Table, read_table
from quantal._design.matrix import Matrix
from quantal._design.rows import Rows
from quantal._errors import DataError, listing
from quantal._immutable import cached_property, immutable
from quantal._typing import Array, Data

ONES = -1
_NAMING_ROWS = 4096


def _first_constant(matrix: Matrix) -> int | None:
    """The first column that holds one nonzero value, as far as a name requires."""
    # A name is not worth a pass over millions of rows.
    if matrix.n_rows > _NAMING_ROWS:
        matrix = matrix.take(slice(None, None, matrix.n_rows // _NAMING_ROWS + 1))
    for column, value in constant_columns(matrix).items():
        if value:
            return column
    return None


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
        return ["const" if j == ONES else self.argument_names[j] for j in self.columns]

    @cached_property
    def prefixed_names(self) -> list[str]:
        """The names of its columns."""
        return [self.prefix + name for name in self.names] if self.prefix else self.names

    def describe(self, column: int) -> str:
        """Name one of its columns for a message."""
        label = repr(self.names[column]) if self.by_name else self.columns[column]
        return f"{self.argument} column {label}"

    @property
    def terms(self) -> list[str]:
        """The formula term of each column; without a formula, each column is a term."""
        if self.encoding is None:
            return self.names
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


class NewRows(NamedTuple):
    """The complete rows of new data. `frame` holds a formula's variables in those rows."""

    rows: Rows
    names: RowNames
    labelled: bool
    frame: Any = None
    data: Frame | None = None  # all that was given

    def scatter(self, values: Array) -> Array:
        """Per-row values, with NaN in the place of each incomplete row."""
        if self.names.kept is None:
            return values
        result = np.full((self.names.n_given, *values.shape[1:]), np.nan)
        result[self.names.kept] = values
        return result


def _is_frame(value: Data) -> bool:
    is_table = is_foreign(value) and hasattr(value, "schema")
    return is_table or isinstance(value, Mapping | Frame) or is_pandas(value, "DataFrame")


def _read_design(design: Design, value: Data, argument: str) -> Table:
    if isinstance(value, Table):
        return value
    width = len(design.argument_names)
    is_row = is_pandas(value, "Series") and set(design.argument_names) <= set(map(str, value.index))
    if design.by_name and (is_row or _is_frame(value)):
        frame = value if isinstance(value, Frame) else Frame(value, argument)
        if list(map(str, frame.names)) != list(design.argument_names) or not frame.has_index:
            by_text = {str(name): name for name in frame.names}
            value = frame.select(by_text.get(name, name) for name in design.argument_names)
        else:
            value = frame.data
        return replace(read_table(value, argument), index=frame.index if frame.has_index else None)
    table = read_table(value, argument)
    if not table.matrix.has_sparse and np.ndim(value) == 1 and len(table) == width != 1:
        table = Table(argument, Matrix.of(table.vector()[None, :]))
    if table.matrix.width != width:
        raise DataError(
            f"{argument} has {table.matrix.width} columns, but the model was fitted to {width}. "
            'Give the same columns; add_constant(..., has_constant="add") restores an intercept.'
        )
    return table


@immutable
class Recipe:
    """A model's designs, and its offset and exposure: the column that each came from, or None."""

    designs: tuple[Design, ...]
    extras: Mapping[str, Sequence[str] | None]
    n_offsets: int = 1
    formula: str | None = None

    @property
    def variables(self) -> list[str]:
        """The columns of the data that the right side of the formula reads."""
        encodings = [design.encoding for design in self.designs if design.encoding]
        return list(dict.fromkeys(name for e in encodings for name in e.variables))

    def offsets(self, table: Table | None) -> tuple[Array, ...]:
        """A vector for each equation that has an offset. One column serves them all."""
        if table is None:
            return ()
        if table.matrix.width not in (1, self.n_offsets):
            allowed = "" if self.n_offsets == 1 else f", or {self.n_offsets}: one for each equation"
            raise DataError(f"offset has {table.matrix.width} columns; it needs one{allowed}.")
        columns = range(table.matrix.width)
        vectors = tuple(replace(table, matrix=table.matrix.select([j])).vector() for j in columns)
        return vectors * (self.n_offsets // len(vectors))

    def read_extras(self, given: Mapping[str, Data], source: Data, n_rows: int) -> dict[str, Table]:
        """The offset and exposure of new rows: as given, or else from the columns of the fit."""
        tables = {}
        for name in ("offset", "exposure"):
            value = self.extras.get(name) if given.get(name) is None else given[name]
            if value is None and name not in self.extras:
                continue
            columns = FormulaCall.columns_named(value)
            if columns and isinstance(source, Frame) and set(columns) <= set(source.names):
                value = source.select(columns)
            elif columns or value is None:
                column = f"the column {listing(columns)} or " if columns else ""
                raise DataError(f"The fit used an {name}, so new data needs {column}{name}=...")
            tables[name] = read_table(
                np.full(n_rows, value) if np.ndim(value) == 0 else value, name
            )
        return tables

    def encode(self, frame: Any, known: Mapping[Any, Value] | None = None) -> tuple[Matrix, ...]:
        """Each design, from a pandas frame with no missing values."""
        matrices = []
        for design in self.designs:
            encoding = design.encoding
            matrix = (
                encoding.build(encoding.evaluate(frame, known), len(frame)) if encoding else None
            )
            matrices.append(design.arrange(matrix, len(frame)))
        return tuple(matrices)

    def finish(
        self, designs: tuple[Matrix, ...], extras: Mapping[str, Table], names: RowNames
    ) -> Rows:
        """Rows, from complete designs and the matching rows of the offset and exposure."""
        exposure = extras.get("exposure") if designs[0].n_rows else None
        checked = None if exposure is None else check_vector(exposure, names)
        return Rows(designs, offsets=self.offsets(extras.get("offset")), exposure=checked)

    def read_new(self, given: Mapping[str, Data], transform: bool = True) -> NewRows:
        """Read ``exog``, any second design, ``offset`` and ``exposure``."""
        source = given["exog"]
        use_formula = self.formula is not None and transform
        if (use_formula or _is_frame(source)) and not isinstance(source, Frame):
            source = Frame(source, "The new data")
        frame, tables = None, {}
        if use_formula:
            frame = source.select(self.variables)
            index = source.index if source.has_index else None
            leader: Labels | Table = Labels("exog", np.empty(len(source.index), bool), None, index)
            if extra := [name for name in given if name.startswith("exog_")]:
                raise ValueError(f"{extra[0]} is built from the formula; pass only the new data.")
        else:
            for design in self.designs:
                name = design.argument
                if name is not None and name not in tables:
                    if name not in given and not (design.by_name and isinstance(source, Frame)):
                        raise DataError(f"The fit used {name}, so new data needs {name}=... too.")
                    value = given[name] if name != "exog" and name in given else source
                    is_plain = isinstance(value, Frame) and not design.by_name
                    tables[name] = _read_design(design, value.data if is_plain else value, name)
            leader = tables["exog"]
        extras = self.read_extras(given, source, len(leader))
        names = check_alignment([leader, *tables.values(), *extras.values()])

        flags = [table.missing() for table in (*tables.values(), *extras.values())]
        flags += [] if frame is None else [frame.isna().any(axis=1).to_numpy()]
        if (incomplete := np.any(flags, axis=0)).any():
            kept = np.flatnonzero(~incomplete)
            names, frame = replace(names, kept=kept), None if frame is None else frame.iloc[kept]
            tables, extras = ({k: t.take(kept) for k, t in ts.items()} for ts in (tables, extras))
        n_rows = int((~incomplete).sum())
        if frame is None or not n_rows:
            empty = {
                d.argument: Matrix.of(np.empty((0, len(d.argument_names)))) for d in self.designs
            }
            matrices = {name: table.matrix for name, table in tables.items()} or empty
            designs = tuple(d.arrange(matrices.get(d.argument or ""), n_rows) for d in self.designs)
        else:
            designs = self.encode(frame)
        labelled = isinstance(source, Frame) or names.index is not None
        return NewRows(
            self.finish(designs, extras, names),
            names,
            labelled,
            frame,
            source if isinstance(source, Frame) else None,
        )
