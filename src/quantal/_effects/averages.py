"""Weighted sums of means and of their slopes, with Jacobians: the one engine behind all effects."""

from collections.abc import Iterable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from quantal._design.matrix import Matrix
from quantal._design.rows import Rows
from quantal._effects.levels import effect_sums
from quantal._engine.requests import EffectRequest, Push
from quantal._errors import DataError
from quantal._inference.fit import Fit
from quantal._typing import Array


class Effects(NamedTuple):
    """Values, and their derivatives by the working parameters along an extra last axis."""

    value: Array
    jacobian: Array

    def plus(self, other: "Effects", factor: float = 1.0) -> "Effects":
        """These plus `factor` times others."""
        return Effects(self.value + factor * other.value, self.jacobian + factor * other.jacobian)

    def over(self, other: "Effects") -> "Effects":
        """These divided by others."""
        ratio = self.value / other.value
        return Effects(
            ratio, (self.jacobian - ratio[..., None] * other.jacobian) / other.value[..., None]
        )

    def times(self, factor: float) -> "Effects":
        """These times a constant."""
        return Effects(factor * self.value, factor * self.jacobian)

    def without(self, unknown: Array) -> "Effects":
        """These, with NaN for the values that are marked."""
        blank = np.where(unknown, np.nan, 0)
        return Effects(self.value + blank, self.jacobian + blank[..., None])


class Change(NamedTuple):
    """As a variable rises by 1, a design's column rises by column `left` of the left matrix."""

    design: int
    column: int
    left: int


def total_weight(rows: Rows) -> float:
    """The sum of the rows' weights."""
    weights = rows.weights()
    return float(len(rows) if weights is None else weights.sum())


def mean_of(sums: Iterable[tuple[Effects, float]]) -> Effects:
    """The average, from the sums and total weights of some sets of rows."""
    effects, weight = reduce(lambda a, b: (a[0].plus(b[0]), a[1] + b[1]), sums)
    if not weight:
        raise DataError("The weights are 0 in every row of an average; zero weights leave no data.")
    return effects.times(1 / weight)


def sum_of_means(fit: Fit, rows: Rows, logarithm: bool = False) -> Effects:
    """For each outcome, the sum of its mean, or of the mean's logarithm."""
    request = EffectRequest(logarithm, 0, [()] * len(fit.spec.layout.equations))
    sums = effect_sums(fit, rows, Matrix([], len(rows)), request)
    return Effects(sums.value, sums.gradient)


def coefficients_of(fit: Fit, change: Change) -> list[tuple[int, int]]:
    """Each equation that uses the changed column, with its natural parameter there."""
    return [
        (k, e.start + change.column - e.first)
        for k, e in enumerate(fit.spec.layout.equations)
        if e.design == change.design and e.first <= change.column < e.first + e.width
    ]


def sum_of_scenarios(
    fit: Fit, rows: Rows, places: Sequence[tuple[int, int]], changes: Array
) -> Effects:
    """`sum_of_means` for each line of `changes`, which is added to these columns in every row."""
    layout, n_outcomes = fit.spec.layout, fit.spec.family.n_outcomes
    # How far each scenario moves the column of each natural parameter.
    moves = np.zeros((len(changes), layout.n_params))
    for j, place in enumerate(places):
        for _, position in coefficients_of(fit, Change(*place, 0)):
            moves[:, position] = changes[:, j]
    shifts = np.stack([(moves * fit.natural)[:, e.params].sum(1) for e in layout.equations], axis=1)
    request, left = (
        EffectRequest(False, 0, [()] * len(layout.equations), shifts),
        Matrix.ones(len(rows)),
    )
    sums = effect_sums(fit, rows, left, request)
    slopes = sums.slopes.reshape(len(changes), n_outcomes, -1)
    jacobian = sums.gradient.reshape(len(changes), n_outcomes, -1)
    for k, e in enumerate(layout.equations):
        moved = np.einsum("sn,np->sp", moves[:, e.params], fit.natural_by_working[e.params])
        jacobian[..., : moved.shape[1]] += slopes[:, :, k, None] * moved[:, None]
    return Effects(sums.value.reshape(len(changes), n_outcomes), jacobian)


def sum_of_slopes(
    fit: Fit,
    rows: Rows,
    left: Matrix,
    variables: Sequence[Sequence[Change]],
    logarithm: bool = False,
) -> Effects:
    """For each variable and outcome, the sum of the mean's derivative by that variable."""
    # Each term is one coefficient's part in one variable's effect.
    terms = [
        (v, equation, change.left, position)
        for v, changes in enumerate(variables)
        for change in changes
        for equation, position in coefficients_of(fit, change)
    ]
    # Variables that move the same equations by the same columns can share their row sums.
    shared = list(dict.fromkeys((equation, column) for _, equation, column, _ in terms))
    is_shared = len(shared) < len(variables)
    pushes: list[list[Push]] = [[] for _ in fit.spec.layout.equations]
    mixing = np.zeros((len(variables), len(shared))) if is_shared else np.eye(len(variables))
    for direction, (equation, column) in enumerate(shared if is_shared else []):
        pushes[equation].append(Push(direction, column, 1.0))
    for v, equation, column, position in terms:
        if is_shared:
            mixing[v, shared.index((equation, column))] += fit.natural[position]
        else:
            pushes[equation].append(Push(v, column, fit.natural[position]))

    request = EffectRequest(logarithm, mixing.shape[1], pushes)
    sums = effect_sums(fit, rows, left, request)
    value = np.zeros((len(variables), len(sums.value)))
    jacobian = np.einsum("vd,jdp->vjp", mixing, sums.second)
    natural_by_working = fit.natural_by_working
    for v, equation, column, position in terms:
        slopes = sums.slopes[:, equation, column]
        value[v] += slopes * fit.natural[position]
        jacobian[v, :, : len(fit.estimate.theta)] += slopes[:, None] * natural_by_working[position]
    return Effects(value, jacobian)
