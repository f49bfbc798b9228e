"""The meat of a cluster-robust sandwich: outer products of each cluster's total score."""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from quantal._design.rows import Rows
from quantal._design.streams import Part, StreamedRows
from quantal._errors import DataError
from quantal._tables.column import Column
from quantal._tables.hints import warn_of_labels
from quantal._tables.levels import any_codes, code_type, factorize, level_totals
from quantal._typing import Array, Data

# The most memory given to clusters' totals at one time, in float64 cells; or half a cell a row.
_TOTAL_CELLS = 1 << 21

# The total score of each code, given rows, their codes, and how many codes there are.
GroupScores = Callable[[Rows, Array, int], Array]
# A'A, for a matrix A.
Square = Callable[[Array], Array]


class Meat(NamedTuple):
    """For one way of clustering."""

    matrix: Array
    n_clusters: int


def _pairs(first: Array, second: Array, n_second: int) -> Column:
    pairs = first.astype(np.int64)
    pairs *= n_second
    pairs += second
    return Column(pairs)


def _labelled_ways(groups: Sequence[Column]) -> list[tuple[Array, list[Any]]]:
    """Codes and levels for each grouping and, if there are two, for their intersection."""
    ways = [factorize(labels) for labels in groups]
    if len(ways) == 2:
        (first, outer), (second, inner) = ways
        codes, pairs = factorize(_pairs(first, second, len(inner)))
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


def _in_ranges(
    rows: Rows, codes: Array, n_codes: int, step: int
) -> Iterator[tuple[Rows, Array, int]]:
    """The rows of each range of codes, with their codes in it. Each row is still read once."""
    if n_codes <= step:
        yield rows, codes, n_codes
        return
    n_ranges = -(-n_codes // step)
    ranges = (codes // np.int64(step)).astype(code_type(n_ranges))
    ends = np.cumsum(level_totals(ranges, n_ranges), dtype=int)
    for i, chosen in enumerate(np.split(np.argsort(ranges, kind="stable"), ends[:-1])):
        yield rows.take(chosen), codes[chosen] - np.int64(i * step), min(step, n_codes - i * step)


def cluster_meats(
    rows: Rows, groups: Sequence[Column], scores: GroupScores, square: Square, width: int
) -> list[Meat]:
    """For each grouping and, if there are two, for their intersection."""
    ways, weights, meats = list(map(any_codes, groups)), rows.weights(), []
    if len(ways) == 2:
        ways.append(any_codes(_pairs(ways[0][0], *ways[1])))
    for (codes, n_codes), column in zip_longest(ways, groups):
        used = np.flatnonzero(level_totals(codes, n_codes, weights))
        if column is not None and column.levels is not None:
            levels = list(column.levels)
            warn_of_labels(
                "groups", levels if len(used) == n_codes else [levels[i] for i in used], "clusters"
            )
        count = _at_least_two(len(used))
        parts = _in_ranges(
            rows, codes, n_codes, max(max(_TOTAL_CELLS, len(codes) // 2) // width, 1)
        )
        meats.append(Meat(reduce(np.add, (square(scores(*part)) for part in parts)), count))
    return meats


def streamed_meats(
    rows: StreamedRows, groups: Sequence[Data], scores: GroupScores, square: Square, width: int
) -> list[Meat]:
    """A cluster may span partitions, so each one's total is held until the pass ends."""

    def totals_of(part: Part, labels: list[Column]) -> list[tuple[list[Any], Array]]:
        if any(column.missing() is not None for column in labels):
            raise DataError(
                "groups is missing in some rows; fill them in, or filter them out first."
            )
        return [
            (levels, scores(part.rows, codes, len(levels)))
            for codes, levels in _labelled_ways(labels)
        ]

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
    for known in places[: len(groups)]:
        warn_of_labels("groups", list(known), "clusters")
    return [
        Meat(square(t), _at_least_two(len(known))) for t, known in zip(totals, places, strict=True)
    ]
