"""Simulated data for the benchmarks: C-ordered float64, with columns correlated at 0.5."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import quantal as qt

ZERO_COLUMNS = 5


def design(n_rows: int, n_columns: int, rng: np.random.Generator) -> np.ndarray:
    """An intercept and standard normal columns, built in place."""
    x = rng.standard_normal((n_rows, n_columns))
    x += rng.standard_normal((n_rows, 1))
    x *= np.sqrt(0.5)
    x[:, 0] = 1
    return x


class Data(NamedTuple):
    y: np.ndarray
    x: np.ndarray
    z: np.ndarray | None = None  # the design of a zero part


def simulate(kind: str, n_rows: int, n_columns: int, seed: int = 0, shape: str = "") -> Data:
    """Draw from one kind of model. Each linear predictor has a standard deviation near 0.7.

    A logit may have a `shape`: "rare" events, a "strong" signal, or "skewed" columns.
    """
    rng = np.random.default_rng(seed)
    x = design(n_rows, n_columns, rng)
    if shape == "skewed":
        x[:, 1:] = (np.exp(x[:, 1:]) - np.exp(0.5)) / np.sqrt(np.e * (np.e - 1))

    def predictor(columns: np.ndarray, intercept: float) -> np.ndarray:
        slopes = rng.standard_normal(columns.shape[1] - 1)
        slopes *= 0.7 / np.sqrt(0.5 * (slopes @ slopes + slopes.sum() ** 2))
        return columns @ np.r_[intercept, slopes]

    if kind == "multinomial":
        utilities = np.array([predictor(x, 0) + rng.gumbel(size=n_rows) for _ in range(5)])
        return Data(utilities.argmax(axis=0).astype(float), x)
    if kind == "ordered":
        latent = predictor(x, 0) + rng.logistic(size=n_rows)
        return Data(np.digitize(latent, [-1.5, -0.5, 0.5, 1.5]).astype(float), x[:, 1:].copy())
    if kind in ("logit", "probit"):
        noise = rng.logistic(size=n_rows) if kind == "logit" else rng.standard_normal(n_rows)
        eta = predictor(x, -6.5 if shape == "rare" else -0.5) * (5 if shape == "strong" else 1)
        if shape == "skewed":
            x[:, 1:] = (x[:, 1:] + np.geomspace(1, 100, n_columns - 1)) * rng.lognormal(
                2, 2, n_columns - 1
            )
        return Data((noise < eta).astype(float), x)
    mean = np.exp(predictor(x, 0.5))
    y = rng.poisson(mean * rng.gamma(2, 0.5, n_rows) if "nb" in kind else mean).astype(float)
    if kind.startswith("truncated"):
        return Data(y[y > 0], x[y > 0])
    if not kind.startswith("zero"):
        return Data(y, x)
    z = x[:, :ZERO_COLUMNS].copy()
    return Data(y * (rng.logistic(size=n_rows) > predictor(z, -1)), x, z)


def simulate_sparse(n_rows: int, n_slopes: int, per_row: int = 30) -> Data:
    """A logit on an intercept and scattered normal entries. One slope in fifty is not 0."""
    from scipy import sparse

    rng, count = np.random.default_rng(0), n_rows * per_row
    places = (
        rng.integers(0, n_slopes, count, np.int32),
        np.arange(0, count + 1, per_row, dtype=np.int32),
    )
    x = sparse.csr_array((rng.standard_normal(count), *places), (n_rows, n_slopes))
    x.sum_duplicates()
    slopes = 2 * rng.standard_normal(n_slopes) * (rng.random(n_slopes) < 0.02)
    return Data((rng.logistic(size=n_rows) < x @ slopes).astype(float), qt.add_constant(x))


# Each model, with the kind of data that it is timed on.
MODELS: dict[str, tuple[str, Callable[..., Any]]] = {
    "Logit": ("logit", qt.Logit),
    "Probit": ("probit", qt.Probit),
    "CLogLog": ("logit", qt.CLogLog),
    "FirthLogit": ("logit", qt.FirthLogit),
    "OLS": ("logit", qt.OLS),
    "Poisson": ("poisson", qt.Poisson),
    "NB2": ("nb", qt.NegativeBinomial),
    "NB1": ("nb", lambda y, x: qt.NegativeBinomial(y, x, "nb1")),
    "geometric": ("nb", lambda y, x: qt.NegativeBinomial(y, x, "geometric")),
    "TruncatedPoisson": ("truncated", qt.TruncatedPoisson),
    "TruncatedNB": ("truncated nb", qt.TruncatedNegativeBinomial),
    "ZeroInflatedPoisson": ("zero", qt.ZeroInflatedPoisson),
    "ZeroInflatedNB": ("zero nb", qt.ZeroInflatedNegativeBinomialP),
    "HurdlePoisson": ("zero", qt.HurdlePoisson),
    "HurdleNB": ("zero nb", qt.HurdleNegativeBinomial),
    "MNLogit": ("multinomial", qt.MNLogit),
    "OrderedLogit": ("ordered", qt.OrderedLogit),
    "OrderedProbit": ("ordered", qt.OrderedProbit),
    "GeneralizedOrderedLogit": (
        "ordered",
        lambda y, x: qt.GeneralizedOrderedLogit(y, x, free=[0, 1]),
    ),
}


def fit(name: str, data: Data, **options: Any) -> Any:
    """The whole job: from arrays to standard errors."""
    res = MODELS[name][1](*(part for part in data if part is not None)).fit(**options)
    assert res.converged
    assert np.isfinite(res.bse).all()
    return res
