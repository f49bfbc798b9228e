"""Where clustered errors are far too small: with very few clusters, or one that is treated.

A term that varies in one cluster alone is fitted to that cluster's own shock. Its total score there
is then 0, and so the sandwich cannot see that shock (Conley and Taber 2011).
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from quantal._design.matrix import Matrix
from quantal._design.rows import Rows
from quantal._design.streams import Part
from quantal._errors import listing
from quantal._inference.clusters import Way, flattened, regrouped
from quantal._inference.specification import Specification
from quantal._tables.column import Column
from quantal._tables.levels import any_codes, factorize
from quantal._typing import Array

# With fewer, a 5% test rejects a true null twice as often or more, even if they are of one size.
_FEW_CLUSTERS = 10
# A look at so many rows clears most terms; fewer, if the design is wide.
_GLANCE_ROWS, _GLANCE_CELLS = 256, 1 << 16
# So many rare columns are the dummies of a factor, which are not worth reading one by one.
_MOST_READ = 64

Term = tuple[int, str]


def of_few(counts: Sequence[int]) -> list[str]:
    """A warning, if any way has very few clusters."""
    if not counts or (least := min(counts)) >= _FEW_CLUSTERS:
        return []
    return [
        f"Standard errors from only {least} clusters are often far too small. If the labels are "
        "numbered within something else, cluster by their combination, as in "
        'groups="stratum^psu", or use cov_type="survey". Otherwise use cov_type="CR2", or '
        "wild_test."
    ]


def _usual(values: Array) -> Array:
    """For each column, the value that most rows have, if there is one."""
    return np.asarray(np.sort(values, axis=0)[len(values) // 2])


def _departing(matrix: Matrix, usual: Array, columns: list[int], codes: Array) -> set[int]:
    """Up to two clusters in which these columns have other values. A code of -1 is in none."""
    found: set[int] = set()
    for j in columns:
        if len(own := codes[(matrix.column(j) != usual[j]) & (codes >= 0)]):
            found |= {int(own.min()), int(own.max())}
        if len(found) > 1:
            break
    return found


def _row_codes(spec: Specification, rows: Rows, codes: Array) -> Array:
    weights = rows.weights()
    return spec.units.by_row(rows, codes if weights is None else np.where(weights, codes, -1))


class _Search:
    """For the clusters of one way in which each term varies."""

    def __init__(self, spec: Specification) -> None:
        self._spec, self._rows = spec, spec.excerpt("").rows
        self._columns: dict[Term, list[int]] = {}
        self._glances: list[Array] = []
        width = max(matrix.width for matrix in self._rows.designs)
        n_rows, size = self._rows.designs[0].n_rows, min(_GLANCE_ROWS, _GLANCE_CELLS // width + 8)
        self._places = np.linspace(0, n_rows - 1, min(size, n_rows)).astype(np.intp)
        for d, design in enumerate(spec.recipe.designs):
            self._glances.append(self._rows.designs[d].take(self._places).dense())
            for j, term in enumerate(design.terms):
                self._columns.setdefault((d, term), []).append(j)
        self._usual = list(map(_usual, self._glances))

    def _suspects(self, codes: Array | None) -> dict[Term, list[int]]:
        """Given the codes of the rows that were glanced at, or without them."""
        departs = [
            values != usual for values, usual in zip(self._glances, self._usual, strict=True)
        ]
        found = {}
        for (d, term), columns in self._columns.items():
            rows = departs[d][:, columns].any(axis=1)
            is_spread = codes is not None and len(set(codes[rows & (codes >= 0)].tolist())) > 1
            is_intercept = term in ("Intercept", "const") and not rows.any()
            if not (is_spread or is_intercept or len(columns) > _MOST_READ):
                found[d, term] = columns
        return found if len(found) <= _MOST_READ else {}

    def in_memory(self, labels: Column) -> dict[Term, set[Any]]:
        """Up to two for each term that may have just one."""
        spec, rows = self._spec, self._rows
        codes = _row_codes(spec, rows, any_codes(spec.units.labels(rows, labels))[0])
        return {
            (d, term): _departing(rows.designs[d], self._usual[d], columns, codes)
            for (d, term), columns in self._suspects(codes[self._places]).items()
        }

    def streamed(self, way: Way) -> dict[Term, set[Any]]:
        """The same, in one more pass."""
        stream, suspects, usual = self._spec.excerpt("").stream, self._suspects(None), self._usual
        assert stream is not None
        columns, sizes = flattened([way])

        def of_part(part: Part, labels: list[Column]) -> dict[Term, set[Any]]:
            codes, levels = factorize(regrouped(labels, sizes)[0])
            return {
                (d, term): {levels[i] for i in _departing(part.rows.designs[d], usual[d], j, codes)}
                for (d, term), j in suspects.items()
            }

        parts = list(stream.visit(of_part, columns))
        return {term: set[Any]().union(*(part[term] for part in parts)) for term in suspects}


def of_treated(spec: Specification, ways: Sequence[Way], counts: Sequence[int]) -> list[str]:
    """A warning, if some term varies in one cluster alone."""
    search, names = _Search(spec), dict[str, None]()
    for way, n_clusters in zip(ways, counts, strict=True):
        found = search.in_memory(way) if isinstance(way, Column) else search.streamed(way)
        owners = {term: next(iter(own)) for term, own in found.items() if len(own) == 1}
        # Where most clusters have a column of their own, those are just their intercepts or trends.
        tally = sorted(Counter(owners.values()).values(), reverse=True)
        usual = tally[n_clusters // 2] if len(tally) > n_clusters // 2 else 0
        crowded = {owner for owner, n in Counter(owners.values()).items() if n > usual}
        names |= dict.fromkeys(term for (_, term), owner in owners.items() if owner in crowded)
    if not names:
        return []
    return [
        f"Only one cluster is treated by {listing(names)}: it is constant in all the others. Its "
        "clustered standard error ignores that cluster's own shock, and is far too small. Compare "
        "the estimate with those from treating each other cluster in turn (a placebo test)."
    ]
