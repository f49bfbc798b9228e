"""Encoding the text of a PyArrow or Polars column, where it lies."""

from collections.abc import Callable, Sequence
from typing import Any

from quantal import _core
from quantal._tables.column import Column, Dictionary
from quantal._tables.levels import code_type
from quantal._typing import Array

_FEW_LABELS = 32


def read_text(column: Any, take: Callable[[Array], Callable[[], list[Any]]]) -> Column:
    """`take` copies the labels of some rows, and gives a function that lists them.

    The core is several times as quick at this as either library's own dictionary encoding.
    """
    codes, firsts = _core.encode_text(column.__arrow_c_stream__(), len(column))
    levels: Sequence[Any]
    if len(firsts) <= _FEW_LABELS:
        cells = (column[row] for row in firsts.tolist())
        levels = [cell.as_py() if hasattr(cell, "as_py") else cell for cell in cells]
    else:
        levels = Dictionary(len(firsts), take(firsts))
    return Column(codes.astype(code_type(len(firsts)), copy=False), levels)
