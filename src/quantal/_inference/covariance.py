"""Every `cov_type`, in the working layout."""

from typing import NamedTuple, Protocol

import numpy as np

from quantal._engine.engine import Engine
from quantal._engine.requests import SweepRequest
from quantal._inference.covariance_request import CovarianceRequest
from quantal._inference.degeneracy import UndefinedVariance, fits_exactly
from quantal._inference.sandwich import Sandwich, invert
from quantal._inference.specification import Specification
from quantal._solver.estimate import Estimate
from quantal._structures.absorbed.covariance import LevelCovariance, Spread
from quantal._typing import Array


class EffectCovariance(Protocol):
    """For quantities whose Jacobian is by the parameters, and then by an effect for each level."""

    def matrix(self, jacobian: Array, scale: float) -> Array:
        """Their covariance."""

    def spread(self, jacobian: Array, scale: float) -> Spread:
        """Their variances."""

    def check_size(self, n_quantities: int) -> None:
        """Refuse so many that they would take many minutes."""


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
    levels: EffectCovariance | None = None  # with absorbed effects, while the rows are at hand


def residual_df(spec: Specification, estimate: Estimate) -> float:
    """Observations less coefficients; as in statsmodels and R, a dispersion does not count."""
    return (
        spec.nobs - estimate.layout.n_params - spec.n_absorbed + len(spec.parameters.exponentials)
    )


def reference_df(spec: Specification, estimate: Estimate, n_clusters: tuple[int, ...]) -> float:
    """The degrees of freedom of t and F tests."""
    return min(n_clusters) - 1 if n_clusters else residual_df(spec, estimate)


def dispersion(spec: Specification, estimate: Estimate) -> float:
    """The residual variance of least squares, and 1 for every other model."""
    if not spec.family.quadratic:
        return 1.0
    df = residual_df(spec, estimate)
    return max(-2 * estimate.loglike, 0.0) / df if df > 0 else np.nan


def estimate_covariance(
    spec: Specification, estimate: Estimate, request: CovarianceRequest, engine: Engine
) -> Covariance:
    """The covariance of the working parameters; zero for any that are held at an edge."""
    if spec.shrinkage and request.cov_type in ("opg", "HC2", "HC3"):
        raise ValueError(f'cov_type="{request.cov_type}" is not defined under a prior; use "HC1".')
    bread, scale, undefined = estimate.inverse_information, dispersion(spec, estimate), None
    n_clusters: tuple[int, ...] = ()
    levels = LevelCovariance(spec, estimate, request, engine) if spec.recipe.absorbed else None
    if levels:
        bread = levels.bread
    elif request.information == "expected":
        sandwich = Sandwich(spec, estimate, engine)
        information = sandwich.matrix(SweepRequest("expected"))
        if spec.shrinkage:
            information += estimate.information - sandwich.matrix(SweepRequest("observed"))
        bread = invert(information, estimate.free)
    if request.cov_type == "nonrobust":
        matrix = bread if scale == 1 else scale * bread
    else:
        sandwich = Sandwich(spec, estimate, engine)
        if request.cov_type == "opg":
            inverse, undefined = sandwich.inverse_outer(scale)
            matrix = scale**2 * inverse
        else:
            meat, n_clusters, undefined = levels.meat() if levels else sandwich.meat(request)
            if spec.shrinkage and (prior := spec.shrinkage.prior):
                # The prior's own uncertainty, without which the intervals would ignore its bias.
                spread = prior.at(estimate.layout, estimate.theta, is_convex=True).matrix
                unit = scale if spec.family.quadratic else spec.weight_unit
                meat = meat + unit**2 * np.asarray(spread)
            with np.errstate(all="ignore"):
                matrix = bread @ meat @ bread
                matrix = (matrix + matrix.T) / 2
    is_corrected = request.cov_type == "HC1" or (n_clusters and request.correction is True)
    if spec.nobs <= len(matrix) + spec.n_absorbed and (spec.family.quadratic or is_corrected):
        undefined = UndefinedVariance(
            matrix[:, :0], "there are no more observations than coefficients"
        )
    elif spec.family.quadratic and fits_exactly(estimate, spec.total_weight):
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
        request.df_correction, tuple(notes), levels,
    )  # fmt: skip
