"""With absorbed effects, a resample may have to draw whole levels."""

from dataclasses import dataclass, replace

import numpy as np

from quantal._design.codes import is_nested
from quantal._design.rows import Rows
from quantal._inference.units import Draws, Units
from quantal._typing import Array

# Fewer levels are too few to resample. With so many rows each, their effects cause little bias.
_ENOUGH = 30


@dataclass
class LevelUnits(Units):
    """Rows are independent. But a resample of them has fewer distinct rows in each level.

    That adds to the bias of a model that `has_incidental_bias`, so it draws the largest factor.
    """

    has_incidental_bias: bool

    def draws(self, rows: Rows, clusters: Array | None) -> Draws:
        assert rows.codes is not None
        if clusters is None and self.has_incidental_bias:
            totals = rows.codes.split(rows.codes.by_level(rows.repeats()))[0]
            if (n_levels := np.count_nonzero(totals)) >= _ENOUGH or (
                totals.sum() < _ENOUGH * n_levels and n_levels > 1
            ):
                noun = "levels of the largest absorbed factor"
                return Draws(rows.codes.lines[0], rows.freq_weights, noun)
        return super().draws(rows, clusters)

    def resampled(self, rows: Rows, counts: Array, clusters: Array | None = None) -> Rows:
        codes = rows.codes
        assert codes is not None
        if clusters is not None:
            own = np.ones(len(rows)) if rows.freq_weights is None else rows.freq_weights
            copies, used = np.ones(codes.n_levels), np.flatnonzero(own)
            for line, part in zip(codes.lines, codes.split(copies), strict=True):
                if is_nested(line, len(part), clusters):
                    part[line[used]] = counts[used] / own[used]
            codes = replace(codes, copies=copies)
        return replace(rows, freq_weights=counts, codes=codes)
