"""Every `cov_type`, in the working layout."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from quantal._design.rows import Rows
from quantal._engine.cholesky import Cholesky
from quantal._engine.engine import Engine
from quantal._inference import few_clusters, overdispersion
from quantal._inference.covariance_request import BIAS_REDUCED, CovarianceRequest
from quantal._inference.degeneracy import (
    UndefinedVariance,
    Variances,
    fits_exactly,
    usual_dispersion,
)
from quantal._inference.sandwich import EffectCovariance, Robust, Sandwich, invert
from quantal._inference.satterthwaite import ClusterTerms
from quantal._inference.specification import Specification
from quantal._solver.estimate import Estimate
from quantal._solver.task import null_layout
from quantal._typing import Array

_NOT_ROBUST = (
    "With prob_weights, cov_type={!r} counts each row as that many observations, so its errors "
    "change with the weights' units. Leave cov_type out, for robust errors; or if the weights do "
    "count rows, pass them as freq_weights."
)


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
    cautions: tuple[str, ...] = ()  # those of the notes that are also warnings
    # What a variance of 0 is judged by, if the model's own covariance will not do.
    reference: Array | None = None
    floor: float | None = None  # as `Variances` found it, before the model was saved
    own_df: float | None = None  # a survey's or the caller's, whether or not tests use them
    # Under CR2 and CR3, each quantity has degrees of freedom of its own, which come from these.
    terms: ClusterTerms | None = None
    groups: tuple[Any, ...] = ()  # the labels of any clusters, while the rows are at hand

    @classmethod
    def absent(cls, n_params: int, reason: str) -> "Covariance":
        """None at all. Its matrix takes no memory."""
        unknown = np.broadcast_to(np.nan, (n_params, n_params))
        undefined = UndefinedVariance(unknown[:, :0], reason)
        return cls(unknown, "none", "observed", None, undefined=undefined)

    @property
    def exists(self) -> bool:
        """False for a fit that has no standard errors at all."""
        return self.cov_type != "none"

    def cautioning(self, cautions: Sequence[str]) -> "Covariance":
        """With more reasons to distrust it, which are warned of and shown in the summary."""
        if not cautions:
            return self
        return self._replace(notes=(*self.notes, *cautions), cautions=(*self.cautions, *cautions))

    def variances(self, spec: Specification, estimate: Estimate) -> Variances:
        """With what it cannot say."""
        is_sandwich = self.cov_type not in ("nonrobust", "opg", "none", "user")
        usual = usual_dispersion(spec, dispersion(spec, estimate)) if is_sandwich else 0.0
        n_ways = len(self.n_clusters)
        known = self.reference, self.floor
        return Variances(self.matrix, estimate, self.undefined, usual, n_ways, *known)


def residual_df(spec: Specification, estimate: Estimate) -> float:
    """Observations less coefficients; as in statsmodels and R, a dispersion does not count."""
    layout = estimate.layout
    n_others = sum(role in ("dispersion", "power", "spread") for role in layout.family.roles)
    n_others += sum(block.params.stop - block.start for block in spec.parameters.spreads)
    return spec.nobs - layout.n_params + spec.shrinkage.lost_df - spec.n_effects + n_others


def reference_df(spec: Specification, estimate: Estimate, n_clusters: tuple[int, ...]) -> float:
    """The degrees of freedom of t and F tests."""
    return min(n_clusters) - 1 if n_clusters else residual_df(spec, estimate)


def dispersion(spec: Specification, estimate: Estimate) -> float:
    """What multiplies the family's variance: that of least squares, or Pearson's; or else 1."""
    if not spec.family.estimates_scale:
        return 1.0 if estimate.scale is None else estimate.scale
    df = residual_df(spec, estimate)
    return max(-2 * estimate.loglike, 0.0) / df if df > 0 else np.nan


def _penalty_meat(spec: Specification, estimate: Estimate, scale: float) -> Array | float:
    """A prior's own uncertainty, without which robust intervals would ignore its bias."""
    if (penalty := spec.shrinkage.penalty) is None:
        return 0.0
    has_scale = spec.family.estimates_scale or estimate.scale is not None
    unit = scale if has_scale else spec.weight_unit
    other = spec.weight_unit if penalty.shares_scale else unit
    return unit * other * penalty.precision(estimate.layout, estimate.theta)


