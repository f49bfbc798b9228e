"""A survey's design: strata, and the units that were sampled within them.

The variance of a total is that between the units of each stratum, as if they were drawn with
replacement, times the share of the stratum's units that were not drawn. A unit counts even if the
fit uses none of its rows, since how many fell in a domain, or had no gaps, is itself random.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from quantal._design.groups import read_groups
from quantal._errors import DataError, listing, one_of
from quantal._inference.specification import Observed, Specification
from quantal._tables.column import Column
from quantal._tables.levels import factorize, level_totals
from quantal._tables.matching import cross
from quantal._typing import Array, Data

DESIGN_OPTIONS = "strata", "psu", "fpc", "lonely"
_LONELY = "fail", "adjust", "average", "certainty", "remove"
# A stratum with less than this share left unsampled was taken whole.
_WHOLE = 1e-7


class Design(NamedTuple):
    """`stratum_of` has an entry for each unit, and the other arrays one for each stratum."""

    stratum_of: Array
    n_units: Array
    unsampled: Array
    lonely: str

    @property
    def is_lonely(self) -> Array:
        """Which strata have one unit that stands for others, and so no variance of their own."""
        return np.asarray((self.n_units == 1) & (self.unsampled > _WHOLE))

    def strata_with(self, is_used: Array) -> Array:
        """Which strata have any of these units."""
        return level_totals(self.stratum_of[is_used], len(self.n_units)) > 0

    def deviations(self, totals: Array, is_used: Array) -> Array:
        """From a line of totals for each unit, lines whose squares add up to their variance."""
        n, strata, is_lonely = self.n_units, self.strata_with(is_used), self.is_lonely
        sums = np.column_stack([level_totals(self.stratum_of, len(n), line) for line in totals.T])
        means, factors = sums / n[:, None], strata * self.unsampled * n / np.maximum(n - 1, 1)
        if self.lonely == "adjust":
            means[is_lonely] = sums.sum(axis=0) / n[strata].sum()
        elif self.lonely == "average":
            factors *= strata.sum() / (strata & ~is_lonely).sum()
        return np.asarray(
            np.sqrt(factors)[self.stratum_of, None] * (totals - means[self.stratum_of])
        )


def _in_all_rows(observed: Observed, value: Data, argument: str) -> Column:
    columns = read_groups(value, argument, observed.data, replace(observed.names, kept=None))
    if len(columns) != 1:
        raise DataError(
            f"{argument} must be one column; it has {len(columns)}. Give that of the first stage "
            'of sampling, or name a combination, as in "a^b".'
        )
    return columns[0]


class _Strata:
    """Each row's stratum, for all the rows that were given."""

    def __init__(self, observed: Observed, value: Data) -> None:
        self._observed, self._has_labels = observed, value is not None
        self.codes, self.labels = np.zeros(observed.names.n_given, np.int8), [None]
        if value is not None:
            self.codes, self.labels = factorize(self.complete(value, "strata"))

    def name(self, strata: Array) -> str:
        """Name those that are marked, for a message."""
        if not self._has_labels:
            return "the sample"
        found = [self.labels[h] for h in np.flatnonzero(strata)]
        return f"{'stratum' if len(found) == 1 else 'each of the strata'} {listing(found)}"

    def of_row(self, row: int) -> str:
        """Name one row's."""
        return self.name(np.arange(len(self.labels)) == self.codes[row])

    def complete(self, value: Data, argument: str) -> Column:
        """One of the design's columns."""
        column = _in_all_rows(self._observed, value, argument)
        if (missing := column.missing()) is not None:
            row = int(np.argmax(missing))
            where = f", of {self.of_row(row)}" if self._has_labels and argument != "strata" else ""
            raise DataError(
                f"{argument} is missing in {replace(self._observed.names, kept=None).name(row)}"
                f"{where}. The design counts every row, even one that the model leaves out: fill "
                "it in, or remove rows that were never sampled from the data."
            )
        return column

    def unsampled(self, value: Data, n_units: Array) -> Array:
        """The share of each one's units that were not drawn, given ``fpc``."""
        if isinstance(value, int | float | np.number):
            value = np.full(len(self.codes), value)
        given = self.complete(value, "fpc").numbers("fpc").astype(float)
        sizes = np.empty(len(n_units))
        sizes[self.codes] = given
        meaning = "fpc is the number of units in a stratum's population, or the share sampled"
        if (varies := sizes[self.codes] != given).any():
            raise DataError(f"fpc varies within {self.of_row(int(varies.argmax()))}. {meaning}.")
        are_counts = sizes.max() > 1
        if (is_short := sizes < (n_units if are_counts else 0)).any():
            first = int(is_short.argmax())
            raise DataError(
                f"In {self.name(np.arange(len(sizes)) == first)}, fpc is {sizes[first]:g}: a "
                f"population smaller than its sample of {n_units[first]:,.0f} units. {meaning}. "
                "Correct it, check that psu names the units, or leave fpc out."
            )
        return np.asarray(1 - (n_units / sizes if are_counts else sizes))


def _check_lonely(design: Design, strata: _Strata, units: Array) -> None:
    is_used = design.strata_with(level_totals(units, len(design.stratum_of)) > 0)
    if not (is_lonely := design.is_lonely & is_used).any():
        return
    cause = f"There is only one sampling unit in {strata.name(is_lonely)}, which gives no variance."
    if design.lonely == "fail":
        raise DataError(
            f"{cause} Merge it with a similar stratum, or pass lonely in cov_kwds: "
            '"adjust" measures it from the mean of all units, "average" gives it the other '
            'strata\'s average variance, and "certainty" or "remove" gives it none.'
        )
    if design.lonely != "adjust" and (is_lonely == is_used).all():
        raise DataError(f'{cause} No other stratum does. Merge strata, or use lonely="adjust".')


def read_design(spec: Specification, options: Mapping[str, Any]) -> tuple[Design, Column]:
    """With the number of the unit of each row that is in use."""
    observed = spec.data('cov_type="survey"')
    strata, names = _Strata(observed, options.get("strata")), observed.names
    if options.get("psu") is not None:
        units = cross([Column(strata.codes), strata.complete(options["psu"], "psu")])[0]
    elif spec.units.are_rows and observed.rows.freq_weights is None:
        units = np.arange(names.n_given)
    else:
        raise DataError(
            "The rows of this model are grouped or repeated, so they cannot be the sampling "
            "units. Name those by psu in cov_kwds. Sampling weights are prob_weights."
        )
    stratum_of = np.empty(int(units.max()) + 1, np.intp)
    stratum_of[units] = strata.codes
    n_units, fpc = level_totals(stratum_of, len(strata.labels)), options.get("fpc")
    unsampled = np.ones(len(n_units)) if fpc is None else strata.unsampled(fpc, n_units)
    lonely = one_of("lonely", options.get("lonely") or "fail", _LONELY)
    design = Design(stratum_of, n_units, unsampled, lonely)
    units = units if names.kept is None else units[names.kept]
    _check_lonely(design, strata, units)
    return design, Column(units)
