"""Refusing a fit that a diagnostic does not apply to."""

from collections.abc import Callable

from quantal._inference.fit import Fit
from quantal._inference.specification import Specification
from quantal._results.penalized import PenalizedResults, refusal
from quantal._results.results import Results

# These need only the fitted values, and so do not mistake absorbed effects for known ones.
_WITH_ABSORBED = (
    "lr_test", "calibration", "roc", "brier", "classification_table", "rootogram", "residuals",
    "binned_residuals", "compare_predictions",
)  # fmt: skip
# These need only predictions, which are averaged over a random intercept.
_WITH_INTERCEPT = (
    "lr_test", "calibration", "roc", "brier", "classification_table", "rootogram",
    "compare_predictions", "predicted_curve",
)  # fmt: skip
# These need only predictions, and no standard errors.
_WITH_PENALTY = (
    "calibration", "roc", "brier", "classification_table", "rootogram", "compare_predictions",
)  # fmt: skip


def refuse_grouped(spec: Specification, function: str) -> None:
    """Unless the function is right with any absorbed effects or random intercept."""
    if spec.recipe.grouping and function not in _WITH_INTERCEPT:
        raise ValueError(
            f"{function} takes rows to be independent, and so refuses a random intercept."
        )
    if spec.recipe.absorbed and function not in _WITH_ABSORBED:
        raise ValueError(
            f"{function} does not allow for absorbed effects. Fit the factors as dummies, with C()."
        )


def fit_of(
    res: Results,
    function: str,
    takes: str = "any Quantal model",
    applies: Callable[[Specification], bool] = lambda spec: True,
    *,
    likelihood: bool = False,
) -> Fit:
    """The record of a fit that has its rows. `likelihood` also needs a true, maximised one."""
    if isinstance(res, PenalizedResults):
        if function not in _WITH_PENALTY:
            raise refusal(function)
    elif not isinstance(res, Results):
        raise TypeError(f"{function} takes the results of fit(); got {type(res).__name__}.")
    fit = res._fit
    refuse_grouped(fit.spec, function)
    if not applies(fit.spec):
        raise ValueError(
            f"{function} does not apply to this {fit.spec.title} fit. It takes {takes}."
        )
    fit.spec.data(function)
    if fit.spec.choices and function not in ("lr_test", "hausman_mcfadden"):
        raise ValueError(
            f"{function} does not apply to {fit.spec.title}, whose rows compete within groups. Use "
            "lr_test, hausman_mcfadden, or the results' shares and elasticities."
        )
    if function not in ("lr_test", "vuong", "hausman_mcfadden"):
        fit.spec.require_mean()
    if likelihood and fit.spec.mean_prob_weight is not None:
        raise ValueError(
            f"{function} rests on a likelihood, which a fit with prob_weights does not have. Use "
            "a Wald test."
        )
    if fit.spec.shrinkage and (likelihood or function == "influence"):
        raise ValueError(
            f"{function} rests on maximum-likelihood fits, and this has a prior. Fit without it, "
            "or use a Wald test."
        )
    if likelihood and not fit.estimate.converged:
        raise ValueError(f"{function} needs a fit that converged.")
    return fit
