"""The functions that every formula may call: formulaic's, with limits and a few changes."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from quantal._errors import warn
from quantal._formulas.shorthand import Indicators
from quantal._limits import check_cells, check_degree, check_parameters
from quantal._typing import Array

# A spline's temporaries should stay in cache.
_SPLINE_CELLS = 1 << 15
_EXCESSES: ContextVar[list[tuple[float, ...]] | None] = ContextVar("excesses", default=None)


class Categorical(NamedTuple):
    """What ``C(...)`` returns."""

    values: Any
    contrasts: Any = None
    levels: Any = None


class Basis(NamedTuple):
    """Several columns, each a row of `lines`. One is `redundant` if they span the intercept."""

    keys: list[Any]
    lines: Array
    redundant: Any = None


@cache
def _theirs() -> dict[str, Any]:
    from formulaic.transforms import TRANSFORMS

    return dict(TRANSFORMS)


def _check_width(n_rows: int, width: Any) -> None:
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


@lru_cache(maxsize=256)
def _knot_tables(knots: tuple[float, ...], degree: int) -> tuple[Array, Array, list[Array]]:
    """As columns: the knots, the edges of their intervals, and the spans of each degree."""
    column = np.array(knots, dtype=float)[:, None]
    edges = column.copy()
    edges[: degree + 1], edges[-degree - 1 :] = -np.inf, np.inf
    spans = (column[d:] - column[:-d] for d in range(1, degree + 1))
    return column, edges, [np.where(span == 0, np.inf, span) for span in spans]


def _b_splines(x: Array, knots: list[float], degree: int) -> Array:
    """Cox and de Boor's recurrence, on all the splines at once. The outer intervals have no end."""
    column, edges, spans = _knot_tables(tuple(knots), degree)
    basis: Array = (edges[:-1] <= x) & (x < edges[1:])
    gaps = x - column
    for d, span in enumerate(spans, 1):
        shares = gaps[:-d] / span
        basis = shares[:-1] * basis[:-1] + (1 - shares[1:]) * basis[1:]
    return basis


@contextmanager
def warning_of_extrapolation() -> Iterator[None]:
    """Warn once if, meanwhile, a spline is evaluated beyond the range that it learned."""
    found: list[tuple[float, ...]] = []
    token = _EXCESSES.set(found)
    try:
        yield
    finally:
        _EXCESSES.reset(token)
    for value, low, high in found[:1]:
        warn(
            f"bs() was fitted from {low:g} to {high:g}, and is now given {value:g}. Out there it "
            "continues a polynomial, which can go anywhere. Keep within that range; or use cr(), "
            'which goes on straight; or choose in bs(), with extrapolation="extend" or "clip".'
        )


def _note_excess(x: Array, state: dict[str, Any]) -> None:
    if "knots" in state and (found := _EXCESSES.get()) is not None:
        low, high = state["knots"][0], state["knots"][-1]
        found += [(value, low, high) for value in x[(x < low) | (x > high)][:1]]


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
) -> Any:
    """``bs``. It learns without building a basis, from values that occur `_counts` times."""
    x = np.asarray(x)
    x = x.astype(float) if x.dtype.kind in "biu" else x
    if extrapolation is None:
        # As in R, new rows beyond the training range continue the outermost polynomial.
        extrapolation = "extend"
        _note_excess(x, _state)
    check_degree(degree)
    _check_width(len(x), df or degree + (0 if knots is None else len(knots)))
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
        _theirs()["bs"](ends, df, knots, *options, _state=_state)
    first, width = int(not include_intercept), len(_state["knots"]) - degree - 1
    lines = np.empty((width - first, len(x)))
    step = max(_SPLINE_CELLS // len(_state["knots"]), 256)
    for rows in (slice(start, start + step) for start in range(0, len(x), step)):
        if extrapolation == "extend":
            lines[:, rows] = _b_splines(x[rows], _state["knots"], degree)[first:]
        else:
            columns = _theirs()["bs"](x[rows], None, None, *options, _state=_state)
            lines[:, rows] = list(columns.values())
    return Basis(list(range(first, width)), lines, 0 if include_intercept else None)


def _polynomial(x: Any, degree: int = 1, raw: bool = False, *, _state: Any) -> Any:
    check_degree(degree)
    _check_width(len(x), degree)
    return _theirs()["poly"](x, degree, raw, _state=_state)


def _cubic_spline(name: str) -> Callable[..., Any]:
    def transform(x: Any, df: Any = None, knots: Any = None, *others: Any, **options: Any) -> Any:
        _check_width(len(x), df if knots is None else len(knots))
        return _theirs()[name](x, df, knots, *others, **options)

    return transform


def _scaling(name: str) -> Callable[..., Any]:
    def transform(x: Any, *others: Any, _state: Any, **options: Any) -> Any:
        if isinstance(x, Basis):
            x = dict(zip(x.keys, x.lines, strict=True))
        # A row that will be dropped for its NaN must not spoil the centre of the others.
        is_floats = not _state and np.ndim(x) == 1 and np.asarray(x).dtype.kind == "f"
        if is_floats and 0 < np.count_nonzero(gaps := np.isnan(x)) < len(x):
            _theirs()[name](x[~gaps], *others, _state=_state, **options)
        return _theirs()[name](x, *others, _state=_state, **options)

    return transform


_LEARNERS = {
    "bs": spline,
    "poly": _polynomial,
    **{name: _cubic_spline(name) for name in ("cc", "cr", "cs")},
    **{name: _scaling(name) for name in ("center", "scale", "standardize")},
}


@cache
def transforms() -> dict[str, Any]:
    """Each name, and what it stands for."""
    # These two read other rows or build their own dummies, which a fitted model cannot repeat.
    kept = {name: value for name, value in _theirs().items() if name not in ("lag", "hashed")}
    ours = {"C": Categorical, "offset": kept["I"], "exp10": lambda x: np.power(10.0, x)}
    return kept | ours | _LEARNERS | {"_indicators": Indicators}


def learns(function: Any) -> bool:
    """Whether a function keeps what it learns from the data in a ``_state``."""
    is_ours = any(function is learner for learner in _LEARNERS.values())
    return is_ours or bool(getattr(function, "__is_stateful_transform__", False))


def overrides(name: str, value: Any, is_called: bool) -> bool:
    """Whether the caller's `value` takes the place of the transform of that name.

    It does not if it is the same thing, or cannot be meant: ``math.log`` takes no column.
    """
    home = str(getattr(value, "__module__", "")).partition(".")[0]
    if value is transforms()[name] or home in ("formulaic", "patsy", "math"):
        return False
    return callable(value) or not is_called
