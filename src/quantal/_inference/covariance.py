"""Every `cov_type`, in the working layout."""

from typing import NamedTuple

import numpy as np

from quantal._engine.engine import Engine
from quantal._inference.covariance_request import CovarianceRequest
from quantal._inference.degeneracy import UndefinedVariance, fits_exactly
from quantal._inference.sandwich import EffectCovariance, Sandwich, invert
from quantal._inference.specification import Specification
from quantal._solver.estimate import Estimate
from quantal._typing import Array


class Covariance(NamedTuple):
    """`df` is that of the t distribution to use, or None for the normal."""

    matrix: Array
    cov_type: str
    information: str
    df: float | None
    n_clusters: tuple[int, ...] = ()
    undefined: UndefinedVariance | None = None
    df_correction: bool = True
    notes: tuple[str, ...] = ()  # for the summary
    levels: EffectCovariance | None = None  # with group effects, while the rows are at hand

    @property
    def exists(self) -> bool:
        """False for a fit that has no standard errors at all."""
        return self.cov_type != "none"


def residual_df(spec: Specification, estimate: Estimate) -> float:
    """Observations less coefficients; as in statsmodels and R, a dispersion does not count."""
    layout = estimate.layout
    n_others = sum(role in ("dispersion", "spread") for role in layout.family.roles)
    return spec.nobs - layout.n_params - spec.n_effects + n_others


def reference_df(spec: Specification, estimate: Estimate, n_clusters: tuple[int, ...]) -> float:
    """The degrees of freedom of t and F tests."""
    return min(n_clusters) - 1 if n_clusters else residual_df(spec, estimate)


def dispersion(spec: Specification, estimate: Estimate) -> float:
    """The residual variance of least squares, and 1 for every other model."""
    if not spec.family.estimates_scale:
        return 1.0
    df = residual_df(spec, estimate)
    return max(-2 * estimate.loglike, 0.0) / df if df > 0 else np.nan


def _penalty_meat(spec: Specification, estimate: Estimate, scale: float) -> Array | float:
    """A prior's own uncertainty, without which robust intervals would ignore its bias."""
    if (penalty := spec.shrinkage.penalty) is None:
        return 0.0
    unit = scale if spec.family.estimates_scale else spec.weight_unit
    return unit**2 * penalty.precision(estimate.layout, estimate.theta)


def estimate_covariance(
    spec: Specification, estimate: Estimate, request: CovarianceRequest, engine: Engine
) -> Covariance:
    """The covariance of the working parameters; zero for any that are held at an edge."""
    request.check_combines(spec)
    bread, scale, undefined = estimate.inverse_information, dispersion(spec, estimate), None
    n_clusters: tuple[int, ...] = ()
    penalty_meat: Array | float = 0.0
    sandwich = spec.effects.sandwich(spec, estimate, request, engine)
    sandwich = sandwich or Sandwich(spec, estimate, engine)
    if request.information == "expected":
        information = sandwich.information("expected")
        if spec.shrinkage.penalty:
            information = information + estimate.information - sandwich.information("observed")
        bread = invert(information, estimate.free)
    if request.cov_type == "nonrobust":
        matrix = bread if scale == 1 else scale * bread
    elif request.cov_type == "opg":
        inverse, undefined = sandwich.inverse_outer(scale)
        matrix = scale**2 * inverse
    else:
        meat, n_clusters, undefined = sandwich.meat(request)
        penalty_meat = _penalty_meat(spec, estimate, scale)
        with np.errstate(all="ignore"):
            matrix = bread @ (meat + penalty_meat) @ bread
            matrix = (matrix + matrix.T) / 2
    is_corrected = request.cov_type == "HC1" or (n_clusters and request.correction is True)
    if spec.nobs <= len(matrix) + spec.n_effects and (spec.family.estimates_scale or is_corrected):
        undefined = UndefinedVariance(
            matrix[:, :0], "there are no more observations than coefficients"
        )
    elif spec.family.estimates_scale and fits_exactly(estimate, spec.total_weight):
        reason = "the columns give the outcome exactly, so there is no error to measure"
        undefined = UndefinedVariance(matrix[:, :0], reason)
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
        matrix, request.cov_type, request.information, df, n_clusters, undefined,
        request.df_correction, tuple(notes), sandwich.of_effects(bread, penalty_meat),
    )  # fmt: skip
