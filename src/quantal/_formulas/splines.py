"""The transforms ``bs``, ``cr`` and ``cc``, with formulaic's options, states and columns.

One that is a whole factor of a formula, and so `_stands_alone`, gives columns that are not stored.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from quantal._errors import warn
from quantal._formulas.curves import Curves
from quantal._formulas.distinct import DistinctValues
from quantal._formulas.pieces import b_spline_pieces, cubic_pieces, knot_tables
from quantal._limits import check_cells, check_degree, check_parameters
from quantal._typing import Array

# A spline's temporaries should stay in cache.
_SPLINE_CELLS = 1 << 15
_EXCESSES: ContextVar[list[str] | None] = ContextVar("excesses", default=None)
_BEYOND_BS = (
    "Out there it continues a polynomial, which can go anywhere. Keep within that range; or use "
    'cr(), which goes on straight; or choose in bs(), with extrapolation="extend" or "clip".'
)


class Basis(NamedTuple):
    """Several columns, or an array with a row for each. One may be `redundant` to an intercept."""

    keys: list[Any]
    columns: Array | Curves
    redundant: Any = None

    @property
    def lines(self) -> Array:
        """That array."""
        return self.columns.dense().T if isinstance(self.columns, Curves) else self.columns


@cache
def formulaic_transforms() -> dict[str, Any]:
    """By name."""
    from formulaic.transforms import TRANSFORMS

    return dict(TRANSFORMS)


def check_width(n_rows: int, width: Any) -> None:
    """Refuse so many columns, before any is made."""
    if isinstance(width, int | np.integer):
        check_parameters(int(width))
        check_cells(n_rows, int(width))


def _quantiles(x: Array, counts: Array | None, shares: Array) -> list[float]:
    """NumPy's default quantiles, of values that each occur `counts` times."""
    if counts is None:
        return list(np.quantile(x, shares).tolist())
    order = np.argsort(x)
    ends = np.cumsum(counts[order])
    below, fraction = np.divmod(shares * (ends[-1] - 1), 1)
    places = np.searchsorted(ends, [below, np.minimum(below + 1, ends[-1] - 1)], "right")
    low, high = x[order][places]
    return list((low + fraction * (high - low)).tolist())


def _b_splines(x: Array, knots: list[float], degree: int) -> Array:
    """Cox and de Boor's recurrence, for a degree above the core's."""
    column, edges, spans = knot_tables(tuple(knots), degree)
    basis: Array = (edges[:-1] <= x) & (x < edges[1:])
    gaps = x - column
    for d, span in enumerate(spans, 1):
        shares = gaps[:-d] / span
        basis = shares[:-1] * basis[:-1] + (1 - shares[1:]) * basis[1:]
    return basis


@contextmanager
def warning_of_extrapolation() -> Iterator[None]:
    """Warn once if, meanwhile, a spline is evaluated beyond the range that it learned."""
    found: list[str] = []
    token = _EXCESSES.set(found)
    try:
        yield
    finally:
        _EXCESSES.reset(token)
    for message in found[:1]:
        warn(message)


def note_excess(x: Array, knots: list[float], name: str, advice: str) -> None:
    """For that warning."""
    if (found := _EXCESSES.get()) is not None:
        low, high = knots[0], knots[-1]
        found += [
            f"{name} was fitted from {low:g} to {high:g}, and is now given {value:g}. {advice}"
            for value in x[(x < low) | (x > high)][:1]
        ]


