"""The same source under both imports gives the same values, types, labels and order."""

import pytest

from tests.api.differential import compare

pytestmark = pytest.mark.grid

ESTIMATES = [
    ".params",
    ".bse",
    ".tvalues",
    ".pvalues",
    ".conf_int()",
    ".conf_int(0.1)",
    ".cov_params()",
    ".llf",
    ".aic",
    ".bic",
    ".nobs",
    ".df_model",
    ".df_resid",
    ".use_t",
    ".cov_type",
    ".model.exog_names",
    ".model.endog_names",
    ".model.exog",
    ".model.endog",
    ".predict()",
    ".model.predict(res.params)",
    ".model.loglike(np.asarray(res.params))",
]
NULL = [".llnull", ".llr", ".llr_pvalue", ".prsquared"]
DERIVATIVES = [f".model.{name}(np.asarray(res.params) * 0.9)" for name in ("score", "hessian")]
TESTS = [
    *(
        f".t_test('x = 0.1').{name}"
        for name in ["effect", "sd", "tvalue", "pvalue", "conf_int()", "summary_frame()"]
    ),
    *(f".t_test('x = 0, z = x').{name}" for name in ["effect", "sd", "statistic", "pvalue"]),
    *(f".f_test('x = 0, z = 0').{name}" for name in ["fvalue", "pvalue", "df_num", "df_denom"]),
    *(f".wald_test('x = z').{name}" for name in ["statistic", "pvalue", "df_denom"]),
    ".summary2().tables[1]",
    "[row[0].strip() for row in res.summary().tables[1].data]",
]
PREDICTIONS = [
    ".predict(XN)",
    ".predict(XN.to_numpy())",
    ".predict(XN.to_numpy()[0])",
    ".model.predict(res.params, XN)",
]
INTERVALS = [
    f".get_prediction(XN).{name}"
    for name in ("predicted", "se", "conf_int()", "summary_frame(0.1)")
]
INFLUENCE = [
    f".get_influence().{name}"
    for name in [
        "hat_matrix_diag",
        "cooks_distance",
        "resid_studentized",
        "dfbetas",
        "summary_frame()",
    ]
]
SCORE = [
    "tuple(res.score_test(d[['w', 'f']]))",
    ".score_test(d[['w']]).k_constraint",
    "tuple(res.score_test(d[['w']], hypothesis='separate'))",
    "tuple(res.score_test(params_constrained=res.params * 0.9, k_constraints=1))",
]
MARGINS = [".get_margeff().summary_frame()", ".get_margeff('mean', dummy=True).margeff"]
DISTRIBUTION = [f".get_distribution().{call}" for call in ("mean()", "var()", "pmf(1)", "cdf(2)")]


@pytest.mark.parametrize("name", ["Logit", "Probit"])
@pytest.mark.parametrize("offset", ["None", "d.w.to_numpy() / 3"])
def test_binary(name, offset):
    own = [
        ".fittedvalues",
        ".resid_response",
        ".resid_pearson",
        ".resid_dev",
        ".pred_table()",
        ".pred_table(0.3)",
        ".model.cdf(d.x.to_numpy())",
        ".model.pdf(d.x.to_numpy())",
        ".info_criteria('bic')",
        ".normalized_cov_params",
        ".mle_retvals['converged']",
        ".model.cdf(0.3)",
    ]
    # statsmodels leaves an offset out of these.
    plain = (
        [*NULL, *MARGINS, *INFLUENCE, ".resid_generalized", ".predict(which='linear')"]
        if offset == "None"
        else []
    )
    compare(
        f"res = sm.{name}(d.y, X, {offset}).fit(disp=0)",
        [
            *ESTIMATES,
            *DERIVATIVES,
            *TESTS,
            *PREDICTIONS,
            *INTERVALS,
            *SCORE,
            *DISTRIBUTION,
            *own,
            *plain,
        ],
    )


