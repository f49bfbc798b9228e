"""Checking and coding each kind of outcome."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from quantal._design.checks import RowNames, check_values
from quantal._design.matrix import Matrix, Scan
from quantal._errors import DataError, listing, warn
from quantal._immutable import immutable
from quantal._limits import MAX_OUTCOME_LEVELS, check_levels
from quantal._tables.column import Column
from quantal._tables.hints import is_unlikely_event, warn_of_lookalikes
from quantal._tables.levels import factorize, level_totals, recode
from quantal._typing import Array


class _RowNumbers(str):
    """No name of a user's is of this type."""

    __slots__ = ()


# The name of an outcome that only numbers the rows, while the real ones are still to come.
ROW_NUMBERS = _RowNumbers("outcomes")


def is_row_numbers(column: Column) -> bool:
    """Whether it is that outcome."""
    return type(column.name) is _RowNumbers


class ConstantOutcomeError(DataError):
    """The outcome does not vary. Among many fits that is a status, and no error."""


class AbsentOutcomeError(DataError):
    """The outcome lacks a value that the model rests on. Likewise."""


@immutable
class Outcome:
    """What is modelled. `levels` are in the order in which they are reported."""

    name: str
    levels: tuple[Any, ...] | None = None
    largest: float | None = None  # of a count
    is_fractional: bool = False  # likewise


