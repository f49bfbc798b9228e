"""Which rows tell nothing about the slopes, and how the others link the absorbed levels."""

from typing import NamedTuple

import numpy as np

from quantal import _core
from quantal._design.codes import Codes
from quantal._tables.levels import level_totals, look_up
from quantal._typing import Array

# Why a row is left out; 0 if it is not.
WEIGHTLESS, CONSTANT, SINGLETON, SEPARATED = 1, 2, 3, 4
_MODULUS = (1 << 61) - 1
# Modular operations, of which a core does a few hundred million in a second.
_BUDGET = 4e8
_SAMPLE_ROWS_PER_LEVEL = 30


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


class Connectivity(NamedTuple):
    """What the rows of a fit determine."""

    is_used: Array  # for each level
    rank: int  # of the dummies; an upper bound unless it `is_exact`
    # A generic null vector, modulo a prime, if there is more to it than a constant for each factor.
    null: Array | None = None
    is_exact: bool = True

    @classmethod
    def of(cls, codes: Codes, is_used: Array) -> "Connectivity":
        """Try the rows of a few of the first factor's levels, which usually link all the others."""
        n_spare = len(codes.lines) - 1
        plain = cls(is_used, int(is_used.sum()) - n_spare)
        if not n_spare:
            return plain
        n_others = codes.n_levels - codes.sizes[0]
        if (share := (_SAMPLE_ROWS_PER_LEVEL * n_others + 1000) / len(codes)) < 0.25:
            few = int(share * codes.sizes[0]) + 1
            sample = codes.take(np.flatnonzero(codes.lines[0] < few))
            sample = Codes(sample.lines, (few, *codes.sizes[1:]))
            if np.array_equal(sample.by_level()[few:] > 0, is_used[codes.sizes[0] :]):
                found = _core.link_levels(sample.places(), sample.n_levels, _BUDGET / 10)
                if found and found[0] == n_spare:
                    return plain
        if (found := _core.link_levels(codes.places(), codes.n_levels, _BUDGET)) is None:
            return plain._replace(is_exact=False)
        nullity, null = found
        return plain if nullity == n_spare else cls(is_used, int(is_used.sum()) - nullity, null)

    def unlinked(self, codes: Codes) -> Array:
        """Which rows combine levels that the fit's rows do not connect."""
        total = np.zeros(len(codes), np.int64)
        for entries in () if self.null is None else codes.entries(self.null):
            total = (total + entries) % _MODULUS
        return np.asarray(total != 0)
