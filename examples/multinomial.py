"""Democrat, Independent or Republican?"""

import numpy as np

import quantal as qt
from quantal import diagnostics

voters = qt.datasets.load_anes96()
voters["party"] = np.array(["Democrat", "Independent", "Republican"])[
    np.digitize(voters.PID, [2, 5])
]

res = qt.MNLogit.from_formula("party ~ selfLR + age + income", voters, base="Independent").fit()
print(res.summary())
print(res.wald_test_terms())
print(res.avg_predictions({"selfLR": [2, 6]}))
print(diagnostics.classification_table(res))
print(diagnostics.hausman_mcfadden(res, omit="Republican"))
