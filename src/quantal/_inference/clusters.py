"""The meat of a cluster-robust sandwich: outer products of each cluster's total score."""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from itertools import accumulate, combinations, pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from quantal._design.rows import Rows
from quantal._design.streams import Part, StreamedRows
from quantal._errors import DataError
from quantal._tables.column import Column
from quantal._tables.hints import warn_of_labels
from quantal._tables.levels import any_codes, code_type, factorize, level_totals
from quantal._tables.matching import crossed
from quantal._typing import Array, Data

# The most memory given to clusters' totals at one time, in float64 cells; or half a cell a row.
_TOTAL_CELLS = 1 << 21

# The total score of each code, given rows, their codes, and how many codes there are.
GroupScores = Callable[[Rows, Array, int], Array]
# A'A, for a matrix A.
Square = Callable[[Array], Array]


# One way of clustering: labels in memory, or else the columns of partitions whose combinations are.
Way: TypeAlias = Column | tuple[Data, ...]


class Meat(NamedTuple):
    """For the intersection of some ways. Rows that share several must still count just once."""

    matrix: Array
    n_clusters: int
    sign: int


def _intersections(ways: Sequence[Column]) -> Iterator[tuple[Column, int]]:
    """Each way, and then each set of them, with its sign in the inclusion-exclusion formula."""
    for size in range(1, len(ways) + 1):
        yield from ((crossed(some), (-1) ** (size - 1)) for some in combinations(ways, size))


def flattened(ways: Sequence[Way]) -> tuple[list[Data], list[int]]:
    """The columns of partitions that some ways need, and how many each does."""
    groups = [way for way in ways if isinstance(way, tuple)]
    return [column for way in groups for column in way], list(map(len, groups))


def regrouped(labels: Sequence[Column], sizes: Sequence[int]) -> list[Column]:
    """Each way's labels, from one partition's share of those columns."""
    if any(column.missing() is not None for column in labels):
        raise DataError("groups is missing in some rows; fill them in, or filter them out first.")
    return [crossed(labels[start:end]) for start, end in pairwise([0, *accumulate(sizes)])]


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
    """For each way, and then for each of their intersections."""
    weights, meats = rows.weights(), []
    for labels, sign in _intersections(groups):
        codes, n_codes = any_codes(labels)
        count = _at_least_two(int(np.count_nonzero(level_totals(codes, n_codes, weights))))
        parts = _in_ranges(
            rows, codes, n_codes, max(max(_TOTAL_CELLS, len(codes) // 2) // width, 1)
        )
        meats.append(Meat(reduce(np.add, (square(scores(*part)) for part in parts)), count, sign))
    return meats


def streamed_meats(
    rows: StreamedRows, ways: Sequence[Way], scores: GroupScores, square: Square, width: int
) -> list[Meat]:
    """A cluster may span partitions, so each one's total is held until the pass ends."""
    columns, sizes = flattened(ways)

    def totals_of(part: Part, labels: list[Column]) -> list[tuple[list[Any], Array, int]]:
        coded = ((*factorize(c), sign) for c, sign in _intersections(regrouped(labels, sizes)))
        return [(found, scores(part.rows, codes, len(found)), sign) for codes, found, sign in coded]

    places: list[dict[Any, int]] = [{} for _ in range(2 ** len(ways) - 1)]
    totals, signs = [np.zeros((0, width)) for _ in places], [1] * len(places)
    for found in rows.visit(totals_of, columns):
        for way, (levels, sums, sign) in enumerate(found):
            known, signs[way] = places[way], sign
            positions = [known.setdefault(level, len(known)) for level in levels]
            if len(known) > len(totals[way]):
                totals[way] = np.pad(
                    totals[way], ((0, len(known) * 3 // 2 - len(totals[way])), (0, 0))
                )
            totals[way][positions] += sums
    for known in places[: len(ways)]:
        warn_of_labels("groups", list(known), "clusters")
    return [
        Meat(square(total), _at_least_two(len(known)), sign)
        for total, known, sign in zip(totals, places, signs, strict=True)
    ]
