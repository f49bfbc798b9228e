"""Measures of how well a fit predicts some rows, and each one's variance over such samples."""

import math
from typing import NamedTuple

import numpy as np

from quantal._design.rows import Rows
from quantal._inference.fit import Fit
from quantal._inference.statistics import by_row
from quantal._tables.levels import level_totals
from quantal._typing import Array
from quantal.diagnostics._cross_validation import row_scores

MEASURES = "auc", "brier", "log_loss", "calibration_intercept", "calibration_slope"
_MAX_STEPS, _LEAST_STEP = 50, 1e-10
# A probability is held this far from 0 and 1 where its logit is taken.
_EDGE = 2.0**-53


class Scored(NamedTuple):
    """An entry for each row; or for a binary outcome, one for its events and one for the rest.

    An entry stands for `counts` observations, each of which has the sampling weight `weights`.
    """

    kind: str
    rows: Array
    counts: Array
    weights: Array
    y: Array
    mean: Array
    squares: Array
    losses: Array

    @classmethod
    def of(cls, fit: Fit, rows: Rows, weights: Array, counts: Array) -> "Scored":
        """With a sampling weight and a count for each row."""
        family, y = fit.spec.family, rows.outcome().astype(float)
        size = np.ones(len(y)) if rows.trials is None else rows.trials.astype(float)
        mean = by_row(fit, rows, lambda _, eta: family.means(eta))
        if family.kind in ("binary", "successes") or family.n_outcomes == 2:
            both = np.r_[counts * y, counts * (size - y)]
            is_event, at = np.divmod(used := np.flatnonzero(both * np.tile(weights, 2)), len(y))
            y, p = 1.0 - is_event, (mean if mean.ndim == 1 else mean[:, 1])[at]
            losses = np.where(y, -np.log(p), -np.log1p(-p))
            return cls("binary", at, both[used], weights[at], y, p, (y - p) ** 2, losses)
        at = np.flatnonzero(counts * weights)
        # Averaged over random effects, or with Pearson's scale, a row has only a mean.
        if fit.spec.effects.default_re or fit.spec.has_pearson_scale:
            truth = y if mean.ndim == 1 else y[:, None] == np.arange(family.n_outcomes)
            squares = np.square(truth - mean).reshape(len(y), -1).sum(axis=1)
            losses = y * math.nan if mean.ndim == 1 else -np.log((truth * mean).sum(axis=1))
        else:
            _, losses, squares, _ = by_row(fit, rows, lambda b, eta: row_scores(family, b, eta)).T
        return cls(family.kind, at, *(v[at] for v in (counts, weights, y, mean, squares, losses)))


class Measure(NamedTuple):
    """A value, and what one observation of each entry adds to its error."""

    value: float
    influence: Array | float = math.nan


def _average(values: Array, scored: Scored) -> Measure:
    total = (mass := scored.counts * scored.weights).sum()
    value = float((mass * values).sum() / total)
    return Measure(value, scored.weights * (values - value) / total)


def _auc(scored: Scored) -> Measure:
    """From each observation's place among those of the other class (DeLong et al. 1988)."""
    if scored.kind != "binary":
        return Measure(math.nan)
    levels, group = np.unique(scored.mean, return_inverse=True)
    is_event, mass = scored.y == 1, scored.counts * scored.weights
    events, others = (np.bincount(group, mass * own, len(levels)) for own in (is_event, ~is_event))
    beats = (np.cumsum(others) - others / 2) / others.sum()
    beaten = 1 - (np.cumsum(events) - events / 2) / events.sum()
    value = float((events * beats).sum() / events.sum())
    places = np.where(is_event, beats[group], beaten[group])
    totals = np.where(is_event, events.sum(), others.sum())
    return Measure(value, scored.weights * (places - value) / totals)


def _recalibration(scored: Scored, has_slope: bool) -> Measure:
    """The last coefficient of a canonical regression of the outcome on its predicted link."""
    from scipy.special import expit, logit

    if scored.mean.ndim > 1:
        return Measure(math.nan)
    is_share, is_linear = scored.kind in ("binary", "proportion"), scored.kind == "continuous"
    if is_share:
        link = logit(scored.mean.clip(_EDGE, 1 - _EDGE))
    else:
        link = scored.mean if is_linear else np.log(scored.mean)
    if has_slope and not np.ptp(link):
        return Measure(math.nan)
    mass, ones = scored.counts * scored.weights, np.ones(len(link))
    x = np.array([ones, link - link.mean()] if has_slope else [ones])
    change = np.zeros(len(x))
    for _ in range(_MAX_STEPS):
        eta = link + np.einsum("j,ji->i", change, x)
        mean = expit(eta) if is_share else eta if is_linear else np.exp(eta)
        variance = mean * expit(-eta) if is_share else ones if is_linear else mean
        scores, information = x * (scored.y - mean), np.einsum("ji,ki->jk", x * mass * variance, x)
        if not np.linalg.det(information) > 0:
            break
        inverse = np.linalg.inv(information)
        step = inverse @ np.einsum("ji,i->j", scores, mass)
        # The curvature holds for a move of about 1 in the typical row.
        move = math.sqrt(step @ information @ step / information[0, 0])
        change += step if is_linear else step / max(move, 1)
        if move <= _LEAST_STEP * (np.abs(scored.y).max() if is_linear else 1):
            influence = scored.weights * np.einsum("j,ji->i", inverse[-1], scores)
            return Measure(change[-1] + has_slope, influence)
    return Measure(math.nan)


def measure(scored: Scored) -> list[Measure]:
    """Each of `MEASURES`; NaN for one that does not apply, or has no finite value."""
    averages = (_average(values, scored) for values in (scored.squares, scored.losses))
    return [_auc(scored), *averages, _recalibration(scored, False), _recalibration(scored, True)]


def std_errors(measures: list[Measure], scored: Scored, clusters: Array | None) -> Array:
    """If observations are independent, or else the `clusters` of rows."""
    lines = np.array([m.influence + np.zeros(len(scored.y)) for m in measures])
    if clusters is not None:
        codes = np.unique(clusters[scored.rows], return_inverse=True)[1]
        n = codes.max() + 1
        totals = np.array([level_totals(codes, n, line * scored.counts) for line in lines])
        return np.asarray(np.sqrt(np.square(totals).sum(axis=1) * n / (n - 1)))
    n = np.full(lines.shape, scored.counts.sum())
    # The area is a mean within each class.
    n[0] = np.where(scored.y == 1, events := (scored.counts * scored.y).sum(), n[0] - events)
    return np.asarray(np.sqrt((scored.counts * np.square(lines) * n / (n - 1)).sum(axis=1)))
