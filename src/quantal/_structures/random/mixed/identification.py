"""Refusing random terms whose variances and correlations the data cannot determine."""

from collections.abc import Iterator

import numpy as np

from quantal._design.rows import Rows
from quantal._engine.engine import Engine
from quantal._engine.layout import Basis, Layout
from quantal._engine.products import gram
from quantal._errors import DataError, listing
from quantal._solver.rank.basis import find_basis
from quantal._solver.task import Task
from quantal._structures.random.mixed.family import Mixed, Term
from quantal._structures.random.starts import spans
from quantal._typing import Array

# A smaller eigenvalue of a matrix with a unit diagonal is rounding error.
_SINGULAR = 1e-11
# An entry of the covariance takes part in a null vector if it has this share of it.
_LEAST_SHARE = 1e-4


def _not_identified(subject: str, cause: str, remedy: str) -> DataError:
    return DataError(f"The variance of {subject} is not identified: {cause}. {remedy}.")


def _terms(task: Task) -> Iterator[tuple[int, Term]]:
    """Each with its design."""
    family = task.layout.family
    assert isinstance(family, Mixed)
    return enumerate(family.terms, len(task.layout.bases) - len(family.terms))


def _counts(task: Task) -> Array:
    """How many observations each row has that bear on the mean's equation."""
    rows, layout = task.rows.excerpt, task.layout
    assert isinstance(layout.family, Mixed)
    repeats = rows.repeats()
    counts = np.ones(len(rows)) if repeats is None else 1.0 * repeats
    flags = layout.family.inner.informative_rows(layout.equation("mean").design, rows.outcome())
    for factor in (flags, None if rows.prob_weights is None else rows.prob_weights > 0):
        counts = counts if factor is None else counts * factor
    return counts


def term_bases(task: Task, engine: Engine) -> list[Basis]:
    """Columns whose mean square is 1; in a correlated term they are orthogonal too.

    So the fit is the same, whatever the units and the origin of a slope's variable.
    """
    bases, counts = [], _counts(task)
    for d, term in _terms(task):
        rows = Rows((task.rows.excerpt.designs[d],), freq_weights=counts / counts.sum())
        whole, names = task.layout.bases[d], task.names[d]
        if not np.isfinite(squares := gram(engine, rows, 0, whole)).all():
            task.check_designs()
        basis = whole
        if term.width > 1 or not squares.any():
            basis = find_basis(lambda b, r=rows: gram(engine, r, 0, b), whole.kept, squares)  # type: ignore[misc]
        if lost := [name for j, name in enumerate(names) if j not in basis.kept]:
            cause = "its column is 0, or a combination of the term's earlier ones"
            raise _not_identified(listing(lost), cause, "Remove it from the term")
        if term.is_correlated:
            first = np.eye(term.width) if basis.transform is None else basis.transform
            lower = np.linalg.cholesky(gram(engine, rows, 0, basis))
            transform = np.triu(first @ np.linalg.inv(lower).T)
        else:
            transform = np.diag(squares.diagonal() ** -0.5)
        is_plain = np.allclose(transform, np.eye(term.width), 0, 1e-12)
        bases.append(whole if is_plain else Basis(whole.kept, transform))
    return bases


def _covariance_probes(
    task: Task, layout: Layout, counts: Array, rng: "np.random.Generator"
) -> tuple[Array, list[list[str]]]:
    """For each entry of the covariances: its part in that of the rows, times a random vector."""
    rows = task.rows.excerpt
    assert isinstance(layout.family, Mixed)
    vector, lines, names = rng.random(len(rows)) * (counts > 0) - (counts > 0) / 2, [], []
    # One binary or ordered observation cannot show its own variance.
    own = vector * (counts <= 1) * layout.family.is_categorical
    for d, term in _terms(task):
        z, codes = (
            rows.designs[d].dense().T,
            rows.random_levels.lines[term.grouping].astype(np.intp),
        )
        if (transform := layout.bases[d].transform) is not None:
            # Not by BLAS, whose threads would go on spinning through the fit.
            z = np.einsum("ab,ai->bi", transform, z)
        shared = [np.bincount(codes, column * vector)[codes] - column * own for column in z]
        for a in range(term.width):
            for b in range(a + 1) if term.is_correlated else [a]:
                lines.append((z[a] * shared[b] + z[b] * shared[a]) * (counts > 0))
                names.append(task.names[d] if term.is_correlated else [task.names[d][a]])
    return np.array(lines), names


def _check_covariances(task: Task, layout: Layout, counts: Array) -> None:
    """They are identified if no two values of them give the rows the same covariance."""
    rng, products = np.random.default_rng(0), np.zeros(1)
    for _ in range(1 + max(term.width for _, term in _terms(task))):
        lines, names = _covariance_probes(task, layout, counts, rng)
        products = products + np.einsum("ai,bi->ab", lines, lines)
        sizes = np.sqrt(products.diagonal())
        if (is_empty := sizes**2 < _SINGULAR * np.count_nonzero(counts) / len(counts)).any():
            continue
        values, vectors = np.linalg.eigh(products / sizes / sizes[:, None])
        if values[0] > _SINGULAR:
            return
    if is_empty.any():
        raise _not_identified(
            listing(names[np.argmax(is_empty)]),
            "no group has two observations that would show it",
            "Check the grouping, or remove the term",
        )
    involved = np.flatnonzero(np.abs(vectors[:, 0]) > _LEAST_SHARE)
    raise _not_identified(
        listing(dict.fromkeys(name for k in involved for name in names[k])),
        "other values would give the rows just the same covariance. That happens when two terms "
        "have the same effects in the same groups, or when a slope's variable is constant within "
        "its groups",
        "Remove one of the terms, or the slope",
    )


def check_identified(task: Task, layout: Layout, engine: Engine) -> None:
    """Given the working layout."""
    rows, counts, mean = task.rows.excerpt, _counts(task), layout.equation("mean").design
    levels = rows.random_levels
    for d, term in _terms(task):
        codes, size = levels.lines[term.grouping], levels.sizes[term.grouping]
        n_groups = np.count_nonzero(np.bincount(codes, counts))
        if n_groups < 2:
            cause = "there is only one group"
            raise _not_identified(listing(task.names[d]), cause, "Check the grouping")
        # A constant may be in the cutpoints.
        for j in range(term.width) if n_groups <= len(layout.bases[mean].kept) + 1 else ():
            target = np.random.default_rng(0).normal(size=size)[codes] * rows.designs[d].column(j)
            design = layout.bases[mean].select(rows.designs[mean])
            if spans(design, target, counts, engine):
                cause = "the predictors already give each group that effect"
                remedy = "Keep either the random term or the dummies"
                raise _not_identified(repr(task.names[d][j]), cause, remedy)
    _check_covariances(task, layout, counts)
