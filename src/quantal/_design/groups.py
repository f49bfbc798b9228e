"""Reading the labels that put rows in clusters or subgroups."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from quantal._design.checks import RowNames
from quantal._errors import DataError
from quantal._formulas.absorbing import absorbed_terms
from quantal._tables.column import Column
from quantal._tables.frame import Frame, columns_named
from quantal._tables.from_numpy import is_masked
from quantal._tables.hints import warn_of_column
from quantal._tables.matching import crossed
from quantal._tables.reading import is_records, is_table, library_of, read_column, split_table
from quantal._typing import Data

# A list that is shorter than this, and than the data, is one of columns and not of labels.
_FEW_COLUMNS = 8


def named_terms(
    value: Data, known: Collection[Any], n_rows: int = _FEW_COLUMNS
) -> list[tuple[str, ...]] | None:
    """The variables of each grouping, if an argument names them, as in ``"firm + origin^year"``."""
    if (texts := columns_named(value)) is None:
        return None
    is_short = isinstance(value, str) or len(texts) < min(n_rows, _FEW_COLUMNS)
    if not (is_short or (len(texts) == len(set(texts)) != n_rows and set(texts) <= set(known))):
        return None
    return [
        term
        for text in texts
        for term in (absorbed_terms(text, known) if {"^", "+"} & set(text) else [(text,)])
    ]


def _is_matrix(rows: Sequence[Any]) -> bool:
    is_row = list, tuple, np.ndarray
    return bool(rows) and all(isinstance(row, is_row) and len(row) == len(rows[0]) for row in rows)


def label_columns(
    value: Data, argument: str, data: Frame | None, n_rows: int = _FEW_COLUMNS
) -> list[Data]:
    """The columns that an argument holds or names."""
    if terms := named_terms(value, () if data is None else data.names, n_rows):
        if data is None:
            raise DataError(
                f"{argument}={value!r} names a column, which needs a model made by from_formula. "
                "Pass the labels themselves."
            )
        columns = data.read(name for term in terms for name in term)
        for name in dict.fromkeys(name for term in terms if len(term) > 1 for name in term):
            warn_of_column(f"{argument} ({name!r})", columns[name], "labels")
        return [crossed([columns[name] for name in term]) for term in terms]
    value = Frame(value, argument).data if is_records(value) else value
    is_list = isinstance(value, list | tuple)
    is_short = is_list and 0 < len(value) < min(n_rows, _FEW_COLUMNS)
    if is_short and all(isinstance(item, list) or np.ndim(item) == 1 for item in value):
        return list(value)
    if is_list:
        return list(map(list, zip(*value, strict=True))) if _is_matrix(value) else [value]
    if is_table(value) and library_of(value) == "pandas":
        return [column for _, column in value.items()]
    if is_table(value):
        return [read_column(c, argument).named(name) for name, c in split_table(value)]
    is_matrix = library_of(value) not in ("polars", "pyarrow") and np.ndim(value) == 2
    if not is_matrix:
        return [value]
    return list((value if is_masked(value) else np.asarray(value)).T)


def read_groups(
    value: Data, argument: str, data: Frame | None, rows: RowNames, noun: str = "groups"
) -> list[Column]:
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
        warn_of_column(argument, column, noun)
        groups.append(column)
    return groups
