"""The engine for a likelihood that the user wrote. Derivatives that it lacks are differenced."""

from collections.abc import Callable

import numpy as np

from quantal._combinations import Feature, Request, require
from quantal._design.matrix import Matrix
from quantal._design.rows import Rows
from quantal._engine.layout import Layout
from quantal._engine.requests import EffectRequest, EffectSums, Sweep, SweepRequest
from quantal._families.custom import Custom
from quantal._families.jet import times
from quantal._immutable import cached_property
from quantal._typing import Array

# A step is sized to change the most sensitive row's log-likelihood by about this. Fourth-order
# formulas then have truncation and rounding errors that are both near 1e-10.
_CHANGE = 3e-3


def row_numbers(n_rows: int, n_params: int) -> Matrix:
    """The stand-in for a design, by which any choice of rows knows its place among them all."""
    return Matrix.of(np.broadcast_to(np.arange(n_rows)[:, None], (n_rows, n_params)))


def _slope(function: Callable[[Array], Array], at: Array, step: Array) -> Array:
    near, far = (function(at + k * step) - function(at - k * step) for k in (1, 2))
    return np.asarray((8 * near - far) / 12)


class CustomKernel:
    """Implements `Kernel`. The user's functions always run on all the rows."""

    def __init__(self, rows: Rows, layout: Layout) -> None:
        assert isinstance(layout.family, Custom)
        self._rows, self._model, self._analytic = rows, layout.family.model, layout.family.analytic
        self._n_rows, self._weights = len(self._model.endog), rows.weights_or_ones()
        self._numbers = rows.designs[0].column(0).astype(np.intp)
        self._layout = layout
        self._steps = np.full(layout.n_params, 1e-3)

    @cached_property
    def _basis(self) -> Array:
        return self._layout.transform(np.eye(self._layout.n_params))

    def _has_total(self, name: str) -> bool:
        """Whether the user's sum over the rows is also the sum that is wanted."""
        is_whole = len(self._rows) == self._n_rows and self._rows.weights() is None
        return name in self._analytic and is_whole

    def _call(self, name: str, theta: Array, *shape: int) -> Array:
        values = np.asarray(getattr(self._model, name)(self._basis @ theta), dtype=float)
        if values.squeeze().shape != np.empty(shape, bool).squeeze().shape:
            raise ValueError(f"{name} must return an array of shape {shape}; got {values.shape}.")
        return values.reshape(shape)

    def _loglikes(self, theta: Array) -> Array:
        values = self._call("loglikeobs", theta, self._n_rows)[self._numbers]
        return np.where(self._weights != 0, values, 0)

    def _choose_steps(self, theta: Array, at: Array) -> Array:
        """A row for each parameter's step, starting from the last one that suited it."""
        for j, unit in enumerate(np.eye(len(theta))):
            for _ in range(25):
                ends = (self._loglikes(theta + k * self._steps[j] * unit) for k in (-2, 2))
                change = np.max([np.abs(end - at).max() for end in ends]) / 2
                if _CHANGE / 3 < change < 3 * _CHANGE or (
                    change < _CHANGE and self._steps[j] > 1e9
                ):
                    break
                ratio = np.clip(_CHANGE / change, 1e-3, 30) if np.isfinite(change) else 1e-2
                self._steps[j] *= ratio**0.75
        return np.diag(self._steps)

    def _scores(self, theta: Array, steps: Array) -> Array:
        if "score_obs" in self._analytic:
            return np.asarray(
                self._call("score_obs", theta, self._n_rows, len(theta))[self._numbers]
                @ self._basis
            )
        return np.asarray(
            np.array([_slope(self._loglikes, theta, step) for step in steps]).T / steps.diagonal()
        )

    def _score(self, theta: Array, steps: Array) -> Array:
        if self._has_total("score"):
            return np.asarray(self._call("score", theta, len(theta)) @ self._basis)
        return np.asarray(self._rows.total(self._scores(theta, steps)))

    def _hessian(self, theta: Array, steps: Array, at: Array) -> Array:
        n, sizes = len(theta), steps.diagonal()
        if self._has_total("hessian"):
            return np.asarray(self._basis.T @ self._call("hessian", theta, n, n) @ self._basis)
        if self._has_total("score") or "score_obs" in self._analytic:
            slopes = np.array(
                [_slope(lambda t: self._score(t, steps), theta, step) for step in steps]
            )
            return np.asarray((slopes.T / sizes + slopes / sizes[:, None]) / 2)

        def second_difference(step: Array) -> float:
            near, far = (
                (self._loglikes(theta + k * step) - at) + (self._loglikes(theta - k * step) - at)
                for k in (1, 2)
            )
            return float(self._weights @ (16 * near - far)) / 12

        hessian = np.diag([second_difference(step) for step in steps])
        for i in range(n):
            for j in range(i):
                both = second_difference(steps[i] + steps[j])
                hessian[i, j] = hessian[j, i] = (both - hessian[i, i] - hessian[j, j]) / 2
        return np.asarray(hessian / sizes / sizes[:, None])

    def sweep(self, theta: Array, request: SweepRequest) -> Sweep:
        if request.matrix == "expected" or request.whitening is not None:
            require(Request.EXPECTED, [Feature.CUSTOM])
        with np.errstate(all="ignore"):
            at, n = self._loglikes(theta), len(theta)
            if not np.isfinite(loglike := float(self._weights @ at)):
                return Sweep(loglike, np.zeros(n), np.eye(n), None)
            is_exact = (
                self._has_total("score")
                and self._has_total("hessian")
                and request.matrix in (None, "observed")
            )
            steps = (
                np.diag(self._steps)
                if is_exact and not request.ranges
                else self._choose_steps(theta, at)
            )
            matrix = None
            if request.matrix == "observed":
                matrix = -self._hessian(theta, steps, at)
            elif request.matrix:
                scores, sampling = self._scores(theta, steps), self._rows.prob_weights
                weights = self._weights * (
                    sampling if request.matrix == "meat" and sampling is not None else 1
                )
                matrix = scores.T @ times(weights[:, None], scores)
            # A parameter's sensitivity stands for the size of its column.
            ranges = np.tile(_CHANGE / steps.diagonal(), (2, 1)) if request.ranges else None
            return Sweep(loglike, self._score(theta, steps), matrix, ranges)

    def equations(self, theta: Array) -> Array:
        return np.zeros((1, len(self._rows)))

    def row_loglikes(self, theta: Array) -> Array:
        return np.asarray(self._weights * self._loglikes(theta))

    def row_scores(self, theta: Array, whitening: Array | None = None) -> Array:
        with np.errstate(all="ignore"):
            steps = self._choose_steps(theta, self._loglikes(theta))
            return times(self._weights[:, None], self._scores(theta, steps))

    def group_scores(self, theta: Array, codes: Array, n_groups: int) -> Array:
        totals = np.zeros((n_groups, len(theta)))
        np.add.at(totals, codes, self.row_scores(theta))
        return totals

    def effects(self, theta: Array, left: Matrix, request: EffectRequest) -> EffectSums:
        raise ValueError("A likelihood of your own has no mean, and so no effects.")
