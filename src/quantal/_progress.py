"""A one-line progress report on standard error."""

import sys
import time
from types import TracebackType
from typing import Self

# Work shorter than this needs no report, unless one is asked for.
_QUIET_SECONDS = 2.0
_REDRAW_SECONDS = 0.2


def _someone_is_watching() -> bool:
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


class Progress:
    """Shown always if `show` is true; if it is None, for long work at a terminal or notebook."""

    def __init__(self, show: bool | None) -> None:
        self.is_shown = _someone_is_watching() if show is None else show
        self._next_draw = time.monotonic() + (0 if show else _QUIET_SECONDS)
        self._width = 0

    def update(self, text: str) -> None:
        """Replace the line, if it is due to be redrawn."""
        if self.is_shown and time.monotonic() >= self._next_draw:
            self._next_draw = time.monotonic() + _REDRAW_SECONDS
            self._draw(text.ljust(self._width))
            self._width = max(self._width, len(text))

    @staticmethod
    def _draw(text: str) -> None:
        print("\r" + text, end="", file=sys.stderr, flush=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: object, traceback: TracebackType | None
    ) -> None:
        if self._width:
            self._draw(" " * self._width + "\r")


class Tally(Progress):
    """Progress through a known number of things."""

    def __init__(self, show: bool | None, total: int, doing: str) -> None:
        super().__init__(show)
        self._done, self._total, self._doing = 0, total, doing
        self.advance(0)

    def advance(self, count: int) -> None:
        """So many more are done."""
        self._done += count
        self.update(f"{self._doing}: {self._done:,} of {self._total:,}")
