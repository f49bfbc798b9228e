"""From a wide table of commutes to a toll on cars; and the red bus and the blue bus."""

import numpy as np
import pandas as pd

import quantal as qt

# Simulated commuters, who differ in how much they like buses of any colour.
rng, n, modes = np.random.default_rng(0), 3000, ["car", "red", "blue"]
cost, minutes = rng.uniform(1, 5, (n, 3)), rng.uniform(15, 45, (n, 3))
liking = rng.normal(-0.5, 4, (n, 1)) * [0, 1, 1]
utility = liking - cost - 0.1 * minutes + rng.gumbel(size=(n, 3))
wide = pd.DataFrame({"trip": range(n), "took": np.array(modes)[utility.argmax(axis=1)]})
wide[[f"cost.{mode}" for mode in modes]] = cost
wide[[f"minutes.{mode}" for mode in modes]] = minutes

trips = pd.wide_to_long(wide, ["cost", "minutes"], "trip", "mode", ".", r"\w+").reset_index()
trips["bus"] = 1.0 * (trips["mode"] != "car")
given = {"formula": "took ~ cost + minutes + bus | 0", "data": trips}
given |= {"groups": "trip", "alternatives": "mode"}
fits = {
    "conditional": qt.ConditionalLogit.from_formula(**given).fit(),
    "nested": qt.NestedLogit.from_formula(**given, nests={"bus": ["red", "blue"]}).fit(),
    "mixed": qt.MixedLogit.from_formula(**given, random={"bus": "normal"}, n_draws=200).fit(),
}
nested = fits["nested"]
print(nested.summary())
print(nested.wtp("cost"))
print(nested.elasticities("cost"))

toll = trips.assign(cost=trips["cost"] + (trips["mode"] == "car"))
print(nested.shares(toll))
loss = (nested.logsum(toll)["estimate"] - nested.logsum()["estimate"]) / nested.params["cost"]
print(f"A toll of 1 costs a commuter {loss.mean():.2f} on average.")

# With all else equal, a second colour of bus should draw its riders from the first.
street = pd.DataFrame({"trip": 0, "mode": modes, "cost": 3, "minutes": 30, "bus": [0, 1, 1]})
for name, res in fits.items():
    one, two = (res.predict(street[:size]).iloc[0] for size in (2, 3))
    print(f"{name}: a blue bus takes the car's share from {one:.2f} to {two:.2f}")