class OutcomeReader:
    """Reads `labels` as one kind of outcome. Rows of weight 0 count as absent."""

    def __init__(self, labels: Column, rows: RowNames, weights: Array | None) -> None:
        self.labels, self.rows, self.weights = labels, rows, weights
        self.what = labels.describe()
        self.name = labels.name or "y"

    def _numbers(self, labels: Column) -> tuple[Array, Scan]:
        values = labels.numbers(self.what)
        return values, check_values(Matrix.of(values), lambda _: self.what, self.rows)

    def _used(self, values: Array) -> Array:
        return values if self.weights is None else values[self.weights != 0]

    def _range(self, values: Array, scan: Scan) -> tuple[float, float]:
        if self.weights is not None:
            scan = Matrix.of(self._used(values)).scan()
        return scan.low[0], scan.high[0]

    def _constant(self, value: object) -> DataError:
        return ConstantOutcomeError(
            f"{self.what} is constant: it is {value} in every row, so there is nothing to "
            "explain. Check how it was coded and how the rows were chosen."
        )

    def _levels(self) -> tuple[Array, list[Any], Array]:
        """Codes, levels and their total weights. Rows that count as absent get a valid code."""
        if self.labels.values.dtype.kind == "f":
            self._numbers(self.labels)
        codes, levels = factorize(self.labels)
        totals = level_totals(codes, len(levels), self.weights)
        if not (used := totals > 0).all():
            codes = recode(codes, np.maximum(np.cumsum(used) - 1, 0))
            levels = [level for level, is_used in zip(levels, used, strict=True) if is_used]
        if len(levels) == 1:
            raise self._constant(repr(levels[0]))
        if len(levels) <= MAX_OUTCOME_LEVELS:
            warn_of_lookalikes(self.what, levels)
        return codes, levels, totals[used]

    def numbers(self) -> tuple[Array, Outcome]:
        """Any finite numbers."""
        return self._numbers(self.labels)[0], Outcome(self.name)

    def continuous(self) -> tuple[Array, Outcome]:
        """Finite numbers that vary."""
        values, scan = self._numbers(self.labels)
        low, high = self._range(values, scan)
        if low == high:
            raise self._constant(f"{low:g}")
        return values, Outcome(self.name)

    def _within(self, is_outside: Callable[[Any], Any], reason: str) -> tuple[Array, Outcome]:
        values, scan = self._numbers(self.labels)
        low, high = self._range(values, scan)
        if low == high:
            raise self._constant(f"{low:g}")
        if is_outside(low) or is_outside(high):
            bad = is_outside(values) & (True if self.weights is None else self.weights != 0)
            others = np.flatnonzero(bad)[1:]
            names = [*map(self.rows.name, others[:3]), f"{len(others) - 3:,} more"][: len(others)]
            also = f"It is also out of range in {', '.join(names)}. " * bool(names)
            raise self.rows.refuse(self.what, values, bad, also + reason)
        return values, Outcome(self.name)

    def amounts(self, may_be_zero: bool) -> tuple[Array, Outcome]:
        """Positive numbers, and perhaps zeros."""
        reason = "An amount cannot be negative. Use OLS; or make a code for missing values NaN."
        found = self._within(lambda y: y < 0, reason)
        reason = "This model needs positive amounts. Use Tweedie, which takes zeros too."
        return found if may_be_zero else self._within(lambda y: y <= 0, reason)

    def proportions(self) -> tuple[Array, Outcome]:
        """Numbers strictly between 0 and 1."""
        reason = (
            "Beta needs proportions strictly between 0 and 1. Logit with robust errors takes an "
            "exact 0 or 1, and BetaBinomial takes successes out of trials. Divide percentages by "
            "100."
        )
        return self._within(lambda y: (y <= 0) | (y >= 1), reason)

    def _two_labels(self, event: Any) -> tuple[Array, Outcome]:
        codes, levels, _ = self._levels()
        if len(levels) > 2:
            raise DataError(
                f"{self.what} has {len(levels):,} levels ({listing(levels)}), but a binary "
                "outcome has two. Recode it, or use MNLogit or an ordered model."
            )
        other, modelled = levels
        if event is None and is_unlikely_event(modelled, other, self.labels.order == "none"):
            warn(
                f"The model is of P({self.name} = {modelled!r}), as that label is the second in "
                f"order. Pass event={other!r} to model the other, or event={modelled!r} to confirm."
            )
        if event is None or event == modelled:
            return codes, Outcome(self.name, (other, modelled))
        if event != other:
            raise DataError(f"event={event!r} is not a value of {self.what}: {listing(levels)}.")
        return 1 - codes, Outcome(self.name, (modelled, other))

    def binary(self, event: Any = None) -> tuple[Array, Outcome]:
        """0 and 1, fractions between them, or two labels: the `event`, or else the second."""
        labels = self.labels
        if event is not None or not (labels.levels is None or set(labels.levels) <= {0, 1}):
            return self._two_labels(event)
        values, scan = self._numbers(labels)
        if scan.low[0] < 0 or scan.high[0] > 1:
            found = np.unique(values)
            raise DataError(
                f"{self.what} takes the values {listing(found)}, but a binary outcome is coded 0 "
                f"and 1. Recode it, for example as (y == {found[-1]:g}), or name the value to "
                "model with event=; if it counts successes, pass trials."
            )
        low, high = self._range(values, scan)
        if low == high:
            raise self._constant(f"{low:g}")
        levels = [False, True] if values.dtype.kind == "b" else [0, 1]
        return values, Outcome(self.name, tuple(levels) if scan.whole[0] else None)

    def successes(self, trials: Array) -> tuple[Array, Outcome]:
        """Whole numbers from 0 to `trials`."""
        values, scan = self._numbers(self.labels)
        if scan.low[0] < 0 or not scan.whole[0] or (values > trials).any():
            bad = (values < 0) | (values > trials) | (values % 1 != 0)
            reason = (
                "With trials, it counts successes, and must be a whole number from 0 to trials. "
                "Multiply a proportion by its trials."
            )
            raise self.rows.refuse(self.what, values, bad, reason)
        if self._range(values, scan)[1] == 0:
            raise self._constant(0)
        if self._used(values == trials).all():
            raise self._constant("equal to trials")
        return values, Outcome(self.name)

    def counts(
        self, model: str, *, whole: bool = True, minimum: int = 0, needs_zeros: bool = False
    ) -> tuple[Array, Outcome]:
        """Numbers from `minimum` up."""
        values, scan = self._numbers(self.labels)
        if scan.low[0] < 0:
            reason = "Counts cannot be negative; if that value is a code for missing, make it NaN."
            raise self.rows.refuse(self.what, values, values < 0, reason)
        if whole and not scan.whole[0]:
            reason = (
                f"{model} needs whole (integer) counts. Model a rate as a count with exposure, or "
                "use Poisson, which accepts any non-negative outcome."
            )
            raise self.rows.refuse(self.what, values, values % 1 != 0, reason)
        low, high = self._range(values, scan)
        if low < minimum:
            bad = (
                values < minimum
                if self.weights is None
                else (values < minimum) & (self.weights != 0)
            )
            reason = (
                f"{model} is for counts that cannot be zero. Drop the zeros, or use a hurdle model."
            )
            raise self.rows.refuse(self.what, values, bad, reason)
        if low == high:
            raise self._constant(f"{low:g}")
        if needs_zeros and low > 0:
            raise AbsentOutcomeError(
                f"{self.what} has no zeros, so the zero part of {model} cannot be estimated. Use "
                "Poisson or NegativeBinomial, or their truncated versions if zeros cannot occur."
            )
        return values, Outcome(self.name, None, float(high), not scan.whole[0])

    def nominal(self) -> tuple[Array, Outcome, tuple[float, ...]]:
        """Any labels, as codes. The third result is each level's total weight."""
        codes, levels, totals = self._levels()
        check_levels(self.what, len(levels), MAX_OUTCOME_LEVELS, max(len(codes), totals.sum()))
        return codes, Outcome(self.name, tuple(levels)), tuple(totals.tolist())

    def ordered(self, order: Sequence[Any] | None) -> tuple[Array, Outcome, tuple[float, ...]]:
        """The same, in the order given, or else that of numbers or of an ordered categorical."""
        codes, outcome, totals = self.nominal()
        found = outcome.levels or ()
        if order is None:
            if self.labels.order == "ranked":
                return codes, outcome, totals
            if not all(isinstance(level, Real | Decimal) for level in found):
                raise DataError(
                    f"{self.what} has the labels {listing(found)}, which have no order of their "
                    "own. Pass levels=[lowest, ..., highest], or use an ordered categorical."
                )
            order = sorted(found)
        order = [level.item() if isinstance(level, np.generic) else level for level in order]
        if len(set(order)) < len(order):
            raise DataError(f"levels repeats a value: {listing(order)}.")
        if stray := [level for level in found if level not in order]:
            raise DataError(
                f"{self.what} has {listing(stray)}, which levels omits: {listing(order)}."
            )
        places = [found.index(level) for level in order if level in found]
        if places != sorted(places):
            codes = recode(codes, np.argsort(places))
        levels = tuple(found[place] for place in places)
        return codes, replace(outcome, levels=levels), tuple(totals[place] for place in places)


class CodedReader(OutcomeReader):
    """For some rows of an outcome that has been read once, so that its event is already 1."""

    def binary(self, event: Any = None) -> tuple[Array, Outcome]:
        return super().binary()


class StandInReader(OutcomeReader):
    """Gives a model its shape, for outcomes that are yet to be read. `levels` finds all theirs."""

    def __init__(
        self, levels: Callable[[], Column], labels: Column, rows: RowNames, weights: Array | None
    ) -> None:
        super().__init__(labels.named(str.__str__(labels.name or "")), rows, weights)
        self._find_levels, self._ones = levels, np.ones(len(labels), np.int8)

    def _levels(self) -> tuple[Array, list[Any], Array]:
        self.labels = self._find_levels()
        if len(levels := list(self.labels.levels or ())) < 2:
            raise self._constant(listing(levels) or "missing")
        return self._ones, levels, np.ones(len(levels))

    def _any(self, *arguments: Any, **options: Any) -> tuple[Array, Outcome]:
        return self._ones, Outcome(self.name)

    numbers = continuous = binary = successes = counts = amounts = proportions = _any
