"""Which parameters multiply which design columns.

A model has a *natural* layout, on the user's columns. The solver uses a *working* layout, without
the aliased columns and, if need be, on better-conditioned combinations of the rest.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from quantal._design.matrix import Matrix
from quantal._design.rows import Rows
from quantal._families.family import COEFFICIENT_ROLES, Family, Role
from quantal._immutable import cached_property, immutable
from quantal._typing import Array


class Predictor(NamedTuple):
    """A linear predictor, as ``qt_predictor`` in ``csrc/quantal.h`` describes it."""

    design: int
    first: int
    width: int
    start: int
    n_sets: int = 0
    shift: int = 0
    offset: int | None = None  # which of the rows' offsets is added
    exposed: bool = False

    @property
    def columns(self) -> slice:
        """Its columns within its design."""
        return slice(self.first, self.first + self.width)

    @property
    def params(self) -> slice:
        """Its coefficients, of all sets, among the parameters."""
        return slice(self.start, self.start + self.width * max(self.n_sets, 1))

    def around_level(self) -> list["Predictor"]:
        """The pair by which a row reads the set below its level, and the one above."""
        return [self._replace(shift=-1), self._replace(shift=0)]


class Aliases(NamedTuple):
    """The null space of a design, in the rows that count. Each array runs over all its columns."""

    # A vector for each aliased column, scaled to move a row that breaks it by about 1.
    null: Array
    # A combination of all those vectors, accurate to rounding.
    direction: Array
    # What the rounding error in each entry of a vector is in proportion to.
    blur: Array
    # What goes with `direction` in any absorbed effects.
    levels: Array | None = None


class Basis(NamedTuple):
    """The working columns of a design: the `kept` ones, times an upper triangular `transform`."""

    kept: tuple[int, ...]
    transform: Array | None = None
    aliases: Aliases | None = None

    def widened(self, width: int) -> "Basis":
        """The same working columns, with the aliased ones put back among them as they are."""
        return (
            _whole_basis(width)
            if self.transform is None
            else self.including(range(width))._replace(aliases=None)
        )

    def including(self, columns: Iterable[int]) -> "Basis":
        """The same, with just these put back."""
        kept = tuple(sorted({*self.kept, *columns}))
        if kept == self.kept or self.transform is None:
            return self if kept == self.kept else self._replace(kept=kept)
        transform, own = np.eye(len(kept)), np.searchsorted(kept, self.kept)
        transform[np.ix_(own, own)] = self.transform
        return Basis(kept, transform, self.aliases)

    def apart_from(self, columns: Collection[int]) -> "Basis":
        """With these columns as they are, and mixed into no others."""
        if self.transform is None:
            return self
        is_mixed = ~np.isin(self.kept, list(columns))
        transform = np.where(np.outer(is_mixed, is_mixed), self.transform, np.eye(len(self.kept)))
        return self._replace(transform=transform)

    def select(self, design: Matrix) -> Matrix:
        """The kept columns."""
        return design if len(self.kept) == design.width else design.select(self.kept)

    def dense(self, design: Matrix) -> Array:
        """The working columns, as an array."""
        columns = self.select(design).dense()
        return columns if self.transform is None else columns @ self.transform


@lru_cache(maxsize=64)
def _whole_basis(width: int) -> Basis:
    return Basis(tuple(range(width)))


@lru_cache(maxsize=64)
def _unroll(
    predictors: tuple[Predictor, ...],
) -> tuple[tuple[Predictor, ...], tuple[int, ...], int]:
    equations: list[Predictor] = []
    first_of: list[int] = []
    for k, p in enumerate(predictors):
        # Neighbouring predictors with sets choose among the same equations.
        if p.n_sets and k and predictors[k - 1].n_sets:
            first_of.append(first_of[-1])
            continue
        first_of.append(len(equations))
        equations += [
            p._replace(start=p.start + s * p.width, n_sets=0, shift=0) for s in range(p.n_sets)
        ] or [p]
    return tuple(equations), tuple(first_of), max(int(p.params.stop) for p in predictors)


@immutable
class Layout:
    """A family and its predictors, on a basis for each design."""

    family: Family
    predictors: tuple[Predictor, ...]
    bases: tuple[Basis, ...]
    # For rows with absorbed factors: the tables of ``qt_absorbed``.
    effects: Array | None = None
    demeaning: Array | None = None

    def __post_init__(self) -> None:
        # Each set of coefficients as a predictor of its own, and each predictor's first such one.
        self.equations, self.equation_of, self.n_params = _unroll(self.predictors)

    @classmethod
    def of(cls, family: Family, predictors: Sequence[Predictor], widths: Sequence[int]) -> "Layout":
        """A natural layout, on designs of these widths."""
        return cls(family, tuple(predictors), tuple(map(_whole_basis, widths)))

    @classmethod
    def single(cls, family: Family, width: int) -> "Layout":
        """One predictor on one whole design, with no offset."""
        return cls.of(family, [Predictor(0, 0, width, 0)], [width])

    @cached_property
    def column_of(self) -> Array:
        """For each parameter, its working column among all the designs, side by side."""
        firsts = np.cumsum([0, *(len(basis.kept) for basis in self.bases)])
        return np.concatenate(
            [firsts[e.design] + np.arange(e.first, e.first + e.width) for e in self.equations]
        )

    def equation(self, role: Role) -> Predictor:
        """The first equation that has a role."""
        return self.equations[self.family.roles.index(role)]

    def effect_equation(self, factor: int) -> int:
        """The equation that a factor's effects are added to: the first, unless each has its own."""
        roles = self.family.roles
        return roles.index("effect") + factor if "effect" in roles else 0

    def position(self, role: Role) -> int:
        """Where the one parameter of that equation stands."""
        (position,) = range(self.n_params)[self.equation(role).params]
        return position

    def coefficients(self) -> Array:
        """The positions of the parameters that are coefficients, as a dispersion is not."""
        pairs = zip(self.equations, self.family.roles, strict=True)
        every = np.arange(self.n_params)
        return np.concatenate([every[e.params] for e, role in pairs if role in COEFFICIENT_ROLES])

    def without(self, role: Role, family: Family) -> "Layout":
        """That of another family, which lacks that equation and its design."""
        gone = self.equation(role)
        predictors = tuple(
            p._replace(
                design=p.design - (p.design > gone.design),
                start=p.start - gone.width * (p.start > gone.start),
            )
            for p in self.predictors
            if p.design != gone.design
        )
        bases = self.bases[: gone.design] + self.bases[gone.design + 1 :]
        return Layout(family, predictors, bases, self.effects)

    def check_absorbed(self, rows: Rows) -> None:
        """Refuse whatever would pass over absorbed effects, since its numbers would be wrong."""
        if (rows.codes is None) != (self.effects is None):
            raise ValueError(
                "This is not available with absorbed effects or fitted intercepts, which have no "
                "typical value and are not among the parameters. Give new rows that name their "
                "levels, or fit the factors as dummies, with C()."
            )

    def on_bases(self, bases: Sequence[Basis]) -> "Layout":
        """The working layout of this natural one."""
        predictors: list[Predictor] = []
        for p in self.predictors:
            kept = bases[p.design].kept
            first, end = np.searchsorted(kept, [p.first, p.first + p.width]).tolist()
            start = 0 if not predictors else predictors[-1].params.stop
            if p.n_sets and predictors and predictors[-1].n_sets:
                start = predictors[-1].start
            predictors.append(p._replace(first=first, width=end - first, start=start))
        return Layout(self.family, tuple(predictors), tuple(bases))

    def with_columns(self, design: int, count: int, bases: Sequence[Basis]) -> "Layout":
        """From a natural layout: the columns that some bases keep, and more at a design's end."""
        width, kept = len(self.bases[design].kept), [Basis(basis.kept) for basis in bases]
        kept[design] = Basis((*kept[design].kept, *range(width, width + count)))
        predictors = (
            p._replace(width=p.width + count)
            if p.design == design and p.first + p.width == width and not p.n_sets
            else p
            for p in self.predictors
        )
        return replace(self, predictors=tuple(predictors)).on_bases(kept)

    def positions_in(self, natural: "Layout") -> Array:
        """Where each working parameter stands among the natural ones."""
        return np.concatenate(
            [
                np.array(self.bases[own.design].kept[own.columns], dtype=int) + e.start - e.first
                for own, e in zip(self.equations, natural.equations, strict=True)
            ]
        )

    def to_natural(self, natural: "Layout", values: Array) -> Array:
        """Map working parameters, along the first axis, to natural ones; 0 for aliased columns."""
        values = self.transform(values)
        if self.n_params == natural.n_params:
            return values
        result = np.zeros((natural.n_params, *values.shape[1:]))
        result[self.positions_in(natural)] = values
        return result

    def from_natural(self, natural: "Layout", values: Array) -> Array:
        """The inverse of `to_natural`; the values of aliased columns are left out."""
        return self.transform(values[self.positions_in(natural)], inverse=True)

    def transform(self, values: Array, inverse: bool = False) -> Array:
        """Turn coefficients of the working columns into those of the kept columns, or back.

        Acts on the first axis. A transform mixes earlier columns into later ones, so an equation on
        later columns also adds to those on earlier ones: shifting a slope's column moves cutpoints.
        """
        result = values
        for design, (_, upper, _) in enumerate(self.bases):
            if upper is None:
                continue
            upper = np.linalg.inv(upper) if inverse else upper
            result = result.copy() if result is values else result
            equations = [e for e in self.equations if e.design == design]
            for target in equations:
                later = [e for e in equations if e.first >= target.first + target.width > 0]
                result[target.params] = sum(
                    upper[target.columns, source.columns] @ values[source.params]
                    for source in [target, *(later if target.width else [])]
                )
        return result
