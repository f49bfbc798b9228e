"""Every `cov_type`, in the working layout."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from quantal._design.groups import read_groups
from quantal._design.matrix import Matrix
from quantal._design.rows import Rows
from quantal._design.sets import GroupedRows
from quantal._engine.cholesky import Cholesky, factorize
from quantal._engine.engine import Engine
from quantal._engine.layout import Basis
from quantal._engine.products import gram
from quantal._engine.requests import SweepRequest
from quantal._errors import DataError, listing, one_of
from quantal._immutable import immutable
from quantal._inference.autocorrelation import lag_weights, lagged_meat
from quantal._inference.clusters import cluster_meats, streamed_meats
from quantal._inference.degeneracy import NO_VARIANCE, Blind, fits_exactly, usual_dispersion
from quantal._inference.leverage import leverage_meat
from quantal._inference.specification import Specification
from quantal._solver.estimate import Estimate
from quantal._tables.column import Column, any_missing
from quantal._typing import Array

COV_TYPES = ("nonrobust", "opg", "HC0", "HC1", "HC2", "HC3", "cluster", "HAC")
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
            spec.family.quadratic if use_t is None else bool(use_t),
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
        if request.cov_type == "HAC":
            if spec.choices:
                raise ValueError(f'{spec.title} has no order in time; use cov_type="cluster".')
            if options.get("df_correction"):
                raise ValueError('df_correction=True counts clusters, and cov_type="HAC" has none.')
            correction = bool(options.get("use_correction", False))
            return replace(request, lag_weights=lag_weights(spec, options), correction=correction)
        if request.cov_type in ("HC2", "HC3") and (len(spec.layout.equations) > 1 or spec.choices):
            raise ValueError(
                f"cov_type={request.cov_type!r} needs leverages, which only models with a single "
                f'linear predictor for each outcome have. Use "HC0" or "HC1" for {spec.title}.'
            )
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

    def ungrouped_rows(self) -> Array | None:
        """Which rows lack a cluster; None if none does."""
        return any_missing(g.missing() for g in self.groups if isinstance(g, Column))

    def without(self, unwanted: Array) -> "CovarianceRequest":
        """The same request, after some rows were dropped."""
        kept = np.flatnonzero(~unwanted)
        return replace(self, groups=tuple(labels.take(kept) for labels in self.groups))

    def check_groups(self, spec: Specification) -> None:
        """Refuse rows that lack a cluster."""
        if (ungrouped := self.ungrouped_rows()) is not None:
            row = spec.data("A cluster covariance").names.name(int(np.argmax(ungrouped)))
            raise DataError(
                f"groups is missing in {row}. Fill it in, or pass the groups to fit() of a model "
                'with missing="drop", which then leaves such rows out.'
            )


class Covariance(NamedTuple):
    """`df` is that of the t distribution to use, or None for the normal."""

    matrix: Array
    cov_type: str
    information: str
    df: float | None
    n_clusters: tuple[int, ...] = ()
    blind: Blind | None = None
    df_correction: bool = True
    notes: tuple[str, ...] = ()  # for the summary


def residual_df(spec: Specification, estimate: Estimate) -> float:
    """Observations less coefficients; as in statsmodels and R, a dispersion does not count."""
    return spec.nobs - estimate.layout.n_params + len(spec.parameters.exponentials)


def reference_df(spec: Specification, estimate: Estimate, n_clusters: tuple[int, ...]) -> float:
    """The degrees of freedom of t and F tests."""
    return min(n_clusters) - 1 if n_clusters else residual_df(spec, estimate)


def dispersion(spec: Specification, estimate: Estimate) -> float:
    """The residual variance of least squares, and 1 for every other model."""
    if not spec.family.quadratic:
        return 1.0
    df = residual_df(spec, estimate)
    return max(-2 * estimate.loglike, 0.0) / df if df > 0 else np.nan


def _invert(matrix: Array, free: Array) -> Array:
    inverse, block = np.zeros_like(matrix), np.ix_(free, free)
    inverse[block] = factorize(matrix[block]).inverse
    return inverse


class _Sandwich:
    """The sums over rows that the covariances are made of."""

    def __init__(self, spec: Specification, estimate: Estimate, engine: Engine) -> None:
        self.spec, self.estimate, self.engine = spec, estimate, engine
        self.rows = spec.rows("This covariance")
        n, k = spec.nobs, estimate.layout.n_params
        self.per_residual_df = 1 / (n - k) if n > k else np.nan

    def matrix(self, request: SweepRequest) -> Array:
        kernel = self.engine.sweeper(self.rows, self.estimate.layout)
        matrix = kernel.sweep(self.estimate.theta, request).matrix
        assert matrix is not None
        return matrix

    def row_meat(self, request: CovarianceRequest) -> tuple[Array, Blind | None]:
        if request.cov_type in ("HC0", "HC1"):
            factor = self.spec.nobs * self.per_residual_df if request.cov_type == "HC1" else 1
            return factor * self.matrix(SweepRequest("meat")), None
        if request.lag_weights is not None:
            factor = self.spec.nobs * self.per_residual_df if request.correction else 1
            rows = self.spec.data("").rows
            return factor * lagged_meat(rows, self.estimate, self.engine, request.lag_weights), None
        power, expected = int(request.cov_type[-1]) - 1, request.information == "expected"
        return leverage_meat(self.spec, self.estimate, self.engine, power, expected)

    def inverse_outer(self, scale: float) -> tuple[Array, Blind | None]:
        """The inverse of the scores' outer product, along the directions in which they vary."""
        outer, free = self.matrix(SweepRequest("outer")), self.estimate.free
        floor = NO_VARIANCE * usual_dispersion(self.spec, scale) / self.spec.weight_unit
        block, information = np.ix_(free, free), self.estimate.information
        if not np.isfinite(floor + outer.sum()) or Cholesky.of(
            (outer - floor * information)[block]
        ):
            return _invert(outer, free), None
        root = np.zeros((len(free), free.sum()))
        root[free] = factorize(information[block]).whitening
        values, vectors = np.linalg.eigh(root.T @ outer @ root)
        varies, vectors = values > max(floor, 1e-12 * values[-1]), root @ vectors
        reason = "the model fits the rows that bear on it exactly, so their scores are all zero"
        inverse = (vectors[:, varies] / values[varies]) @ vectors[:, varies].T
        return inverse, None if varies.all() else Blind(vectors[:, ~varies], reason)

    def cluster_meat(self, request: CovarianceRequest) -> tuple[Array, tuple[int, ...]]:
        layout, theta = self.estimate.layout, self.estimate.theta

        engine, rows = self.engine.within(self.rows), self.rows

        def scores(part: Rows, codes: Array, n_groups: int) -> Array:
            return engine.bind(part, layout).group_scores(theta, codes, n_groups)

        def square(totals: Array) -> Array:
            # Not by BLAS, whose threads would go on spinning through the next pass.
            whole = Basis(tuple(range(len(theta))))
            return gram(self.engine, Rows((Matrix.of(totals),)), 0, whole)

        if isinstance(rows, GroupedRows):
            groups = [rows.labels_by_unit(labels, "groups") for labels in request.groups]
            ways = cluster_meats(rows, groups, scores, square, len(theta))
        elif isinstance(rows, Rows):
            ways = cluster_meats(rows, request.groups, scores, square, len(theta))
        else:
            ways = streamed_meats(rows, request.groups, scores, square, len(theta))
        meat = np.zeros((len(theta),) * 2)
        # Two ways: rows that share both clusters would otherwise count twice.
        for sign, (matrix, count) in zip((1, 1, -1), ways, strict=False):
            factor = count / (count - 1) if request.correction else 1
            if request.correction and request.correction != "stata":
                factor *= (self.spec.nobs - 1) * self.per_residual_df
            meat += sign * factor * matrix
        return meat, tuple(way.n_clusters for way in ways[:2])