def sandwich_of(
    spec: Specification, estimate: Estimate, request: CovarianceRequest, engine: Engine
) -> Sandwich:
    """The sums behind a covariance."""
    return spec.effects.sandwich(spec, estimate, request, engine) or Sandwich(
        spec, estimate, engine
    )


def _squared_weights(rows: Rows) -> Rows:
    return replace(rows, prob_weights=np.square(np.asarray(rows.prob_weights), dtype=float))


def _expected_sandwich(
    spec: Specification, estimate: Estimate, request: CovarianceRequest, engine: Engine
) -> Array | None:
    """Per unit of weight, if the model holds. Rows of tiny weight make the inverse far larger."""
    observed = spec.excerpt("")
    stream = observed.stream and observed.stream.map(_squared_weights)
    observed = replace(observed, rows=_squared_weights(observed.rows), stream=stream)
    sandwich = sandwich_of(replace(spec, observed=observed), estimate, request, engine)
    meat, bread = sandwich.information("observed"), estimate.inverse_information
    if Cholesky.of(meat[np.ix_(estimate.free, estimate.free)]) is None:
        return None
    return np.asarray(bread @ meat @ bread / spec.weight_unit)


def _judged(
    found: Covariance,
    spec: Specification,
    estimate: Estimate,
    request: CovarianceRequest,
    engine: Engine,
) -> Covariance:
    """With any reasons to distrust it."""
    is_weighted = spec.mean_prob_weight is not None
    cautions = few_clusters.of_few(found.n_clusters) if found.cov_type == "cluster" else []
    if found.cov_type in ("nonrobust", "opg"):
        cautions += [_NOT_ROBUST.format(found.cov_type)] * (
            spec.is_sampled > spec.has_pearson_scale
        )
    elif is_weighted and not found.variances(spec, estimate).is_sound:
        found = found._replace(reference=_expected_sandwich(spec, estimate, request, engine))
    # In partitions the search takes a pass, so it waits for its sign: a singular covariance.
    if found.groups and not (spec.excerpt("").stream and found.variances(spec, estimate).is_sound):
        cautions += few_clusters.of_treated(spec, request.groups, found.n_clusters)
    return found.cautioning(cautions)


def _of_survey(found: Covariance, spec: Specification, estimate: Estimate, df: int) -> Covariance:
    """Given the design's degrees of freedom. As in R, each slope takes one of them."""
    n_slopes = estimate.layout.n_params - null_layout(spec.layout).n_params + bool(spec.n_effects)
    n_slopes -= round(spec.shrinkage.lost_df)
    left = df - max(n_slopes, 0)
    if df < 1:
        reason = "the rows that are used lie in one sampling unit of each stratum"
        return found._replace(undefined=UndefinedVariance(found.matrix[:, :0], reason))
    if left < 1:
        caution = (
            f"The design has {df} degrees of freedom, and the model {n_slopes} slopes. Tests use "
            "the design's, and are rough; no joint test can have more restrictions than that."
        )
        found, left = found.cautioning([caution]), df
    notes = (*found.notes, f"Tests have {left:,} degrees of freedom." * (found.df is not None))
    return found._replace(df=found.df and left, own_df=left, notes=tuple(filter(None, notes)))


def _by_replicates(
    spec: Specification, estimate: Estimate, request: CovarianceRequest, engine: Engine
) -> Covariance:
    assert request.replicates is not None
    matrix, df, n_failed = request.replicates.covariance(spec, estimate, engine)
    count, kind = len(request.replicates.scales), request.replicates.kind
    note = f"Standard errors are from {count:,} sets of replicate weights ({kind})."
    found = Covariance(
        request.scaling_factor * matrix, "survey", "observed", df if request.use_t else None,
        (df + 1,), notes=(note,),
    )  # fmt: skip
    failed = (
        f"{n_failed:,} of the {count:,} replicates had no estimate (by separation, a boundary, or "
        "a lost level or column)"
    )
    if np.isnan(matrix).any():
        return found._replace(undefined=UndefinedVariance(matrix[:, :0], failed))
    cautions = [f"{failed} and were left out, which makes errors too small."] * bool(n_failed)
    return _of_survey(found.cautioning(cautions), spec, estimate, df)


