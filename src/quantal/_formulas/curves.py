"""Columns of splines that are not stored. The core computes them wherever it reads their rows."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from quantal import _core
from quantal._formulas.pieces import Pieces
from quantal._immutable import cached_property, immutable
from quantal._limits import check_cells
from quantal._runtime import thread_count
from quantal._typing import Array


@immutable
class Curves:
    """Column j is the product of the functions ``picks[j]`` of the `margins`, less ``shifts[j]``.

    With `multipliers`, it is then multiplied by the one whose number is ``multiplier_of[j]``.
    """

    variables: tuple[Array, ...]
    margins: tuple[Pieces, ...]
    picks: Array
    shifts: Array
    multipliers: tuple[Array, ...] = ()
    multiplier_of: Array | None = None

    dtype = np.dtype(float)

    @classmethod
    def of(cls, x: Array, pieces: Pieces) -> "Curves":
        """All the functions of one margin."""
        width = pieces.coefficients.shape[1]
        return cls((x,), (pieces,), np.arange(width)[:, None], np.zeros(width))

    def __len__(self) -> int:
        return len(self.variables[0])

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns."""
        return len(self), len(self.shifts)

    @cached_property
    def fields(self) -> tuple[Any, ...]:
        """Those of ``qt_curves``, as the binding takes them."""
        margins, picks, shifts = self.margins, self.picks, np.ascontiguousarray(self.shifts)
        if len(margins) == 1:
            margins, picks = (margins[0].chosen(picks[:, 0], shifts),), 0 * picks
        firsts = np.cumsum([0, *(pieces.coefficients.shape[1] for pieces in margins[:-1])])
        own = [] if self.multiplier_of is None else self.multiplier_of.tolist()
        return (
            [(x, *pieces) for x, pieces in zip(self.variables, margins, strict=True)],
            np.ascontiguousarray(picks + firsts, np.int32), shifts,
            [self.multipliers[k] for k in own],
        )  # fmt: skip

    def with_rows(self, choose: Callable[[Array], Array]) -> "Curves":
        """With a function applied to each vector that it reads."""
        variables, multipliers = (tuple(map(choose, v)) for v in (self.variables, self.multipliers))
        return replace(self, variables=variables, multipliers=multipliers)

    def take(self, rows: slice | Array) -> "Curves":
        """Choose rows."""
        return self.with_rows(lambda vector: vector[rows])

    __getitem__ = take

    def select(self, columns: Sequence[int] | Array) -> "Curves":
        """Choose columns, in any order."""
        own = None if self.multiplier_of is None else self.multiplier_of[columns]
        return replace(
            self, picks=self.picks[columns], shifts=self.shifts[columns], multiplier_of=own
        )

    def times(self, others: Array, is_first: bool) -> "Curves":
        """Its products with other columns. Those of whichever is first vary fastest."""
        assert not self.multipliers
        grid = np.indices((others.shape[1], self.shape[1]))
        theirs, own = (grid if is_first else grid.swapaxes(1, 2)).reshape(2, -1)
        return replace(self.select(own), multipliers=tuple(others.T), multiplier_of=theirs)

    def derivative(self, margin: int) -> "Curves":
        """By one of its variables."""
        margins = (p.derivative() if m == margin else p for m, p in enumerate(self.margins))
        return replace(self, margins=tuple(margins), shifts=0 * self.shifts)

    def totals(self) -> Array:
        """The sum of each column."""
        return _core.Problem(len(self), [([self], None, None)]).columns(thread_count(), None)

    def dense(self, rows: Array | None = None) -> Array:
        """Some rows, or all, as an array."""
        n_rows = len(self if rows is None else rows)
        check_cells(n_rows, self.shape[1])
        lines = np.empty((self.shape[1], n_rows))
        if lines.size:
            _core.Problem(n_rows, [([self], rows, None)]).columns(thread_count(), lines)
        return lines.T


class NamedCurves(Mapping[Any, Array]):
    """The same by name, for whatever needs each column's values after all."""

    def __init__(self, keys: Sequence[Any], curves: Curves) -> None:
        self._places, self.curves = {key: j for j, key in enumerate(keys)}, curves

    @cached_property
    def _lines(self) -> Array:
        return self.curves.dense().T

    def __getitem__(self, key: Any) -> Array:
        place = self._places[key]
        return np.asarray(self._lines[place])

    def __iter__(self) -> Iterator[Any]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)

    def with_rows(self, choose: Callable[[Array], Array]) -> "NamedCurves":
        """As in `Curves`."""
        return NamedCurves(list(self), self.curves.with_rows(choose))
