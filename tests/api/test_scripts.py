"""The analyses of statsmodels' documentation, on its own datasets, under both imports."""

import pytest

from tests.api.differential import compare

LOAD = "from statsmodels import datasets\n"
ANALYSES = {
    "binary choice": (
        """
data = datasets.spector.load()
exog = sm.add_constant(data.exog, prepend=False)
linear = sm.OLS(data.endog, exog).fit()
res, probit = sm.Logit(data.endog, exog).fit(disp=0), sm.Probit(data.endog, exog).fit()
text = str(res.get_margeff().summary()) + str(res.summary()) + str(probit.summary2())
""",
        ["linear.params[:-1]", ".params", ".pred_table()", "probit.get_margeff().margeff"],
    ),
    "multinomial": (
        """
data = datasets.anes96.load()
res = sm.MNLogit(data.endog, sm.add_constant(data.exog)).fit(method="bfgs", maxiter=2500, gtol=1e-9)
text = res.summary().as_text()
""",
        [".params", ".llf"],
    ),
    "counts": (
        """
data = datasets.randhie.load()
exog = sm.add_constant(data.exog, prepend=False)
res = sm.Poisson(data.endog, exog).fit(method="newton")
nb = sm.NegativeBinomial(data.endog, exog).fit(disp=False, maxiter=500, gtol=1e-9)
""",
        [".params", "nb.params", "nb.bse"],
    ),
    "affairs": (
        """
data = datasets.fair.load_pandas().data
data["affair"] = (data["affairs"] > 0).astype(float)
res = smf.logit("affair ~ occupation + educ + rate_marriage + age + children", data).fit()
person = data.iloc[1000]
at = dict(enumerate(person[res.model.exog_names[1:]].tolist(), 1)) | {0: 1}
""",
        [
            ".get_margeff(atexog=at).margeff",
            ".predict(data.iloc[[1000]])",
            ".model.cdf(res.fittedvalues[1000])",
        ],
    ),
    "school districts": (
        """
data = datasets.star98.load()
exog = sm.add_constant(data.exog, prepend=False)
res = sm.GLM(data.endog, exog, family=sm.families.Binomial()).fit()
text, means = str(res.summary()), exog.mean(axis=0)
""",
        [
            ".params",
            ".tvalues",
            ".predict(means.to_numpy())",
            ".predict(means)",
            ".mu",
            ".resid_deviance",
            ".model.endog_names",
        ],
    ),
    "shares by formula": (
        """
data = datasets.star98.load_pandas().data
data["SUCCESS"] = data.NABOVE / (data.NABOVE + data.NBELOW)
def double_it(x): return 2 * x
formula = "SUCCESS ~ double_it(LOWINC) + PERASIAN + PERMINTE*AVYRSEXP*AVSALK + PERSPENK*PTRATIO"
res = smf.glm(formula=formula, data=data, family=sm.families.Binomial()).fit()
""",
        [".params", ".bse", ".llf", ".deviance"],
    ),
    "aggregated rows": (
        """
data = datasets.fair.load_pandas().data
cells = data.groupby(["rate_marriage", "age"]).affairs.agg(["mean", "sum", "count"]).reset_index()
terms, family = " ~ rate_marriage + age", sm.families.Poisson()
res = smf.glm("affairs" + terms, data=data, family=family).fit()
sizes = np.asarray(cells["count"])
by_exposure = smf.glm("Q('sum')" + terms, cells, family=family, exposure=sizes).fit()
by_weights = smf.glm("mean" + terms, cells, family=family, var_weights=sizes).fit()
fits = res, by_exposure, by_weights
""",
        [
            f"[r.{name} for r in fits]"
            for name in ("params", "bse", "llf", "pearson_chi2", "null_deviance")
        ],
    ),
    "influence": (
        """
data = datasets.cpunish.load()
model = sm.GLM(data.endog, sm.add_constant(data.exog), family=sm.families.Poisson())
res = model.fit(attach_wls=True, atol=1e-10)
table = res.get_influence(observed=False).summary_frame().sort_values("cooks_d", ascending=False)
""",
        ["table[:10]", ".conf_int()"],
    ),
    "least squares": (
        """
data = datasets.longley.load_pandas()
res = sm.OLS(data.endog, sm.add_constant(data.exog)).fit()
""",
        [
            ".params",
            ".f_test(np.eye(7)[1:]).fvalue",
            ".t_test('GNPDEFL = GNP, UNEMP = 2').tvalue",
            ".get_influence().dfbetas",
        ],
    ),
}


@pytest.mark.parametrize("name", ANALYSES)
@pytest.mark.filterwarnings("ignore:.* is not a count")
def test_analysis(name):
    source, expressions = ANALYSES[name]
    compare(LOAD + source, expressions, 2e-4)