@pytest.mark.parametrize(
    "model",
    [
        "Poisson(d.c, X)",
        "Poisson(d.c, X, d.w / 3, d.f)",
        "NegativeBinomial(d.c, X)",
        "NegativeBinomial(d.c, X, 'nb1', exposure=d.w)",
        "NegativeBinomial(d.c, X, 'geometric')",
        "NegativeBinomialP(d.c, X, 1)",
        "NegativeBinomialP(d.c, X)",
    ],
)
def test_counts(model):
    own = [
        ".fittedvalues",
        ".resid",
        ".resid_response",
        *NULL,
        ".predict(XN, exposure=2.0, offset=0.2)",
    ]
    if "geometric" not in model:
        own += [*DISTRIBUTION, ".resid_pearson", *INTERVALS]
    if model.startswith("Poisson"):
        own += [
            ".predict_prob()",
            ".predict(XN, which='prob')",
            ".model.cdf(d.x)",
            ".model.pdf(d.x)",
            *SCORE,
            *DERIVATIVES,
        ]
    if model == "Poisson(d.c, X)":
        own += [*INFLUENCE, *MARGINS, ".get_prediction(average=True).summary_frame()"]
    if model == "NegativeBinomial(d.c, X)":
        own += [".lnalpha", ".lnalpha_std_err", *MARGINS]
    compare(f"res = sm.{model}.fit(**TIGHT)", [*ESTIMATES, *TESTS, *PREDICTIONS, *own], 2e-4)


@pytest.mark.parametrize(
    "model",
    [
        "TruncatedLFPoisson(d.pos, X)",
        "TruncatedLFNegativeBinomialP(d.pos, X)",
        "ZeroInflatedPoisson(d.zi, X)",
        "ZeroInflatedPoisson(d.zi, X, X[['const', 'z']], inflation='probit')",
        "ZeroInflatedNegativeBinomialP(d.zi, X)",
    ],
)
def test_truncated_and_inflated(model):
    own = [
        ".params",
        ".llf",
        ".aic",
        ".bic",
        ".nobs",
        ".df_resid",
        ".predict()",
        ".predict(which='prob',y_values=np.arange(1,4))",
        ".resid",
        ".df_model",
        ".model.exog_names",
    ]
    if "Inflated" in model:
        own += [
            *DISTRIBUTION,
            ".predict(XN, exog_infl=XN.iloc[:, [0, 2][: len(res.params.filter(like='infl'))]])",
        ]
    compare(f"res = sm.{model}.fit(**TIGHT)", own + [".bse"] * ("Trunc" in model), 2e-4)


@pytest.mark.parametrize("arguments", ["d.m, X", "d.g, X", "d.m.to_numpy(), X.to_numpy()"])
def test_multinomial(arguments):
    own = [
        ".J",
        ".K",
        ".model.J",
        ".model.K",
        ".pred_table()",
        ".resid_misclassified",
        ".resid_response",
        ".model.wendog",
        ".predict(which='linear')",
        ".model._ynames_map[1]",
        ".summary2().tables[1:]",
        ".model.cdf(X.to_numpy()@res.params)",
    ]
    own += [".params[1]", ".predict(XN)[1]", *MARGINS] if "numpy" not in arguments else []
    compare(f"res = sm.MNLogit({arguments}).fit(disp=0)", [*ESTIMATES, *NULL, *PREDICTIONS, *own])


@pytest.mark.parametrize(
    "model",
    [
        "OrderedModel(d.m, d[['x', 'z']])",
        "OrderedModel(d.g.astype(pd.CategoricalDtype([*'cab'], True)), X[['x']], d.w, 'logit')",
        "OrderedModel.from_formula('m ~ x + z + g', d, distr='logit')",
    ],
)
def test_ordered(model):
    own = [
        ".pred_table()",
        ".resid_prob",
        ".model.transform_threshold_params(res.params)",
        ".model.k_levels",
        ".predict(which='cum')",
        ".predict(which='linpred')",
        ".model.labels",
        ".model.cdf(0.4)",
        ".model.pdf(0.4)",
    ]
    own += (
        [".predict(new)"]
        if "formula" in model
        else [".predict(new[res.model.exog_names[: res.model.k_vars]])"]
    )
    own += NULL if "d.w" not in model else []
    compare(f"res = {model}.fit(**TIGHT)", [*ESTIMATES, *own], 2e-4)


