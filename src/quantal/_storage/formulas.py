"""A formula's learned state as JSON, and the rule for which expressions a file may hold."""

import ast
from collections.abc import Collection
from typing import Any

from quantal._design.encoding import Encoding, Product
from quantal._design.expressions import Expression
from quantal._design.factors import Coding, Factor
from quantal._storage.values import decode, decode_numbers, encode, encode_numbers

_NUMPY = (
    "abs sqrt cbrt square power exp expm1 exp2 log log1p log2 log10 sin cos tan arcsin arccos "
    "arctan sinh cosh tanh arcsinh sign floor ceil round minimum maximum clip where isin digitize "
    "pi inf"
)
FUNCTIONS = frozenset(
    [
        "C",
        "I",
        "abs",
        "bs",
        "cc",
        "cr",
        "cs",
        "poly",
        "center",
        "scale",
        "standardize",
        "log",
        "log2",
        "log10",
        "exp",
        "exp2",
        "exp10",
    ]
    + ["Treatment", "Sum", "Helmert", "Diff", "Poly"]
    + [f"contr.{name}" for name in ["treatment", "SAS", "sum", "helmert", "diff", "poly"]]
    + [f"np.{name}" for name in _NUMPY.split()]
)
_SYNTAX = (
    ast.Expression, ast.Call, ast.keyword, ast.Constant, ast.List, ast.Tuple, ast.Load,
    ast.BinOp, ast.operator, ast.UnaryOp, ast.unaryop, ast.Compare, ast.cmpop,
)  # fmt: skip


def _check(node: ast.AST, values: Collection[str]) -> None:
    if isinstance(node, ast.Name | ast.Attribute):
        is_allowed = (name := ast.unparse(node)) in FUNCTIONS or name in values
    else:
        name = ast.unparse(node)
        is_allowed = isinstance(node, _SYNTAX)
        if isinstance(node, ast.keyword):
            is_allowed = node.arg is not None and not node.arg.startswith("_")
        for child in ast.iter_child_nodes(node):
            _check(child, values)
    if not is_allowed:
        raise TypeError(f"{name.rpartition('_0.')[2]!r}, which is not one of the listed transforms")


def check_expression(expression: Expression) -> None:
    """TypeError unless it is made of columns, constants, operators and the listed functions."""
    constants = [
        n for n, v in expression.context.items() if not (callable(v) or hasattr(v, "__spec__"))
    ]
    columns = [f"_{i}" for i in range(len(expression.variables))]
    try:
        _check(ast.parse(expression.code, mode="eval"), [*columns, *constants])
    except TypeError as error:
        raise TypeError(f"the formula term {expression.text!r}, which uses {error}") from None


def _write_coding(coding: Coding) -> dict[str, Any]:
    matrix = None if coding.matrix is None else encode_numbers(coding.matrix)
    return {"names": coding.names, "picks": coding.picks, "matrix": matrix}


def _read_coding(data: Any, levels: list[Any] | None) -> Coding:
    names = [str(name) for name in data["names"]]
    if data["matrix"] is not None:
        return Coding(names, matrix=decode_numbers(data["matrix"], len(levels or ()), len(names)))
    return Coding(names, [int(pick) for _, pick in zip(names, data["picks"], strict=True)])


def write_encoding(encoding: Encoding) -> dict[str, Any]:
    """As JSON data."""
    factors = []
    for factor in encoding.factors.values():
        check_expression(expression := factor.expression)
        factors.append(
            {
                "text": expression.text,
                "code": expression.code,
                "variables": list(expression.variables),
                "constants": {name: encode(value) for name, value in expression.context.items()},
                "state": encode(expression.state),
                "by_row": factor.by_row,
                "levels": encode(factor.levels),
                "full": _write_coding(factor.full),
                "reduced": factor.reduced and _write_coding(factor.reduced),
            }
        )
    products = [{"term": p.term, "factors": p.factors, "scale": p.scale} for p in encoding.products]
    return {"factors": factors, "products": products}


def read_encoding(data: Any) -> Encoding:
    """The inverse of `write_encoding`. Nothing is evaluated."""
    factors = {}
    for item in data["factors"]:
        constants = {name: decode(value) for name, value in item["constants"].items()}
        variables, levels = tuple(item["variables"]), decode(item["levels"])
        expression = Expression(
            item["text"], item["code"], variables, constants, decode(item["state"])
        )
        check_expression(expression)
        full, reduced = (
            item[key] and _read_coding(item[key], levels) for key in ("full", "reduced")
        )
        factors[expression.text] = Factor(expression, levels, full, reduced, bool(item["by_row"]))
    products = [
        Product(
            item["term"],
            tuple((name, bool(r)) for name, r in item["factors"]),
            float(item["scale"]),
        )
        for item in data["products"]
    ]
    return Encoding(factors, products)
