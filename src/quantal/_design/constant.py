"""Adding an intercept to a design."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from quantal._design.inputs import read_table
from quantal._design.matrix import Matrix
from quantal._errors import DataError, one_of
from quantal._tables.column import is_pandas
from quantal._tables.frame import Frame
from quantal._tables.reading import is_records, is_table
from quantal._typing import Data

# A column that varies nearly always does so within this many rows, if they are spread out.
_GLANCE_ROWS = 1024


def constant_columns(matrix: Matrix, zeros: bool = False) -> dict[int, float]:
    """The columns that hold one value throughout, with that value; 0 counts only with `zeros`."""
    columns: Sequence[int] = range(matrix.width)
    if matrix.n_rows > _GLANCE_ROWS:
        glance = matrix.take(slice(None, None, matrix.n_rows // _GLANCE_ROWS + 1))
        columns = list(constant_columns(glance, zeros))
        if not columns:
            return {}
        matrix = matrix.select(columns)
    finite, _, low, high = matrix.scan()
    return {
        column: low[j]
        for j, column in enumerate(columns)
        if finite[j] and low[j] == high[j] and (zeros or low[j])
    }


def _add_lazily(data: Data, prepend: bool, action: str) -> Any:
    if action != "add":
        raise DataError(
            'A Dask collection is not searched for a constant; pass has_constant="add".'
        )
    if not hasattr(data, "chunks"):
        return data.map_partitions(add_constant, prepend, "add")
    columns = data if data.ndim == 2 else data[:, None]
    ones = np.ones_like(columns[:, :1], dtype=float)
    return np.concatenate([ones, columns] if prepend else [columns, ones], axis=1)


def add_constant(data: Data, prepend: bool = True, has_constant: str = "skip") -> Any:
    """Add a column of ones, named ``const`` in a frame.

    Parameters
    ----------
    data : array_like or frame
        One row per observation. It is not changed.
    prepend : bool
        Put the new column first; otherwise last.
    has_constant : {"skip", "add", "raise"}
        What to do if a column already holds one nonzero value throughout. Use ``"add"`` for
        new rows to predict, where a column may be constant by chance.

    Returns
    -------
    ndarray or frame
        A frame of the same library for a frame or a series, and otherwise an array.
    """
    action = one_of("has_constant", has_constant, ("skip", "add", "raise"))
    if type(data).__module__.startswith("dask"):
        return _add_lazily(data, prepend, action)
    data = Frame(data).data if is_records(data) else data
    table = read_table(data, "data")
    present = list(constant_columns(table.matrix))
    if present and action == "raise":
        raise DataError(f'{table.describe(present[0])} is constant; pass has_constant="skip".')
    skip = bool(present) and action == "skip"
    position = 0 if prepend else table.matrix.width
    if is_pandas(data, "Series", "DataFrame"):
        frame = data.to_frame() if data.ndim == 1 else data.copy(deep=False)
        if not skip:
            frame.insert(position, "const", 1.0, allow_duplicates=True)
        return frame
    if table.matrix.has_sparse:
        from scipy import sparse

        parts = [data]
        parts.insert(0 if prepend else 1, type(data)(np.ones((len(table), 1))))
        return data if skip else sparse.hstack(parts, format="csr")
    if is_table(data):
        import narwhals as nw

        wrapped = nw.from_native(data, eager_only=True)
        columns = [nw.col(name) for name in wrapped.columns]
        columns.insert(position, nw.lit(1.0).alias("const"))
        return data if skip else wrapped.select(columns).to_native()
    return np.asarray((table.matrix if skip else table.matrix.insert(position, 1.0)).dense())
