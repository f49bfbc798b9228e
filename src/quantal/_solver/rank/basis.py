"""Finding aliased columns, and a well-conditioned basis for the rest.

A Gram matrix holds half the digits of its design, which is too few to tell year^3 from a
combination of 1, year and year^2. So where it is ill-conditioned, its Cholesky factor is used to
subtract the earlier columns from each column, row by row, and the Gram matrix is summed again.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from quantal._engine.cholesky import Cholesky, inflation
from quantal._engine.layout import Basis, Layout
from quantal._engine.requests import Sweep
from quantal._typing import Array

# Standard errors lose about 1e-15 times the variance inflation, against a contract of 1e-6.
MAX_INFLATION = 1e6
# A pivot below this share of its diagonal entry is mostly rounding error.
_RESOLUTION = 1e-10
# A column is aliased if what is left of it is below this share of the terms that cancelled.
ALIAS_TOLERANCE = 2e-12
# Each round resolves half the digits, so few designs need more than three.
_MAX_ROUNDS = 8
# Sparse columns are left as they are up to this inflation, which still leaves errors under 1e-6.
_SPARSE_INFLATION = 100 * MAX_INFLATION
# A share of the diagonal, so that a Gram matrix that is singular to rounding still has a factor.
_RIDGE = 1e-13
# A design with less inflation than this is not what makes the information ill-conditioned.
_HARMLESS_INFLATION = 100

Gram: TypeAlias = Callable[[Basis], Array]


def is_sound(matrix: Array, limit: float = MAX_INFLATION) -> bool:
    """Whether a matrix is positive definite and well enough conditioned."""
    return inflation(matrix) <= limit


def _orthogonalize(gram: Array, noise: Callable[[Array], float]) -> tuple[Array, Array, list[int]]:
    """Gram-Schmidt in order: the transform, which columns it resolves, and those that are noise."""
    n = len(gram)
    upper, aliased = np.eye(n), []
    # A column whose length is not yet known cannot be subtracted from others.
    resolved = np.zeros(n)
    for j in range(n):
        projections = (gram[j, :j] @ upper[:j, :j]) * resolved[:j]
        upper[:j, j] = -upper[:j, :j] @ projections
        pivot = gram[j, j] - projections @ projections
        if max(pivot, _RESOLUTION * gram[j, j]) <= noise(upper[:, j]) ** 2:
            aliased.append(j)
        elif pivot > _RESOLUTION * gram[j, j]:
            upper[:, j] /= np.sqrt(pivot)
            resolved[j] = 1
    return upper, resolved != 0, aliased


def find_basis(gram_of: Gram, kept: tuple[int, ...], gram: Array) -> Basis:
    """Drop each column that earlier ones determine. `gram` is that of the `kept` columns."""
    if is_sound(gram):
        return Basis(kept)
    lengths = np.sqrt(gram.diagonal())
    transform, current = np.eye(len(kept)), gram

    def noise(column: Array) -> float:
        return ALIAS_TOLERANCE * float(np.abs(transform @ column) @ lengths)

    for _ in range(_MAX_ROUNDS):
        upper, _, aliased = _orthogonalize(current, noise)
        if aliased:
            rest = [j for j in range(len(kept)) if j not in aliased]
            return find_basis(gram_of, tuple(kept[j] for j in rest), gram[np.ix_(rest, rest)])
        # Not before the test above: a column of rounding noise looks perfectly well conditioned.
        if is_sound(current):
            break
        transform = transform @ upper
        current = gram_of(Basis(kept, transform))
    return Basis(kept, transform)


def exact_aliases(gram: Array, residuals: Callable[[Array], Sweep]) -> Array | None:
    """Which columns are aliased, if each is plainly either that or not; otherwise None.

    This needs no second Gram matrix. What is left of all the suspect columns is tested at once, as
    one linear predictor, whose squared length and products with the columns `residuals` gives.
    """
    if is_sound(gram, _SPARSE_INFLATION):
        return np.zeros(len(gram), dtype=bool)
    upper, resolved, _ = _orthogonalize(gram, lambda column: 0.0)
    if not is_sound(gram[np.ix_(resolved, resolved)], _SPARSE_INFLATION):
        return None
    lengths = np.sqrt(gram.diagonal())
    # Irrational weights, so that no remainders cancel each other.
    mix = np.sqrt(2 + np.arange(len(gram)) / len(gram)) / np.where(lengths > 0, lengths, 1)
    combination = upper @ (mix * ~resolved)
    for _ in range(2):
        combination += upper[:, resolved] @ (residuals(combination).score @ upper[:, resolved])
    noise = ALIAS_TOLERANCE * (np.abs(combination) @ lengths) / max(np.count_nonzero(~resolved), 1)
    return ~resolved if -2 * residuals(combination).loglike <= noise**2 else None


def refine_bases(layout: Layout, information: Array) -> list[Basis]:
    """Bases that suit the fitted row weights, which may differ by many orders of magnitude."""
    bases = []
    for design, basis in enumerate(layout.bases):
        equations = [e for e in layout.equations if e.design == design]
        gram = np.zeros((len(basis.kept),) * 2)
        for a in equations:
            for b in equations:
                gram[a.columns, b.columns] += information[a.params, b.params]
        factor = Cholesky.of(gram + np.diag(_RIDGE * gram.diagonal()))
        if factor is not None and factor.inflation > _HARMLESS_INFLATION:
            old = np.eye(len(gram)) if basis.transform is None else basis.transform
            basis = basis._replace(transform=old @ factor.whitening)
        bases.append(basis)
    return bases
