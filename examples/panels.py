"""A short panel of workers, in which what is not observed goes with what is."""

import numpy as np
import pandas as pd

import quantal as qt

rng, n_people, n_years = np.random.default_rng(0), 4000, 6
panel = pd.DataFrame(np.indices((n_people, n_years)).reshape(2, -1).T, columns=["person", "year"])
ambition = rng.normal(size=n_people)[panel.person]
panel["training"] = ambition + rng.normal(size=len(panel))
panel["promoted"] = 0.5 * panel.training + ambition + rng.logistic(size=len(panel)) > 0

absorbed = qt.Logit.from_formula("promoted ~ training | person + year", panel).fit(
    cov_type="cluster", cov_kwds={"groups": "person"}
)
print(absorbed.summary())
print(absorbed.avg_slopes())

formula = "promoted ~ training + C(year)"
# A random intercept may not go with the predictors, so each person's mean takes up that part.
panel["usual"] = panel.groupby("person").training.transform("mean")
mixed = qt.Logit.from_formula(formula + " + usual + (1 | person)", panel).fit()
print(mixed.summary())
print(mixed.icc)
print(mixed.avg_slopes("training"))

fits = {
    "pooled": qt.Logit.from_formula(formula, panel).fit(),
    "absorbed": absorbed,
    "absorbed, corrected": absorbed.bias_corrected(),
    "conditional": qt.ConditionalLogit.from_formula(formula, panel, groups="person").fit(),
    "random intercept": mixed,
}
print("The true slope is 0.5.")
for name, res in fits.items():
    print(f"{name:>20}: {res.params['training']:.3f} ({res.bse['training']:.3f})")
