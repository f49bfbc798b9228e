"""Absorbed factors: reading their labels, for a fit and for new data."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from quantal._design.checks import RowNames, check_alignment
from quantal._design.codes import Codes
from quantal._design.connectivity import Connectivity
from quantal._design.groups import label_columns
from quantal._design.inputs import Table
from quantal._design.matrix import Matrix
from quantal._errors import (
    CollinearityWarning,
    DataError,
    UnseenLevelWarning,
    listing,
    made_distinct,
    warn,
)
from quantal._formulas.absorbing import absorbed_terms
from quantal._immutable import cached_property, immutable
from quantal._limits import check_absorbed
from quantal._tables.column import Column, any_missing
from quantal._tables.frame import Frame, columns_named
from quantal._tables.hints import warn_of_column
from quantal._tables.levels import as_list, distinct, recode
from quantal._tables.matching import Lookup, cross, encode
from quantal._tables.reading import conform, read_column
from quantal._typing import Array, Data


def _as_index(column: Column) -> Any:
    import pandas as pd

    values = column.values if column.kind == "number" else as_list(column)
    return pd.Index(values, object if column.kind == "object" else None, tupleize_cols=False)


class _Finder:
    """Finds new labels among some distinct ones, of which there may be millions."""

    def __init__(self, levels: Column) -> None:
        self._levels = levels

    @cached_property
    def _index(self) -> Any:
        return _as_index(self._levels)

    @cached_property
    def _lookup(self) -> Lookup:
        return Lookup(as_list(self._levels))

    def codes_of(self, column: Column) -> Array:
        """Each row's position, or -1."""
        own = self._levels
        codes, found = encode(conform(column, own) if own.kind == "time" else column)
        # pandas is quicker, but would compare integers with floats as floats.
        is_alike = own.kind == found.kind == "number" and (
            own.values.dtype.kind == found.values.dtype.kind
        )
        if is_alike:
            return recode(codes, self._index.get_indexer(found.values))
        return recode(codes, np.array(self._lookup.find(as_list(found)), dtype=int))


@immutable
class LevelFactor:
    """`labels` has a column for each variable, with a row for each level."""

    name: str
    labels: tuple[Column, ...]
    variables: tuple[str, ...] | None  # of the data, if they were named
    position: int  # in the user's order

    @cached_property
    def index(self) -> Any:
        """The levels, for pandas."""
        import pandas as pd

        if len(self.labels) == 1:
            return _as_index(self.labels[0]).rename(self.name)
        codes, levels = zip(*map(distinct, self.labels), strict=True)
        return pd.MultiIndex(list(map(_as_index, levels)), codes, names=self.variables)

    @cached_property
    def _finders(self) -> tuple[list[_Finder], Any]:
        """One for each variable; and if there are several, an index of each level's codes."""
        import pandas as pd

        if len(self.labels) == 1:
            return [_Finder(self.labels[0])], None
        codes, levels = zip(*map(encode, self.labels), strict=True)
        return list(map(_Finder, levels)), pd.MultiIndex.from_arrays(codes)

    def ranks(self) -> Array:
        """Each level's place, when they are sorted."""
        return np.argsort(np.lexsort([distinct(column)[0] for column in self.labels[::-1]]))

    def codes_of(self, columns: Sequence[Column]) -> tuple[Array, Array]:
        """Codes for new labels, which are -1 unless they are known; and which are missing."""
        import pandas as pd

        finders, cells = self._finders
        lines = [finder.codes_of(column) for finder, column in zip(finders, columns, strict=True)]
        codes = lines[0] if cells is None else cells.get_indexer(pd.MultiIndex.from_arrays(lines))
        missing = any_missing(column.missing() for column in columns)
        return codes.copy(), np.zeros(len(codes), dtype=bool) if missing is None else missing


class Dropped(NamedTuple):
    """How many rows were left out, for each reason."""

    constant: int = 0
    singleton: int = 0
    separated: int = 0


