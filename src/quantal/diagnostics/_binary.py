"""How well a binary model's probabilities fit, and how well they discriminate."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from quantal._design.rows import Rows
from quantal._errors import DataError, whole_number
from quantal._inference.distributions import chi2_pvalue, wilson_interval
from quantal._inference.fit import Fit
from quantal._inference.statistics import by_row
from quantal._inference.units import Units
from quantal._results.hypotheses import HypothesisTest
from quantal._results.results import Results
from quantal._typing import Array, Data
from quantal.diagnostics._applies import fit_of
from quantal.diagnostics._new_outcomes import with_outcomes

_BINARY = "a binary model: Logit, Probit, CLogLog or FirthLogit"


def binary_fit(res: Results, function: str, **needs: bool) -> Fit:
    """The record of a binary fit."""
    return fit_of(res, function, _BINARY, lambda s: s.family.kind == "binary", **needs)


def _label(re: str | None) -> str:
    return f' (re="{re}": averaged over the random intercept)' if re else ""


class Tally(NamedTuple):
    """Groups of trials, by rising probability: their mean probability, events and number."""

    p: Array
    events: Array
    trials: Array

    @classmethod
    def of(cls, fit: Fit, rows: Rows | None = None) -> "Tally":
        """A group for each distinct probability, in these rows or else the fit's."""
        family, unit = fit.spec.family, fit.spec.weight_unit
        if rows is None:
            rows = fit.spec.data("").rows
        else:
            unit = Units().count(rows)[1] or 1
        weights = rows.weights_or_ones() / unit
        p, group = np.unique(
            by_row(fit, rows, lambda _, eta: family.means(eta)), return_inverse=True
        )
        trials = np.bincount(group, weights if rows.trials is None else weights * rows.trials)
        used = trials > 0
        return cls(p[used], np.bincount(group, weights * rows.outcome())[used], trials[used])

    def binned(self, n_bins: int) -> "Tally":
        """Merged at the quantiles of the probability, so that ties stay together."""
        starts = quantile_starts(self.trials, n_bins)
        expected, events, trials = (
            np.add.reduceat(v, starts) for v in (self.p * self.trials, *self[1:])
        )
        return Tally(expected / trials, events, trials)


def quantile_starts(weights: Array, n_bins: int) -> Array:
    """Where each bin starts among sorted distinct values with these weights; as R's quantiles."""
    below = np.cumsum(weights)
    last = np.floor(max(below[-1] - 1, 0) * np.arange(1, n_bins) / n_bins + 1e-9)
    starts = np.unique(np.r_[0, np.searchsorted(below, last, side="right") + 1])
    return np.asarray(starts[starts < len(weights)])


def _calibration_frame(tally: Tally, alpha: float) -> Any:
    import pandas as pd

    share = tally.events / tally.trials
    low, high = wilson_interval(share, tally.trials, alpha).T
    columns = {"n": tally.trials, "predicted": tally.p, "observed": share}
    return pd.DataFrame({**columns, "conf_low": low, "conf_high": high})


def calibration(
    res: Results, bins: int = 10, alpha: float = 0.05, *, newdata: Data = None, **arguments: Data
) -> Any:
    """Observed against predicted frequency, in bins of about equal size.

    On the rows of the fit this flatters the model. With sampling weights the intervals are too
    narrow. Here, and in the other checks of predictions, a random intercept is averaged over.

    Parameters
    ----------
    res : results
        A binary fit.
    bins : int
        Rows with equal probabilities stay together, so there may be fewer.
    alpha : float
        One minus the coverage of the Wilson intervals for the observed frequencies.
    newdata, **arguments
        Other rows with their outcomes, as in `validate`.

    Returns
    -------
    pandas.DataFrame
        ``n``, ``predicted``, ``observed``, ``conf_low`` and ``conf_high``.
    """
    if newdata is None and arguments:
        raise ValueError(f"calibration takes {next(iter(arguments))} only together with newdata.")
    fit = binary_fit(res, "calibration", needs_rows=newdata is None)
    if newdata is None:
        tally = Tally.of(fit)
    else:
        fit = fit.spec.effects.for_predictions(fit, None)
        tally = Tally.of(fit, with_outcomes(fit, newdata, arguments)[0].rows)
    return _calibration_frame(tally.binned(whole_number("bins", bins, 1)), alpha)


def hosmer_lemeshow(res: Results, groups: int = 10) -> HypothesisTest:
    """The Hosmer-Lemeshow test that the fitted probabilities are calibrated.

    The result can change with `groups`, the test is blind to misfit that averages out within them,
    and at millions of rows it rejects for errors too small to matter.

    Parameters
    ----------
    res : results
        A binary fit, without sampling weights.
    groups : int
        The number of groups of about equal size. Ties stay together, so there may be fewer.

    Returns
    -------
    HypothesisTest
        Also has ``table``, as `calibration` gives it.
    """
    fit = binary_fit(res, "hosmer_lemeshow", likelihood=True)
    tally = Tally.of(fit).binned(whole_number("groups", groups, 3))
    if len(tally.p) < 3:
        raise DataError("hosmer_lemeshow needs at least three groups of distinct probabilities.")
    expected = tally.p * tally.trials
    gaps, variances = (tally.events - expected) ** 2, expected * (1 - tally.p)
    statistic, df = (
        float((gaps[gaps > 0] / np.maximum(variances[gaps > 0], 1e-300)).sum()),
        len(gaps) - 2,
    )
    words = "the fitted probabilities are calibrated", "they are not calibrated"
    table = _calibration_frame(tally, 0.05)
    return HypothesisTest(
        "Hosmer-Lemeshow test", *words, statistic, df, chi2_pvalue(statistic, df), table=table
    )


