"""Untidy choices, and each model's likelihood as a textbook writes it."""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy.special import logsumexp, ndtri
from scipy.stats import qmc, triang

import quantal as qt

MODES = ["air", "bus", "car", "rail", "walk"]
NESTS = {"shared": ["bus", "rail"], "own": ["car", "walk"]}
SHAPES = {"cost": "-lognormal", "time": "normal", "wait": "triangular", "seats": "uniform"}
LABELS = {"groups": "trip", "alternatives": "mode"}
FORMULA = "chosen ~ cost + time + wait + seats | 0"
COLUMNS = ["cost", "time", "wait", "seats"]
N_DRAWS = 21


def trips(n_people=150, seed=0, spread=1.0):
    """Sets of two to five, panels of one to eight, and rows in no order."""
    rng = np.random.default_rng(seed)
    person = np.repeat(np.arange(n_people), rng.integers(1, 9, n_people))
    shape = len(person), len(MODES)
    x = rng.normal(size=(*shape, 4))
    beta = [-1, -0.6, 0.4, 0.5] + spread * rng.normal(size=(n_people, 4)) * [0.4, 0.9, 0.8, 0.8]
    utility = np.einsum("gjk,gk->gj", x, beta[person]) + rng.gumbel(size=shape)
    utility += spread * 2 * rng.normal(size=(shape[0], 3))[:, [0, 1, 2, 1, 2]]
    present = rng.permuted(np.arange(5) < rng.integers(2, 6, (shape[0], 1)), axis=1)
    best = np.where(present, utility, -np.inf).argmax(axis=1)
    frame = pd.DataFrame(x.reshape(-1, 4), columns=COLUMNS).assign(
        person=np.repeat(person, 5), trip=np.repeat(np.arange(shape[0]), 5), mode=MODES * shape[0],
        chosen=(best[:, None] == np.arange(5)).ravel(), toll=rng.normal(size=present.size) / 4,
        income=np.repeat(rng.normal(size=n_people)[person], 5),
        weight=np.repeat(rng.integers(1, 4, n_people)[person], 5),
    )  # fmt: skip
    frame["top_two"] = frame["chosen"] | (rng.random(len(frame)) < 0.3)
    return frame[present.ravel()].sample(frac=1, random_state=seed)


OPTIONS = {
    "conditional": (qt.ConditionalLogit, {}),
    "matched": (qt.ConditionalLogit, {}),
    "nested": (qt.NestedLogit, {"nests": NESTS}),
    "mixed": (qt.MixedLogit, {"random": SHAPES, "draws": "halton"}),
    "correlated": (
        qt.MixedLogit,
        {
            "random": dict.fromkeys(["time", "wait"], "normal"),
            "correlated": True,
            "draws": "halton",
        },
    ),
    "sobol": (qt.MixedLogit, {"random": {"time": "normal"}}),
}


def make(name, data, formula=FORMULA, **options):
    cls, own = OPTIONS[name]
    if cls is qt.MixedLogit:
        own = {"panel": "person", "n_draws": N_DRAWS, **own}
    formula = formula.replace("chosen", "top_two") if name == "matched" else formula
    return cls.from_formula(formula, data, **(LABELS | own | options))


def _coefficients(name, params, number):
    """A person's coefficients, with a row for each draw."""
    points = qmc.Halton(4, scramble=False).fast_forward(100 + number * N_DRAWS).random(N_DRAWS)
    beta = np.tile(params[:4], (N_DRAWS, 1))
    if name == "correlated":
        beta[:, 1:3] += ndtri(points[:, :2]) @ [[params[4], params[5]], [0, params[6]]]
        return beta
    draws = np.c_[ndtri(points[:, :2]), triang(0.5, -1, 2).ppf(points[:, 2]), 2 * points[:, 3] - 1]
    beta += draws * params[4:]
    beta[:, 0] = -np.exp(beta[:, 0])
    return beta


def loglike(name, data, params):
    """With ``toll`` as the offset, and ``weight`` as frequencies."""
    total = 0.0
    x, toll, chosen, two, mode, weight = (
        data[c].to_numpy() for c in (COLUMNS, "toll", "chosen", "top_two", "mode", "weight")
    )
    trip, person = data["trip"].to_numpy(), data["person"].to_numpy()
    for number, who in enumerate(pd.unique(person)):
        is_mixed = name in ("mixed", "correlated")
        beta = _coefficients(name, params, number) if is_mixed else params[None, :4]
        logs = np.zeros(len(beta))
        for rows in (np.flatnonzero(trip == t) for t in set(trip[person == who])):
            v = beta @ x[rows].T + toll[rows]
            if name == "nested":
                lambdas = {m: params[4 + i] for i, nest in enumerate(NESTS.values()) for m in nest}
                own = np.array([lambdas.get(m, 1) for m in mode[rows]])
                e = np.exp(v[0] / own)
                totals = (own[:, None] == own) @ e
                share = e * totals ** (own - 1)
                logs += np.log(share[chosen[rows]] / share.sum())
            else:
                events = (two if name == "matched" else chosen)[rows]
                subsets = combinations(range(len(rows)), events.sum())
                logs += v[:, events].sum(axis=1) - np.log(
                    sum(np.exp(v[:, s].sum(axis=1)) for s in subsets)
                )
        total += weight[rows[0]] * (logsumexp(logs) - np.log(len(beta)))
    return total


def differences(function, at, step=1e-5):
    """Central differences, along the last axis."""
    at = np.asarray(at, dtype=float)
    moves = step * np.eye(len(at))
    return np.stack([(function(at + m) - function(at - m)) / (2 * step) for m in moves], axis=-1)
