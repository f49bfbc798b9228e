"""Whether a term gives each row a value of its own, and so can be applied to other rows."""

from collections.abc import Iterator

import numpy as np

from quantal._errors import DataError
from quantal._formulas.expression import Expression
from quantal._formulas.values import Value, evaluate
from quantal._tables.column import Columns, is_pandas
from quantal._tables.levels import as_list
from quantal._typing import Array

_SPREAD_ROWS = 256
_RUN = 8


def _subsets(keys: list[Array], n_rows: int) -> Iterator[Array]:
    """Sets of rows whose means, extremes, counts and neighbours all differ from the table's."""
    spread = np.unique(np.linspace(0, n_rows - 1, _SPREAD_ROWS).astype(int))
    ends = np.unique([end for key in keys for end in (key.argmin(), key.argmax())]).astype(int)
    yield from np.unique([*ends, *spread[:: -(-len(spread) // 5)], n_rows - 1])[:, None]
    pool = np.union1d(spread, ends)
    yield from (pool[::-1], pool[1::3], np.roll(pool, 1)[::7])
    for key in keys:
        ranked = pool[np.argsort(key[pool], kind="stable")]
        yield from (ranked[:_RUN], ranked[-_RUN:], ranked[len(ranked) // 2 :], ranked[[0, -1]])


def _agree(alone: Value, among: Value) -> bool:
    if among.labels is not None:
        return alone.labels is not None and as_list(alone.labels) == as_list(among.labels)
    return list(alone.columns) == list(among.columns) and all(
        np.allclose(alone.columns[key], column, 1e-9, 1e-12 * np.abs(1.0 * column).max())
        for key, column in among.columns.items()
    )


def is_by_row(expression: Expression, value: Value, columns: Columns) -> bool:
    """By its syntax if that can tell, and otherwise by trial. `value` is that on `columns`."""
    if expression.outside:
        return False
    # A matrix of the caller's is paired with the rows, though to the syntax it is a constant.
    has_matrix = any(getattr(value, "ndim", 0) > 1 for value in expression.context.values())
    if (verdict := expression.program.by_row) is not None and not has_matrix:
        return verdict
    columns = columns.select(expression.variables)
    keys = [column.values for column in columns.named.values() if column.kind != "object"]
    keys += list(value.columns.values())[:2] if value.labels is None else [value.labels.values]
    usable = np.arange(len(columns))
    if (missing := value.missing()) is not None:
        usable = np.flatnonzero(~missing)
        keys = [key[usable] for key in keys]
    if not len(usable):
        return True
    try:
        # A series of the caller's brings rows of its own, whose labels new rows need not share.
        first = expression.run(columns.take(usable[:1]))
        if is_pandas(first, "Series", "DataFrame") and len(first) > 1:
            return False
        for subset in _subsets(keys, len(usable)):
            if not len(rows := usable[subset]):
                continue
            alone = evaluate(expression, columns.take(rows))
            if alone.missing() is not None or not _agree(alone, value.take(rows)):
                return False
    except DataError:
        return False
    return True
