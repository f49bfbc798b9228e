"""Which columns vary within the absorbed factors, and a well-conditioned basis for those."""

from dataclasses import replace

import numpy as np

from quantal._design.rows import Rows
from quantal._engine.layout import Aliases, Basis
from quantal._errors import CollinearityWarning, listing
from quantal._limits import MAX_MAGNITUDE
from quantal._solver.estimate import Estimate, Notice
from quantal._solver.rank.aliases import approximate_aliases, as_natural
from quantal._solver.rank.basis import ALIAS_TOLERANCE, find_basis, refine_bases
from quantal._solver.rank.layout import aliased_columns, aliased_notices
from quantal._solver.task import Task
from quantal._structures.absorbed.levels import LevelSystem
from quantal._structures.absorbed.schur import SchurComplement
from quantal._typing import Array

# A column that loses more than this factor to demeaning is demeaned again, as digits were lost too.
_MOST_LOST = 1e3
# Each round leaves at most 1e-7 of the last, so these reach any column's rounding error.
_MAX_ROUNDS = 8
# So many columns share a solve, where their products with the others are not wanted.
_BATCH = 22


class DemeanedRank:
    """It remembers the demeaning of the last basis that it measured."""

    def __init__(self, task: Task, rows: Rows, system: LevelSystem) -> None:
        self._task, self._rows, self._system = task, rows, system
        self._lengths: Array | None = None  # of the columns as they were given
        self._last: tuple[Basis, SchurComplement] | None = None

    def gram(self, basis: Basis) -> Array:
        """The products of the demeaned columns; 0 for one of which only rounding error is left."""
        self._last = None
        schur = SchurComplement.least_squares(self._rows, basis, self._system)
        for _ in range(_MAX_ROUNDS):
            before = np.asarray(schur.evaluate().matrix).diagonal()
            if self._lengths is None:
                self._lengths = np.sqrt(before)
                if not (np.abs(np.log(self._lengths)) < np.log(MAX_MAGNITUDE)).all():
                    self._task.check_designs()
            lengths = self._lengths[list(basis.kept)]
            lengths = lengths if basis.transform is None else lengths @ np.abs(basis.transform)
            is_real, matrix = before > (ALIAS_TOLERANCE * lengths) ** 2, schur.reduce().information
            if (_MOST_LOST * matrix.diagonal() > before)[is_real].all():
                break
        self._last = basis, schur
        return np.asarray(matrix * is_real * is_real[:, None])

    def demeaning(self, basis: Basis) -> Array:
        """Those of a basis, under the rows' own weights."""
        last = self._last and self._last[0]
        if not last or last.kept != basis.kept or last.transform is not basis.transform:
            self.gram(basis)
        assert self._last is not None
        return self._last[1].demeaning

    def _aliases(self, basis: Basis, aliased: list[int]) -> Aliases:
        matrix, size = self._rows.designs[0], self._task.nobs * self._task.weight_unit
        whole = basis.widened(matrix.width)
        aliases = approximate_aliases(self.gram(whole), matrix, 0, basis, size, aliased)
        schur = SchurComplement.least_squares(
            self._rows, whole, self._system, self.demeaning(whole)
        )
        schur.at.theta[:] = aliases.direction
        is_free = np.isin(whole.kept, basis.kept) & (aliases.direction != 0)
        drift = np.sqrt(schur.project(np.eye(matrix.width)[:, is_free]) / size)
        aliases = aliases._replace(direction=schur.at.theta, levels=schur.natural_effects())
        return as_natural(aliases, whole, drift)

    def basis(self) -> tuple[Basis, list[Notice]]:
        """The working basis, and notices of any columns that it lacks."""
        whole, names = self._task.layout.bases[0], self._task.names[0]
        first = self.gram(whole)
        varying = np.flatnonzero(first.diagonal())
        basis = find_basis(self.gram, tuple(varying.tolist()), first[np.ix_(varying, varying)])
        if aliased := aliased_columns(self._task, 0, basis):
            basis = basis._replace(aliases=self._aliases(basis, aliased))
        basis = self._task.basis_under_penalty(0, basis)
        absorbed = [names[j] for j in aliased if j not in varying]
        message = (
            f"Dropped {listing(absorbed, 20)}. A column that the absorbed effects leave no "
            "variation in the rows that are used has a NaN coefficient. Remove it from the model "
            "to silence this warning, or absorb less to estimate it."
        )
        notices = [Notice(CollinearityWarning, message)] if absorbed else []
        collinear = [names[j] for j in varying if j not in basis.kept]
        return basis, notices + aliased_notices(collinear, [names], [basis])


def explained_columns(task: Task, system: LevelSystem) -> Array:
    """The numbers of the columns that the effects leave no variation."""
    rows, found = task.rows.excerpt, []
    for first in range(0, rows.designs[0].width, _BATCH):
        columns = range(first, min(first + _BATCH, rows.designs[0].width))
        some = replace(rows, designs=(rows.designs[0].select(columns),))
        squares = (
            DemeanedRank(task, some, system).gram(Basis(tuple(range(len(columns))))).diagonal()
        )
        found += (first + np.flatnonzero(squares == 0)).tolist()
    return np.array(found, dtype=int)


def rebased(schur: SchurComplement, estimate: Estimate) -> SchurComplement | None:
    """The estimate's point, on columns that its weights make orthogonal; None if none are."""
    basis, width = schur.layout.bases[0], schur.width
    better = refine_bases(schur.layout, estimate.information)[0]
    if better.transform is basis.transform:
        return None
    assert better.transform is not None
    if not np.array_equal(schur.at.theta, estimate.theta):
        schur.move_to(estimate.theta, np.asarray(estimate.layout.effects))
    change = np.linalg.solve(
        np.eye(width) if basis.transform is None else basis.transform, better.transform
    )
    layout = replace(schur.layout, bases=(better, *schur.layout.bases[1:]))
    result = SchurComplement(schur.rows, layout, schur.system, schur.demeaning)
    result.demeaning[:, :width] = np.einsum("ij,jk", schur.demeaning[:, :width], change)
    result.at = schur.at
    result.at.theta[:width] = np.linalg.solve(change, schur.at.theta[:width])
    return result
