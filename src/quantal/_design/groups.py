"""Reading the labels that put rows in clusters or subgroups."""

import numpy as np

from quantal._design.checks import RowNames
from quantal._design.frames import Frame, foreign_to_pandas, is_foreign, is_pandas
from quantal._design.inputs import Labels, read_labels
from quantal._errors import DataError
from quantal._typing import Data


def _columns(value: Data, argument: str, data: Frame | None, rows: RowNames) -> list[Data]:
    is_list = isinstance(value, list | tuple)
    is_short = is_list and 0 < len(value) < min(rows.n_given, 8)
    if isinstance(value, str) or (is_short and all(isinstance(item, str) for item in value)):
        if data is None:
            raise DataError(
                f"{argument}={value!r} names a column, which needs a model made by from_formula. "
                "Pass the labels themselves."
            )
        return [data.column(name) for name in (value if is_list else [value])]
    if is_short and all(np.ndim(item) == 1 for item in value):
        return list(value)
    value = foreign_to_pandas(value) if is_foreign(value) else value
    if is_pandas(value, "DataFrame"):
        return [column for _, column in value.items()]
    return list(np.asarray(value).T) if np.ndim(value) == 2 else [value]


def read_groups(value: Data, argument: str, data: Frame | None, rows: RowNames) -> list[Labels]:
    """Columns of labels for the rows in use; they may be given for those rows or for all."""
    n_used = rows.n_given if rows.kept is None else len(rows.kept)
    groups = []
    for column in _columns(value, argument, data, rows):
        labels = read_labels(column, argument)
        if len(labels) not in (rows.n_given, n_used):
            raise DataError(
                f"{argument} has {len(labels):,} rows but the data has {rows.n_given:,}. Give one "
                "label for each row."
            )
        if len(labels) != n_used and rows.kept is not None:
            labels = labels.take(rows.kept)
        has_indexes = labels.index is not None and rows.index is not None
        if (
            has_indexes
            and (data is None or data.has_index)
            and not labels.index.equals(rows.labels())
        ):
            raise DataError(
                f"The index of {argument} differs from that of the data, so their rows may not "
                "match. Align them, or pass an array to pair rows by position."
            )
        groups.append(labels)
    return groups
