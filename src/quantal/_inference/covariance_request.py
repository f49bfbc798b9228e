"""Reading ``cov_type`` and ``cov_kwds``."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from quantal._combinations import Request
from quantal._design.groups import named_terms, read_groups
from quantal._errors import DataError, listing, one_of
from quantal._immutable import immutable
from quantal._inference.autocorrelation import lag_weights
from quantal._inference.clusters import Way
from quantal._inference.replicates import REPLICATE_OPTIONS, Replicates
from quantal._inference.specification import Observed, Specification
from quantal._inference.survey import DESIGN_OPTIONS, Design, read_design
from quantal._limits import MAX_CLUSTER_WAYS
from quantal._tables.column import Column, any_missing
from quantal._typing import Array, Data

BIAS_REDUCED = "CR2", "CR3"
# These come with degrees of freedom of their own, and follow R in using the expected information.
WITH_DF = (*BIAS_REDUCED, "survey")
COV_TYPES = ("nonrobust", "opg", "HC0", "HC1", "HC2", "HC3", "cluster", "HAC", *WITH_DF)
_REQUESTS = {
    "opg": Request.OPG, "HC2": Request.LEVERAGES, "HC3": Request.LEVERAGES, "HAC": Request.HAC,
    "HC0": Request.ROBUST, "HC1": Request.ROBUST, "CR2": Request.BIAS_REDUCED,
    "CR3": Request.BIAS_REDUCED,
}  # fmt: skip
_OPTIONS = {
    "cluster": ("groups", "use_correction", "df_correction"),
    "HAC": ("maxlags", "kernel", "use_correction", "df_correction"),
    "survey": (*DESIGN_OPTIONS, *REPLICATE_OPTIONS),
    **dict.fromkeys(BIAS_REDUCED, ("groups",)),
}


def _read_ways(observed: Observed, value: Data) -> Sequence[Way]:
    ways: Sequence[Way]
    if observed.stream is None:
        ways = read_groups(value, "groups", observed.data, observed.names, "clusters")
    elif terms := named_terms(value, (partitions := observed.stream.partitions).names):
        ways = [tuple(partitions.read_labels(list(term), "groups")) for term in terms]
    else:
        ways = [(column,) for column in partitions.read_labels(value, "groups")]
    if len(ways) > MAX_CLUSTER_WAYS:
        raise DataError(
            f"groups has {len(ways):,} columns, and the limit is {MAX_CLUSTER_WAYS}, since each "
            "set of them takes a pass. Check that its rows and columns are not swapped."
        )
    return ways


@immutable
class CovarianceRequest:
    """A user's checked choice of covariance."""

    cov_type: str
    information: str
    use_t: bool
    # Each a `Way`.
    groups: tuple[Any, ...] = ()
    correction: bool | str = True
    # Whether t and F tests have one degree of freedom less than there are clusters.
    df_correction: bool = True
    lag_weights: Array | None = None
    scaling_factor: float = 1.0
    # A survey has one or the other. With a design, `groups` has the numbers of its units.
    design: Design | None = None
    replicates: Replicates | None = None

    @classmethod
    def read(
        cls,
        spec: Specification,
        cov_type: str | None,
        cov_kwds: Mapping[str, Any] | None,
        information: str | None,
        use_t: bool | None,
    ) -> "CovarianceRequest":
        """Check the arguments, before any time is spent on a fit."""
        default = "HC0" if spec.is_sampled else "nonrobust"
        name = default if cov_type is None else one_of("cov_type", cov_type, COV_TYPES)
        family, has_df = spec.family, name in WITH_DF
        if information is None:
            as_in_r = has_df and family.is_glm and not family.has_canonical_link
            information = "expected" if spec.has_pearson_scale or as_in_r else "observed"
        if use_t is None:
            use_t = has_df or family.estimates_scale or spec.has_pearson_scale
        information = one_of("information", information, ("observed", "expected"))
        request = cls(name, information, bool(use_t))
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
        if name == "survey":
            return request._of_survey(spec, {k: v for k, v in options.items() if v is not None})
        if name not in ("cluster", *BIAS_REDUCED):
            return request
        if options.get("groups") is None:
            raise ValueError(f'cov_type="{name}" needs cov_kwds={{"groups": labels}}.')
        correction = options.get("use_correction", True)
        if correction not in (True, False, "stata"):
            raise ValueError(f'use_correction must be True, False or "stata"; got {correction!r}.')
        groups = _read_ways(spec.excerpt("A cluster covariance"), options["groups"])
        if name in BIAS_REDUCED and len(groups) > 1:
            raise DataError(
                f'cov_type="{name}" clusters one way, and groups has {len(groups)} columns. Name '
                'their combination, as in "a^b"; or use cov_type="cluster".'
            )
        by_clusters = options.get("df_correction") in (None, True)
        return replace(
            request, groups=tuple(groups), correction=correction, df_correction=by_clusters
        )

    def _of_survey(self, spec: Specification, options: Mapping[str, Any]) -> "CovarianceRequest":
        has_replicates = "replicates" in options
        if stray := options.keys() & set(DESIGN_OPTIONS if has_replicates else REPLICATE_OPTIONS):
            raise ValueError(
                f"cov_kwds has {listing(sorted(stray))}, but a survey is described either by "
                f"{listing(DESIGN_OPTIONS)}, or by {listing(REPLICATE_OPTIONS)}."
            )
        if has_replicates:
            spec.require(Request.SAMPLING_WEIGHTS)
            return replace(self, information="observed", replicates=Replicates.read(spec, options))
        design, units = read_design(spec, options)
        return replace(self, groups=(units,), design=design)

    def check_combines(self, spec: Specification) -> None:
        """Refuse a covariance that the model does not have."""
        if self.cov_type in _REQUESTS:
            spec.require(_REQUESTS[self.cov_type], self.cov_type)

    def ungrouped_rows(self) -> Array | None:
        """Which rows lack a cluster; None if none does."""
        return any_missing(g.missing() for g in self.groups if isinstance(g, Column))

    def without(self, unwanted: Array | None) -> "CovarianceRequest":
        """The same request, after some rows were dropped."""
        if unwanted is None or not ((self.groups or self.replicates) and unwanted.any()):
            return self
        return self.take(np.flatnonzero(~unwanted))

    def take(self, rows: Array) -> "CovarianceRequest":
        """The same request, for some of the rows."""
        groups = tuple(labels.take(rows) for labels in self.groups)
        return replace(
            self, groups=groups, replicates=self.replicates and self.replicates.take(rows)
        )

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
