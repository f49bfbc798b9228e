"""How rows connect the levels of several factors, and so which sums of effects they determine."""

from typing import NamedTuple

import numpy as np

from quantal import _core
from quantal._design.codes import Codes
from quantal._typing import Array

MODULUS = (1 << 61) - 1
# Modular operations, of which a core does a few hundred million in a second.
_BUDGET = 4e8
# So many rows for each level of the other factors nearly always connect them all.
_SAMPLE_ROWS_PER_LEVEL = 30


class Connectivity(NamedTuple):
    """What the rows of a fit determine."""

    is_used: Array  # for each level
    rank: int  # of the dummies; an upper bound unless it `is_exact`
    # A generic null vector, modulo a prime, if there is more to it than a constant for each factor.
    null: Array | None = None
    is_exact: bool = True

    @classmethod
    def of(cls, codes: Codes, is_used: Array) -> "Connectivity":
        """Try the rows of a few of the first factor's levels, which usually link all the others."""
        n_spare = len(codes.lines) - 1
        plain = cls(is_used, int(is_used.sum()) - n_spare)
        if not n_spare:
            return plain
        n_others = codes.n_levels - codes.sizes[0]
        if (share := (_SAMPLE_ROWS_PER_LEVEL * n_others + 1000) / len(codes)) < 0.25:
            few = int(share * codes.sizes[0]) + 1
            sample = codes.take(np.flatnonzero(codes.lines[0] < few))
            sample = Codes(sample.lines, (few, *codes.sizes[1:]))
            if np.array_equal(sample.by_level()[few:] > 0, is_used[codes.sizes[0] :]):
                found = _core.link_levels(sample.places(), sample.n_levels, _BUDGET / 10)
                if found and found[0] == n_spare:
                    return plain
        if (found := _core.link_levels(codes.places(), codes.n_levels, _BUDGET)) is None:
            return plain._replace(is_exact=False)
        nullity, null = found
        return plain if nullity == n_spare else cls(is_used, int(is_used.sum()) - nullity, null)

    def with_spare(self, codes: Codes, is_blended: Array) -> "Connectivity":
        """With one more level in each factor, which is a blend of some of the others."""
        ends, null = np.cumsum(codes.sizes), self.null
        if null is not None:
            # A blend of levels that are not connected is connected to nothing.
            parts = zip(codes.split(null), codes.split(is_blended), strict=True)
            found = (own[flags] for own, flags in parts)
            spares = [(int(v[0]) + int(np.ptp(v)) // 3) % MODULUS for v in found]
            null = np.insert(null, ends, spares)
        return self._replace(is_used=np.insert(self.is_used, ends, True), null=null)

    def unlinked(self, codes: Codes) -> Array:
        """Which rows combine levels that the fit's rows do not connect."""
        total = np.zeros(len(codes), np.int64)
        for entries in () if self.null is None else codes.entries(self.null):
            total = (total + entries) % MODULUS
        return np.asarray(total != 0)
