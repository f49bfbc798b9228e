"""Simulated groups, and their likelihood by brute force from textbook formulas."""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import logsumexp

import quantal as qt
from tests.panels import panels

CUTS = np.array([-0.8, 0.2, 1.1])
LATENT = {
    "logit": stats.logistic, "probit": stats.norm, "cloglog": stats.gumbel_l,
    "ologit": stats.logistic, "oprobit": stats.norm,
}  # fmt: skip
NAMES = [*LATENT, "poisson", "nb2", "nb1"]
ORDERED = {"ologit": qt.OrderedLogit, "oprobit": qt.OrderedProbit}
FORMULA = "y ~ x + t + (1 | school)"


def schools(name, sizes=None, sd=0.8, seed=0):
    """Shuffled rows. `t` is a trait of the school."""
    rng = np.random.default_rng([seed, NAMES.index(name)])
    sizes = [1, 1, 150, *rng.integers(2, 12, 50)] if sizes is None else sizes
    school = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    x, t = rng.normal(size=len(school)).round(4), rng.integers(2, size=len(sizes))[school]
    eta = 0.5 * x - 0.4 * t + sd * rng.normal(size=len(sizes))[school]
    if name in LATENT:
        noisy = eta - LATENT[name].rvs(size=len(eta), random_state=rng)
        y = np.searchsorted(CUTS, noisy) if name in ORDERED else 1 * (noisy > 0)
    else:
        y = panels.MODELS[name][2](rng, eta, 1)
    return pd.DataFrame({"y": y, "x": x, "t": t, "school": school})


def model(name, frame, formula=FORMULA, **options):
    if name in ORDERED:
        return ORDERED[name].from_formula(formula, frame, **options)
    return panels.model(name, formula, frame, **options)


def chances(name, params, frame, y, b):
    """The probability of y, for each row and each intercept b."""
    slopes, rest = (params[:2], params[2:-1]) if name in ORDERED else (params[1:3], params[3:-1])
    eta = (frame[["x", "t"]].to_numpy() @ slopes + (name not in ORDERED) * params[0])[:, None] + b
    y = np.broadcast_to(y, len(frame))[:, None]
    if name in ORDERED:
        cuts = np.r_[-np.inf, rest, np.inf]
        return LATENT[name].cdf(cuts[y + 1] - eta) - LATENT[name].cdf(cuts[y] - eta)
    if name in LATENT:
        return np.where(y, LATENT[name].cdf(eta), LATENT[name].sf(eta))
    if name == "poisson":
        return stats.poisson.pmf(y, np.exp(eta))
    size = (np.exp(eta) if name == "nb1" else 1) / rest[0]
    return stats.nbinom.pmf(y, size, size / (size + np.exp(eta)))


Z = np.linspace(-8, 8, 481)
WEIGHTS = stats.norm.pdf(Z) * (Z[1] - Z[0])


def by_school(name, params, frame):
    """Each school's log-likelihood at each intercept."""
    with np.errstate(divide="ignore"):
        logs = np.log(chances(name, params, frame, frame.y.to_numpy(), params[-1] * Z))
    totals = np.zeros((frame.school.max() + 1, len(Z)))
    np.add.at(totals, frame.school.to_numpy(), logs)
    return totals


def loglikes(name, params, frame):
    return logsumexp(by_school(name, params, frame), b=WEIGHTS, axis=1)


def jacobian(function, at, step=1e-5):
    at = np.asarray(at, dtype=float)
    moves = step * np.eye(len(at))
    return np.transpose([(function(at + d) - function(at - d)) / (2 * step) for d in moves])
