"""Quantal's exception and warnings, and helpers for their messages."""

import os
import sys
import warnings
from collections.abc import Collection, Iterable
from types import FrameType

_PACKAGE_FOLDER = os.path.dirname(__file__) + os.sep


class NoInferenceError(ValueError, AttributeError):
    """A penalised fit lacks this. It is also an AttributeError, so that ``hasattr`` can ask."""


class DataError(ValueError):
    """The data cannot be used as given. The message names the input, the cause and the remedy."""

    __module__ = "quantal"


class ConvergenceWarning(UserWarning):
    """The solver stopped before it reached the maximum."""

    __module__ = "quantal"


class SeparationWarning(ConvergenceWarning):
    """Some columns predict outcomes perfectly, so no finite estimate exists."""

    __module__ = "quantal"


class CollinearityWarning(UserWarning):
    """Columns that are linear combinations of earlier ones were dropped."""

    __module__ = "quantal"


class UnseenLevelWarning(CollinearityWarning):
    """New rows have a group, or a combination of groups, for which the fit has no effect."""

    __module__ = "quantal"


class BoundaryWarning(UserWarning):
    """The maximum lies on the edge of the parameter space, such as ``alpha = 0``."""

    __module__ = "quantal"


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn, pointing at the first caller outside Quantal."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def listing(items: Iterable[object], limit: int = 8) -> str:
    """Quote a few values for a message."""
    shown = [repr(item.item() if hasattr(item, "item") else item) for item in items]
    more = f" and {len(shown) - limit} more" if len(shown) > limit else ""
    return ", ".join(shown[:limit]) + more


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    """Return the choice that `value` names, in any letter case."""
    if type(value) is str and value in choices:
        return value
    for choice in choices:
        if isinstance(value, str) and value.lower() == choice.lower():
            return choice
    raise ValueError(f"{name} must be one of {listing(choices, 20)}; got {value!r}.")


def whole_number(name: str, value: object, minimum: int) -> int:
    """Check an integer argument."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or value.__index__() < minimum:
        raise ValueError(f"{name} must be an integer of at least {minimum}; got {value!r}.")
    return int(value.__index__())


def check_alpha(alpha: float) -> None:
    """Check a significance level."""
    if not 0 < alpha < 1:
        raise ValueError(f"alpha must lie between 0 and 1 (0.05 gives 95%); got {alpha!r}.")


def made_distinct(names: Iterable[str]) -> list[str]:
    """The names, with ``.1``, ``.2``, ... after each repeat, as pandas reads them from a file."""
    given = list(names)
    taken = set(given)
    found: dict[str, None] = {}
    for name in given:
        unique, count = name, 0
        while unique in found or (count and unique in taken):
            count += 1
            unique = f"{name}.{count}"
        found[unique] = None
    return list(found)
