"""Fitting with absorbed factors, on the rows that bear on the slopes."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from quantal._design.codes import Codes
from quantal._design.connectivity import Connectivity
from quantal._design.factors import Dropped
from quantal._errors import DataError
from quantal._inference.dropping import Solved, drop_and_refit
from quantal._inference.specification import Specification, narrowed, with_separated
from quantal._limits import check_level_memory
from quantal._structures.absorbed.separation import sides_of
from quantal._tables.levels import level_totals, look_up
from quantal._typing import Array

# Why a row is left out; 0 if it is not.
WEIGHTLESS, CONSTANT, SINGLETON, SEPARATED = 1, 2, 3, 4


def _tally(line: Array, size: int, kinds: Array) -> Array:
    if (kinds == kinds[0]).all():
        return np.outer(np.arange(4) == kinds[0], level_totals(line, size))
    cells = line.astype(np.int32)
    cells *= 4
    cells += kinds
    return level_totals(cells, 4 * size).reshape(size, 4).T


def prune(codes: Codes, sides: Array, is_repeated: Array | None, reasons: Array) -> Array:
    """Add to `reasons` the rows of constant groups and singletons, and say which levels remain.

    A row's *side* is 1 or -1 if its likelihood only rises as its predictor goes that way, and
    otherwise 0. A row that stands for several observations is no singleton.
    """
    # Falling, single, rising and repeated rows.
    kinds = sides + np.int8(1)
    if is_repeated is not None:
        kinds[is_repeated & (sides == 0)] = 3
    factors = list(zip(codes.lines, codes.sizes, strict=True))
    tallies = [_tally(line, size, kinds) for line, size in factors]
    gone = np.flatnonzero(reasons)
    while True:
        found = []
        for (line, _), tally in zip(factors, tallies, strict=True):
            np.subtract.at(tally, (kinds[gone], line[gone]), 1)
            total = tally.sum(axis=0)
            is_idle = (tally[0] == total) | (tally[2] == total) | (total == 1) & (tally[1] == 1)
            if (is_idle := is_idle & (total > 0)).any():
                rows = np.flatnonzero(look_up(is_idle, line))
                found.append(rows := rows[reasons[rows] == 0])
                reasons[rows] = np.where(sides[rows], CONSTANT, SINGLETON)
        if not found:
            return np.concatenate([tally.any(axis=0) for tally in tallies])
        gone = np.concatenate(found)


def _nothing_left(reasons: Array) -> DataError:
    if (reasons == SEPARATED).any():
        return DataError(
            "Complete separation: the predictors and the absorbed effects give the outcome "
            "perfectly in every row that is left. Use fewer predictors or factors."
        )
    return DataError(
        "No rows are left: each is alone in a level of an absorbed factor, or in one whose outcome "
        "is constant. Absorb fewer or coarser factors, and check that none identifies the rows."
    )


class _Pruned(NamedTuple):
    """Why each row of a model is left out, which levels remain, and the model on the other rows."""

    reasons: Array
    is_used: Array
    rest: Specification

    @classmethod
    def of(cls, spec: Specification, reasons: Array) -> "_Pruned":
        """Without the rows that have a reason, and those that then tell nothing."""
        rows = spec.data("").rows
        assert rows.codes is not None
        is_repeated = None if (repeats := rows.repeats()) is None else repeats > 1
        is_used = prune(rows.codes, sides_of(spec.family, rows), is_repeated, reasons)
        if (unwanted := reasons != 0).all():
            raise _nothing_left(reasons)
        rest = narrowed(spec, unwanted) if unwanted.any() else spec
        assert rest is not None
        return cls(reasons, is_used, rest)


def fit_pruned(
    spec: Specification, solve: Callable[[Specification], Solved]
) -> tuple[Solved, Array]:
    """The fit to the rows that remain, and which rows were left out."""
    rows, factors = spec.data("").rows, spec.recipe.effect_factors
    assert factors is not None
    assert rows.codes is not None
    check_level_memory(rows.codes.n_levels, spec.layout.n_params)
    reasons = np.zeros(len(rows), np.int8)
    for weights in (rows.repeats(), rows.prob_weights):
        if weights is not None:
            reasons[weights == 0] = WEIGHTLESS

    def without(last: _Pruned, solved: Solved) -> _Pruned:
        assert solved.estimate.separation is not None
        last.reasons[np.flatnonzero(last.reasons == 0)[solved.estimate.separation.perfect]] = (
            SEPARATED
        )
        return _Pruned.of(spec, last.reasons)

    pruned = _Pruned.of(spec, reasons)
    (reasons, is_used, _), (rest, result) = drop_and_refit(
        pruned, solve(pruned.rest), without, lambda last: solve(last.rest)
    )
    counts = [np.count_nonzero(reasons == reason) for reason in (CONSTANT, SINGLETON, SEPARATED)]
    codes, dropped = rest.data("").rows.codes, Dropped(*np.add(factors.dropped, counts).tolist())
    assert codes is not None
    factors = replace(factors, connectivity=Connectivity.of(codes, is_used), dropped=dropped)
    rest = replace(rest, recipe=replace(rest.recipe, effect_factors=factors))
    is_separated = (reasons == CONSTANT) | (reasons == SEPARATED)
    return Solved(with_separated(rest, spec, is_separated), result), reasons != 0
