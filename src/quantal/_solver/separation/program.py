"""An exact check for separation, by linear programming.

Data are separated if some direction makes no row less likely and some row more so. Each row gives
linear constraints on that direction. Only a few of them ever bind, so the programs start from a
sample, and take in the rows that a solution violates until there are none.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from quantal._design.rows import Rows
from quantal._engine.engine import Engine
from quantal._engine.layout import Layout
from quantal._engine.products import least_squares_sweep
from quantal._engine.reference import Block
from quantal._engine.requests import SweepRequest
from quantal._typing import Array

# Columns are scaled to at most 1, and so are the direction's entries. Margins below this are ties.
_TIE = 1e-9
# A margin must be well clear of that to count as strict, and the solver's own error well within it.
_STRICT, _FEASIBILITY = 10 * _TIE, _TIE / 10
# A column with a smaller share of a direction's largest change is there by rounding.
NO_SHARE = 1e-7
# About one constraint for each parameter binds. Each round takes in a few times that, or so many.
_BATCH_PER_PARAMETER, _LEAST_BATCH = 4, 8
# Far more than a program takes, unless it is cycling.
_MAX_ROUNDS = 200


class Separation(NamedTuple):
    """`columns` has a list for each equation: the working columns that the direction needs."""

    complete: bool
    columns: list[list[int]]
    n_rows: int  # in which some outcome is ruled out
    n_perfect: int  # in which every other outcome is
    perfect: Array | None  # their positions, if the rows are in memory

    def plus(self, other: "Separation") -> "Separation":
        """With what a later direction showed. Without positions, counts are lower bounds."""
        perfect, n_perfect = None, max(self.n_perfect, other.n_perfect)
        if self.perfect is not None and other.perfect is not None:
            n_perfect = len(perfect := np.union1d(self.perfect, other.perfect))
        columns = [sorted({*a, *b}) for a, b in zip(self.columns, other.columns, strict=True)]
        n_rows = max(self.n_rows, other.n_rows, n_perfect)
        return Separation(other.complete, columns, n_rows, n_perfect, perfect)


class _Group(NamedTuple):
    """In some rows, a combination of the equations must not fall or, if `fixed`, not move."""

    rows: Array
    combination: Array
    fixed: bool
    strict: Array  # the rows in which it is known to be able to rise


class _Programs:
    def __init__(self, rows: Rows, layout: Layout, engine: Engine, sizes: Array) -> None:
        weights = rows.weights()
        y, trials = rows.outcome(), rows.trials
        self._rows = Rows(rows.designs)
        self._layout, self._engine, self._scale = layout, engine, 1 / np.where(sizes > 0, sizes, 1)
        self.groups = []
        for where, combination, fixed in layout.family.constraints(y, trials):
            chosen = np.flatnonzero(where if weights is None else where & (weights != 0))
            self.groups.append(_Group(chosen, combination, fixed, np.zeros(len(chosen), bool)))
        self._batch = max(_BATCH_PER_PARAMETER * layout.n_params // len(self.groups), _LEAST_BATCH)
        self._working = [
            np.arange(len(g.rows))[:: 1 + len(g.rows) // (2 * self._batch)] for g in self.groups
        ]

    def _matrix(self, group: _Group, members: Array) -> Array:
        block = Block(self._rows.take(group.rows[members]), self._layout, 0 * self._scale)
        parts = [weight * x for weight, x in zip(group.combination, block.x, strict=True)]
        return np.asarray(np.hstack(parts) * self._scale)

    def margins(self, direction: Array) -> Iterator[Array]:
        """For each group, how far the direction moves each of its rows."""
        kernel = self._engine.bind(self._rows, self._layout)
        equations = kernel.equations(direction * self._scale)
        for group in self.groups:
            used = np.flatnonzero(group.combination)
            yield np.asarray(sum(group.combination[k] * equations[k, group.rows] for k in used))

    def open_total(self) -> Array:
        """The sum of the constraints that are not yet known to be strict."""
        layout, totals = self._layout, []
        for k, e in enumerate(layout.equations):
            shares = np.zeros(len(self._rows))
            for group in self.groups:
                if group.combination[k] and not group.fixed:
                    shares[group.rows[~group.strict]] += group.combination[k]
            basis = layout.bases[e.design]
            sweep = least_squares_sweep(self._engine, self._rows, e.design, basis, shares, False)
            totals.append(sweep.score[e.columns])
        return np.asarray(np.concatenate(totals) * self._scale)

    def solve(self, gain: Array | None, zeros: Array) -> tuple[Array, list[Array]] | None:
        """Maximise `gain`, or else the least strict margin, with ``zeros @ direction = 0``.

        Gives the direction and its margins; None if the maximum is 0.
        """
        from scipy.optimize import linprog

        n = len(self._scale)
        costs = np.r_[np.zeros(n), -1] if gain is None else np.r_[-gain, 0]
        bounds = [(-1, 1)] * n + [(0, 1 if gain is None else 0)]
        zeros = zeros * self._scale
        zeros = np.c_[zeros / np.abs(zeros).max(axis=1, keepdims=True), np.zeros(len(zeros))]
        for _ in range(_MAX_ROUNDS):
            parts = [
                (g.fixed, np.c_[-self._matrix(g, members), g.strict[members]])
                for g, members in zip(self.groups, self._working, strict=True)
            ]
            upper = np.vstack([zeros[:0], *(part for fixed, part in parts if not fixed)])
            equal = np.vstack([zeros, *(part for fixed, part in parts if fixed)])
            tolerances = {
                "primal_feasibility_tolerance": _FEASIBILITY,
                "dual_feasibility_tolerance": _FEASIBILITY,
            }
            found = linprog(
                costs, upper, np.zeros(len(upper)), equal, np.zeros(len(equal)), bounds,
                method="highs-ds", options=tolerances,
            )  # fmt: skip
            if found.status != 0:
                raise ArithmeticError(f"The linear program for separation failed: {found.message}")
            if -found.fun <= _STRICT:
                return None
            margins = list(self.margins(found.x[:n]))
            if not self._take_in_violations(margins, found.x[n] / 2):
                return found.x[:n] * self._scale, margins
        raise ArithmeticError("The linear program for separation did not settle.")

    def _take_in_violations(self, margins: list[Array], least: float) -> bool:
        is_violated = False
        for i, (group, margin) in enumerate(zip(self.groups, margins, strict=True)):
            excess = np.abs(margin) if group.fixed else least * group.strict - margin
            excess[self._working[i]] = 0
            if len(worst := np.flatnonzero(excess > _TIE)) > self._batch:
                worst = worst[np.argpartition(excess[worst], -self._batch)[-self._batch :]]
            self._working[i] = np.r_[self._working[i], worst]
            is_violated |= len(worst) > 0
        return is_violated


def column_extents(rows: Rows, layout: Layout) -> tuple[Array, Array]:
    """For each parameter, the range of its kept column, and its largest size."""
    scans = [basis.select(d).scan() for d, basis in zip(rows.designs, layout.bases, strict=True)]
    low, high = (np.concatenate([getattr(s, end) for s in scans]) for end in ("low", "high"))
    return (high - low)[layout.column_of], np.maximum(high, -low)[layout.column_of]


def find_separation(rows: Rows, layout: Layout, engine: Engine) -> Separation | None:
    """None if the data are not separated."""
    ranges = (
        engine.bind(rows, layout).sweep(np.zeros(layout.n_params), SweepRequest(ranges=True)).ranges
    )
    assert ranges is not None
    sizes = ranges.max(axis=0)[layout.column_of]
    programs, n = _Programs(rows, layout, engine, sizes), layout.n_params
    direction, no_zeros = np.zeros(n), np.zeros((0, n))
    # One direction may not show all the rows that can be separated; their sum does.
    while (gain := programs.open_total()).any() and (found := programs.solve(gain, no_zeros)):
        before = sum(int(group.strict.sum()) for group in programs.groups)
        for group, margin in zip(programs.groups, found[1], strict=True):
            group.strict[margin > _STRICT] = not group.fixed
        if sum(int(group.strict.sum()) for group in programs.groups) == before:
            break
        direction += found[0]
    if not direction.any():
        return None

    # Find the fewest of the leading columns that still separate all those rows.
    spread, _ = column_extents(rows, layout)
    importance = np.abs(layout.transform(direction)) * spread
    order = np.argsort(-importance, kind="stable")[: np.count_nonzero(spread)]
    natural = layout.transform(np.eye(n))
    low, high = 0, int(np.count_nonzero(importance > NO_SHARE * importance.max()))
    while high - low > 1:
        middle = low + 1 if low < 2 else (low + high) // 2
        is_enough = programs.solve(None, natural[order[middle:]]) is not None
        low, high = (low, middle) if is_enough else (middle, high)
    needed = np.isin(np.arange(n), order[:high]) if high else layout.transform(direction) != 0
    freed, bound = np.zeros((2, len(rows)), dtype=bool)
    for group in programs.groups:
        freed[group.rows[group.strict]] = bound[group.rows[~group.strict]] = True
    perfect = np.flatnonzero(layout.family.is_certain(rows.outcome(), freed, bound))
    return Separation(
        not bound.any(),
        [(e.first + np.flatnonzero(needed[e.params])).tolist() for e in layout.equations],
        int(freed.sum()),
        len(perfect),
        perfect,
    )
