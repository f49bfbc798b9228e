"""Rao's score test: of further columns, or of parameters that were estimated under constraints."""

from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from quantal._design.matrix import Matrix
from quantal._design.rows import Rows
from quantal._engine.cholesky import factorize
from quantal._engine.reference import Block
from quantal._engine.requests import SweepRequest
from quantal._inference.fit import Fit
from quantal._typing import Array


class NullScore:
    """The score and information at `natural`, where any `extra` columns have coefficients of 0.

    Those columns join the main design. `is_new` marks their parameters.
    """

    def __init__(self, fit: Fit, natural: Array, extra: Array | None, is_observed: bool) -> None:
        spec, rows = fit.spec, fit.spec.data("score_test").rows
        main = spec.recipe.main
        width = rows.designs[main].width
        if extra is not None:
            designs = list(rows.designs)
            designs[main] = Matrix([*designs[main].gathered().blocks, extra], len(rows))
            rows = replace(rows, designs=tuple(designs))
        layout = spec.layout.with_columns(
            main, rows.designs[main].width - width, fit.estimate.layout.bases
        )
        self.is_new = np.concatenate(
            [
                (np.array(layout.bases[e.design].kept[e.columns]) >= width) & (e.design == main)
                for e in layout.equations
            ]
        )
        self._theta, self._kernel = np.zeros(layout.n_params), fit.engine.bind(rows, layout)
        self._theta[~self.is_new] = natural[fit.estimate.layout.positions_in(spec.layout)]
        request = SweepRequest("observed" if is_observed else "expected")
        _, self._score, information, _ = self._kernel.sweep(self._theta, request)
        self._information = np.asarray(information)

    def separate(self, scale: float) -> Array:
        """Each parameter's score over its standard deviation."""
        return np.asarray(self._score / np.sqrt(scale * self._information.diagonal()))

    def joint(self, scale: float) -> float:
        """The chi-squared statistic."""
        return float(self._score @ factorize(self._information).inverse @ self._score / scale)

    def robust(self) -> float:
        """The same for the new parameters, with the rows' own scores for their variance (Boos)."""
        tested = factorize(self._information).inverse[self.is_new]
        scores = self._kernel.row_scores(self._theta)
        variance = tested @ (len(scores) * np.atleast_2d(np.cov(scores.T))) @ tested.T
        return float(tested @ self._score @ np.linalg.solve(variance, tested @ self._score))


def by_equation(fit: Fit, rows: Rows, is_observed: bool = True) -> tuple[Array, Array]:
    """Each row's weighted slope by each equation, and its curvature by each pair of them."""
    block = Block(rows, fit.estimate.layout, fit.estimate.theta)
    jet, n = block.loglike(), len(block.eta)
    curvature = (
        jet.curvature
        if is_observed
        else fit.spec.family.scoring_curvature(block.rows.outcome(), block.eta, block.trials)
    )
    pairs = (curvature(m, k) for k, m in combinations_with_replacement(range(n), 2))
    first, second = (
        np.array(
            [block.weigh(np.zeros(len(rows)) + (0 if line is None else line)) for line in lines]
        )
        for lines in ([jet.slope[k] for k in range(n)], pairs)
    )
    return first, second
