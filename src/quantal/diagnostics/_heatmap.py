"""The heat-map check of Esarey and Pierce (2012)."""

from typing import Any

import numpy as np

from quantal._errors import DataError, whole_number
from quantal._results.hypotheses import HypothesisTest
from quantal._results.results import Results
from quantal._typing import Array
from quantal.diagnostics._binary import Tally, binary_fit

_MAX_BINS = 200
# A point is out of line if its one-sided p-value is at most this; a fifth are, by chance.
_OUT_OF_LINE = 0.1


def _smoother(tally: Tally, span: float) -> Array:
    """The matrix of a local linear fit with tricube weights, over `span` of the trials."""
    gaps = tally.p - tally.p[:, None]
    order = np.argsort(np.abs(gaps), axis=1)
    covered = np.cumsum(tally.trials[order], axis=1) >= span * tally.trials.sum() * (1 - 1e-12)
    furthest = np.take_along_axis(order, np.maximum(covered.argmax(axis=1), 2)[:, None], axis=1)
    scaled = gaps / np.abs(np.take_along_axis(gaps, furthest, axis=1)) / 1.001
    weights = tally.trials * np.maximum(1 - np.abs(scaled) ** 3, 0) ** 3
    weights /= weights.sum(axis=1, keepdims=True)
    centre = (weights * scaled).sum(axis=1, keepdims=True)
    variance = (weights * (scaled - centre) ** 2).sum(axis=1, keepdims=True)
    return np.asarray(weights * (1 - centre * (scaled - centre) / variance))


def heatmap_fit(
    res: Results, span: float = 0.5, nrep: int = 999, seed: Any = None
) -> HypothesisTest:
    """Compare the smoothed frequency of events with the predicted probability, point by point.

    Outcomes are simulated from the fitted probabilities and smoothed in the same way. The statistic
    is the share of the data whose one-sided p-value is at most 0.1; chance gives a fifth. The model
    is not refitted to the simulations, so the test is conservative.

    Parameters
    ----------
    res : results
        A binary fit, without sampling weights.
    span : float
        The share of the data in each local fit.
    nrep : int
        The number of simulations.
    seed : int or numpy.random.Generator, optional

    Returns
    -------
    HypothesisTest
        Also has ``points``: ``n``, ``predicted``, ``smoothed`` and ``pvalue``, in up to 200 bins.
    """
    import pandas as pd

    tally = Tally.of(binary_fit(res, "heatmap_fit", likelihood=True)).binned(_MAX_BINS)
    if not 0 < span <= 1:
        raise ValueError(f"span must be above 0 and at most 1; got {span!r}.")
    if len(tally.p) < 4:
        raise DataError("heatmap_fit needs four or more distinct probabilities; use calibration.")
    sizes = np.maximum(tally.trials.round(), 1).astype(np.int64)
    shape = whole_number("nrep", nrep, 19), len(sizes)
    simulated = np.random.default_rng(seed).binomial(sizes, tally.p, shape) / sizes
    smoothed = np.vstack([tally.events / tally.trials, simulated]) @ _smoother(tally, span).T
    # Each curve, the observed one included, is ranked among all of them.
    tails = np.empty_like(smoothed)
    for j, (values, ranked) in enumerate(zip(smoothed.T, np.sort(smoothed.T), strict=True)):
        at_most, below = np.searchsorted(ranked, values, "right"), np.searchsorted(ranked, values)
        tails[:, j] = np.minimum(at_most, nrep + 1 - below) / (nrep + 1)
    shares = (tails <= _OUT_OF_LINE) @ tally.trials / tally.trials.sum()
    columns = {"n": tally.trials, "predicted": tally.p, "smoothed": smoothed[0].clip(0, 1)}
    words = "observed frequencies follow the fitted probabilities", "they stray from them"
    return HypothesisTest(
        "Esarey-Pierce heat-map check", *words, shares[0], None, np.mean(shares >= shares[0]),
        "The statistic is the share of the data that is out of line; chance gives 0.2.",
        points=pd.DataFrame({**columns, "pvalue": tails[0]}),
    )  # fmt: skip
