"""The nested logit, of which McFadden's has one nest.

For utilities V = x'b + offset, in a nest n:

    q_j = exp(V_j / lambda_n - I_n),     I_n = log sum over the nest of exp(V_j / lambda_n)
    P_n = exp(lambda_n I_n - W),         W   = log sum over nests of exp(lambda_n I_n)

and a row's probability is q P. ``csrc/groups/nested.c`` derives the score and the information.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from quantal._families.family import Role, Twin
from quantal._structures.choice.family import Chances, ChoiceFamily, Terms, to_shares
from quantal._structures.choice.sets import Sets
from quantal._typing import Array


class _Tree(NamedTuple):
    nest: Array  # of each row
    lambdas: Array  # of each nest
    within: Array  # q
    shares: Array  # P
    log_chance: Array
    deviation: Array  # z less its nest's mean
    lead: Array  # each nest's a, less their mean
    logsum: Array
    logsum_gradient: Array


@dataclass(frozen=True)
class Nested(ChoiceFamily):
    """`nest_of` has each alternative's nest; the last is for those that stand alone.

    `lambda_of` has the number of each nest's lambda, or -1 for a lambda of 1.
    """

    nest_of: tuple[int, ...] = ()
    lambda_of: tuple[int, ...] = (-1,)

    @property
    def roles(self) -> tuple[Role, ...]:
        lambdas: list[Role] = ["nesting"] * (max(self.lambda_of) + 1)
        return ("mean", *lambdas)

    @property
    def twin(self) -> Twin:
        return Twin("nested")

    @property
    def concave(self) -> bool:
        return max(self.lambda_of) < 0

    @property
    def sensitivity(self) -> float:
        # Utilities are divided by lambda, so this is about 3 over the least lambda that is likely.
        return 1.0 if self.concave else 15.0

    def ratio(self, equation: int) -> str | None:
        return "odds" if self.concave else None

    def nests(self, alternatives: Array) -> Array:
        """The nest of each code; an alternative that the fit did not see stands alone."""
        table = np.array([*self.nest_of, len(self.lambda_of) - 1], dtype=np.int32)
        return np.asarray(table[np.minimum(alternatives, len(self.nest_of))])

    def _tree(self, sets: Sets, theta: Array) -> _Tree:
        k, numbers = sets.x.shape[2], np.array(self.lambda_of)
        lambdas = np.append(theta[k:], 1)[numbers]
        places = 1.0 * (np.where(numbers < 0, -1, k + numbers)[:, None] == np.arange(len(theta)))
        nest = self.nests(sets.alternatives)
        scaled = (sets.x @ theta[:k] + sets.offset) / lambdas[nest]
        z = np.pad(sets.x, ((0, 0), (0, 0), (0, len(theta) - k))) - scaled[..., None] * places[nest]
        member = (nest[..., None] == np.arange(len(lambdas))) & sets.present[..., None]
        within, inclusive = to_shares(scaled[..., None], member)
        means = within.transpose(0, 2, 1) @ z
        shares, logsum = to_shares(lambdas * inclusive, member.any(axis=1))
        a = means + inclusive[..., None] * places
        mean_a, groups = (shares[:, None] @ a)[:, 0], np.arange(len(nest))[:, None]
        log_chance = scaled + ((lambdas - 1) * inclusive)[groups, nest] - logsum[:, None]
        return _Tree(
            nest, lambdas, within.sum(axis=2), shares, log_chance, z - means[groups, nest],
            a - mean_a[:, None], logsum, mean_a,
        )  # fmt: skip

    def terms(self, sets: Sets, theta: Array) -> Terms:
        tree, groups = self._tree(sets, theta), np.arange(len(sets.x))
        chosen = groups, sets.events.argmax(axis=1)
        own, inverse = tree.nest[chosen], 1 / tree.lambdas
        score = tree.deviation[chosen] * inverse[own, None] + tree.lead[groups, own]
        is_own = own[:, None] == np.arange(len(inverse))
        factors = ((tree.shares + is_own * (inverse - 1)) * inverse)[groups[:, None], tree.nest]
        information = (
            tree.deviation.transpose(0, 2, 1) * (factors * tree.within)[:, None]
        ) @ tree.deviation
        information += (tree.lead.transpose(0, 2, 1) * tree.shares[:, None]) @ tree.lead
        number = np.array(self.lambda_of)[own]
        place = np.where(number < 0, -1, sets.x.shape[2] + number)[:, None] == np.arange(len(theta))
        cross = place[..., None] * (tree.deviation[chosen] * inverse[own, None] ** 2)[:, None]
        return Terms(tree.log_chance[chosen], score, information + cross + cross.transpose(0, 2, 1))

    def chances(self, sets: Sets, theta: Array) -> Chances:
        tree = self._tree(sets, theta)
        value = np.exp(np.where(sets.present, tree.log_chance, -np.inf))
        lead = tree.lead[np.arange(len(value))[:, None], tree.nest]
        gradient = value[..., None] * (tree.deviation / tree.lambdas[tree.nest, None] + lead)
        return Chances(value, gradient, tree.logsum, tree.logsum_gradient)
