"""With a random intercept, the independent unit is the group."""

from dataclasses import replace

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
        return Draws(rows.members.codes if clusters is None else clusters, None)

    def resampled(self, rows: Rows, counts: Array) -> Rows:
        sampling = 1 if rows.prob_weights is None else rows.prob_weights
        return replace(rows, prob_weights=1.0 * counts * sampling)
