"""From the values of a formula's factors to the blocks of a design."""

import math
from collections.abc import Mapping
from functools import reduce

import numpy as np

from quantal._design.matrix import Block, Matrix
from quantal._design.sparse import SparseBlock, multiply
from quantal._formulas.curves import Curves, NamedCurves
from quantal._formulas.encoding import Encoding, Product
from quantal._formulas.factor import Coding, Factor
from quantal._formulas.values import Value
from quantal._limits import check_cells
from quantal._tables.levels import look_up
from quantal._typing import Array

# Up to this many dummies, a byte each, are quicker to sweep than their codes.
_FEW_DUMMIES = 4


def _level_block(codes: Array, n_levels: int, coding: Coding, as_codes: bool) -> Block:
    """In the narrowest type that holds it. A missing row is NaN in no column."""
    if coding.matrix is None:
        if as_codes:
            return SparseBlock.of_codes(codes, n_levels, coding.picks)
        return np.asarray((np.array(coding.picks, dtype=codes.dtype)[:, None] == codes).T)
    if np.count_nonzero(coding.matrix) < coding.matrix.size / 8:
        from scipy.sparse import csr_array

        return SparseBlock.of_matrix(csr_array(coding.matrix)[codes.astype(np.intp)])
    check_cells(len(codes), len(coding.names))
    return look_up(np.ascontiguousarray(coding.matrix.T), codes).T


def _with_blend(codes: Array, coding: Coding, shares: Array) -> Block:
    """A code after the last level's stands for a blend of them all."""
    from scipy import sparse

    dummies = sparse.identity(len(shares), format="csr")[:, coding.picks]
    levels = dummies if coding.matrix is None else sparse.csr_matrix(coding.matrix)
    table = sparse.vstack([levels, sparse.csr_matrix(coding.blend(shares))], format="csr")
    check_cells(int(np.count_nonzero(codes == len(shares))), len(coding.names))
    return SparseBlock.of_matrix(table[codes.astype(np.intp)])


def _factor_blocks(factor: Factor, value: Value, coding: Coding, as_codes: bool) -> list[Block]:
    if factor.levels is not None:
        codes = factor.codes(value)
        if factor.shares is not None and codes.max() == len(factor.levels):
            return [_with_blend(codes, coding, factor.shares)]
        return [_level_block(codes, len(factor.levels), coding, as_codes)]
    if isinstance(value.columns, NamedCurves) and coding.picks:
        return [value.columns.curves.select(coding.picks)]
    columns = factor.numbers(value)
    return [columns[pick][:, None] for pick in coding.picks]


def _product(blocks: list[Block], n_rows: int) -> Block:
    """A spline at either end stays unstored, unless it meets so many dummies as to be sparse."""
    if not any(isinstance(block, SparseBlock) for block in blocks):
        for end, others in ((blocks[0], blocks[1:]), (blocks[-1], blocks[:-1])):
            if isinstance(end, Curves) and not any(isinstance(b, Curves) for b in others):
                return end.times(np.asarray(_product(others, n_rows)), end is blocks[0])
    check_cells(n_rows, math.prod(b.shape[1] for b in blocks if not isinstance(b, SparseBlock)))
    return reduce(multiply, (b.dense() if isinstance(b, Curves) else b for b in blocks))


def product_blocks(
    product: Product, factors: Mapping[str, Factor], values: Mapping[str, Value], n_rows: int
) -> list[Block]:
    """A product's columns. Those of a numeric factor that stands alone are not copied."""
    parts = [(factors[name], values[name], factors[name].coding(r)) for name, r in product.factors]
    n_dummies = math.prod(len(coding.picks) or 1 for f, _, coding in parts if f.levels is not None)
    as_codes = n_dummies > _FEW_DUMMIES
    found = [_factor_blocks(*part, as_codes) for part in parts]
    if product.scale != 1 or not found:
        found.append([np.broadcast_to(product.scale, (n_rows, 1))])
    if len(found) == 1 or not all(found):
        return found[0] if all(found) else []
    blocks = [some[0] if len(some) == 1 else np.vstack([b.T for b in some]).T for some in found]  # type: ignore[union-attr]
    with np.errstate(all="ignore"):
        return [_product(blocks, n_rows)]


def _one_row(encoding: Encoding, values: Mapping[str, Value]) -> list[float]:
    """The same columns in plain Python, where NumPy's cost for each call would be most of all."""
    row: list[float] = []
    for product in encoding.products:
        cells = [product.scale]
        for name, reduced in product.factors:
            factor = encoding.factors[name]
            coding = factor.coding(reduced)
            if factor.levels is None:
                columns = factor.numbers(values[name])
                own = [float(columns[pick][0]) for pick in coding.picks]
            elif (code := int(factor.codes(values[name])[0])) < 0:
                own = [math.nan] * len(coding.names)
            elif factor.shares is not None and code == len(factor.levels):
                own = coding.blend(factor.shares).tolist()
            elif coding.matrix is None:
                own = [pick == code for pick in coding.picks]
            else:
                own = coding.matrix[code].tolist()
            cells = [cell * other for other in own for cell in cells]
        row += cells
    return row


def build(encoding: Encoding, values: Mapping[str, Value], n_rows: int) -> Matrix:
    """The design. In a row where a categorical factor has no value, some column is NaN."""
    if n_rows == 1:
        return Matrix([np.array([_one_row(encoding, values)], dtype=float)], 1)
    found = (product_blocks(p, encoding.factors, values, n_rows) for p in encoding.products)
    matrix = Matrix([block for blocks in found for block in blocks], n_rows)
    for name, factor in encoding.factors.items():
        is_computed = factor.levels is not None and not factor.expression.is_column
        missing = values[name].missing() if is_computed else None
        if factor.unseen == "nan":
            missing = factor.codes(values[name]) < 0
        if missing is not None and missing.any() and matrix.width:
            matrix = matrix.replace(0, np.where(missing, np.nan, matrix.column(0)))
    return matrix


def total_offset(encoding: Encoding, values: Mapping[str, Value]) -> Array | None:
    """The sum of its ``offset()`` terms, if it has any."""
    columns = [factor.numbers(values[name])[0] for name, factor in encoding.offsets.items()]
    return reduce(np.add, columns) if columns else None