@pytest.mark.parametrize("model", ["OLS(d.r, X)", "WLS(d.r, X, d.w)", "WLS(d.r, X, 2.0)"])
def test_least_squares(model):
    own = [
        ".rsquared",
        ".rsquared_adj",
        ".fvalue",
        ".f_pvalue",
        ".ssr",
        ".ess",
        ".centered_tss",
        ".uncentered_tss",
        ".mse_model",
        ".mse_resid",
        ".mse_total",
        ".scale",
        ".resid",
        ".wresid",
        ".resid_pearson",
        ".fittedvalues",
        ".HC0_se",
        ".HC3_se",
        ".cov_HC1",
        ".condition_number",
        ".k_constant",
        ".normalized_cov_params",
        ".get_prediction().summary_frame()",
        ".get_prediction(XN).se_obs",
        ".get_robustcov_results('HC2').bse",
        ".get_robustcov_results().pvalues",
    ]
    small = model.replace("X", "X[['const', 'z']]")
    own += [f".compare_{kind}_test(sm.{small}.fit())[:]" for kind in ("f", "lr")]
    if model.startswith("OLS"):
        names = "resid_studentized_external dffits cov_ratio dfbeta resid_press sigma2_not_obsi"
        own += [*INFLUENCE, *(f".get_influence().{name}" for name in names.split())]
    estimates = [e for e in ESTIMATES if "loglike" not in e or model.startswith("OLS")]
    compare(f"res = sm.{model}.fit()", [*estimates, *TESTS, *PREDICTIONS, *INTERVALS, *own])


GLMS = {
    "logit": "d.y, X, F.Binomial()",
    "probit": "d.y, X, F.Binomial(F.links.Probit())",
    "cloglog": "d.y, X, F.Binomial(link=F.links.cloglog())",
    "two columns": "pd.DataFrame({'s': d.s, 'f': d.t - d.s}), X, F.Binomial()",
    "poisson": "d.c, X, F.Poisson(F.links.log())",
    "exposure": "d.c, X, F.Poisson(), d.x / 9, d.w",
    "negative binomial": "d.c, X, F.NegativeBinomial(alpha=0.37)",
    "gaussian": "d.r, X",
}


@pytest.mark.parametrize("scale", ["None", "'X2'"])
@pytest.mark.parametrize("weights", ["", ", freq_weights=d.f", ", var_weights=d.w"])
@pytest.mark.parametrize("name", GLMS)
@pytest.mark.filterwarnings("ignore:This family has no scale")
def test_glm(name, weights, scale):
    own = [
        ".mu",
        ".fittedvalues",
        ".scale",
        ".deviance",
        ".null_deviance",
        ".pearson_chi2",
        ".llnull",
        ".null",
        ".resid_response",
        ".resid_pearson",
        ".resid_deviance",
        ".resid_anscombe",
        ".resid_anscombe_unscaled",
        ".bic_llf",
        ".bic_deviance",
        ".pseudo_rsquared()",
        ".pseudo_rsquared('mcf')",
        ".converged",
        ".predict(which='linear')",
        ".model.n_trials",
        ".family.variance(res.mu)",
        ".family.link(res.mu)",
        ".family.link.deriv(res.mu)",
        ".family.weights(res.mu)",
        ".get_distribution().mean()",
        ".get_prediction(XN,which='linear').summary_frame()",
    ]
    own += [".resid_working"] * (name != "two columns")
    if scale == "None":
        own += [*DERIVATIVES, ".model.score_obs(res.params)", *SCORE[:3]]
    if not weights and name not in ("two columns", "exposure"):
        own += [*INFLUENCE, ".get_hat_matrix_diag(False)"]
    if name == "two columns" and scale != "None":
        pytest.skip("statsmodels leaves the trials out of this scale; see test_differences.py")
    estimates = [e for e in ESTIMATES if "loglike" not in e or scale == "None"]
    compare(
        f"F = sm.families; res = sm.GLM({GLMS[name]}{weights}).fit(scale={scale}, tol=1e-12)",
        [*estimates, *TESTS, *PREDICTIONS, *INTERVALS, *own],
    )