@dataclass(frozen=True)
class Roc:
    """A ROC curve.

    Attributes
    ----------
    fpr, tpr : ndarray
        The false and true positive rates, when a probability of `thresholds` or more is positive.
    thresholds : ndarray
        Infinity, and then each distinct probability, falling.
    auc : float
        The chance that an event has a higher probability than a non-event; a tie counts as half.
    re : str or None
        With a random intercept, ``"marginal"``: the probabilities are averaged over it.
    """

    fpr: Array
    tpr: Array
    thresholds: Array
    auc: float
    re: str | None = None

    def __repr__(self) -> str:
        return f"ROC curve with {len(self.fpr):,} points; AUC = {self.auc:.4f}{_label(self.re)}"


def roc(res: Results) -> Roc:
    """The ROC curve and the area under it, on the rows of the fit.

    It measures ranking, not calibration, and flatters a model with many parameters.

    Parameters
    ----------
    res : results
        A binary fit.

    Returns
    -------
    Roc
    """
    tally = Tally.of(fit := binary_fit(res, "roc"))
    hits, alarms = (
        np.r_[0, np.cumsum(v[::-1])] for v in (tally.events, tally.trials - tally.events)
    )
    tpr, fpr = hits / hits[-1], alarms / alarms[-1]
    return Roc(
        fpr,
        tpr,
        np.r_[np.inf, tally.p[::-1]],
        float((np.diff(fpr) * (tpr[1:] + tpr[:-1])).sum() / 2),
        fit.spec.effects.default_re,
    )


class Brier(NamedTuple):
    """Squared errors of the probabilities. ``float()`` of it is the mean.

    Attributes
    ----------
    mean, sum : float
        Over all trials.
    """

    mean: float
    sum: float

    def __float__(self) -> float:
        return self.mean


def brier(res: Results) -> Brier:
    """The Brier score on the rows of the fit; `cross_validate` gives it out of sample.

    Parameters
    ----------
    res : results
        A binary fit.

    Returns
    -------
    Brier
    """
    p, events, trials = Tally.of(binary_fit(res, "brier"))
    squares = float((events * (1 - p) ** 2 + (trials - events) * p**2).sum())
    return Brier(squares / float(trials.sum()), squares)


@dataclass(frozen=True)
class Classification:
    """Observed against predicted classes.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each observed class, and a column for each predicted one.
    accuracy : float
        The share that is classified correctly.
    recall : pandas.Series
        That share within each class: for a binary model, the specificity and the sensitivity.
    re : str or None
        As in `Roc`.
    """

    table: Any
    accuracy: float
    recall: Any
    re: str | None = None

    def __repr__(self) -> str:
        return f"{self.table}\naccuracy = {self.accuracy:.4f}{_label(self.re)}"


def classification_table(res: Results, threshold: float | None = None) -> Classification:
    """Count right and wrong classifications on the rows of the fit.

    With a rare outcome, always predicting the common one is accurate and useless.

    Parameters
    ----------
    res : results
        A binary, ordered or multinomial fit.
    threshold : float, optional
        For a binary fit, the probability from which an event is predicted. By default the most
        likely class is.

    Returns
    -------
    Classification
    """
    import pandas as pd

    takes, kinds = "a binary, ordered or multinomial model", ("binary", "ordered", "nominal")
    fit = fit_of(res, "classification_table", takes, lambda spec: spec.family.kind in kinds)
    family, levels = fit.spec.family, list(fit.spec.outcome.levels or (0, 1))
    if threshold is not None and not (family.kind == "binary" and 0 <= threshold <= 1):
        raise ValueError("threshold must lie between 0 and 1, and is for binary models only.")
    if family.kind == "binary":
        p, events, trials = Tally.of(fit)
        guess = p >= (0.5 if threshold is None else threshold)
        counts = np.array([np.bincount(guess, v, 2) for v in (trials - events, events)])
    else:
        rows, n = fit.spec.data("").rows, len(levels)
        cells = by_row(fit, rows, lambda b, eta: n * b.outcome() + family.means(eta).argmax(axis=1))
        counts = (
            np.bincount(cells.astype(int), rows.weights(), n * n).reshape(n, n)
            / fit.spec.weight_unit
        )
    table = pd.DataFrame(
        counts, pd.Index(levels, name="observed"), pd.Index(levels, name="predicted")
    )
    recall = pd.Series(counts.diagonal() / counts.sum(axis=1), levels)
    return Classification(
        table, float(counts.trace() / counts.sum()), recall, fit.spec.effects.default_re
    )
