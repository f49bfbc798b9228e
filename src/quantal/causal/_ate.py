"""The average treatment effect: reading the call, and reporting."""

import math
import sys
from collections import ChainMap
from dataclasses import replace
from typing import Any

import numpy as np

from quantal._design.call import FormulaCall
from quantal._design.checks import check_table
from quantal._design.matrix import Matrix
from quantal._engine.layout import Layout
from quantal._errors import DataError, one_of, warn
from quantal._families.gaussian import Gaussian
from quantal._formulas.parsing import parse
from quantal._inference.bounds import PROBABILITY, UNBOUNDED
from quantal._inference.distributions import ratio, two_sided_pvalue
from quantal._inference.resampling import bootstrap_weights, refit
from quantal._models.binary import Logit
from quantal._results.bootstrap import replicate
from quantal._tables.frame import Frame
from quantal._typing import Array, Data
from quantal.causal._estimators import Study

_NAMES = {"aipw": "doubly robust", "hajek": "Hajek", "ipw": "inverse probability weighting"}
_NEAR_CERTAIN = 0.01
_EXTREME_WEIGHT = 20


class TreatmentEffect:
    """An estimate of the average treatment effect.

    Attributes
    ----------
    estimate, std_error, pvalue : float
    method : str
    propensity : results
        The fit of the propensity model.
    """

    def __init__(self, study: Study, propensity: Any, estimate: float, std_error: float) -> None:
        self._study, self.method, self.propensity = study, study.method, propensity
        self.estimate, self.std_error = estimate, std_error
        self.pvalue = float(two_sided_pvalue(ratio(np.array(estimate), np.array(std_error)), None))

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Wald's interval.

        Parameters
        ----------
        alpha : float
            One minus the coverage.

        Returns
        -------
        ndarray of shape (2,)
        """
        is_binary = np.isin(self._study.outcome, (0, 1)).all()
        bounds = PROBABILITY.of_difference() if is_binary else UNBOUNDED
        return bounds.interval(np.array(self.estimate), np.array(self.std_error), alpha, None)

    def balance(self) -> Any:
        """Each column's mean in the two arms, before and after weighting.

        Returns
        -------
        pandas.DataFrame
            ``control``, ``treated`` and their standardised mean difference ``smd``, each with
            ``_before`` and ``_after``. Both use the pooled standard deviation before weighting.
        """
        import pandas as pd

        rows, chances = self._study.rows, self._study.chances()
        before = [rows.reweighted(rows.outcome() == arm).weights() for arm in (0, 1)]
        after = [
            weights / np.maximum(chance, 1e-300)
            for weights, chance in zip(before, chances, strict=True)
        ]
        table = {}
        for j, name in enumerate(self._study.propensity.spec.recipe.designs[0].names):
            if np.ptp(x := rows.designs[0].column(j)) == 0:
                continue
            means = [np.average(x, weights=weights) for weights in (*before, *after)]
            variances = [
                np.average((x - mean) ** 2, weights=w)
                for mean, w in zip(means, before, strict=False)
            ]
            gaps = ratio(
                np.array([means[1] - means[0], means[3] - means[2]]), np.sqrt(np.mean(variances))
            )
            table[name] = [*means[:2], gaps[0], *means[2:], gaps[1]]
        columns = [
            f"{what}_{when}"
            for when in ("before", "after")
            for what in ("control", "treated", "smd")
        ]
        return pd.DataFrame(list(table.values()), list(table), columns)

    def __repr__(self) -> str:
        low, high = self.conf_int()
        return (
            f"Average treatment effect ({_NAMES[self.method]}): {self.estimate:.6g}\nstd_error = "
            f"{self.std_error:.4g}, 95% interval [{low:.4g}, {high:.4g}], p-value = "
            f"{self.pvalue:.4g}"
        )


def _warn_of_weights(study: Study) -> None:
    rows, chances, size = study.rows, study.chances(), study.propensity.spec.total_weight
    if (share := rows.total(chances.min(axis=0) < _NEAR_CERTAIN) / size) > 0.01:
        warn(
            f"Poor overlap: {share:.1%} of the rows have a propensity below {_NEAR_CERTAIN} or "
            f"above {1 - _NEAR_CERTAIN}, so the effect rests on extrapolation. Restrict the "
            "population."
        )
    treated, weights = rows.outcome(), rows.weights()
    own = np.where(treated == 1, chances[1], chances[0])
    typical = np.where(treated == 1, rows.total(treated), rows.total(1 - treated)) / size
    relative = (typical / np.maximum(own, 1e-300))[slice(None) if weights is None else weights != 0]
    if relative.max() > _EXTREME_WEIGHT:
        warn(
            f"Extreme weights: one row counts {relative.max():.0f} times as much as is usual in "
            "its arm, so the estimate and its standard error are unstable. Look at balance(), "
            "and consider a simpler propensity model or a narrower population."
        )


def ate(
    data: Data,
    outcome: str,
    treatment: str,
    method: str = "aipw",
    outcome_model: str | None = None,
    *,
    event: Any = None,
    se: str = "sandwich",
    freq_weights: Data = None,
    prob_weights: Data = None,
    nrep: int = 1000,
    seed: Any = None,
    progress: bool | None = None,
) -> TreatmentEffect:
    """Estimate the average effect of a binary treatment, with propensity scores from a logit.

    The estimate is causal only if the covariates hold every confounder, which no data can show.
    Rows with a missing value in any column that is used are dropped.

    Parameters
    ----------
    data : frame or dict
    outcome : str
        A numeric column.
    treatment : str
        The propensity formula, such as ``"treated ~ age + sex"``.
    method : {"aipw", "hajek", "ipw"}
        Doubly robust; weights that are normalised within each arm; or plain inverse probability
        weights, which are noisy and depend on the outcome's origin.
    outcome_model : str, optional
        For ``"aipw"``, the right side of a linear model that is fitted in each arm; by default that
        of `treatment`.
    event : label, optional
        Which of the treatment's two values is the treated one; by default the second in order.
    se : {"sandwich", "bootstrap"}
        Both allow for the propensity and outcome models being estimated.
    freq_weights, prob_weights : str or array_like, optional
    nrep, seed, progress
        For the bootstrap.

    Returns
    -------
    TreatmentEffect

    Warns
    -----
    UserWarning
        Of poor overlap, and of extreme weights.
    """
    method, se = one_of("method", method, _NAMES), one_of("se", se, ("sandwich", "bootstrap"))
    if outcome_model is not None and method != "aipw":
        raise ValueError('outcome_model is used only by method="aipw".')
    frame, caller = Frame(data), sys._getframe(1)
    formula = (
        treatment if outcome_model is None else f"{treatment} | {outcome_model.split('~')[-1]}"
    )
    covariates = [name for name in frame.names if name != outcome]
    parsed = parse(formula, covariates, ChainMap(caller.f_locals, caller.f_globals))
    if outcome in parsed.variables or len(parsed.parts) != 1 + (outcome_model is not None):
        raise ValueError("The formulas must have one part each, and must not use the outcome.")
    if any(parsed.offsets):
        raise ValueError("The formulas of a treatment effect take no offset().")
    if any(expression.is_smooth for expression in parsed.expressions.values()):
        raise ValueError(
            "The formulas of a treatment effect take no smooth terms; use cr() or bs()."
        )
    per_row = {"outcome": outcome, "freq_weights": freq_weights, "prob_weights": prob_weights}
    prepared = FormulaCall.read(formula, parsed, frame, per_row).prepare([True])
    weights, last = dict(prepared.per_row), prepared.designs[-1]
    for table in (response := weights.pop("outcome"), *prepared.designs):
        check_table(table, prepared.rows)
    y = response.vector().astype(float)

    propensity = Logit(prepared.endog, prepared.designs[0], event=event, **weights).fit()  # type: ignore[arg-type]
    fit, task = propensity._fit, propensity._fit.spec.task()
    if not Matrix.of(task.rows.excerpt.outcome()).scan().whole[0]:
        raise DataError("The treatment must be 0 or 1, not a fraction.")
    if not propensity.converged:
        raise DataError(
            "The covariates predict the treatment perfectly in some rows: there is no overlap."
        )
    regression = replace(
        task, rows=replace(task.rows.excerpt, designs=(last.matrix,), y=y),
        names=[list(last.names or ())], layout=Layout.single(Gaussian(), last.matrix.width),
    )  # fmt: skip
    study = Study(fit, y, method, regression if method == "aipw" else None)
    effect, influence, regressions = study.solve()
    if math.isnan(effect):
        raise DataError(
            "The effect is not estimable: one arm lacks some level or combination of the outcome "
            "model's columns that the other arm has, so its outcome there cannot be predicted. "
            "Merge those levels, or leave those rows or columns out."
        )
    for notice in {n for result in regressions for n in result.notices} - set(fit.estimate.notices):
        warn(f"In the outcome model of one arm: {notice.message}", notice.category or UserWarning)
    _warn_of_weights(study)

    rows = study.rows
    std_error = math.sqrt(
        rows.total(influence**2 * (1 if rows.prob_weights is None else rows.prob_weights))
    )
    if se == "bootstrap":

        def compute(counts: Array) -> Array | None:
            again = refit(fit, counts)
            found = math.nan if again is None else replace(study, propensity=again).solve()[0]
            return None if math.isnan(found) else np.array([found])

        draws = bootstrap_weights(rows.freq_weights, len(rows), None, np.random.default_rng(seed))
        std_error = float(replicate(np.array([effect]), compute, draws, nrep, progress).std(ddof=1))
    return TreatmentEffect(study, propensity, effect, std_error)