def spline(
    x: Any,
    df: int | None = None,
    knots: Any = None,
    degree: int = 3,
    include_intercept: bool = False,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    extrapolation: Any = None,
    *,
    _state: dict[str, Any],
    _counts: Array | None = None,
    _stands_alone: bool = False,
) -> Any:
    """``bs``. It learns without building a basis, from values that occur `_counts` times."""
    x = np.asarray(x)
    x = x.astype(float) if x.dtype.kind in "biu" else x
    if extrapolation is None:
        # As in R, new rows beyond the training range continue the outermost polynomial.
        extrapolation = "extend"
        if "knots" in _state:
            note_excess(x, _state["knots"], "bs()", _BEYOND_BS)
    check_degree(degree)
    check_width(len(x), df or degree + (0 if knots is None else len(knots)))
    options = degree, include_intercept, lower_bound, upper_bound, extrapolation
    if "knots" not in _state:
        used, n_knots = ~np.isnan(x), (df or 0) - degree - bool(include_intercept)
        ends = np.array([np.nanmin(x), np.nanmax(x)])
        if getattr(extrapolation, "value", extrapolation) != "extend":
            used &= x >= (ends[0] if lower_bound is None else lower_bound)
            used &= x <= (ends[1] if upper_bound is None else upper_bound)
        if df and knots is None and n_knots >= 0 and used.any():
            shares, counts = np.linspace(0, 1, n_knots + 2)[1:-1], _counts
            df, knots = None, _quantiles(x[used], None if counts is None else counts[used], shares)
        formulaic_transforms()["bs"](ends, df, knots, *options, _state=_state)
    first, width = int(not include_intercept), len(_state["knots"]) - degree - 1
    keys, redundant = list(range(first, width)), 0 if include_intercept else None
    if extrapolation == "extend" and 0 < degree <= 3 and x.ndim == 1 and x.dtype == float:
        curves = Curves.of(x, b_spline_pieces(tuple(_state["knots"]), degree)).select(keys)
        return Basis(keys, curves if _stands_alone else curves.dense().T, redundant)
    lines = np.empty((width - first, len(x)))
    step = max(_SPLINE_CELLS // len(_state["knots"]), 256)
    for rows in (slice(start, start + step) for start in range(0, len(x), step)):
        if extrapolation == "extend":
            lines[:, rows] = _b_splines(x[rows], _state["knots"], degree)[first:]
        else:
            columns = formulaic_transforms()["bs"](x[rows], None, None, *options, _state=_state)
            lines[:, rows] = list(columns.values())
    return Basis(keys, lines, redundant)


CUBIC_OPTIONS = (
    "df",
    "knots",
    "lower_bound",
    "upper_bound",
    "constraints",
    "cyclic",
    "extrapolation",
)


def _is_short_cycle(state: dict[str, Any]) -> bool:
    """Formulaic's columns for a cycle of two knots are no cyclic spline, but fits rest on them."""
    return bool(state["cyclic"]) and len(state["knots"]) < 4


def _learn_cubic(name: str, x: Array, options: dict[str, Any], state: dict[str, Any]) -> None:
    """Formulaic places the knots, from so few values that their quantiles are the same."""
    df, low, high = (options.get(key) for key in ("df", "lower_bound", "upper_bound"))
    low, high = float(x.min()) if low is None else low, float(x.max()) if high is None else high
    is_bounded = not options.keys().isdisjoint(("lower_bound", "upper_bound"))
    values = DistinctValues(x[(low <= x) & (x <= high)] if is_bounded else x)
    is_centred, is_cyclic = (
        options.get("constraints") == "center",
        options.get("cyclic", name == "cc"),
    )
    few = values.spread(max((df or 0) + is_centred + is_cyclic, 2))
    formulaic_transforms()[name](
        few, **options | {"lower_bound": low, "upper_bound": high}, _state=state
    )
    if is_centred and _is_short_cycle(state):
        state.clear()
        formulaic_transforms()[name](x, **options, _state=state)
    elif is_centred:
        pieces = cubic_pieces(tuple(state["knots"]), bool(is_cyclic))
        state["constraints"] = Curves.of(x, pieces).totals()[None] / len(x)


def cubic_spline(
    name: str, x: Any, *arguments: Any, _state: Any, _stands_alone: bool = False, **options: Any
) -> Any:
    """``cr``, ``cs`` or ``cc``. Its rarer options, and its errors, are formulaic's own."""
    given = dict(zip(CUBIC_OPTIONS, arguments, strict=False)) | options
    check_width(len(x), given.get("df") if given.get("knots") is None else len(given["knots"]))
    is_usual = _stands_alone and given.get("extrapolation", "extend") == "extend"
    is_usual &= np.ndim(x) == 1 and np.asarray(x).dtype.kind in "iuf"
    if is_usual and "knots" not in _state:
        is_usual = isinstance(given.get("constraints"), str | None) and np.isfinite(x).all()
        is_usual &= isinstance(given.get("df"), int | None)
    if is_usual and "knots" not in _state:
        _learn_cubic(name, np.asarray(x, dtype=float), given, _state)
    if not is_usual or _is_short_cycle(_state):
        return formulaic_transforms()[name](x, *arguments, **options, _state=_state)
    x = np.asarray(x, dtype=float)
    pieces = cubic_pieces(tuple(_state["knots"]), bool(_state["cyclic"]))
    if (constraints := _state["constraints"]) is not None:
        rotation = np.linalg.qr(np.transpose(constraints), mode="complete")[0]
        pieces = pieces.combined(rotation[:, len(constraints) :])
    curves = Curves.of(x, pieces)
    return Basis(list(range(1, curves.shape[1] + 1)), curves)