@pytest.mark.parametrize("options", ["scale='dev'", "scale=2.5, use_t=True", "method='newton'"])
def test_glm_options(options):
    source = f"res = sm.GLM(d.c, X, sm.families.NegativeBinomial(alpha=2)).fit({options})"
    compare(source, [".params", ".bse", ".pvalues", "float(res.scale)"], 1e-4)


@pytest.mark.parametrize(
    "options",
    [
        "'HC0'",
        "'cluster', cov_kwds={'groups': d.cl}",
        "'cluster', cov_kwds={'groups': d.cl}, use_t=True",
        "'cluster', cov_kwds={'groups': d.cl, 'df_correction': False}, use_t=True",
        "'cluster', cov_kwds={'groups': d.cl, 'use_correction': False}",
        "'cluster', cov_kwds={'groups': np.c_[d.cl, np.arange(300) % 31]}",
        "'HAC', cov_kwds={'maxlags': 4}",
        "'hac', cov_kwds={'maxlags': 2, 'use_correction': True, 'kernel': 'uniform'}",
        "'HAC', cov_kwds={'maxlags': None}",
        "'HC0', cov_kwds={'scaling_factor': 1.7}",
    ],
)
@pytest.mark.parametrize(
    "model",
    [
        "OLS(d.r, X)",
        "WLS(d.r, X, d.w)",
        "Logit(d.y, X)",
        "GLM(d.y, X, sm.families.Binomial(sm.families.links.Probit()))",
    ],
)
def test_covariances(model, options):
    expressions = [".bse", ".pvalues", ".conf_int()", ".use_t", ".wald_test('x = 0, z = 0').pvalue"]
    if "scaling" in options and "LS" in model:
        pytest.skip("statsmodels' least squares has no scaling_factor")
    compare(f"res = sm.{model}.fit(cov_type={options})", expressions, 1e-4)


@pytest.mark.parametrize(
    "terms",
    [
        "x + g + z + h",
        "x * g + b",
        "z:x + g:h + x + k",
        "0 + g + x:h",
        "g * h * b - 1",
        "x:g + z:b + I(x>0)",
        "(x + z + h) ** 2",
        "g / x",
        "(x + z + w) ** 3 - z:w + h",
        "C(g, Treatment(\"b\")) + C(k, Treatment(1)) + C(h, Treatment(reference='v'))",
        "C(k, Treatment(30)):x + C(k, levels=[40, 10, 20, 30])",
        "C(g, Sum) + C(k, Poly) + C(h, Helmert)",
        "0 + C(k, Diff) + C(g, Sum('a'))",
        "0 + C(k, Helmert)",
        "C(g, [[1, 0], [0, 2], [-1, -1]])",
        "bs(x, df=5) + bs(z, knots=[2], degree=2)",
        "0 + bs(x, df=5, include_intercept=True)",
        "cr(x, df=4) - 1",
        "center(x) + standardize(z) + np.log( z+1e0 ) + I(-x**2) + I((x + 1)*z)",
        "Q('my z') + np.power(x, 3) + np.sqrt(gap)",
        "pd.cut(z, [0, 2, 4]) + C(w > 1)",
    ],
)
def test_terms(terms):
    compare(
        f"res = smf.ols({'r ~ ' + terms!r}, d).fit()",
        [
            ".params",
            ".bse",
            ".fittedvalues",
            ".predict(new)",
            ".wald_test_terms().summary_frame()",
            ".model.formula",
        ],
    )


