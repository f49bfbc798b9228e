"""A data frame of estimates that shows every column when it is printed. Imports pandas."""

import shutil
from typing import Any

import numpy as np
import pandas as pd

# A longer frame is left to pandas to format, since it reads only the rows that it shows.
_MAX_ROUNDED_ROWS = 10_000


def _rounded(value: float, digits: int) -> str:
    return "NaN" if np.isnan(value) else f"{value:#.{digits}g}".rstrip(".")


class EstimatesFrame(pd.DataFrame):  # type: ignore[misc]
    """A DataFrame that prints few digits, and wraps where pandas would hide its middle."""

    @property
    def _constructor(self) -> type["EstimatesFrame"]:
        return EstimatesFrame

    def _text(self, digits: int | None) -> str:
        labels = (name for name in ("term", "contrast", "group") if name in self.columns)
        blank = [name for name in labels if len(self) and self[[name]].isna().all(axis=None)]
        shown = pd.DataFrame(self).drop(columns=blank)
        # Columns of text are set closer together than those of numbers.
        for j in np.flatnonzero(shown.dtypes == "float64") if digits else ():
            shown.isetitem(j, [_rounded(value, digits or 0) for value in shown.iloc[:, j].tolist()])
        options: list[Any] = ["display.max_columns", None, "display.expand_frame_repr", True]
        if pd.get_option("display.max_columns") == 0:
            options += ["display.width", shutil.get_terminal_size().columns]
        with pd.option_context(*options):
            return repr(shown)

    def __repr__(self) -> str:
        is_chosen = pd.get_option("display.float_format") or pd.get_option("display.precision") != 6
        if is_chosen or len(self) > _MAX_ROUNDED_ROWS:
            return self._text(None)
        # A digit is given up if that saves wrapping.
        return min(self._text(4), self._text(3), key=lambda text: text.count("\n"))
