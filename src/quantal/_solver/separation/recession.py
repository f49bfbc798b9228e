"""Proving separation from a Newton step, in a few passes and with any number of parameters.

Once the other coefficients have settled, the step moves the separated rows by about 1, and the rest
hardly at all. Without those rows the information is singular. The step is projected onto its null
space, and the result is checked against every row's constraints, which is the proof.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from quantal._design.rows import Rows
from quantal._design.streams import AnyRows
from quantal._engine.cholesky import Cholesky
from quantal._engine.engine import Engine
from quantal._engine.layout import Layout
from quantal._engine.products import gram
from quantal._engine.requests import SweepRequest
from quantal._solver.objective import Point
from quantal._solver.separation.program import NO_SHARE, Separation, column_extents
from quantal._typing import Array

# Keeps a column that has no curvature left from a scale of 0, and its quotients from overflow.
_LEAST_SCALE = 1e-200
# A step's margins above this are taken for separated; those of a projected one, above the second.
GUESS, STRICT = 0.02, 1e-4
# Margins within this of 0 are rounding error.
TIE = 1e-8
# A share of the diagonal, which gives a singular information a factor. A column is null if that
# accounts for more than the second's share of its pivot.
_RIDGE, _RIDGE_SHARE = 1e-12, 0.01
# A guess, its projection, and two corrections to which rows are separated.
_MAX_ROUNDS = 4


class Recession(NamedTuple):
    """Along `direction` no row gets less likely, and some margins rise by 1 or more.

    Holding the `anchors` stops every such direction, and leaves the other rows' fit free.
    """

    direction: Array
    anchors: Array
    separation: Separation


class _Tally(NamedTuple):
    """What a direction does to some rows."""

    is_proof: bool  # each margin is a tie, or strict
    least: float  # of the strict margins
    released: Array | float  # the information that is lost with them
    n_rows: int
    n_bound: int  # rows with a margin that is not strict
    perfect: Array  # positions


def _combined(combination: Array, moves: Array) -> Array:
    return np.asarray(sum(combination[k] * moves[k] for k in np.flatnonzero(combination)))


def _is_moved(layout: Layout, moves: Array, least: float) -> Array:
    """Which rows may have a margin beyond twice the least, whatever their outcome."""
    combinations = [c.combination for c in layout.family.constraints(np.empty(0), None)]
    used = {tuple(np.flatnonzero(combination)): combination for combination in combinations}
    is_moved = np.zeros(moves.shape[1], dtype=bool)
    for equations, combination in used.items():
        # Equations that count only together, as a cutpoint and the slopes do, may cancel.
        if len(equations) == 1 or not all((k,) in used for k in equations):
            line = moves[equations[0]] if len(equations) == 1 else _combined(combination, moves)
            is_moved |= (line > least) | (line < -least)
    return is_moved


def _constraint_gram(rows: Rows, layout: Layout, engine: Engine, combination: Array) -> Array:
    used = [(combination[k], layout.equations[k]) for k in np.flatnonzero(combination)]
    design, result = used[0][1].design, np.zeros((layout.n_params,) * 2)
    products = gram(engine, rows, design, layout.bases[design])
    for a, left in used:
        for b, right in used:
            result[left.params, right.params] = a * b * products[left.columns, right.columns]
    return result


def _tally(
    layout: Layout,
    engine: Engine,
    theta: Array,
    direction: Array,
    is_guess: bool,
    most_moved: float,
    part: Rows,
) -> _Tally:
    moves = engine.bind(Rows(part.designs), layout).equations(direction)
    weights, strict_above = part.weights(), GUESS if is_guess else STRICT
    is_moved = _is_moved(layout, moves, (GUESS if is_guess else TIE) / 2)
    moved = np.flatnonzero(is_moved if weights is None else is_moved & (weights != 0))
    if len(moved) > most_moved * len(part):
        return _Tally(False, np.inf, 0.0, 0, len(part), moved[:0])
    rows, n_counted = part.take(moved), len(part) if weights is None else np.count_nonzero(weights)

    freed, bound = np.zeros((2, len(rows)), dtype=bool)
    is_proof, least, held = True, np.inf, []
    moves = moves[:, moved]
    for where, combination, fixed in layout.family.constraints(rows.outcome(), rows.trials):
        margins = _combined(combination, moves)
        strict = where & (margins > (np.inf if fixed else strict_above))
        still = where & ~strict
        is_proof &= not (np.abs(margins[still]) > TIE).any()
        least = min(least, margins[strict].min(initial=np.inf))
        freed, bound = freed | strict, bound | still
        held.append((still, combination))

    released: Array | float = 0.0
    if freed.any():
        sweep = engine.bind(rows.take(np.flatnonzero(freed)), layout).sweep
        released = np.asarray(sweep(theta, SweepRequest("observed")).matrix)
        for still, combination in held:
            if len(chosen := np.flatnonzero(still & freed)):
                released = released - _constraint_gram(
                    rows.take(chosen), layout, engine, combination
                )
    perfect = moved[layout.family.is_certain(rows.outcome(), freed, bound)]
    n_bound = int(n_counted - np.count_nonzero(freed & ~bound))
    return _Tally(is_proof, least, released, int(freed.sum()), n_bound, perfect)


def _project(direction: Array, information: Array, scale: Array) -> tuple[Array, Array] | None:
    """The null vector that agrees with a direction in the anchors, and those anchors."""
    if (factor := Cholesky.of(information + np.diag(_RIDGE * scale))) is None:
        return None
    shares = _RIDGE * np.einsum("i,ij,ij->j", scale, factor.whitening, factor.whitening)
    anchors = shares > _RIDGE_SHARE
    rest = ~anchors
    if not anchors.any() or (factor := Cholesky.of(information[np.ix_(rest, rest)])) is None:
        return None
    projected = direction * anchors
    projected[rest] = -factor.solve(np.einsum("ij,j", information[rest], projected))
    return projected, anchors


def _columns(rows: Rows, layout: Layout, direction: Array) -> list[list[int]]:
    """For each equation, the columns that take part; a constant only if no other does."""
    spread, size = column_extents(rows, layout)
    moves = np.abs(layout.transform(direction)) * np.where(spread > 0, spread, size)
    involved = moves > NO_SHARE * moves.max()
    involved = involved & (spread > 0) if (involved & (spread > 0)).any() else involved
    return [(e.first + np.flatnonzero(involved[e.params])).tolist() for e in layout.equations]


def find_recession(
    rows: AnyRows, layout: Layout, engine: Engine, point: Point, step: Array, most_moved: float = 1
) -> Recession | None:
    """None if this step proves nothing, or moves too great a share of the rows to be worth it."""
    assert point.matrix is not None
    engine, theta, direction, anchors = engine.within(rows), point.theta, step, None
    scale = np.abs(point.matrix.diagonal()) + _LEAST_SCALE
    for _ in range(_MAX_ROUNDS):
        tally = partial(_tally, layout, engine, theta, direction, anchors is None, most_moved)
        tallies = list(rows.collect(tally))
        if not (n_rows := sum(tally.n_rows for tally in tallies)):
            return None
        remaining = point.matrix - sum(tally.released for tally in tallies)
        is_proof = anchors is not None and all(tally.is_proof for tally in tallies)
        if (found := _project(direction, remaining, scale)) is None:
            return None
        if is_proof:
            separation = Separation(
                complete=not any(tally.n_bound for tally in tallies),
                columns=_columns(rows.excerpt, layout, direction),
                n_rows=n_rows,
                n_perfect=sum(len(tally.perfect) for tally in tallies),
                perfect=tallies[0].perfect if isinstance(rows, Rows) else None,
            )
            return Recession(direction / min(t.least for t in tallies), found[1], separation)
        direction, anchors = found
    return None