@pytest.mark.parametrize(
    "call",
    [
        "smf.logit('y ~ x + g', d)",
        "sm.formula.probit('y ~ x + g', data=d, subset=d.z > 1.5)",
        "smf.poisson('c ~ x + g + gap', d, exposure=d.w)",
        "smf.negativebinomial('c ~ x + g', d, loglike_method='nb1')",
        "smf.mnlogit('m ~ x + g', d)",
        "smf.wls('np.log(z) ~ x + g', d, weights=d.w)",
        "smf.glm('s + I(t - s) ~ x + g', d, family=sm.families.Binomial())",
        "smf.glm('yes ~ x + g', d, family=sm.families.Binomial())",
        "smf.glm('b ~ x + g', d, family=sm.families.Binomial())",
        "smf.glm('c ~ x + g + gap', d, family=sm.families.Poisson(), freq_weights=d.f, offset=d.w)",
    ],
)
def test_formula_functions(call):
    options = "" if "glm" in call or "wls" in call else "**TIGHT"
    expressions = [
        ".params",
        ".bse",
        ".llf",
        ".nobs",
        ".predict()",
        ".predict(new)",
        ".predict(new.to_dict('list'))",
    ]
    compare(f"res = {call}.fit({options})", expressions, 2e-4)


def test_the_callers_variables():
    source = """
def fit():
    other, power = d.w.to_numpy(), 2
    def twice(v): return 2 * v
    return smf.ols("d.r ~ other + twice(x) + I(z ** power) + d['g'] + np.log(d.f)", d).fit()
res = fit()
"""
    compare(source, [".params", ".resid"])


@pytest.mark.parametrize("model", ["NegativeBinomialP(d.c, X)", "MNLogit(d.m, X)"])
def test_a_score_test_with_several_equations(model):
    source = f"""
res, more = sm.{model}.fit(**TIGHT), sm.{model.replace("X", "X.assign(w=d.w)")}
at = np.insert(np.asarray(res.params), 3, 0, axis=0).ravel("F")
by_hand = -more.score(at) @ np.linalg.solve(more.hessian(at), more.score(at))
"""
    is_ours = "sm.__name__ == 'quantal.api'"
    compare(source, [f"res.score_test(d.w).statistic[0] if {is_ours} else by_hand"], 1e-3)


def test_the_models_data_and_averages():
    source = """
res = smf.glm("s + f ~ x + g", d, family=sm.families.Binomial()).fit()
counts = sm.Poisson(d.c, X, exposure=d.w).fit(disp=0)
average = counts.get_prediction(XN, which="prob", y_values=np.arange(4), average=True)
"""
    expressions = [
        ".model.data.orig_endog", ".model.data.orig_exog", "._results.resid_response",
        "counts.model.data.orig_endog", "counts.model.exposure", "counts.model.k_constant",
        "average.predicted", "average.conf_int()", "average.summary_frame()",
        "counts.get_prediction(XN, average=True).predicted",
        "counts.get_prediction(XN, average=True).conf_int()",
    ]  # fmt: skip
    compare(source, expressions)


def test_other_idioms():
    source = """
res, counts = smf.ols("r ~ scale(x) + g", d).fit(), smf.mnlogit("m ~ x", d).fit(disp=0)
inflated = sm.ZeroInflatedPoisson.from_formula("zi ~ x", d, exog_infl=X).fit(**TIGHT)
"""
    expressions = [
        ".params", ".f_test('(g[T.b] = 0), (g[T.c] = 1)').pvalue", ".model.df_resid",
        ".model.wexog",
        "counts.wald_test('y2_x = y3_x').pvalue", "counts.model.df_model", "inflated.params",
        "inflated.predict(new, exog_infl=XN)", ".predict(new.assign(x=[1, np.nan, 2, 3, 4, 5]))",
        "smf.glm('yes ~ x', d, family=sm.families.Binomial()).endog_names",
        "sm.OLS(d.r, d.x).fit().predict(d.x[:4])", "sm.Logit(d.y, X.values).fit(disp=0).params",
    ]  # fmt: skip
    compare(source, expressions, 2e-4)


def test_columns_that_are_numbered():
    source = "X.columns = [0, 1, 2]; res = sm.Logit(d.y, X).fit(disp=0)"
    compare(source, [".params", ".conf_int()", ".predict(XN)"])


def test_summary_col():
    source = """
fits = [smf.ols(f, d).fit() for f in ("r ~ x", "r ~ x + z")]
rows = {"N": lambda r: f"{r.nobs:.0f}"}
res = summary_col(fits, stars=True, info_dict=rows, regressor_order=["x", "Intercept"])
"""
    compare(source, ["res.tables[0].map(str.strip)"])


