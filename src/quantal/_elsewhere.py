"""Names that users bring from statsmodels and R, and what to say when Quantal lacks them."""

from collections.abc import Iterable

_IN_API = {
    *("GLM", "WLS", "BetaModel", "families", "NegativeBinomialP", "TruncatedLFPoisson"),
    *("TruncatedLFNegativeBinomialP", "tools", "genmod", "iolib"),
    *("summary2", "pred_table", "resid", "resid_generalized", "f_test", "score_test", "mu"),
    *("get_robustcov_results", "get_influence", "get_distribution", "predict_prob", "predict"),
    *("pearson_chi2", "resid_deviance", "resid_working", "normalized_cov_params", "cov_kwds"),
    *("cdf", "pdf", "J", "K", "compare_f_test", "compare_lr_test", "mse_resid", "ess"),
    *("transform_threshold_params", "fit_regularized"),
}
_IN_FORMULA_API = {"logit", "probit", "poisson", "negativebinomial", "mnlogit", "ols", "wls", "glm"}
_NEAREST = {
    "HurdleCountModel": "quantal.HurdlePoisson or HurdleNegativeBinomial, with a logit hurdle",
    "GeneralizedPoisson": "NegativeBinomial",
    "ZeroInflatedGeneralizedPoisson": "ZeroInflatedNegativeBinomialP",
    "GEE": 'a fit with cov_type="cluster"',
    "GLS": "WLS, in quantal.api",
    "stats": "quantal.diagnostics",
    "graphics": "quantal.plots",
    "get_diagnostic": "quantal.diagnostics",
    "t_test_pairwise": "t_test",
    "fit_constrained": "an offset",
    **dict.fromkeys(("save", "load", "load_pickle"), "pickle, or quantal's own save and load"),
}
_ARGUMENTS = dict.fromkeys(
    ("weights", "weight", "sample_weight", "var_weights"),
    " Give the model freq_weights=, if each row stands for that many identical ones; or "
    "prob_weights=, for sampling weights.",
) | {"dispersion": " That is a formula, for from_formula; with arrays, give exog_dispersion=."}
_FUNCTIONS = {
    "cbind": 'For successes out of n trials, write "k ~ x", and pass trials="n".',
    **dict.fromkeys(
        ("ns", "rcs"), 'A natural cubic spline is cr(x, df=3, constraints="center") here.'
    ),
    **dict.fromkeys(("factor", "as_factor", "relevel"), "A factor is C(x) here."),
}


def missing_name(owner: str, name: str, is_api: bool = False) -> AttributeError:
    """The error for an attribute of `owner`, which `is_api` if it follows statsmodels already."""
    text = f"{owner} has no attribute {name!r}"
    if name.startswith("_"):
        return AttributeError(text)
    if name in _IN_FORMULA_API:
        return AttributeError(f"{text}. It is in quantal.formula.api; import that as smf.")
    if name in _IN_API and not is_api:
        return AttributeError(f"{text}. It is in quantal.api, which follows statsmodels.")
    nearest = f"; the nearest is {_NEAREST[name]}" if name in _NEAREST else ""
    return AttributeError(f"{text}. If statsmodels has it, it is absent from Quantal{nearest}.")


def unknown_argument(owner: str, name: str) -> TypeError:
    """The error for a keyword that the function `owner` does not take."""
    return TypeError(f"{owner} takes no argument {name!r}.{_ARGUMENTS.get(name, '')}")


def spelling_of(functions: Iterable[str]) -> str:
    """How a formula here says the first of these that R has; or nothing."""
    return next((_FUNCTIONS[name] for name in functions if name in _FUNCTIONS), "")


def foreign_argument(keywords: Iterable[str]) -> str | None:
    """The first keyword that is another library's name for one of a model's own."""
    return next((name for name in keywords if name in _ARGUMENTS), None)