def estimate_covariance(
    spec: Specification, estimate: Estimate, request: CovarianceRequest, engine: Engine
) -> Covariance:
    """The covariance of the working parameters; zero for any that are held at an edge."""
    bread, scale, blind = estimate.inverse_information, dispersion(spec, estimate), None
    n_clusters: tuple[int, ...] = ()
    if request.information == "expected":
        information = _Sandwich(spec, estimate, engine).matrix(SweepRequest("expected"))
        bread = _invert(information, estimate.free)
    if request.cov_type == "nonrobust":
        matrix = bread if scale == 1 else scale * bread
    else:
        sandwich = _Sandwich(spec, estimate, engine)
        if request.cov_type == "opg":
            inverse, blind = sandwich.inverse_outer(scale)
            matrix = scale**2 * inverse
        else:
            if request.cov_type == "cluster":
                meat, n_clusters = sandwich.cluster_meat(request)
            else:
                meat, blind = sandwich.row_meat(request)
            with np.errstate(all="ignore"):
                matrix = bread @ meat @ bread
                matrix = (matrix + matrix.T) / 2
    is_corrected = request.cov_type == "HC1" or (n_clusters and request.correction is True)
    if spec.nobs <= len(matrix) and (spec.family.quadratic or is_corrected):
        blind = Blind(matrix[:, :0], "there are no more observations than coefficients")
    elif spec.family.quadratic and fits_exactly(estimate):
        reason = "the columns give the outcome exactly, so there is no error to measure"
        blind = Blind(matrix[:, :0], reason)
    notes = []
    if request.lag_weights is not None:
        notes.append(
            f"Standard errors allow for autocorrelation up to lag {len(request.lag_weights) - 1}."
        )
    if request.scaling_factor != 1:
        matrix = request.scaling_factor * matrix
        notes.append(f"The covariance is multiplied by {request.scaling_factor:.6g}.")
    df = reference_df(spec, estimate, n_clusters * request.df_correction) if request.use_t else None
    return Covariance(
        matrix, request.cov_type, request.information, df, n_clusters, blind,
        request.df_correction, tuple(notes),
    )  # fmt: skip
