"""Refusing a fit that a diagnostic does not apply to."""

from collections.abc import Callable

from quantal._combinations import Feature, Request, require
from quantal._inference.fit import Fit
from quantal._inference.specification import Specification
from quantal._results.penalized import PenalizedResults
from quantal._results.results import Results

# What each function needs of a fit, if that is less than the others do.
_REQUESTS = {
    **dict.fromkeys(
        (
            "calibration",
            "roc",
            "brier",
            "classification_table",
            "rootogram",
            "compare_predictions",
            "validate",
        ),
        Request.PREDICTION_CHECKS,
    ),
    **dict.fromkeys(
        ("residuals", "binned_residuals", "quantile_residuals"), Request.RESIDUAL_PLOTS
    ),
    "predicted_curve": Request.PREDICTED_CURVE,
    "cross_validate": Request.CROSS_VALIDATION,
    "stepwise": Request.SELECTION,
    "lr_test": Request.LIKELIHOOD_TEST,
}
# These have a form of their own for choice models.
_ANY_FAMILY = ("lr_test", "hausman_mcfadden")


def _require(spec: Specification, function: str, feature: Feature | None) -> None:
    require(_REQUESTS.get(function, Request.OTHER_DIAGNOSTICS), [feature], spec.title, function)


def refuse_grouped(spec: Specification, function: str) -> None:
    """Unless the function is right with any group effects."""
    _require(spec, function, spec.effects.feature)


def fit_of(
    res: Results,
    function: str,
    takes: str = "any Quantal model",
    applies: Callable[[Specification], bool] = lambda spec: True,
    *,
    likelihood: bool = False,
    needs_rows: bool = True,
) -> Fit:
    """The record of a fit that has its rows. `likelihood` also needs a true, maximised one."""
    if not isinstance(res, Results | PenalizedResults):
        raise TypeError(f"{function} takes the results of fit(); got {type(res).__name__}.")
    fit = res._fit
    _require(fit.spec, function, fit.spec.shrinkage.feature)
    _require(fit.spec, function, Feature.PEARSON if fit.spec.has_pearson_scale else None)
    refuse_grouped(fit.spec, function)
    if function not in _ANY_FAMILY:
        _require(fit.spec, function, fit.spec.family.feature)
    if not applies(fit.spec):
        raise ValueError(
            f"{function} does not apply to this {fit.spec.title} fit. It takes {takes}."
        )
    if not needs_rows:
        return fit
    (fit := fit.checked(function)).spec.data(function)
    if function not in ("lr_test", "vuong", "hausman_mcfadden"):
        fit.spec.require_mean()
    if likelihood and (fit.spec.mean_prob_weight is not None or fit.is_sampled):
        raise ValueError(
            f"{function} rests on a likelihood, which a fit with prob_weights or a survey's design "
            "does not have. Use a Wald test."
        )
    if likelihood or function == "influence":
        fit.spec.require(Request.LIKELIHOOD_TEST, function)
    if likelihood and not fit.estimate.converged:
        raise ValueError(f"{function} needs a fit that converged.")
    return fit
