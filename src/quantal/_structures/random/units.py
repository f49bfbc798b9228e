"""With random effects, the independent unit is the group that holds all others whole."""

from dataclasses import replace
from itertools import repeat

import numpy as np

from quantal._combinations import Feature, Request, require
from quantal._design.codes import Codes, is_nested
from quantal._design.rows import Rows
from quantal._errors import DataError
from quantal._inference.units import Draws, Units
from quantal._tables.column import Column
from quantal._typing import Array


def outer_products(rows: Rows, scores: Array, kind: str | None) -> Array:
    """The matrix ``"outer"`` or ``"meat"``, from each group's weighted score."""
    assert rows.members is not None
    weights = np.ones(len(scores))
    if kind == "outer" and rows.prob_weights is not None:
        weights = rows.members.arrangement.first_of(rows.prob_weights)
    return np.asarray(np.einsum("ia,ib", scores / np.where(weights, weights, 1)[:, None], scores))


class GroupUnits(Units):
    """Frequency weights repeat rows within their group, and sampling weights are the groups'."""

    are_rows = False

    def check_clusters(self, rows: Rows, labels: Column) -> None:
        assert rows.members is not None
        levels = rows.members.levels or Codes((rows.members.codes,), (rows.members.size,))
        if not all(map(is_nested, levels.lines, levels.sizes, repeat(labels.values))):
            raise DataError(
                "groups splits a group of the random effects between clusters. Cluster by those "
                "groups, or by anything that holds each of them whole."
            )

    def draws(self, rows: Rows, clusters: Array | None) -> Draws:
        assert rows.members is not None
        if clusters is None:
            kind = "intercept" if rows.members.levels is None else "effects"
            return Draws(rows.members.codes, None, f"groups of the random {kind}")
        return Draws(clusters, None, "clusters")

    def resampled(self, rows: Rows, counts: Array, clusters: Array | None = None) -> Rows:
        """A group's weight multiplies its log-likelihood, as copies of it would."""
        assert rows.members is not None
        copies, is_sampled = np.zeros(rows.members.size), rows.prob_weights is not None
        copies[rows.members.codes] = counts
        weights = 1.0 * counts * (1 if rows.prob_weights is None else rows.prob_weights)
        members = replace(rows.members, copies=copies, is_sampled=is_sampled)
        return replace(rows, prob_weights=weights, members=members)

    def count(self, rows: Rows) -> tuple[float, float | None]:
        if (members := rows.members) is None or members.copies is None:
            return super().count(rows)
        copies = members.copies[members.codes]
        own = np.asarray(rows.prob_weights) / np.maximum(copies, 1) if members.is_sampled else None
        return super().count(replace(rows.reweighted(copies), prob_weights=own))


class CrossedUnits(GroupUnits):
    """No grouping holds the others, so only the user's clusters can be independent."""

    feature = Feature.CROSSED

    def draws(self, rows: Rows, clusters: Array | None) -> Draws:
        if clusters is None:
            require(Request.RESAMPLING, [self.feature])
        return super().draws(rows, clusters)

    def resampled(self, rows: Rows, counts: Array, clusters: Array | None = None) -> Rows:
        assert rows.members is not None
        assert clusters is not None
        members = replace(rows.members, codes=clusters, size=int(clusters.max()) + 1)
        return super().resampled(replace(rows, members=members), counts, clusters)
