"""Simulated panels of awkward shapes, and the models that can absorb their factors."""

import numpy as np
import pandas as pd
from scipy import stats

import quantal as qt

# The class, its options, and how to draw an outcome from a linear predictor.
MODELS = {
    "logit": (qt.Logit, {}, lambda rng, eta, n: rng.binomial(n, stats.logistic.cdf(eta))),
    "probit": (qt.Probit, {}, lambda rng, eta, n: rng.binomial(n, stats.norm.cdf(eta / 2))),
    "cloglog": (qt.CLogLog, {}, lambda rng, eta, n: rng.binomial(n, stats.gumbel_l.cdf(eta / 2))),
    "poisson": (qt.Poisson, {}, lambda rng, eta, n: rng.poisson(np.exp(eta))),
    "nb2": (
        qt.NegativeBinomial,
        {},
        lambda rng, eta, n: rng.poisson(np.exp(eta + 1) * rng.gamma(1, 1, len(eta))),
    ),
    "nb1": (
        qt.NegativeBinomial,
        {"loglike_method": "nb1"},
        lambda rng, eta, n: rng.poisson(rng.gamma(np.exp(eta + 1) / 2, 2)),
    ),
    "ols": (qt.OLS, {}, lambda rng, eta, n: eta + rng.normal(size=len(eta))),
}
BINARY = ("logit", "probit", "cloglog")
SHAPES = ("one", "unbalanced", "nested", "disconnected", "chain", "three")


def factors(shape, n, rng):
    firm = (30 * rng.random(n) ** 2).astype(int)
    year = rng.integers(6, size=n)
    return {
        "one": {"firm": firm},
        "unbalanced": {"firm": firm, "year": year},
        "nested": {"firm": firm, "year": year, "sector": firm // 7},
        "disconnected": {"firm": firm, "year": year + 6 * (firm % 3)},
        "chain": {"firm": firm, "year": firm // 2 + year % 3},
        "three": {"firm": firm, "year": year, "sector": rng.integers(4, size=n)},
    }[shape]


def panel(name, shape="unbalanced", n=900, seed=0, trials=False):
    """A frame, and the names of its factors."""
    rng = np.random.default_rng([seed, SHAPES.index(shape), list(MODELS).index(name)])
    codes = factors(shape, n, rng)
    effect = sum(0.4 * rng.normal(size=line.max() + 1)[line] for line in codes.values())
    frame = pd.DataFrame(
        {
            "x": rng.normal(size=n) + effect,
            "z": rng.uniform(1, 3, n),
            "g": rng.choice(["a", "b", "c"], n),
            "shift": 0.2 * rng.normal(size=n),
            "copies": rng.integers(0, 4, n),
            "sampling": rng.uniform(0.5, 2, n),
            "size": rng.integers(1, 5, n) if trials else 1,
            "cluster": rng.integers(25, size=n),
            **codes,
        }
    )
    eta = 0.5 * frame.x - 0.4 * np.log(frame.z) + 0.3 * (frame.g == "b") + effect
    frame["y"] = MODELS[name][2](rng, eta.to_numpy(), frame["size"].to_numpy())
    frame["firm"] = "f" + frame.firm.astype(str)
    return frame, list(codes)


def model(name, formula, frame, **options):
    cls, fixed, _ = MODELS[name]
    return cls.from_formula(formula, frame, **fixed, **options)
