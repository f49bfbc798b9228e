"""Weighting estimators of the average treatment effect, and their influence functions."""

from dataclasses import dataclass, replace

import numpy as np

from quantal._design.rows import Rows
from quantal._engine.products import least_squares_sweep
from quantal._inference.estimability import undetermined_equations
from quantal._inference.fit import Fit
from quantal._solver.estimate import Estimate
from quantal._solver.fit import estimate
from quantal._solver.task import Settings, Task
from quantal._typing import Array


@dataclass(frozen=True)
class Study:
    """A fitted propensity model, the outcome, and for AIPW the least squares of the outcome."""

    propensity: Fit
    outcome: Array
    method: str
    regression: Task | None

    @property
    def rows(self) -> Rows:
        """The propensity model's rows, whose weights apply throughout."""
        return self.propensity.spec.data("ate").rows

    def chances(self) -> Array:
        """Each row's probability of control and of treatment."""
        eta = self.propensity.bind(self.rows).equations(self.propensity.estimate.theta)
        return np.array([self.propensity.spec.family.means(sign * eta) for sign in (-1, 1)])

    def _response(self, rows: Rows, result: Estimate, slopes: Array) -> Array:
        """X' V sum(slope x): how a total with these slopes follows each row's residual."""
        engine, layout = self.propensity.engine, result.layout
        total = least_squares_sweep(engine, rows, 0, layout.bases[0], slopes, gram=False).score
        return np.asarray(
            engine.bind(rows, layout).equations(result.inverse_information @ total)[0]
        )

    def solve(self) -> tuple[float, Array, list[Estimate]]:
        """The effect; each row's influence on it, before its weight; and the arms' regressions.

        The influence is that of the stacked estimating equations, so it allows for the propensity
        and the outcome models being estimated.
        """
        rows, y, engine = self.rows, self.outcome, self.propensity.engine
        treated, chances, size = rows.outcome(), self.chances(), self.propensity.spec.total_weight
        effect, influence, by_propensity, regressions = 0.0, np.zeros(len(y)), np.zeros(len(y)), []
        for arm, sign in ((0, -1), (1, 1)):
            weight = np.divide(
                treated == arm, chances[arm], out=np.zeros(len(y)), where=treated == arm
            )
            fitted: Array | float = 0.0
            if self.method == "hajek":
                weight *= size / rows.total(weight)
                fitted = float(rows.total(weight * y)) / size
            elif self.regression is not None:
                everyone = replace(self.regression.rows.excerpt, freq_weights=rows.freq_weights)
                task = replace(self.regression, rows=everyone.reweighted(treated == arm))
                regressions.append(result := estimate(task, Settings(engine)))
                fitted = engine.bind(everyone, result.layout).equations(result.theta)[0]
                if (unknown := undetermined_equations(engine, result.layout, everyone)) is not None:
                    fitted = np.where(unknown[0], np.nan, fitted)
                influence += (
                    sign
                    * (treated == arm)
                    * (y - fitted)
                    * self._response(everyone, result, 1 - weight)
                )
            terms = fitted + weight * (y - fitted)
            mean = float(rows.total(terms)) / size
            effect, influence = effect + sign * mean, influence + sign * (terms - mean)
            by_propensity -= weight * (y - fitted) * chances[1 - arm]
        influence += (treated - chances[1]) * self._response(
            rows, self.propensity.estimate, by_propensity
        )
        return effect, influence / size, regressions
