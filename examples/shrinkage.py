"""A cross-validated lasso path, and a prior where maximum likelihood has no estimate"""

from importlib.util import find_spec

import quantal as qt

voters = qt.datasets.load_anes96()
formula = "vote ~ selfLR + ClinLR + DoleLR + age + TVnews + logpopul + C(educ) + C(income)"
path = qt.Logit.from_formula(formula, voters).fit_path(n_lambdas=40, min_ratio=0.005, cv=5, seed=0)
print(path.summary_frame().iloc[::5])
print(path.at(path.lambda_1se).summary())

# Nobody with the least schooling is an independent, so the outcome is separated.
model = qt.Logit.from_formula("I(PID == 3) ~ age + C(educ, Treatment(3))", voters)
res = model.fit(prior=qt.priors.Cauchy(2.5))
print(res.summary())
print(res.avg_slopes("age"))

if find_spec("matplotlib"):
    qt.plots.path(path).figure.savefig("path.png")
    print("The path is drawn in path.png.")
