"""The recipe that turns a frame into a design: one side of a formula, with its learned state.

formulaic parses the formula, and supplies transforms, contrasts and the rule for which dummies to
drop. The columns are built here, so that limits are checked first and the state can be saved.
"""

import ast
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from quantal._design.factors import Factor, Value, evaluate
from quantal._design.matrix import Matrix
from quantal._design.sparse import SparseBlock, multiply
from quantal._errors import DataError
from quantal._immutable import cached_property
from quantal._limits import check_parameters
from quantal._typing import Array

INTERCEPT = "Intercept"


class Product(NamedTuple):
    """Columns of a term: all products of its factors' columns. Factors are (name, reduced)."""

    term: str
    factors: tuple[tuple[str, bool], ...]
    scale: float = 1.0


def plan_products(terms: Sequence[Any], factors: Mapping[str, Factor]) -> list[Product]:
    """Ask formulaic how to code these terms at full rank, on a stand-in with two rows."""
    import pandas as pd
    from formulaic import SimpleFormula
    from formulaic.parser.types import Factor as ParsedFactor
    from formulaic.parser.types import Term

    def stand_in(factor: Any) -> Any:
        return ParsedFactor(factor.expr, eval_method="lookup") if factor.expr in factors else factor

    columns = {
        name: pd.Categorical(["a", "b"]) if factor.reduced else [0.0, 1.0]
        for name, factor in factors.items()
    }
    formula = SimpleFormula([Term(map(stand_in, term.factors)) for term in terms], _ordering="none")
    matrix = formula.get_model_matrix(pd.DataFrame(columns, index=range(2)), output="numpy")
    products = []
    for term, entry in zip(terms, matrix.model_spec.structure, strict=True):
        names = [factor.expr for factor in term.factors if factor.expr in factors]
        numbers = [factor.expr for factor in term.factors if factor.expr not in factors]
        scale = math.prod(float(ast.literal_eval(number)) for number in numbers)
        for scoped in entry.scoped_terms:
            parts = tuple((part.factor.expr, part.reduced) for part in scoped.factors)
            products.append(Product(":".join(names) or INTERCEPT, parts, scale))
    return products


@dataclass
class Encoding:
    """How to build one design."""

    factors: dict[str, Factor]
    products: list[Product]

    def __post_init__(self) -> None:
        check_parameters(sum(math.prod(map(len, self._names_in(p))) for p in self.products))

    def _names_in(self, product: Product) -> list[list[str]]:
        return [self.factors[name].coding(reduced).names for name, reduced in product.factors]

    @cached_property
    def columns(self) -> list[tuple[str, str]]:
        """Each column's name and term. The first factor of a term varies fastest, as in R."""
        return [
            (":".join(reversed(names)) or INTERCEPT, product.term)
            for product in self.products
            for names in itertools.product(*reversed(self._names_in(product)))
        ]

    @property
    def variables(self) -> list[str]:
        """The columns of the data that it reads."""
        expressions = (factor.expression for factor in self.factors.values())
        return list(dict.fromkeys(name for e in expressions for name in e.variables))

    def using(self, variable: str) -> tuple["Encoding", list[int]]:
        """The products that depend on a variable, and the positions of their columns."""
        products, start = [], 0
        positions: list[int] = []
        for product in self.products:
            end = start + math.prod(map(len, self._names_in(product)))
            if any(variable in self.factors[n].expression.variables for n, _ in product.factors):
                products.append(product)
                positions += range(start, end)
            start = end
        factors = {name: self.factors[name] for p in products for name, _ in p.factors}
        return Encoding(factors, products), positions

    def check_by_row(self) -> None:
        """Refuse a factor that cannot be computed for some rows alone."""
        for name, factor in self.factors.items():
            if not factor.by_row:
                raise DataError(
                    f"The formula term {name!r} gives each row a value that depends on the other "
                    "rows, so it cannot be repeated on other data. Use center() or scale(), which "
                    "remember what they learned, or compute the column before fitting."
                )

    def evaluate(self, frame: Any, known: Mapping[Any, Value] | None = None) -> dict[str, Value]:
        """Evaluate each factor on other complete rows, unless its value is `known`."""
        self.check_by_row()
        return {
            name: (known or {}).get(name) or evaluate(factor.expression, frame)
            for name, factor in self.factors.items()
        }

    def _block(
        self, term: Product, values: Mapping[str, Value], n_rows: int
    ) -> Array | SparseBlock:
        blocks = [self.factors[name].columns(values[name], r) for name, r in term.factors]
        if term.scale != 1 or not blocks:
            blocks.append(np.broadcast_to(term.scale, (n_rows, 1)))
        return reduce(multiply, blocks)

    def build(self, values: Mapping[str, Value], n_rows: int) -> Matrix:
        """The design, from the factors' values. A plain numeric column is not copied."""
        with np.errstate(all="ignore"):
            return Matrix([self._block(p, values, n_rows) for p in self.products], n_rows)
