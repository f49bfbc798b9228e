"""The functions that every formula may call: formulaic's, with limits and a few changes."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from quantal._formulas.shorthand import Indicators
from quantal._formulas.smooths import as_number, smooth
from quantal._formulas.splines import Basis, check_width, cubic_spline, formulaic_transforms, spline
from quantal._limits import check_degree

# These give columns that are not stored, if they are a whole factor.
SPLINES = frozenset(["bs", "cc", "cr", "cs", "_smooth"])


class Categorical(NamedTuple):
    """What ``C(...)`` returns."""

    values: Any
    contrasts: Any = None
    levels: Any = None


def _polynomial(x: Any, degree: int = 1, raw: bool = False, *, _state: Any) -> Any:
    check_degree(degree)
    check_width(len(x), degree)
    return formulaic_transforms()["poly"](x, degree, raw, _state=_state)


def _scaling(name: str) -> Callable[..., Any]:
    def transform(x: Any, *others: Any, _state: Any, **options: Any) -> Any:
        if isinstance(x, Basis):
            x = dict(zip(x.keys, x.lines, strict=True))
        # A row that will be dropped for its NaN must not spoil the centre of the others.
        is_floats = not _state and np.ndim(x) == 1 and np.asarray(x).dtype.kind == "f"
        if is_floats and 0 < np.count_nonzero(gaps := np.isnan(x)) < len(x):
            formulaic_transforms()[name](x[~gaps], *others, _state=_state, **options)
        return formulaic_transforms()[name](x, *others, _state=_state, **options)

    return transform


_LEARNERS = {
    "bs": spline,
    "_smooth": smooth,
    "poly": _polynomial,
    **{name: partial(cubic_spline, name) for name in ("cc", "cr", "cs")},
    **{name: _scaling(name) for name in ("center", "scale", "standardize")},
}


@cache
def transforms() -> dict[str, Any]:
    """Each name, and what it stands for."""
    # These two read other rows or build their own dummies, which a fitted model cannot repeat.
    kept = {
        name: value
        for name, value in formulaic_transforms().items()
        if name not in ("lag", "hashed")
    }
    ours = {"C": Categorical, "offset": kept["I"], "exp10": lambda x: np.power(10.0, x)}
    return kept | ours | _LEARNERS | {"_indicators": Indicators, "_as_number": as_number}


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
