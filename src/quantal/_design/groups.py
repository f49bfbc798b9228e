"""Reading the labels that put rows in clusters or subgroups."""

import numpy as np

from quantal._design.checks import RowNames
from quantal._errors import DataError
from quantal._tables.column import Column
from quantal._tables.frame import Frame
from quantal._tables.reading import is_table, library_of, read_column, split_table
from quantal._typing import Data


def label_columns(value: Data, argument: str, data: Frame | None, n_rows: int = 8) -> list[Data]:
    """The columns that an argument holds or names. A short list is one of columns."""
    is_list = isinstance(value, list | tuple)
    is_short = is_list and 0 < len(value) < min(n_rows, 8)
    if isinstance(value, str) or (is_short and all(isinstance(item, str) for item in value)):
        if data is None:
            raise DataError(
                f"{argument}={value!r} names a column, which needs a model made by from_formula. "
                "Pass the labels themselves."
            )
        columns = data.read(names := value if is_list else [value])
        return [columns[name] for name in names]
    if is_short and all(np.ndim(item) == 1 for item in value):
        return list(value)
    if is_table(value) and library_of(value) == "pandas":
        return [column for _, column in value.items()]
    if is_table(value):
        return [read_column(c, argument).named(name) for name, c in split_table(value)]
    is_matrix = library_of(value) not in ("polars", "pyarrow") and np.ndim(value) == 2
    return list(np.asarray(value).T) if is_matrix else [value]


def read_groups(value: Data, argument: str, data: Frame | None, rows: RowNames) -> list[Column]:
    """Columns of labels for the rows in use; they may be given for those rows or for all."""
    n_used = rows.n_given if rows.kept is None else len(rows.kept)
    if not (columns := label_columns(value, argument, data, rows.n_given)):
        raise DataError(f"{argument} has no columns. Give one label for each row.")
    groups = []
    for given in columns:
        column = read_column(given, argument)
        if len(column) not in (rows.n_given, n_used):
            raise DataError(
                f"{argument} has {len(column):,} rows but the data has {rows.n_given:,}. Give one "
                "label for each row."
            )
        if len(column) != n_used and rows.kept is not None:
            column = column.take(rows.kept)
        has_indexes = column.index is not None and rows.index is not None
        if (
            has_indexes
            and (data is None or data.has_index)
            and not column.index.equals(rows.labels())
        ):
            raise DataError(
                f"The index of {argument} differs from that of the data, so their rows may not "
                "match. Align them, or pass an array to pair rows by position."
            )
        groups.append(column)
    return groups
