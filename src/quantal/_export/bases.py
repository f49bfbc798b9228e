"""The transforms that learn, from what they learned."""

import copy
import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from quantal._export.inputs import Inputs
from quantal._formulas.pieces import Pieces
from quantal._formulas.smooths import MICROSECONDS_PER_DAY, smooth_curves
from quantal._formulas.splines import CUBIC_OPTIONS
from quantal._formulas.transforms import transforms
from quantal._formulas.values import as_value
from quantal._symbols import functions as f
from quantal._symbols.symbol import GAP, NotExportable, Symbol, Value, any_of, cases, total
from quantal._typing import Array

# Beyond this, a polynomial's coefficients lose too many digits.
_MAX_DEGREE = 12


class Columns(NamedTuple):
    """Several of a term, by their `keys`. `combine` gives a linear combination of them."""

    keys: Sequence[Any]
    combine: Callable[[Array], Symbol]

    @classmethod
    def of(cls, keys: Sequence[Any], columns: Sequence[Symbol]) -> "Columns":
        """From each one."""

        def combine(weights: Array) -> Symbol:
            pairs = zip(weights.tolist(), columns, strict=True)
            return total([w * column for w, column in pairs if w] or [0 * columns[0]])

        return cls(keys, combine)

    def each(self) -> list[Symbol]:
        """The columns themselves."""
        return [self.combine(unit) for unit in np.eye(len(self.keys))]


class _Piece(NamedTuple):
    """Each column's coefficients, by power of `place`."""

    place: Symbol
    coefficients: Array

    def combine(self, weights: Array) -> Symbol:
        return f.polynomial(
            self.place, (np.trim_zeros(self.coefficients @ weights, "b").tolist() or [0.0])
        )


def _piece(
    x: Symbol, basis: Callable[[Array], Array], low: float, high: float, degree: int
) -> _Piece:
    """The polynomials that the transform itself gives between two points."""
    middle, half = (low + high) / 2, (high - low) / 2
    points = middle + half * np.polynomial.chebyshev.chebpts1(degree + 1)
    powers = np.vander((points - middle) / half, increasing=True)
    return _Piece((x - middle) / half, np.linalg.solve(powers, basis(points)))


def _wrapped(x: Symbol, low: float, high: float) -> Symbol:
    within = low + f.divide_whole(x - low, total([high - low]))[1]
    return cases(any_of([x < low, x > high]), within, x)


def _piecewise(x: Symbol, pieces: Pieces, weights: Array) -> Symbol:
    """A combination of its functions."""
    parts, cubics = [], weights @ pieces.coefficients
    for end, (origin, rate, *_), cubic in zip(
        [*pieces.breaks.tolist(), None], pieces.table[:, 0].tolist(), cubics, strict=True
    ):
        value = f.polynomial((x - origin) * rate, np.trim_zeros(cubic, "b").tolist() or [0.0])
        parts += [x <= math.inf if end is None else x < end, value]
    return cases(*parts, GAP)


def smooth(variables: Sequence[Symbol], state: Any, inputs: Inputs) -> Columns:
    """``s`` or ``te``, as a sum of products of piecewise cubics."""
    curves, xs = smooth_curves(state, []), []
    for x, pieces in zip(variables, curves.margins, strict=True):
        x = x / MICROSECONDS_PER_DAY if x.kind in ("time", "duration") else x
        low, high = pieces.breaks[[0, -1]].tolist()
        inputs.alerts += [any_of([x < low, x > high])] * (not pieces.wraps)
        xs.append(_wrapped(x, low, high) if pieces.wraps else x)

    def contract(weights: Array, m: int) -> Symbol:
        if weights.ndim == 1:
            return _piecewise(xs[m], curves.margins[m], weights)
        pairs = zip(np.eye(len(weights)), weights, strict=True)
        return total([contract(unit, m) * contract(rest, m + 1) for unit, rest in pairs])

    def combine(weights: Array) -> Symbol:
        tensor = np.zeros([pieces.coefficients.shape[1] for pieces in curves.margins])
        tensor[tuple(curves.picks.T)] = weights
        return contract(tensor, 0) - float(weights @ curves.shifts)

    return Columns(range(1, len(curves.shifts) + 1), combine)


