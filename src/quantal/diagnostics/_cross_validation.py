"""Cross-validation."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from quantal._design.rows import Rows
from quantal._engine.reference import Block, block_rows
from quantal._errors import ConvergenceWarning, DataError, warn
from quantal._families.family import Family
from quantal._inference.fit import Fit
from quantal._inference.folds import read_folds, unit_counts
from quantal._inference.resampling import refit
from quantal._progress import Progress
from quantal._results.results import Results
from quantal._typing import Array, Data
from quantal.diagnostics._applies import fit_of

# Up to this many rows, leave-one-out refits for each. Above it, only the most influential are.
_EXACT_ROWS = 2000
_MOST_INFLUENTIAL = 20


@dataclass(frozen=True)
class CrossValidation:
    """Scores on held-out rows, per observation or trial; NaN for one that does not apply.

    Attributes
    ----------
    log_loss : float
        Minus the log-likelihood.
    brier : float
        The squared error of the probability; summed over categories, if there are more than two.
        For counts and `OLS`, that of the mean.
    accuracy : float
        The share whose most likely class is the one observed.
    n_folds, n_failed : int
        The rows of a fold whose fit has no estimate are not scored.
    """

    log_loss: float
    brier: float
    accuracy: float
    n_folds: int
    n_failed: int


def row_scores(family: Family, rows: Rows, eta: Array) -> Array:
    """For each row: its number of trials, and their total log loss, squared error and hits."""
    y, mean, nothing = rows.outcome(), family.means(eta), np.full(len(rows), math.nan)
    size = np.ones(len(y)) if rows.trials is None else rows.trials.astype(float)
    if family.kind == "successes":
        loss = -family.loglike(y, eta, size).value
    else:
        loss = (
            nothing if family.estimates_scale else -size * family.loglike(y / size, eta, None).value
        )
    if family.n_outcomes > 1:
        squares = (((y[:, None] == np.arange(family.n_outcomes)) - mean) ** 2).sum(axis=1)
        return np.column_stack(
            [size, loss, squares / (2 if family.n_outcomes == 2 else 1), mean.argmax(axis=1) == y]
        )
    if family.kind in ("binary", "successes"):
        squares = y * (1 - mean) ** 2 + (size - y) * mean**2
        return np.column_stack([size, loss, squares, np.where(mean >= 0.5, y, size - y)])
    return np.column_stack([size, loss, (y - mean) ** 2, nothing])


def _held_out(fit: Fit, training: Array, held: Array) -> Array | None:
    """Total scores of the `held` repeats of each row, under a fit to the `training` ones."""
    if (trained := refit(fit, training)) is None:
        return None
    rows = replace(fit.spec.data("").rows, freq_weights=held).take(np.flatnonzero(held))
    blocks = (block for _, block in rows.blocks(4 * block_rows(fit.estimate.layout)))
    family, theta = fit.spec.family, trained.estimate.theta
    return np.asarray(
        sum(b.total(row_scores(family, b, trained.bind(b).equations(theta))) for b in blocks)
    )


def _one_step(fit: Fit) -> tuple[Array, Array]:
    """Each row's scores after a Newton step to the fit without it, and that step's size."""
    rows, estimate = fit.spec.data("").rows, fit.estimate
    scores, sizes = np.empty((len(rows), 4)), np.empty(len(rows))
    for place, part in rows.blocks(block_rows(estimate.layout)):
        block = Block(part, estimate.layout, estimate.theta)
        jet, weights = block.loglike(), 1.0 if part.prob_weights is None else part.prob_weights
        gradients = (block.gradients(jet).T * weights).T
        steps = gradients @ estimate.inverse_information
        if len(block.x) == 1:
            spread = ((block.x[0] @ estimate.inverse_information) * block.x[0]).sum(axis=1)
            steps /= (1 - weights * spread * jet.curvature(0, 0))[:, None]
        moves = [
            (x * steps[:, at]).sum(axis=1) for x, at in zip(block.x, block.params, strict=True)
        ]
        scores[place] = row_scores(fit.spec.family, part, block.eta - moves)
        sizes[place] = np.abs(moves).max(axis=0)
    return scores, sizes


def _leave_one_out(fit: Fit, counts: Array) -> Iterator[Array | None]:
    rows, exact = fit.spec.data("").rows, np.flatnonzero(counts)
    if len(exact) > _EXACT_ROWS:
        scores, sizes = _one_step(fit)
        # A step that moves its own row by d is in error by about d squared.
        sizes = np.where(counts > 0, np.nan_to_num(sizes, nan=np.inf), 0)
        exact = np.argpartition(sizes, -_MOST_INFLUENTIAL)[-_MOST_INFLUENTIAL:]
        exact = exact[sizes[exact] > 0.01]
        scores[exact] = 0
        yield rows.total(scores)
    for row in exact:
        held = 1.0 * (np.arange(len(counts)) == row)
        one = _held_out(fit, counts - held, held)
        yield None if one is None else counts[row] * one


def cross_validate(
    res: Results,
    folds: Data = 5,
    *,
    groups: Data = None,
    seed: Any = None,
    progress: bool | None = None,
) -> CrossValidation:
    """Score a model's predictions on rows that it was not fitted to.

    The folds share the fit's design, so knots and centres are not learned again. Choices that were
    made by looking at all the rows, such as by `stepwise`, still flatter the scores.

    Parameters
    ----------
    res : results
        Any fit. Repeats from frequency weights are split among the folds.
    folds : int, "loo", array_like or splitter
        The number of folds, leave-one-out, or anything that ``fit_path`` takes as ``cv``. Above
        2,000 rows, leave-one-out takes one Newton step for each row, and refits only for the 20
        most influential.
    groups : str or array_like, optional
        Clusters, which are held out whole.
    seed : int or numpy.random.Generator, optional
    progress : bool, optional
        Show progress on standard error; by default, for long runs at a terminal or notebook.

    Returns
    -------
    CrossValidation
    """
    fit = fit_of(res, "cross_validate")
    counts, is_loo = unit_counts(fit.spec), isinstance(folds, str) and folds.lower() == "loo"
    if groups is None and isinstance(folds, int | str) and (counts % 1).any():
        raise DataError("cross_validate splits repeats among folds, so freq_weights must be whole.")
    n_folds, each = read_folds(fit.spec, None if is_loo else folds, groups, seed, "folds")
    parts = (_held_out(fit, *fold) for fold in each)
    totals, n_failed = np.zeros(4), 0
    with Progress(progress) as line, np.errstate(all="ignore"):
        for done, part in enumerate(
            _leave_one_out(fit, counts) if is_loo and groups is None else parts, 1
        ):
            line.update(f"Cross-validation: {done:,} fits")
            totals, n_failed = totals + (0 if part is None else part), n_failed + (part is None)
    if not totals[0]:
        raise DataError("No fold has an estimate; check the fit for separation.")
    if n_failed:
        warn(
            f"{n_failed:,} folds had no estimate, and their rows were not scored.",
            ConvergenceWarning,
        )
    log_loss, brier, accuracy = (totals[1:] / totals[0]).tolist()
    return CrossValidation(log_loss, brier, accuracy, n_folds, n_failed)