def _undefined_everywhere(
    spec: Specification, estimate: Estimate, request: CovarianceRequest
) -> str | None:
    is_corrected = request.cov_type == "HC1" or (request.groups and request.correction is True)
    is_full = spec.nobs <= len(estimate.theta) + spec.n_effects - spec.shrinkage.lost_df
    if is_full and (spec.family.estimates_scale or is_corrected):
        return "there are no more observations than coefficients"
    if spec.family.estimates_scale and fits_exactly(estimate, spec.total_weight):
        return "the columns give the outcome exactly, so there is no error to measure"
    return None


def _notes(request: CovarianceRequest, robust: Robust) -> tuple[str, ...]:
    notes = []
    if request.lag_weights is not None:
        notes.append(
            f"Standard errors allow for autocorrelation up to lag {len(request.lag_weights) - 1}."
        )
    if n := robust.n_strata:
        strata = f" in {n:,} strata" * (n > 1)
        notes.append(f"Standard errors allow for {robust.n_clusters[0]:,} sampling units{strata}.")
    if request.cov_type in BIAS_REDUCED and request.use_t:
        notes.append("Each test has Satterthwaite's degrees of freedom, df.")
    if request.scaling_factor != 1:
        notes.append(f"The covariance is multiplied by {request.scaling_factor:.6g}.")
    return tuple(notes)


def estimate_covariance(
    spec: Specification, estimate: Estimate, request: CovarianceRequest, engine: Engine
) -> Covariance:
    """The covariance of the working parameters; zero for any that are held at an edge."""
    request.check_combines(spec)
    if request.replicates is not None:
        return _by_replicates(spec, estimate, request, engine)
    bread, scale = estimate.inverse_information, dispersion(spec, estimate)
    robust, sandwich = Robust(bread), sandwich_of(spec, estimate, request, engine)
    penalty_meat: Array | float = 0.0
    if request.information == "expected":
        information = sandwich.information("expected")
        if spec.shrinkage.penalty:
            information = information + estimate.information - sandwich.information("observed")
        bread = invert(information, estimate.free)
    if request.cov_type == "nonrobust":
        matrix = bread if scale == 1 else scale * bread
    elif request.cov_type == "opg":
        inverse, undefined = sandwich.inverse_outer(scale)
        matrix, robust = scale**2 * inverse, Robust(inverse, (), undefined)
    else:
        robust, penalty_meat = sandwich.meat(request), _penalty_meat(spec, estimate, scale)
        with np.errstate(all="ignore"):
            matrix = bread @ (robust.meat + penalty_meat) @ bread
            matrix = (matrix + matrix.T) / 2
    _, n_clusters, undefined, terms, n_strata = robust
    if reason := _undefined_everywhere(spec, estimate, request):
        undefined = UndefinedVariance(matrix[:, :0], reason)
    if request.scaling_factor != 1:
        matrix = request.scaling_factor * matrix
    df = reference_df(spec, estimate, n_clusters * request.df_correction) if request.use_t else None
    found = Covariance(
        matrix, request.cov_type, request.information, df, n_clusters, undefined,
        request.df_correction, _notes(request, robust), sandwich.of_effects(bread, penalty_meat),
        terms=terms and terms.mapped(bread), groups=() if n_strata else request.groups,
    )  # fmt: skip
    if n_strata:
        found = _of_survey(found, spec, estimate, n_clusters[0] - n_strata)
    if request.cov_type in ("nonrobust", "opg") and request.scaling_factor == 1:
        found = found.cautioning(overdispersion.cautions(spec, estimate))
    is_plain = not n_clusters and spec.mean_prob_weight is None
    return found if is_plain else _judged(found, spec, estimate, request, engine)