@pytest.mark.parametrize(
    "arguments",
    [
        "'r ~ x', d, subset=[*d.index[::-1], *d.index[:50]]",
        "'r ~ center(x)', d, d.z > 2, weights=d.w[d.z > 2]",
        "'r ~ I(gap.fillna(0)) + x', d",
        "'r ~ C(gap.isna())', d",
        "'r ~ center(x) + bs(w, df=4) + gap', d",
        "'r ~ I(x - x.mean()) + gap', d, subset=d.b",
        "'r ~ standardize(z, center=False) + scale(x, rescale=False)', d",
    ],
)
def test_subsets_and_transforms_come_before_dropping(arguments):
    new = "d[d.gap.isna() & (d.w < 1.5)][:4]"
    wanted = [".params", ".bse", ".resid", f".predict({new}).fillna(0).sum()"]
    compare(f"res = smf.wls({arguments}).fit()", wanted[: 3 + ("+ gap" not in arguments)])


@pytest.mark.parametrize(
    "fit",
    [
        "sm.OLS(d.r, X, hasconst=False).fit()",
        "sm.OLS(d.r, X, hasconst=False).fit(cov_type='HC1')",
        "sm.OLS(d.r + 9 * d.z, d[['x', 'z', 'w']], hasconst=True).fit()",
        "sm.WLS(d.r, X, d.w).fit(cov_type='fixed scale', cov_kwds={'scale': 2})",
    ],
)
def test_a_constant_or_a_scale_that_is_given(fit):
    names = "rsquared rsquared_adj fvalue f_pvalue df_model k_constant aic scale cov_type bse"
    criteria = [f".info_criteria({name!r}, 1)" for name in ("aic", "bic", "aicc", "hqic")]
    compare(
        f"res = {fit}",
        [*(f".{name}" for name in names.split()), *criteria, ".model.loglike(np.ones(3))"],
    )


@pytest.mark.parametrize("scale", ["None", "2.0", "'X2'", "'dev'"])
def test_the_likelihood_of_a_glm_at_its_scale(scale):
    methods = "loglike score hessian score_factor hessian_factor information"
    compare(
        f"res = sm.GLM(d.c, X, sm.families.Poisson(), var_weights=d.w).fit(scale={scale})",
        [
            *(f"np.asarray(res.model.{name}(np.ones(3) / 4))" for name in methods.split()),
            ".info_criteria('qaic', 2, 1)", ".get_prediction(XN).linpred.se_mean",
            ".model.score_test(res.params.values, exog_extra=d.w.values)",
        ],
    )  # fmt: skip


@pytest.mark.parametrize(
    "model", ["sm.Probit(d.y, X)", "sm.Poisson(d.c, X)", "sm.NegativeBinomialP(d.c * 1.37, X)"]
)
def test_factors_criteria_and_normal_effects(model):
    at = "np.asarray(res.params) * 0.9"
    compare(
        f"res = {model}.fit(use_t=True, **TIGHT)",
        [
            *(f".model.{name}({at})" for name in ("score_factor", "hessian_factor", "loglike")),
            f".model.get_distribution({at}).var()", ".params", ".im_ratio",
            ".info_criteria('tic')", ".get_margeff().conf_int()",
        ],
        rtol=1e-4,
    )  # fmt: skip


@pytest.mark.filterwarnings("ignore:.* rows were left out, since a truncated count cannot be 0")
def test_what_public_scripts_need():
    compare("res = sm.TruncatedLFPoisson(d.c, X).fit(**TIGHT)", [".params", ".nobs"])
    compare("res = sm.datasets.spector.load_pandas()", [".exog"])
    compare(
        "res = sm.Poisson(d.c, X, offset=d.w / 9).fit_regularized(alpha=[0, 1, 500], disp=0)",
        [".fittedvalues", ".df_model", ".df_resid", ".aic", ".bic"],
        rtol=1e-3,
    )
