"""A formula's learned state as JSON, and the rule for which expressions a file may hold."""

import ast
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from quantal._formulas.encoding import Encoding, Product
from quantal._formulas.expression import OWN, Expression
from quantal._formulas.factor import Coding, Factor
from quantal._formulas.spelling import in_usual_names, is_module
from quantal._storage.values import decode, decode_numbers, decode_text, encode, encode_array
from quantal._tables.column import Column

_NUMPY = (
    "abs sqrt cbrt square power exp expm1 exp2 log log1p log2 log10 sin cos tan arcsin arccos "
    "arctan sinh cosh tanh arcsinh sign floor ceil round minimum maximum clip where isin digitize "
    "pi inf"
)
_TRANSFORMS = (
    "C I offset abs bs cc cr cs poly center scale standardize log log2 log10 exp exp2 exp10"
)
FUNCTIONS = frozenset(
    _TRANSFORMS.split()
    + ["Treatment", "Sum", "Helmert", "Diff", "Poly", "_indicators", "_smooth"]
    + [f"contr.{name}" for name in ["treatment", "SAS", "sum", "helmert", "diff", "poly"]]
    + [f"np.{name}" for name in _NUMPY.split()]
    + ["pd.cut"]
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
    if own := [name.removeprefix(OWN) for name in expression.context if name.startswith(OWN)]:
        raise TypeError(
            f"the formula term {expression.text!r}, which uses your own {own[0]!r} and not one of "
            "the listed transforms"
        )
    constants = [n for n, v in expression.context.items() if not (callable(v) or is_module(v))]
    columns = [f"_{i}" for i in range(len(expression.variables))]
    try:
        _check(ast.parse(expression.code, mode="eval"), [*columns, *constants])
    except TypeError as error:
        raise TypeError(f"the formula term {expression.text!r}, which uses {error}") from None


def _write_coding(coding: Coding) -> dict[str, Any]:
    matrix = None if coding.matrix is None else encode_array(coding.matrix)
    return {"names": coding.names, "picks": coding.picks, "matrix": matrix}


def _read_coding(data: Any, levels: list[Any] | None) -> Coding:
    names = [str(name) for name in data["names"]]
    if data["matrix"] is not None:
        return Coding(names, matrix=decode_numbers(data["matrix"], len(levels or ()), len(names)))
    return Coding(names, [int(pick) for _, pick in zip(names, data["picks"], strict=True)])


def _zone(name: str) -> Any:
    import pandas as pd

    return pd.DatetimeIndex([], tz=name).tz


def _write_types(expression: Expression) -> dict[str, Any]:
    """Those that change its meaning: an order to compare by, a boolean to negate, or a zone."""
    types: dict[str, Any] = {}
    for name, column in expression.types.items():
        if column.order == "ranked":
            types[name] = encode(list(column.levels or ()))
        elif column.kind == "boolean" and "~" in expression.code:
            types[name] = "boolean"
        elif column.zone is not None:
            with suppress(LookupError, ValueError):
                types[name] = {"$zone": str(_zone(str(column.zone)))}
    return types


def _read_type(name: str, data: Any) -> Column:
    if data == "boolean":
        return Column(np.empty(0, bool), name=name)
    if isinstance(data, dict):
        return Column(np.empty(0, "M8[us]"), zone=_zone(decode_text(data["$zone"])), name=name)
    return Column(np.empty(0, np.int8), list(decode(data)), "ranked", name=name)


def _write_factor(factor: Factor) -> dict[str, Any]:
    check_expression(expression := in_usual_names(factor.expression))
    types = _write_types(expression)
    return {
        "text": expression.text,
        "code": expression.code,
        "variables": list(expression.variables),
        "constants": {n: encode(v) for n, v in expression.context.items() if not is_module(v)},
        "state": encode(expression.state),
        "by_row": factor.by_row,
        "levels": encode(factor.levels),
        "full": _write_coding(factor.full),
        "reduced": factor.reduced and _write_coding(factor.reduced),
        "kinds": expression.kinds,
        **({"types": types} if types else {}),
    }


class _TenthPower(ast.NodeTransformer):
    """In a file, ``exp10(x)`` is x to the 10th, as it was fitted. 10 to the x is written out."""

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        if ast.unparse(node.func) != "exp10" or len(node.args) != 1:
            return node
        return ast.BinOp(node.args[0], ast.Pow(), ast.Constant(10))


def _read_factor(data: Any) -> Factor:
    constants = {name: decode(value) for name, value in data["constants"].items()}
    types = {name: _read_type(name, value) for name, value in data.get("types", {}).items()}
    expression = Expression(
        data["text"], data["code"], tuple(data["variables"]), constants, decode(data["state"]),
        types=types, kinds=data.get("kinds", {}),
    )  # fmt: skip
    check_expression(expression)
    if "pd.cut" in expression.code:
        import pandas as pd

        expression.context["pd"] = pd
    if "exp10" in expression.code:
        tree = _TenthPower().visit(ast.parse(expression.code, mode="eval"))
        expression = replace(expression, code=ast.unparse(tree))
    levels = decode(data["levels"])
    full, reduced = (data[key] and _read_coding(data[key], levels) for key in ("full", "reduced"))
    return Factor(expression, levels, full, reduced, bool(data["by_row"]))


def write_encoding(encoding: Encoding) -> dict[str, Any]:
    """As JSON data."""
    products = [{"term": p.term, "factors": p.factors, "scale": p.scale} for p in encoding.products]
    data = {"factors": list(map(_write_factor, encoding.factors.values())), "products": products}
    offsets = list(map(_write_factor, encoding.offsets.values()))
    return data | ({"offsets": offsets} if offsets else {})


def read_encoding(data: Any) -> Encoding:
    """The inverse of `write_encoding`. Nothing is evaluated."""
    factors, offsets = (
        {item["text"]: _read_factor(item) for item in items}
        for items in (data["factors"], data.get("offsets", ()))
    )
    products = [
        Product(
            item["term"],
            tuple((name, bool(r)) for name, r in item["factors"]),
            float(item["scale"]),
        )
        for item in data["products"]
    ]
    return Encoding(factors, products, offsets)
