"""The mixed logit. A person's coefficients b are random, and the same in all their choices.

    L = mean over draws of the product over choices of exp(x'b of the chosen) / sum of exp(x'b)

A random coefficient is u, exp(u) or -exp(u), where u is its location plus spreads times draws.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from quantal._families.family import Role, Twin
from quantal._structures.choice import draws
from quantal._structures.choice.family import Chances, ChoiceFamily, Terms, to_shares
from quantal._structures.choice.sets import Grouping, Sets
from quantal._typing import Array

_SIGNS = {"lognormal": 1.0, "-lognormal": -1.0}


class _Nodes(NamedTuple):
    """The last axis is the draws."""

    beta: Array  # by unit and column
    factors: Array  # d u / d theta, by unit and parameter
    rates: Array  # d beta / d theta, likewise
    chances: Array  # by group and row
    means: Array  # of x, by group and column
    logsum: Array  # by group


class Posterior(NamedTuple):
    """Each person's mean coefficients given their choices, and their gradient."""

    mean: Array
    gradient: Array


@dataclass(frozen=True)
class RandomCoefficients(ChoiceFamily):
    """Some `columns`, in rising order, have coefficients of these `shapes`.

    `seed` is that of Sobol's shifts, or else the number of Halton's first point.
    """

    columns: tuple[int, ...]
    shapes: tuple[str, ...]
    correlated: bool
    n_draws: int
    draws: str
    seed: int
    integrates = True

    @property
    def sensitivity(self) -> float:
        return 2.0

    @property
    def roles(self) -> tuple[Role, ...]:
        spreads: list[Role] = ["mixing"] * len(self.spreads)
        return ("mean", *spreads)

    @property
    def twin(self) -> Twin:
        return Twin("mixed")

    @property
    def concave(self) -> bool:
        return False

    @property
    def cells_per_row(self) -> int:
        return self.n_draws

    @property
    def spreads(self) -> list[tuple[int, int]]:
        """For each spread: the random coefficient it adds to, and the one whose draw it takes."""
        is_tied = [self.correlated and shape == "normal" for shape in self.shapes]
        return [
            (r, d)
            for r in range(len(is_tied))
            for d in range(r + 1)
            if r == d or (is_tied[r] and is_tied[d])
        ]

    @property
    def spread_equations(self) -> tuple[int, ...]:
        return tuple(k for k, (r, d) in enumerate(self.spreads, 1) if r == d)

    def on_columns(self, kept: tuple[int, ...]) -> "RandomCoefficients":
        return replace(self, columns=tuple(map(kept.index, self.columns)))

    def numbers(self, grouping: Grouping) -> Array:
        """What chooses each unit's draws: its place for Halton's, and its label for Sobol's."""
        return (
            np.arange(len(grouping.unit_rows) - 1) if self.draws == "halton" else grouping.numbers
        )

    def signs(self, width: int) -> Array:
        """For each column, 1 or -1 if its coefficient is that times exp(u), and otherwise 0."""
        signs = np.zeros(width)
        signs[list(self.columns)] = [_SIGNS.get(shape, 0) for shape in self.shapes]
        return signs

    def _column_of(self, width: int) -> Array:
        return np.array([*range(width), *(self.columns[r] for r, _ in self.spreads)])

    def _nodes(self, sets: Sets, theta: Array) -> _Nodes:
        k, make = sets.x.shape[2], draws.halton if self.draws == "halton" else draws.sobol
        points = make(sets.numbers, len(self.columns), self.n_draws, self.seed)
        shaped = [draws.shaped(points[:, r], shape) for r, shape in enumerate(self.shapes)]
        factors = np.stack(
            [np.ones_like(shaped[0])] * k + [shaped[d] for _, d in self.spreads], axis=1
        )
        column_of, signs = self._column_of(k), self.signs(k)[:, None]
        u = ((np.arange(k)[:, None] == column_of) * theta) @ factors
        beta = np.where(signs, signs * np.exp(u * np.abs(signs)), u)
        rates = factors * np.where(signs, beta, 1)[:, column_of]
        chances, logsum = to_shares(
            sets.x @ beta[sets.unit] + sets.offset[..., None], sets.present[..., None]
        )
        return _Nodes(beta, factors, rates, chances, sets.x.transpose(0, 2, 1) @ chances, logsum)

    def _weigh(self, sets: Sets, nodes: _Nodes) -> tuple[Array, Array, Array]:
        """Each person's log-likelihood; and for each draw, its weight and its score by column."""
        chosen = np.arange(len(sets.x)), sets.events.argmax(axis=1)
        utility = (sets.x[chosen][:, None] @ nodes.beta[sets.unit])[:, 0] + sets.offset[chosen][
            :, None
        ]
        logs = sets.total(utility - nodes.logsum)
        weights, total = to_shares(logs, np.ones(logs.shape, dtype=bool))
        return (
            total - np.log(self.n_draws),
            weights,
            sets.total(sets.x[chosen][..., None] - nodes.means),
        )

    def terms(self, sets: Sets, theta: Array) -> Terms:
        nodes, k = self._nodes(sets, theta), sets.x.shape[2]
        (loglike, weights, by_column), column_of = self._weigh(sets, nodes), self._column_of(k)
        scores = by_column[:, column_of] * nodes.rates
        score = (scores @ weights[..., None])[..., 0]
        second = (scores * weights[:, None]) @ scores.transpose(0, 2, 1)
        # Where b is exponential, its second derivatives are its first times the other factor.
        is_bent = (column_of[:, None] == column_of) * np.abs(self.signs(k))[column_of]
        second += is_bent * ((scores * weights[:, None]) @ nodes.factors.transpose(0, 2, 1))
        for j in range(sets.x.shape[1]):
            deviation = (sets.x[:, j, :, None] - nodes.means)[:, column_of] * nodes.rates[sets.unit]
            weighted = deviation * (nodes.chances[:, j] * weights[sets.unit])[:, None]
            second -= sets.total(weighted @ deviation.transpose(0, 2, 1))
        return Terms(loglike, score, score[:, :, None] * score[:, None] - second)

    def chances(self, sets: Sets, theta: Array) -> Chances:
        nodes, column_of = self._nodes(sets, theta), self._column_of(sets.x.shape[2])
        rates = nodes.rates[sets.unit].transpose(0, 2, 1) / self.n_draws
        moved = nodes.means[:, column_of].transpose(0, 2, 1) * rates
        gradient = sets.x[..., column_of] * (nodes.chances @ rates) - nodes.chances @ moved
        return Chances(
            nodes.chances.mean(axis=2), gradient, nodes.logsum.mean(axis=1), moved.sum(axis=1)
        )

    def posterior(self, sets: Sets, theta: Array) -> Posterior:
        """Of the random coefficients."""
        nodes, columns = self._nodes(sets, theta), list(self.columns)
        (_, weights, by_column), column_of = (
            self._weigh(sets, nodes),
            self._column_of(sets.x.shape[2]),
        )
        mean = nodes.beta[:, columns] @ weights[..., None]
        scores = (by_column[:, column_of] * nodes.rates).transpose(0, 2, 1)
        gradient = ((nodes.beta[:, columns] - mean) * weights[:, None]) @ scores
        direct = (nodes.rates @ weights[..., None]).transpose(0, 2, 1)
        return Posterior(
            mean[..., 0], gradient + direct * (np.array(columns)[:, None] == column_of)
        )

    def moments(self, theta: Array) -> tuple[Array, Array]:
        """The mean of every coefficient, and the covariance of the random ones."""
        width, columns = len(theta) - len(self.spreads), list(self.columns)
        factor = np.zeros((len(columns),) * 2, dtype=theta.dtype)
        factor[tuple(np.transpose(self.spreads))] = theta[width:]
        shares = [{"uniform": 1 / 3, "triangular": 1 / 6}.get(shape, 1) for shape in self.shapes]
        mean, covariance = theta[:width].copy(), (factor * shares) @ factor.T
        for r, column in enumerate(columns):
            if sign := _SIGNS.get(self.shapes[r]):
                mean[column] = sign * np.exp(theta[column] + covariance[r, r] / 2)
                covariance[r, r] = mean[column] ** 2 * np.expm1(covariance[r, r])
        return mean, covariance