def spline(
    name: str, x: Symbol, arguments: Any, options: Any, state: Any, inputs: Inputs
) -> Columns:
    """``bs``, ``cr``, ``cs`` or ``cc``, as a polynomial between each pair of knots."""
    function = transforms()[name]
    names = list(inspect.signature(function).parameters)[1:] if name == "bs" else CUBIC_OPTIONS
    options = dict(zip(names, arguments, strict=False)) | options
    degree, asked = options.get("degree", 3), options.get("extrapolation")
    outside = str(getattr(asked, "value", asked) or "extend")
    if degree > _MAX_DEGREE:
        raise NotExportable(f"its degree is above {_MAX_DEGREE}")

    def evaluate(points: Array) -> Mapping[Any, Array]:
        chosen = options | {"extrapolation": outside if outside in ("clip", "zero") else "extend"}
        return as_value(
            function(points, **chosen, _state=copy.deepcopy(state)), "", len(points)
        ).columns

    def basis(points: Array) -> Array:
        return np.column_stack(list(evaluate(points).values()))

    knots = sorted(set(map(float, state["knots"])))
    low, high = knots[0], knots[-1]
    if len(knots) < 2:
        raise NotExportable("its variable had just one value")
    is_beyond = any_of([x < low, x > high])
    inputs.alerts += [is_beyond] * (name == "bs" and asked is None)
    stop: Value = GAP
    if outside == "raise":
        stop = inputs.refusal(
            is_beyond, x, f"{name}() was fitted from {low:g} to {high:g}, and is given "
        )
    wraps = outside == "extend" and bool(state.get("cyclic"))
    if wraps:
        x = _wrapped(x, low, high)
    pieces = [_piece(x, basis, a, b, degree) for a, b in pairwise(knots)]
    ends = [pieces[0], pieces[-1]]
    if not wraps and (outside != "extend" or name != "bs"):
        span, order = high - low, int(outside == "extend")
        ends = [_piece(x, basis, a, a + span, order) for a in (low - span, high)]

    def combine(weights: Array) -> Symbol:
        values = [piece.combine(weights) for piece in pieces]
        inner = [
            part for knot, v in zip(knots[1:-1], values, strict=False) for part in (x < knot, v)
        ]
        if outside in ("raise", "na"):
            return cases(is_beyond, stop, *inner, x <= high, values[-1], GAP)
        if ends[0] is pieces[0]:
            return cases(*inner, x <= math.inf, values[-1], GAP)
        left, right = (end.combine(weights) for end in ends)
        return cases(x < low, left, *inner, x <= high, values[-1], x > high, right, GAP)

    return Columns(list(evaluate(np.array([low, high]))), combine)


def polynomials(x: Symbol, state: Any, degree: int = 1, raw: bool = False) -> Columns:
    """``poly``, by the recurrence of orthogonal polynomials."""
    if raw:
        return Columns.of(range(degree), [f.power(x, total([k + 1])) for k in range(degree)])
    centres, norms = state["alpha"], state["norms2"]
    monic = [total([1]), x - centres[0]]
    for k in range(1, degree):
        monic.append((x - centres[k]) * monic[k] - norms[k] / norms[k - 1] * monic[k - 1])
    columns = [monic[k] / math.sqrt(norms[k]) for k in range(1, degree + 1)]
    return Columns.of([str(k + 1) for k in range(degree)], columns)


def scaled(x: Symbol | Columns, state: Any) -> Symbol | Columns:
    """``center``, ``scale`` or ``standardize``. Of several columns, each has its own state."""
    if isinstance(x, Symbol):
        x = x if state["center"] is None else x - float(state["center"])
        return x if state["scale"] is None else f.divide(x, total([float(state["scale"])]))
    if "center" in state:
        lines = {k: np.broadcast_to(np.array(state[k]), len(x.keys)) for k in ("center", "scale")}
        state = {key: {k: line[j] for k, line in lines.items()} for j, key in enumerate(x.keys)}
    pairs = zip(x.keys, x.each(), strict=True)
    return Columns.of(x.keys, [scaled(column, state[key]) for key, column in pairs])  # type: ignore[misc]
