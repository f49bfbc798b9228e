"""The working layout: a model without its aliased columns, on well-conditioned bases."""

from functools import partial

import numpy as np

from quantal._design.rows import Rows
from quantal._design.streams import AnyRows
from quantal._engine.engine import Engine
from quantal._engine.layout import Basis, Layout
from quantal._engine.products import gram, least_squares_sweep
from quantal._errors import CollinearityWarning, DataError, listing
from quantal._limits import MAX_MAGNITUDE
from quantal._solver.estimate import Notice
from quantal._solver.rank.aliases import find_aliases
from quantal._solver.rank.basis import exact_aliases, find_basis, is_sound
from quantal._solver.task import Task
from quantal._typing import Array

# So many rows usually show that a design has full rank.
_FEWEST_ROWS, _ROWS_PER_COLUMN = 2048, 8
# They are tried first if the subsample has so many times as many.
_MIN_SAVING = 4
# A kept column with a smaller share in a null vector is there by rounding.
_NO_SHARE = 1e-9


def _sparse_basis(
    engine: Engine, rows: AnyRows, design: int, whole: Basis, first: Array
) -> Basis | None:
    """A basis that leaves the sparse columns as they are; None if that is not good enough."""
    is_sparse, gram_of = rows.excerpt.designs[design].is_sparse, partial(gram, engine, rows, design)

    def among(columns: Array) -> Basis:
        """These columns, with the dense ones conditioned among themselves."""
        chosen = columns[~is_sparse[columns]]
        dense = find_basis(gram_of, tuple(chosen.tolist()), first[np.ix_(chosen, chosen)])
        columns = columns[is_sparse[columns] | np.isin(columns, dense.kept)]
        if dense.transform is None:
            return Basis(tuple(columns.tolist()))
        transform = np.eye(len(columns))
        transform[np.ix_(~is_sparse[columns], ~is_sparse[columns])] = dense.transform
        return Basis(tuple(columns.tolist()), transform)

    basis = among(np.array(whole.kept))
    kept = np.array(basis.kept)
    current = first[np.ix_(kept, kept)] if basis.transform is None else gram_of(basis)
    aliased = exact_aliases(
        current, partial(least_squares_sweep, engine, rows, design, basis, 0.0, False)
    )
    return None if aliased is None else among(kept[~aliased])


def _are_usable(squares: Array) -> bool:
    return all(MAX_MAGNITUDE**-2 < square < MAX_MAGNITUDE**2 for square in squares.tolist())


def design_basis(task: Task, design: int, sample: Rows | None, engine: Engine) -> Basis:
    """The working columns of one design."""
    family, whole = task.layout.family, task.layout.bases[design]

    if task.rows.excerpt.designs[design].is_ones:
        return whole

    def informative(rows: Rows) -> Rows:
        assert rows.y is not None
        chosen = family.informative_rows(design, rows.y)
        return rows if chosen is None else rows.reweighted(chosen)

    def checked_gram(rows: AnyRows) -> Array:
        matrix = gram(engine, rows, design, whole)
        squares = matrix.diagonal()
        # A dummy that is absent from a sample is no sign of values too small to square.
        if not (
            _are_usable(squares) or _are_usable(squares[~rows.excerpt.designs[design].is_dummy])
        ):
            task.check_designs()
        return matrix

    # Columns that are independent in a sample are independent in all the rows.
    n_few = max(_FEWEST_ROWS, _ROWS_PER_COLUMN * len(whole.kept))
    if sample is not None and len(sample) >= _MIN_SAVING * n_few:
        few = task.subsample(sample) or sample.sample(n_few)
        if is_sound(checked_gram(informative(few))):
            return whole
    candidates = [task.rows] if sample is None else [sample, task.rows]
    for rows in (candidate.map(informative) for candidate in candidates):
        first = checked_gram(rows)
        if is_sound(first):
            return whole
        is_sparse = rows.excerpt.designs[design].has_sparse
        basis = _sparse_basis(engine, rows, design, whole, first) if is_sparse else None
        basis = basis or find_basis(partial(gram, engine, rows, design), whole.kept, first)
        if basis.kept == whole.kept:
            return basis
    assert basis is not None
    if basis.kept and (aliased := aliased_columns(task, design, basis)):
        size = task.nobs * task.weight_unit
        basis = basis._replace(aliases=find_aliases(engine, rows, design, basis, size, aliased))
    return basis


def aliased_columns(task: Task, design: int, basis: Basis) -> list[int]:
    """Those that a basis lacks, and that no penalty settles."""
    return sorted({*task.layout.bases[design].kept} - {*basis.kept, *task.settled(design)})


def entangled_columns(basis: Basis) -> list[int]:
    """The kept columns that aliased ones are combinations of."""
    if (aliases := basis.aliases) is None:
        return []
    return [j for j in basis.kept if np.abs(aliases.null[j]).max() > _NO_SHARE * aliases.blur[j]]


def aliased_notices(dropped: list[str], names: list[list[str]], bases: list[Basis]) -> list[Notice]:
    """A notice, if any columns were dropped."""
    message = (
        f"Dropped {listing(dropped, 20)}: each is zero or a linear combination of earlier columns, "
        "so its coefficient is NaN. Remove it from the model to silence this warning."
    )
    pairs = zip(names, bases, strict=True)
    if entangled := [own[j] for own, basis in pairs for j in entangled_columns(basis)]:
        message += f" Its effect is now part of {listing(entangled)}, which cannot be read alone."
    return [Notice(CollinearityWarning, message)] if dropped else []


def working_layout(task: Task, sample: Rows | None, engine: Engine) -> tuple[Layout, list[Notice]]:
    """The layout without aliased columns, and a notice if there were any."""
    natural = task.layout
    if natural.family.kind == "custom" or (task.settles_all and task.nobs < natural.n_params):
        return natural, []
    bases = [design_basis(task, d, sample, engine) for d in range(len(natural.bases))]
    bases = [task.basis_under_penalty(d, basis) for d, basis in enumerate(bases)]
    if all(basis is whole for basis, whole in zip(bases, natural.bases, strict=True)):
        return natural, []
    dropped = [
        name
        for names, basis in zip(task.names, bases, strict=True)
        for j, name in enumerate(names)
        if j not in basis.kept
    ]
    if not all(basis.kept for basis in bases):
        raise DataError(
            f"Every column of a design is 0 in the rows that count: {listing(dropped)}."
        )
    return natural.on_bases(bases), aliased_notices(dropped, task.names, bases)
