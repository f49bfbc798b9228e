"""With a random intercept, the independent unit is the group."""

from dataclasses import replace

import numpy as np

from quantal._design.codes import is_nested
from quantal._design.rows import Rows
from quantal._errors import DataError
from quantal._inference.units import Draws, Units
from quantal._tables.column import Column
from quantal._typing import Array


class GroupUnits(Units):
    """Frequency weights repeat rows within their group, and sampling weights are the groups'."""

    are_rows = False

    def check_clusters(self, rows: Rows, labels: Column) -> None:
        assert rows.members is not None
        if not is_nested(rows.members.codes, rows.members.size, labels.values):
            raise DataError(
                "groups splits a group of the random intercept between clusters. Cluster by those "
                "groups, or by anything that holds each of them whole."
            )

    def draws(self, rows: Rows, clusters: Array | None) -> Draws:
        assert rows.members is not None
        if clusters is None:
            return Draws(rows.members.codes, None, "groups of the random intercept")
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