def _terms(
    value: Data, data: Frame | None, argument: str
) -> list[tuple[tuple[str, ...] | None, list[Column]]]:
    """Each factor's variables, if they are named, and their columns."""
    if data is not None and (texts := columns_named(value)):
        terms = [t for text in texts for t in absorbed_terms(text, data.names)]
        columns = data.read(name for term in terms for name in term)
        return [(term, [columns[name] for name in term]) for term in dict.fromkeys(terms)]
    if isinstance(value, Mapping):
        found = [replace(read_column(v, argument), name=name) for name, v in value.items()]
    else:
        found = [read_column(v, argument) for v in label_columns(value, argument, None)]
    if not found:
        raise DataError(f"{argument} has no columns. Give it a column of labels.")
    return [(None, [column]) for column in found]


@immutable
class Factors:
    """The factors, with the largest first; and once it is fitted, what its rows determine."""

    factors: tuple[LevelFactor, ...]
    connectivity: Connectivity | None = None
    dropped: Dropped = Dropped()
    argument: str = "absorb"
    # As in ``predict``. With "base" or "average", each factor has a last level for the new ones.
    unseen: str | None = None

    @property
    def has_spare(self) -> bool:
        """Whether each factor has that level."""
        return self.unseen in ("base", "average")

    def with_averages(self, table: Array, shares: Array) -> Array:
        """A table with one more entry for each factor: the others, in these shares."""
        parts = zip(*map(Codes((), self.sizes).split, (table, shares)), strict=True)
        return np.concatenate([np.r_[own, own[w > 0] @ w[w > 0]] for own, w in parts])

    def with_spare(self, unseen: str, shares: Array) -> "Factors":
        """The factors of such tables."""
        assert self.connectivity is not None
        connectivity = self.connectivity.with_spare(Codes((), self.sizes), shares > 0)
        return replace(self, connectivity=connectivity, unseen=unseen)

    @property
    def sizes(self) -> tuple[int, ...]:
        """As in `Codes`."""
        return tuple(len(factor.labels[0]) + self.has_spare for factor in self.factors)

    @property
    def variables(self) -> list[str]:
        """The columns of the data that the factors are made of."""
        return [name for factor in self.factors for name in factor.variables or ()]

    def in_order(self, table: Array) -> list[tuple[LevelFactor, Array]]:
        """Each factor with its part of a table, in the user's order."""
        pairs = zip(self.factors, Codes((), self.sizes).split(table), strict=True)
        return sorted(pairs, key=lambda pair: pair[0].position)

    def _new_columns(self, given: Data, data: Frame | None) -> list[list[Column]]:
        if given is None:
            named = [factor.variables or (factor.name,) for factor in self.factors]
            if data is None or not (self.variables or {n for (n,) in named} <= {*data.names}):
                raise DataError(f"The fit used {self.argument}, so new data needs it too.")
            columns = data.read(name for names in named for name in names)
            return [[columns[name] for name in names] for names in named]
        terms = [columns for _, columns in _terms(given, data, self.argument)]
        if {f.position for f in self.factors} != set(range(len(terms))) or any(
            len(terms[f.position]) != len(f.labels) for f in self.factors
        ):
            names = dict.fromkeys(f.name for f in sorted(self.factors, key=lambda f: f.position))
            raise DataError(
                f"{self.argument} must give the fit's factors, in order: {listing(names)}."
            )
        return [terms[factor.position] for factor in self.factors]

    def _report_new(self, factor: LevelFactor, flags: Array, names: RowNames) -> Array:
        cause = f"a level of {factor.name} that the fit did not see, or dropped"
        if self.unseen == "raise" and flags.any():
            raise DataError(
                f"The new data has {cause}, in {names.name(int(np.argmax(flags)))}. Drop such "
                'rows, or pass unseen="nan", "base" or "average".'
            )
        return flags if self.unseen else _report(flags, names, cause)

    def read_new(self, given: Data, data: Frame | None) -> "Labels":
        """The levels of new rows. One whose effect is unknown counts as missing."""
        assert self.connectivity is not None
        terms = self._new_columns(given, data)
        names = check_alignment(replace(c, argument=self.argument) for term in terms for c in term)
        lines, gaps = zip(*map(LevelFactor.codes_of, self.factors, terms), strict=True)
        lines = tuple(line.astype(np.int32) for line in lines) if self.has_spare else lines
        codes, is_known = Codes(lines, self.sizes), ~np.any(gaps, axis=0)
        for factor, line, is_used in zip(
            self.factors, lines, codes.entries(self.connectivity.is_used), strict=True
        ):
            is_new = is_known & ~(is_used & (line >= 0))
            if self.has_spare:
                line[is_new] = len(factor.labels[0])
            else:
                is_known &= ~self._report_new(factor, is_new, names)
        cause = "levels from parts of the data that no rows connect"
        is_known &= ~_report(is_known & self.connectivity.unlinked(codes), names, cause)
        if not self.connectivity.is_exact:
            warn(
                "The absorbed factors are too entangled to check that each new row's levels are "
                "connected. Trust predictions only for combinations that the fit saw.",
                CollinearityWarning,
            )
        lines[0][~is_known] = -1
        return Labels(self.argument, Matrix([], len(codes)), None, names.index, self, codes)


