"""One side of a formula, with its learned state: which products of factors make its columns.

formulaic supplies the rule for which dummies to drop. Nothing here allocates a column.
"""

import ast
import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from quantal._errors import DataError
from quantal._formulas.factor import Factor
from quantal._formulas.values import Value, evaluate
from quantal._immutable import cached_property
from quantal._limits import check_columns
from quantal._tables.column import Columns

INTERCEPT = "Intercept"


class Product(NamedTuple):
    """Columns of a term: all products of its factors' columns. Factors are (name, reduced)."""

    term: str
    factors: tuple[tuple[str, bool], ...]
    scale: float = 1.0


def _plan_products(terms: Sequence[Any], factors: Mapping[str, Factor]) -> list[Product]:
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
    """How to build one design, and the `offsets` that are added to its predictor."""

    factors: dict[str, Factor]
    products: list[Product]
    offsets: dict[str, Factor] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_columns(sum(map(self.width, self.products)))

    @classmethod
    def plan(
        cls, terms: list[Any], offsets: list[str], factors: Mapping[str, Factor], intercept: bool
    ) -> "Encoding":
        """Without `intercept`, code the terms as if there were one, and then leave it out."""
        from formulaic import Formula

        for name in offsets:
            if factors[name].levels is not None or len(factors[name].full.names) != 1:
                raise DataError(f"The formula term {name!r} must be one column of numbers.")
        # As in mgcv, a smooth by a factor leaves that factor's own term to the user.
        terms = [t for t in terms if t.origin is None or factors[t.factors[0].expr].levels is None]
        used = {f.expr: factors[f.expr] for t in terms for f in t.factors if f.expr in factors}
        products = _plan_products(terms if intercept else [*Formula("1"), *terms], used)
        products = [product for product in products if intercept or product.factors]
        return cls(used, products, {name: factors[name] for name in offsets})

    def _names_in(self, product: Product) -> list[list[str]]:
        return [self.factors[name].coding(reduced).names for name, reduced in product.factors]

    def width(self, product: Product) -> int:
        """How many columns a product has."""
        return math.prod(map(len, self._names_in(product)))

    @cached_property
    def columns(self) -> list[tuple[str, str]]:
        """Each column's name and term. The first factor of a term varies fastest, as in R."""
        return [
            (":".join(reversed(names)) or INTERCEPT, product.term)
            for product in self.products
            for names in itertools.product(*reversed(self._names_in(product)))
        ]

    def using(self, variables: Collection[str]) -> tuple["Encoding", list[int]]:
        """The products that depend on some variables, and the positions of their columns."""
        moved = {n for n, f in self.factors.items() if {*f.expression.variables} & {*variables}}
        products, start = [], 0
        positions: list[int] = []
        for product in self.products:
            end = start + self.width(product)
            if any(name in moved for name, _ in product.factors):
                products.append(product)
                positions += range(start, end)
            start = end
        factors = {name: self.factors[name] for p in products for name, _ in p.factors}
        return Encoding(factors, products), positions


def variables_of(factors: Mapping[str, Factor]) -> list[str]:
    """The columns of the data that some factors read."""
    expressions = [factor.expression for factor in factors.values()]
    return list(dict.fromkeys(n for e in expressions for n in e.variables if n not in e.outside))


def evaluate_again(
    factors: Mapping[str, Factor], columns: Columns, known: Mapping[Any, Value] | None = None
) -> dict[str, Value]:
    """Each factor's value on other complete rows, unless it is `known`."""
    for factor in factors.values():
        factor.check_by_row()
    return {
        name: (known or {}).get(name) or evaluate(factor.expression, columns)
        for name, factor in factors.items()
    }
