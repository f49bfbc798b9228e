"""Names that users bring from statsmodels, and what to say when Quantal lacks them."""

_IN_API = {
    *("GLM", "WLS", "families", "NegativeBinomialP", "TruncatedLFPoisson"),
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
