"""Seeded mixed models, as Quantal and glmmTMB each write them."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

import quantal as qt

TRIALS = 6


def _positive(draw):
    y = draw()
    for _ in range(50):
        y = np.where(y > 0, y, draw())
    return np.maximum(y, 1)


def _nb(rng, eta):
    return rng.poisson(np.exp(eta) * rng.gamma(2, 0.5, len(eta)))


def _share(rng, eta, precision):
    return rng.beta(precision * expit(eta), precision * expit(-eta)).clip(1e-6, 1 - 1e-6)


def _levels(latent):
    return np.digitize(latent, [-1, 0.3, 1.4])


class Kind(NamedTuple):
    model: type
    draw: object
    family: str | None  # in glmmTMB
    options: dict = {}  # noqa: RUF012
    zero_part: str = ""


KINDS = {
    "logit": Kind(qt.Logit, lambda r, e: r.binomial(1, expit(e)), "binomial()"),
    "probit": Kind(qt.Probit, lambda r, e: r.binomial(1, ndtr(e * 0.6)), "binomial('probit')"),
    "cloglog": Kind(qt.CLogLog, lambda r, e: r.binomial(1, expit(e)), "binomial('cloglog')"),
    "trials": Kind(
        qt.Logit, lambda r, e: r.binomial(TRIALS, expit(e)), "binomial()", {"trials": "m"}
    ),
    "poisson": Kind(qt.Poisson, lambda r, e: r.poisson(np.exp(e)), "poisson()"),
    "nb2": Kind(qt.NegativeBinomial, _nb, "nbinom2()"),
    "nb1": Kind(qt.NegativeBinomial, _nb, "nbinom1()", {"loglike_method": "nb1"}),
    "gamma": Kind(qt.Gamma, lambda r, e: r.gamma(2, np.exp(e) / 2), "Gamma('log')"),
    "tweedie": Kind(
        qt.Tweedie,
        lambda r, e: r.gamma(r.poisson(2 * np.exp(e / 2)), np.exp(e / 2) / 2),
        "tweedie()",
    ),
    "beta": Kind(qt.Beta, lambda r, e: _share(r, e, 8), "beta_family()"),
    "beta-binomial": Kind(
        qt.BetaBinomial,
        lambda r, e: r.binomial(TRIALS, _share(r, e, 5)),
        "betabinomial()",
        {"trials": "m"},
    ),
    "zip": Kind(
        qt.ZeroInflatedPoisson,
        lambda r, e: r.poisson(np.exp(e + 1)) * (r.rand(len(e)) > 0.25),
        "poisson()",
        zero_part="1",
    ),
    "zinb": Kind(
        qt.ZeroInflatedNegativeBinomialP,
        lambda r, e: _nb(r, e + 1) * (r.rand(len(e)) > 0.25),
        "nbinom2()",
        zero_part="1",
    ),
    "truncated": Kind(
        qt.TruncatedPoisson,
        lambda r, e: _positive(lambda: r.poisson(np.exp(e))),
        "truncated_poisson()",
    ),
    "hurdle": Kind(
        qt.HurdleNegativeBinomial,
        lambda r, e: _positive(lambda: _nb(r, e + 1)) * (r.rand(len(e)) > 0.3),
        "truncated_nbinom2()",
        zero_part="z",
    ),
    "ordered-logit": Kind(qt.OrderedLogit, lambda r, e: _levels(r.logistic(e)), None),
    "ordered-probit": Kind(qt.OrderedProbit, lambda r, e: _levels(r.normal(e)), None),
}
STRUCTURES = {
    "slope": "(1 + x | a)",
    "independent": "(1 + x || a)",
    "two slopes": "(1 + x + z | a)",
    "crossed": "(1 | a) + (1 | b)",
    "nested": "(1 | a/c)",
    "crossed slopes": "(1 + x | a) + (1 + z | b)",
    "three": "(1 | a/c) + (0 + z | b)",
}


class Problem(NamedTuple):
    kind: Kind
    formula: str
    frame: pd.DataFrame

    def model(self, **options):
        zero_part = f" | {self.kind.zero_part}" * bool(self.kind.zero_part)
        options = self.kind.options | options
        return self.kind.model.from_formula(self.formula + zero_part, self.frame, **options)

    def on(self, frame):
        return self._replace(frame=frame)


def simulate(kind, structure, seed=0, n_groups=25, size=16, spreads=(0.7, 0.5, 0.4, 0.5, 0.5)):
    """`spreads` are those of a's intercept and two slopes, of b's effects, and of a:c's."""
    # This generator's stream is frozen, so stored references go on holding.
    rng, n = np.random.RandomState(seed), n_groups * size
    a, b, c = (rng.randint(count, size=n) for count in (n_groups, n_groups // 2 + 2, 3))
    x, z = rng.normal(size=(2, n))
    u, w = rng.normal(size=(3, n_groups)), rng.normal(size=(2, n_groups // 2 + 2))
    u[1] = 0.4 * u[0] + 0.9 * u[1]
    terms, eta = (
        STRUCTURES.get(structure, structure),
        0.3 + 0.4 * x - 0.3 * z + spreads[0] * u[0, a],
    )
    eta += ("x" in terms) * spreads[1] * u[1, a] * x + ("z | a" in terms) * spreads[2] * u[2, a] * z
    eta += (
        ("| b" in terms)
        * spreads[3]
        * (("(0" not in terms) * w[0, b] + ("z | b" in terms) * w[1, b] * z)
    )
    eta += ("/c" in terms) * spreads[4] * rng.normal(size=(n_groups, 3))[a, c]
    frame = pd.DataFrame({"y": KINDS[kind].draw(rng, eta), "x": x, "z": z, "m": TRIALS})
    labels = {
        name: [f"{name}{code}" for code in line]
        for name, line in zip("abc", (a, b, c), strict=True)
    }
    return Problem(KINDS[kind], f"y ~ x + z + {terms}", frame.assign(**labels))


def small_problem(seed):
    """Few groups and small spreads, so that many maxima lie on an edge."""
    rng = np.random.RandomState(10_000 + seed)
    kinds = [name for name, kind in KINDS.items() if kind.family]
    kind, structure = (
        kinds[seed % len(kinds)],
        list(STRUCTURES)[seed // len(kinds) % len(STRUCTURES)],
    )
    spreads = rng.choice([0, 0.2, 0.5, 0.9], 5)
    return simulate(
        kind, structure, seed, rng.choice([6, 10, 20, 30]), rng.choice([6, 10, 20]), spreads
    )


N_SMALL = 420
