"""Averages with their labels: one by one as they are found, and then as the lines of a table."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from quantal._effects.averages import Effects
from quantal._errors import DataError
from quantal._inference.bounds import RATIO, UNBOUNDED, Bounds
from quantal._typing import Array

COMPARISONS = "difference", "ratio", "lnratio", "lnor"
_COLUMNS = "estimate", "std_error", "statistic", "p_value", "conf_low", "conf_high", "df"


class Average(NamedTuple):
    """One quantity, with a value for each outcome. `null` is what it is tested against."""

    term: str | None
    contrast: str | None
    effects: Effects
    subgroup: dict[str, Any] = {}  # noqa: RUF012
    null: float = 0.0
    # The size of the averages that it is the difference of.
    size: Array | float = 0.0
    bounds: Bounds = UNBOUNDED
    # A ratio of means of either sign may have no logarithm, and is then tested by their difference.
    difference: Effects | None = None


def change_text(before: str, after: str, comparison: str) -> str:
    """The label of a comparison of two values."""
    forms = {"lnratio": "ln({} / {})", "lnor": "ln(odds({}) / odds({}))", "ratio": "{} / {}"}
    return forms.get(comparison, "{} - {}").format(after, before)


def compared(
    term: str, contrast: str, low: Effects, high: Effects, comparison: str, bounds: Bounds
) -> Average:
    """One of `COMPARISONS`, between two averages that have these bounds."""
    change = high.plus(low, -1)
    if comparison == "difference":
        return Average(term, contrast, change, {}, 0.0, np.abs(low.value), bounds.of_difference())
    if comparison == "ratio":
        signed = None if (low.value * high.value >= 0).all() else change
        return Average(term, contrast, high.over(low), {}, 1.0, 0.0, RATIO, signed)
    scale = Bounds(0.0, 1.0 if comparison == "lnor" else np.inf, True)
    with np.errstate(all="ignore"):
        ends = []
        for end in (low, high):
            value, slope = scale.link(end.value)
            ends.append(Effects(value, slope[..., None] * end.jacobian))
    return Average(term, contrast, ends[1].plus(ends[0], -1), size=1 + np.abs(ends[0].value))


def check_comparison(comparison: str, low: Effects, high: Effects, bounds: Bounds) -> None:
    """Refuse a logarithm that these averages do not have."""
    if comparison == "lnor" and (bounds.low, bounds.high) != (0, 1):
        raise ValueError('comparison="lnor" compares the odds of probabilities; use "lnratio".')
    if comparison == "lnratio" and ((low.value < 0) | (high.value < 0)).any():
        raise DataError(
            'comparison="lnratio" needs positive averages, and some are negative. Use "difference".'
        )


class Table(NamedTuple):
    """Flat vectors, with an entry for each line. `labels` has a list for each column."""

    labels: dict[str, list[Any]]
    effects: Effects
    null: Array
    size: Array
    bounds: Bounds
    # By line: the difference that tests a ratio, if that should be negative.
    differences: dict[int, Effects]

    @classmethod
    def of(cls, averages: Sequence[Average], levels: Sequence[Any], width: int) -> "Table":
        """A line for each average and outcome. Jacobians have so many columns."""
        each = [average for average in averages for _ in levels]
        labels = {
            "term": [average.term for average in each],
            "contrast": [average.contrast for average in each],
            "group": [*levels] * len(averages),
        }
        for name in averages[0].subgroup if averages else ():
            is_taken = name in labels or name in (*_COLUMNS, "hypothesis")
            labels[f"by_{name}" if is_taken else name] = [a.subgroup[name] for a in each]
        effects = Effects(
            np.ravel([a.effects.value for a in averages]),
            np.reshape([a.effects.jacobian for a in averages], (-1, width)),
        )
        differences = {i: a.difference for i, a in enumerate(each) if a.difference is not None}
        return cls(
            labels, effects, np.array([average.null for average in each]),
            np.ravel([np.broadcast_to(a.size, len(levels)) for a in averages]),
            Bounds.joined([a.bounds for a in each]), differences if len(levels) == 1 else {},
        )  # fmt: skip
