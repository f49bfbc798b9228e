"""The meat of a cluster-robust sandwich: outer products of each cluster's total score."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from quantal._design.inputs import Labels
from quantal._design.levels import factorize, level_totals
from quantal._design.rows import Rows
from quantal._design.streams import Part, StreamedRows
from quantal._errors import DataError
from quantal._typing import Array, Data

# The most memory given to clusters' totals at one time, in float64 cells.
_TOTAL_CELLS = 1 << 21

# The total score of each code, given rows, their codes, and how many codes there are.
GroupScores = Callable[[Rows, Array, int], Array]


class Meat(NamedTuple):
    """For one way of clustering."""

    matrix: Array
    n_clusters: int


def _ways(groups: Sequence[Labels]) -> list[tuple[Array, list[Any]]]:
    """Codes and levels for each grouping and, if there are two, for their intersection."""
    ways = [factorize(labels) for labels in groups]
    if len(ways) == 2:
        (first, outer), (second, inner) = ways
        codes, pairs = factorize(Labels("groups", first.astype(np.int64) * len(inner) + second))
        ways.append(
            (codes, [(outer[pair // len(inner)], inner[pair % len(inner)]) for pair in pairs])
        )
    return ways


def _at_least_two(count: int) -> int:
    if count < 2:
        raise DataError(
            "groups has only one cluster, and a cluster covariance needs at least two (dozens, "
            'to be reliable). Use a finer grouping, or cov_type="HC1".'
        )
    return count


def count_clusters(codes: Array, weights: Array | None) -> int:
    """The number of clusters that have any weight."""
    return _at_least_two(int(np.count_nonzero(level_totals(codes, int(codes.max()) + 1, weights))))


def cluster_meats(
    rows: Rows, groups: Sequence[Labels], scores: GroupScores, width: int
) -> list[Meat]:
    """Many clusters are totalled a range at a time, which still reads each row once."""
    meats, step = [], max(_TOTAL_CELLS // width, 1)
    for codes, levels in _ways(groups):
        matrix = np.zeros((width, width))
        for low in range(0, len(levels), step):
            part, local, count = rows, codes, min(step, len(levels) - low)
            if step < len(levels):
                chosen = np.flatnonzero((codes >= low) & (codes <= low + count - 1))
                part, local = rows.take(chosen), codes[chosen] - low
            totals = scores(part, local, count)
            matrix += totals.T @ totals
        meats.append(Meat(matrix, count_clusters(codes, rows.weights())))
    return meats


def streamed_meats(
    rows: StreamedRows, groups: Sequence[Data], scores: GroupScores, width: int
) -> list[Meat]:
    """A cluster may span partitions, so each one's total is held until the pass ends."""

    def totals_of(part: Part, labels: list[Labels]) -> list[tuple[list[Any], Array]]:
        if any(column.missing().any() for column in labels):
            raise DataError(
                "groups is missing in some rows; fill them in, or filter them out first."
            )
        return [(levels, scores(part.rows, codes, len(levels))) for codes, levels in _ways(labels)]

    places: list[dict[Any, int]] = [{} for _ in range(2 * len(groups) - 1)]
    totals = [np.zeros((0, width)) for _ in places]
    for found in rows.visit(totals_of, groups):
        for way, (levels, sums) in enumerate(found):
            known = places[way]
            positions = [known.setdefault(level, len(known)) for level in levels]
            if len(known) > len(totals[way]):
                totals[way] = np.pad(
                    totals[way], ((0, len(known) * 3 // 2 - len(totals[way])), (0, 0))
                )
            totals[way][positions] += sums
    return [
        Meat(t.T @ t, _at_least_two(len(known))) for t, known in zip(totals, places, strict=True)
    ]
