"""Reading ``cov_type`` and ``cov_kwds``."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from quantal._combinations import Request
from quantal._design.groups import read_groups
from quantal._errors import DataError, listing, one_of
from quantal._immutable import immutable
from quantal._inference.autocorrelation import lag_weights
from quantal._inference.specification import Specification
from quantal._tables.column import Column, any_missing
from quantal._typing import Array

COV_TYPES = ("nonrobust", "opg", "HC0", "HC1", "HC2", "HC3", "cluster", "HAC")
_REQUESTS = {
    "opg": Request.OPG, "HC2": Request.LEVERAGES, "HC3": Request.LEVERAGES, "HAC": Request.HAC
}  # fmt: skip
_OPTIONS = {
    "cluster": ("groups", "use_correction", "df_correction"),
    "HAC": ("maxlags", "kernel", "use_correction", "df_correction"),
}


@immutable
class CovarianceRequest:
    """A user's checked choice of covariance."""

    cov_type: str
    information: str
    use_t: bool
    # Labels in memory, or else columns that each partition has a share of.
    groups: tuple[Any, ...] = ()
    correction: bool | str = True
    # Whether t and F tests have one degree of freedom less than there are clusters.
    df_correction: bool = True
    lag_weights: Array | None = None
    scaling_factor: float = 1.0

    @classmethod
    def read(
        cls,
        spec: Specification,
        cov_type: str | None,
        cov_kwds: Mapping[str, Any] | None,
        information: str,
        use_t: bool | None,
    ) -> "CovarianceRequest":
        """Check the arguments, before any time is spent on a fit."""
        default = "nonrobust" if spec.mean_prob_weight is None else "HC0"
        request = cls(
            default if cov_type is None else one_of("cov_type", cov_type, COV_TYPES),
            one_of("information", information, ("observed", "expected")),
            spec.family.estimates_scale if use_t is None else bool(use_t),
        )
        if cov_type is None and cov_kwds is None:
            return request
        options = dict(cov_kwds or {})
        allowed = (*_OPTIONS.get(request.cov_type, ()), "scaling_factor")
        if unknown := options.keys() - set(allowed):
            raise ValueError(
                f"cov_kwds has {listing(unknown)}, but cov_type={request.cov_type!r} takes "
                f"{listing(allowed)}."
            )
        if (factor := options.get("scaling_factor")) is not None:
            if not 0 < factor < np.inf:
                raise ValueError(f"scaling_factor must be a positive number; got {factor!r}.")
            request = replace(request, scaling_factor=float(factor))
        if options.get("df_correction") not in (None, True, False):
            raise ValueError(
                f"df_correction must be True or False; got {options['df_correction']!r}."
            )
        request.check_combines(spec)
        if request.cov_type == "HAC":
            if options.get("df_correction"):
                raise ValueError('df_correction=True counts clusters, and cov_type="HAC" has none.')
            correction = bool(options.get("use_correction", False))
            return replace(request, lag_weights=lag_weights(spec, options), correction=correction)
        if request.cov_type != "cluster":
            return request
        if options.get("groups") is None:
            raise ValueError('cov_type="cluster" needs cov_kwds={"groups": labels}.')
        correction = options.get("use_correction", True)
        if correction not in (True, False, "stata"):
            raise ValueError(f'use_correction must be True, False or "stata"; got {correction!r}.')
        observed = spec.excerpt("A cluster covariance")
        if observed.stream is None:
            groups = read_groups(options["groups"], "groups", observed.data, observed.names)
        else:
            groups = observed.stream.partitions.read_labels(options["groups"], "groups")
        if len(groups) not in (1, 2):
            raise DataError(
                f"groups has {len(groups)} columns; give one, or two to cluster both ways."
            )
        by_clusters = options.get("df_correction") in (None, True)
        return replace(
            request, groups=tuple(groups), correction=correction, df_correction=by_clusters
        )

    def check_combines(self, spec: Specification) -> None:
        """Refuse a covariance that the model does not have."""
        if self.cov_type in _REQUESTS:
            spec.require(_REQUESTS[self.cov_type], self.cov_type)

    def ungrouped_rows(self) -> Array | None:
        """Which rows lack a cluster; None if none does."""
        return any_missing(g.missing() for g in self.groups if isinstance(g, Column))

    def without(self, unwanted: Array | None) -> "CovarianceRequest":
        """The same request, after some rows were dropped."""
        if unwanted is None or not (self.groups and unwanted.any()):
            return self
        kept = np.flatnonzero(~unwanted)
        return replace(self, groups=tuple(labels.take(kept) for labels in self.groups))

    def check_groups(self, spec: Specification) -> None:
        """Refuse rows that lack a cluster, and clusters that split a unit."""
        if (ungrouped := self.ungrouped_rows()) is not None:
            row = spec.data("A cluster covariance").names.name(int(np.argmax(ungrouped)))
            raise DataError(
                f"groups is missing in {row}. Fill it in, or pass the groups to fit() of a model "
                'with missing="drop", which then leaves such rows out.'
            )
        for labels in self.groups:
            spec.units.check_clusters(spec.rows("").excerpt, labels)
