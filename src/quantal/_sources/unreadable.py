"""Finding out which file made a pass fail, since the libraries' own errors often do not say."""

import glob
import os
import re
from typing import Any

from quantal._errors import DataError, listing
from quantal._extras import import_extra
from quantal._sources.source import kind_of
from quantal._typing import Data


def _files_behind(table: Data) -> tuple[list[str], dict[str, Any]]:
    """The files that a table may read, and how to open them."""
    if kind_of(table) == "arrow":
        return table.files, {"format": table.format, "filesystem": table.filesystem}
    if kind_of(table) == "polars":
        # A query shows only the first of its files, so that file's neighbours are tried too.
        shown = re.findall(r"Parquet SCAN \[([^\],]+)", table.explain(optimized=False))
        places = [os.path.dirname(path) or "." for path in shown]
    else:
        paths = [node.operand("path") for node in table.expr.walk() if "path" in node._parameters]
        places = [str(p) for path in paths for p in (path if isinstance(path, list) else [path])]
    patterns = (os.path.join(p, "**", "*.parquet") if os.path.isdir(p) else p for p in places)
    return sorted({path for pattern in patterns for path in glob.glob(pattern, recursive=True)}), {}


def unreadable_files(table: Data) -> list[str]:
    """Those that cannot be read by themselves, as far as that can be found out."""
    try:
        datasets = import_extra("pyarrow.dataset", "parquet")
        paths, options = _files_behind(table)
    except Exception:
        return []
    suspects = []
    for path in paths:
        try:
            for _ in datasets.dataset(path, **options).to_batches(batch_readahead=1):
                pass
        except (OSError, ValueError):
            suspects.append(path)
    return suspects


def read_error(files: list[str], error: Exception) -> DataError:
    """The error for a failed read."""
    what = f"The file {listing(files)}" if files else "The data"
    return DataError(
        f"{what} could not be read; repair or remove it. {type(error).__name__}: {error}"
    )