def _report(flags: Array, names: RowNames, cause: str) -> Array:
    if count := int(flags.sum()):
        rows = names.name(int(np.argmax(flags))) + f" and {count - 1:,} more" * (count > 1)
        warn(
            f"Not estimable, for {cause}: {rows}. Predictions there are NaN, and averages leave "
            "those rows out.",
            UnseenLevelWarning,
        )
    return flags


@immutable
class Labels(Table):
    """``absorb`` or ``random_intercept``. It has no numbers, but is aligned and cut as any is."""

    factors: Factors = None  # type: ignore[assignment]
    codes: Codes = None  # type: ignore[assignment]

    @classmethod
    def read(cls, value: Data, data: Frame | None, argument: str) -> "Labels":
        """From columns of labels or, given the `data`, from terms such as ``"origin^year"``."""
        if isinstance(value, Labels):
            return value
        terms = _terms(value, data, argument)
        check_absorbed(len(terms[0][1][0]), (0,) * len(terms))
        rows = check_alignment(replace(c, argument=argument) for _, term in terms for c in term)
        names = made_distinct(
            "^".join(variables)
            if variables
            else str(columns[0].name or (f"factor{i}" if argument == "absorb" else "group"))
            for i, (variables, columns) in enumerate(terms, 1)
        )
        found = []
        for position, (name, (variables, columns)) in enumerate(zip(names, terms, strict=True)):
            line, labels = cross(columns)
            for column in columns:
                warn_of_column(f"The factor {name} of {argument}", column, "levels")
            found.append((LevelFactor(name, labels, variables, position), line))
        factors, lines = zip(*sorted(found, key=lambda pair: -len(pair[0].labels[0])), strict=True)
        absorbed = Factors(factors, argument=argument)
        check_absorbed(rows.n_given, absorbed.sizes)
        matrix, codes = Matrix([], rows.n_given), Codes(lines, absorbed.sizes)
        return cls(argument, matrix, None, rows.index, absorbed, codes)

    def take(self, rows: slice | Array) -> "Labels":
        """Choose rows."""
        return replace(Table.take(self, rows), codes=self.codes.take(rows))  # type: ignore[call-arg,return-value]

    def missing(self) -> Array | None:
        """Which rows lack a label; None if none does."""
        return any_missing(line < 0 for line in self.codes.lines if line.min(initial=0) < 0)

    def complete_codes(self, names: RowNames) -> Codes:
        """The codes, or an error for the first row that lacks one."""
        if (missing := self.missing()) is not None:
            raise DataError(
                f"{self.argument} is missing in {names.name(int(np.argmax(missing)))}. Pass "
                'missing="drop" to leave such rows out, or fill them in.'
            )
        return self.codes
