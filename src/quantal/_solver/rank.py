"""The working layout: a model without its aliased columns, on well-conditioned bases."""

from functools import partial

from quantal._design.rows import Rows
from quantal._engine.engine import Engine
from quantal._engine.layout import Basis, Layout
from quantal._engine.products import gram
from quantal._errors import CollinearityWarning, DataError, listing
from quantal._limits import MAX_MAGNITUDE
from quantal._solver.basis import find_basis, is_sound
from quantal._solver.estimate import Notice
from quantal._solver.task import Task
from quantal._typing import Array


def _design_basis(task: Task, design: int, sample: Rows | None, engine: Engine) -> Basis:
    def gram_of(rows: Rows, basis: Basis) -> Array:
        assert rows.y is not None
        informative = task.layout.family.informative_rows(design, rows.y)
        return gram(
            engine, rows if informative is None else rows.reweighted(informative), design, basis
        )

    whole = task.layout.bases[design]
    # Columns that are independent in a sample are independent in all the rows.
    for rows in [task.rows] if sample is None else [sample, task.rows]:
        first = gram_of(rows, whole)
        squares = first.diagonal()
        if (
            not MAX_MAGNITUDE**-2
            < squares.min(initial=1)
            <= squares.max(initial=1)
            < MAX_MAGNITUDE**2
        ):
            task.check_designs()
        if is_sound(first):
            return whole
        basis = find_basis(partial(gram_of, rows), whole.kept, first)
        if basis.kept == whole.kept:
            break
    return basis


def working_layout(task: Task, sample: Rows | None, engine: Engine) -> tuple[Layout, list[Notice]]:
    """The layout without aliased columns, and a notice if there were any."""
    natural = task.layout
    if natural.family.kind == "custom":
        return natural, []
    bases = [_design_basis(task, d, sample, engine) for d in range(len(natural.bases))]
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
    message = (
        f"Dropped {listing(dropped, 20)}: each is zero or a linear combination of earlier columns, "
        "so its coefficient is NaN. Remove it from the model to silence this warning."
    )
    return natural.on_bases(bases), [Notice(CollinearityWarning, message)] if dropped else []
