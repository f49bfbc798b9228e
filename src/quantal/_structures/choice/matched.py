"""The logit of a set's outcomes, given their number of events m.

    L = exp(sum of V over the events) / (sum of that over all subsets of m rows)

Let each row be an event on its own, with odds exp(V + c). Then L = P(the outcomes) / P(m events),
for any c; and with c such that m events are expected, the denominator cannot underflow.
"""

from dataclasses import dataclass

import numpy as np

from quantal._families.family import Twin
from quantal._families.links import LOGIT
from quantal._floats import TINY
from quantal._structures.choice.family import Terms
from quantal._structures.choice.nested import Nested
from quantal._structures.choice.sets import Sets
from quantal._typing import Array

# They narrow the bracket to below its last bit.
_BISECTIONS = 60


def _log_odds(sets: Sets, theta: Array, n_events: Array) -> Array:
    """V + c, by bisection; minus infinity in the padding."""
    utility = sets.x @ theta + sets.offset
    reach = np.abs(utility).max(axis=1) + np.log(utility.shape[1]) + 1
    utility, shift = np.where(sets.present, utility, -np.inf), 0 * reach
    for _ in range(_BISECTIONS):
        reach = reach / 2
        shift += reach * np.sign(n_events - LOGIT.cdf(utility + shift[:, None]).sum(axis=1))
    return np.asarray(utility + shift[:, None])


def _shifted(values: Array) -> Array:
    """With one more event: along the second axis."""
    return np.concatenate([0 * values[:, :1], values[:, :-1]], axis=1)


@dataclass(frozen=True)
class Matched(Nested):
    """The conditional logit, for sets that may have several events."""

    @property
    def twin(self) -> Twin:
        return Twin("matched")

    @property
    def cells_per_row(self) -> int:
        return 16

    def terms(self, sets: Sets, theta: Array) -> Terms:
        n_events, (n_groups, size, k) = sets.events.sum(axis=1), sets.x.shape
        log_odds = _log_odds(sets, theta, n_events)
        p, q = LOGIT.cdf(log_odds), LOGIT.cdf(-log_odds)
        x = sets.x - ((p * q)[:, None] @ sets.x) / ((p * q).sum(axis=1) + TINY)[:, None, None]
        # For each number s of events so far, E[t t'; s] with t = (1, sum of (event - outcome) x).
        moments = np.zeros((n_groups, n_events.max() + 1, k + 1, k + 1))
        moments[:, 0, 0, 0] = 1
        for j in range(size):
            branches = []
            for is_event, chance in ((0, q), (1, p)):
                move = np.tile(np.eye(k + 1), (n_groups, 1, 1, 1))
                move[:, 0, 1:, 0] = x[:, j] * (is_event - sets.events[:, j, None])
                branches.append(
                    chance[:, j, None, None, None] * move @ moments @ move.swapaxes(2, 3)
                )
            moments = branches[0] + _shifted(branches[1])
        last = moments[np.arange(n_groups), n_events]
        mean, total = last[:, 0, 1:] / last[:, 0, :1], last[:, 0, 0]
        loglike = -np.logaddexp(0, np.where(sets.events, -log_odds, log_odds)).sum(axis=1)
        variance = last[:, 1:, 1:] / total[:, None, None] - mean[:, :, None] * mean[:, None]
        return Terms(loglike - np.log(total), -mean, variance)

    def inclusion(self, sets: Sets, theta: Array, n_events: Array) -> Array:
        """Each row's probability of being among so many events."""
        log_odds = _log_odds(sets, theta, np.clip(n_events, 0.5, sets.present.sum(axis=1) - 0.5))
        p, q = LOGIT.cdf(log_odds).T[..., None], LOGIT.cdf(-log_odds).T[..., None]
        counts = np.arange(n_events.max() + 1)
        before = [1.0 * (counts == 0 * n_events[:, None])]
        for j in range(len(p)):
            before.append(q[j] * before[-1] + p[j] * _shifted(before[-1]))
        # Given each count so far, the chance that the later rows make up the rest.
        after, value = 1.0 * (counts == n_events[:, None]), np.empty(log_odds.shape)
        total = (before.pop() * after).sum(axis=1)
        for j in reversed(range(len(p))):
            if_event = p[j] * _shifted(after[:, ::-1])[:, ::-1]
            value[:, j], after = (
                (before.pop() * if_event).sum(axis=1) / total,
                q[j] * after + if_event,
            )
        return value
