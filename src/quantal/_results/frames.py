"""A data frame of estimates that shows every column when it is printed. Imports pandas."""

import shutil
from collections.abc import Hashable
from typing import Any

import pandas as pd


class EstimatesFrame(pd.DataFrame):  # type: ignore[misc]
    """A DataFrame. As text it has three or four digits, and wraps where pandas would hide its middle."""

    @property
    def _constructor(self) -> type["EstimatesFrame"]:
        return EstimatesFrame

    def _blank_labels(self) -> list[Hashable]:
        labels = (name for name in ("term", "contrast", "group") if name in self.columns)
        return [name for name in labels if len(self) and self[[name]].isna().all(axis=None)]

    def _text(self, digits: int) -> str:
        options: dict[str, Any] = {"display.max_columns": None, "display.expand_frame_repr": True}
        if pd.get_option("display.max_columns") == 0:
            options["display.width"] = shutil.get_terminal_size().columns
        if (
            pd.get_option("display.float_format") is None
            and pd.get_option("display.precision") == 6
        ):
            options["display.float_format"] = lambda x: f"{x:#.{digits}g}".rstrip(".")
        with pd.option_context(*(item for pair in options.items() for item in pair)):
            return repr(pd.DataFrame(self).drop(columns=self._blank_labels()))

    def __repr__(self) -> str:
        # A digit is given up if that saves wrapping.
        return min(self._text(4), self._text(3), key=lambda text: text.count("\n"))
