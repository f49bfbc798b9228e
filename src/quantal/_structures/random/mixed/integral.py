"""The integral over the effects, and its gradient, given their modes.

With h the log of the integrand and H minus its Hessian at the modes v, Laplace's approximation is

    log L = h(v) - log det H / 2.

Its gradient has three parts: that of h; that of -tr(Z H) / 2 at a fixed Z = H^-1, which needs Z
only where H is not zero; and the effect of the modes' own movement, which takes one more solve.

Adaptive quadrature has the same three. Its nodes are v + R z, with R R' = H^-1 in each group. The
first part is then averaged over them, and Z also carries how they spread as H changes.
"""

from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from quantal._structures.random.mixed.modes import Peak, System
from quantal._structures.random.mixed.sums import Nodes
from quantal._structures.random.quadrature import NEGLIGIBLE_WEIGHT, nodes_and_weights
from quantal._typing import Array


class Integral(NamedTuple):
    """The log-likelihood is the sum of the first two: the rows' at the modes, and each effect's."""

    of_rows: Array | float
    of_effects: Array
    score: Array


class ProductRule(NamedTuple):
    """A point in each row, and the logarithms of their weights over the normal density."""

    points: Array
    log_weights: Array

    @staticmethod
    @lru_cache(maxsize=16)
    def of(order: int, n_effects: int, is_literal: bool) -> "ProductRule":
        """So many nodes along each effect."""
        nodes, log_weights = nodes_and_weights(order, is_literal)
        picks = np.array(list(product(range(len(nodes)), repeat=n_effects)))
        return ProductRule(nodes[picks], log_weights[picks].sum(axis=1))


def unweighted_inverse(system: System, peak: Peak) -> Array:
    """The values of H^-1, without the groups' sampling weights."""
    pattern, weights, inverse = system.pattern, system.weights, peak.factor.inverse()
    if (weights != 1).any():
        counts = np.diff(np.r_[pattern.diagonal[: pattern.n_sparse], pattern.n_entries])
        inverse[: pattern.n_entries] *= np.repeat(weights[: pattern.n_sparse], counts)
        pattern.tail(inverse)[:] *= weights[pattern.n_sparse :]
    return inverse


def _log_roots(system: System, peak: Peak) -> Array:
    return np.asarray(np.log(peak.factor.diagonal() / np.sqrt(system.weights)))


def _other_parts(
    system: System, theta: Array, peak: Peak, inverse: Array, slopes: Array
) -> tuple[Array, Array]:
    """The last two parts of the gradient; and the slopes by the modes that the second gives."""
    _, score, rest = system.sums("determinant", theta, peak.modes, inverse)
    change = peak.factor.solve(rest + slopes)
    return score + system.sums("shift", theta, peak.modes, change).score, rest


def laplace(system: System, theta: Array, peak: Peak) -> Integral:
    """The value and the gradient both allow for the step that the modes have yet to take."""
    score, rest = _other_parts(system, theta, peak, unweighted_inverse(system, peak), peak.slopes)
    own = -system.weights * (peak.modes**2 / 2 + _log_roots(system, peak))
    own += (rest + peak.slopes / 2) * peak.step
    return Integral(peak.totals.loglike, own, peak.totals.score + score)


def quadrature(system: System, theta: Array, peak: Peak, rule: ProductRule) -> Integral:
    """For one grouping. Arrays run over groups, and then over nodes or effects."""
    z, width = rule.points, rule.points.shape[1]
    modes, weights = peak.modes.reshape(-1, width), system.weights[::width, None]
    blocks = system.pattern.blocks(np.arange(0, len(peak.modes), width), width)
    lower = np.tril(peak.factor.values[blocks]) / np.sqrt(weights[..., None])
    roots = np.ascontiguousarray(np.linalg.inv(lower).transpose(0, 2, 1))

    nodes = Nodes(z, roots)
    values = system.sums("node values", theta, peak.modes, None, nodes).rest.reshape(-1, len(z))
    values = values / weights + rule.log_weights
    for c in range(width):
        values -= (modes[:, c, None] + np.einsum("gd,kd->gk", roots[:, c], z)) ** 2 / 2
    top = np.fmax.reduce(values, axis=1, keepdims=True)
    chances = np.exp(np.fmax(values - top, -np.inf))
    total = chances.sum(axis=1, keepdims=True)
    chances = np.where(chances > NEGLIGIBLE_WEIGHT, chances / total, 0)
    own = weights * ((top + np.log(total)) / width - _log_roots(system, peak).reshape(-1, width))

    # The means of the gradient of h times 1 and times z, of which the rows give one part.
    _, score, rest = system.sums("node slopes", theta, peak.modes, chances, nodes)
    powers = np.c_[np.ones(len(z)), z]
    products = (powers[:, :, None] * powers[:, None]).reshape(len(z), -1)
    moments = np.einsum("gk,kp->gp", chances, products).reshape(-1, width + 1, width + 1)
    means = rest.reshape(-1, width, width + 1) / weights[..., None]
    means -= np.concatenate([modes[..., None], roots], axis=2) @ moments
    stretch = np.tril(means[..., 1:].transpose(0, 2, 1) @ roots + np.eye(width))
    stretch += np.tril(stretch, -1).transpose(0, 2, 1)
    inverse = np.empty(len(peak.factor.values))
    inverse[blocks] = roots @ stretch @ roots.transpose(0, 2, 1)
    others, _ = _other_parts(system, theta, peak, inverse, (weights * means[..., 0]).ravel())
    return Integral(0.0, own.ravel(), score + others)
