"""Splines as tables of cubics: B-splines, and natural and cyclic cubic splines."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from quantal._typing import Array


def _origins_and_spans(breaks: Array) -> tuple[Array, Array]:
    """Of each piece. The two outer ones borrow their neighbours' spans."""
    spans = np.diff(breaks) if len(breaks) > 1 else np.ones(1)
    return np.r_[breaks[0], breaks], np.r_[spans[0], spans, spans[-1]][: len(breaks) + 1]


class Pieces(NamedTuple):
    """Some functions of one variable, as ``qt_margin`` in ``csrc/quantal.h`` describes them.

    Every break is some piece's origin, so a value there is exact, and a 0 is not rounding error.
    """

    breaks: Array
    table: Array
    wraps: bool = False

    @classmethod
    def of(cls, breaks: Array, coefficients: Array, wraps: bool = False) -> "Pieces":
        """The axes of the coefficients are pieces, functions and powers."""
        table = np.zeros((len(breaks) + 1, 1 + coefficients.shape[1], 4))
        origins, spans = _origins_and_spans(breaks)
        table[:, 0, 0], table[:, 0, 1], table[:, 1:] = origins, 1 / spans, coefficients
        return cls(breaks, table, wraps)

    @property
    def coefficients(self) -> Array:
        """As in `of`."""
        return self.table[:, 1:]

    def combined(self, matrix: Array) -> "Pieces":
        """A combination of the functions for each column of the matrix."""
        return Pieces.of(self.breaks, matrix.T @ self.coefficients, self.wraps)

    def chosen(self, functions: Array, shifts: Array | float = 0.0) -> "Pieces":
        """Some of them, less constants."""
        table = self.table.take(np.r_[0, 1 + functions], axis=1)
        table[:, 1:, 0] -= shifts
        return self._replace(table=table)

    def derivative(self) -> "Pieces":
        """Those of the functions."""
        lowered = np.roll(self.coefficients * np.arange(4), -1, axis=2)
        return Pieces.of(self.breaks, lowered * self.table[:, :1, 1:2], self.wraps)


@lru_cache(maxsize=256)
def knot_tables(knots: tuple[float, ...], degree: int) -> tuple[Array, Array, list[Array]]:
    """As columns: the knots, the edges of their intervals, and the spans of each degree."""
    column = np.array(knots, dtype=float)[:, None]
    edges = column.copy()
    edges[: degree + 1], edges[-degree - 1 :] = -np.inf, np.inf
    spans = (column[d:] - column[:-d] for d in range(1, degree + 1))
    return column, edges, [np.where(span == 0, np.inf, span) for span in spans]


@lru_cache(maxsize=256)
def b_spline_pieces(knots: tuple[float, ...], degree: int) -> Pieces:
    """Cox and de Boor's recurrence, on polynomials. The outer intervals have no end."""
    column, edges, spans = knot_tables(knots, degree)
    origins, widths = _origins_and_spans(breaks := np.unique(knots))
    inside = np.r_[np.nextafter(breaks[0], -np.inf), breaks]
    basis = np.zeros((len(knots) - 1, len(origins), 4))
    basis[..., 0] = (edges[:-1] <= inside) & (inside < edges[1:])
    for d, span in enumerate(spans, 1):
        shares, rates = ((origins - column[:-d]) / span)[..., None], (widths / span)[..., None]
        raised = rates * np.roll(basis, 1, axis=2)
        basis = shares[:-1] * basis[:-1] + (1 - shares[1:]) * basis[1:] + raised[:-1] - raised[1:]
    return Pieces.of(breaks, basis.swapaxes(0, 1))


def curvature_system(knots: Array, is_cyclic: bool) -> tuple[Array, Array]:
    """B and D, where B c = D y for the values y and the second derivatives c at the knots.

    The integral of the squared second derivative is then c' B c. A natural spline has no c at its
    ends; a cyclic one has its last knot in common with its first.
    """
    spans = np.diff(knots)
    identity = np.eye(len(spans) + (not is_cyclic))
    left, right = identity[: len(spans)], np.roll(identity, -1, axis=0)[: len(spans)]
    rise, both = right - left, left + right
    b = np.sum([(ends.T * spans) @ ends for ends in (left, right, both)], axis=0) / 6
    d = -(rise.T / spans) @ rise
    return (b, d) if is_cyclic else (b[1:-1, 1:-1], d[1:-1])


@lru_cache(maxsize=256)
def cubic_pieces(knots: tuple[float, ...], is_cyclic: bool) -> Pieces:
    """For each knot, the spline that is 1 there and 0 at the rest. Natural ones go on straight."""
    breaks = np.array(knots, dtype=float)
    values = np.eye(len(knots) - is_cyclic)
    second = np.linalg.solve(*curvature_system(breaks, is_cyclic))
    if is_cyclic:
        values, second = np.vstack([values, values[:1]]), np.vstack([second, second[:1]])
    else:
        second = np.pad(second, ((1, 1), (0, 0)))
    squares = np.diff(breaks)[:, None] ** 2 / 6
    left, right = second[:-1] * squares, second[1:] * squares
    inner = np.stack(
        [values[:-1], np.diff(values, axis=0) - 2 * left - right, 3 * left, right - left], 2
    )
    first, last = np.zeros((2, 1, *inner.shape[1:]))
    first[..., :2], last[..., 0], last[..., 1] = (
        inner[0, :, :2],
        values[-1],
        inner[-1] @ np.arange(4),
    )
    return Pieces.of(breaks, np.concatenate([first, inner, last]), is_cyclic)
