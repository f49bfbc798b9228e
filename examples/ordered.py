"""Where do voters place themselves, from liberal to conservative?"""

import numpy as np

import quantal as qt
from quantal import diagnostics

voters = qt.datasets.load_anes96()
levels = ["liberal", "moderate", "conservative"]
voters["views"] = np.array(levels)[np.sign(voters.selfLR - 4) + 1]
formula = "views ~ age + educ + income"

res = qt.OrderedLogit.from_formula(formula, voters, levels=levels).fit()
print(res.summary())
print(diagnostics.brant(res))

relaxed = qt.GeneralizedOrderedLogit.from_formula(
    formula, voters, levels=levels, free=["educ"]
).fit()
print(diagnostics.lr_test(res, relaxed))
print(relaxed.avg_slopes("educ"))
