"""Do people who pay more of the bill see a doctor less often?"""

import quantal as qt
from quantal import diagnostics

visits = qt.datasets.load_randhie()
formula = "mdvis ~ lncoins + idp + disea + physlm"
poisson = qt.Poisson.from_formula(formula, visits).fit()
print(diagnostics.overdispersion(poisson))

negbin = qt.NegativeBinomial.from_formula(formula, visits).fit()
print(diagnostics.zero_inflation(negbin))

hurdle = qt.HurdleNegativeBinomial.from_formula(formula, visits).fit()
print(diagnostics.vuong(hurdle, negbin, "bic"))
print(
    qt.summary_col([poisson, negbin, hurdle], model_names=["Poisson", "NB", "hurdle"], stars=True)
)
# From free care to paying 25% of the bill.
print(hurdle.avg_comparisons({"lncoins": (0, 3.258)}, comparison="ratio"))
