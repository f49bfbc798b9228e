"""The effect of a course that keener students choose. The data are simulated; the effect is 2."""

import numpy as np

import quantal as qt

rng = np.random.default_rng(0)
grade, year = rng.normal(size=5000), rng.choice(["first", "second", "third"], 5000)
course = rng.logistic(size=5000) < 0.7 * grade - 0.5 * (year == "first")
score = 60 + 5 * grade + 2 * course + rng.normal(0, 4, 5000)
students = {"grade": grade, "year": year, "course": course, "score": score}

print(f"Raw difference: {score[course].mean() - score[~course].mean():.2f}")
for method in ("ipw", "hajek", "aipw"):
    effect = qt.causal.ate(students, "score", "course ~ grade + year", method)
    print(effect)
print(effect.balance().round(3))
