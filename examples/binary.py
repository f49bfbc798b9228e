"""Who meant to vote for Dole in 1996?"""

import quantal as qt
from quantal import diagnostics

voters = qt.datasets.load_anes96()
res = qt.Logit.from_formula("vote ~ selfLR + age + I(age**2) + educ + income", voters).fit()
print(res.summary())
print(res.exp_params(method="profile"))
print(res.avg_slopes())

print(diagnostics.hosmer_lemeshow(res))
print(diagnostics.roc(res))
print(diagnostics.cross_validate(res, folds=10, seed=0))
print(diagnostics.stepwise(res, "bic"))
