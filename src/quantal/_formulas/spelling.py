"""An expression as a saved file or an export has it, whatever the caller's own names were."""

import ast
from dataclasses import replace
from types import ModuleType
from typing import Any

import numpy as np

from quantal._formulas import syntax
from quantal._formulas.expression import Expression, compile_node
from quantal._formulas.transforms import transforms

_SHORT_NAMES = {"numpy": "np", "pandas": "pd"}


def is_module(value: Any) -> bool:
    """Whether a name of the caller's stands for one."""
    return isinstance(value, ModuleType)


class _Speller(ast.NodeTransformer):
    def __init__(self, expression: Expression) -> None:
        self._expression = expression

    def visit_Name(self, node: ast.Name) -> ast.AST:
        value = self._expression.context.get(node.id)
        if is_module(value) and value.__name__ in _SHORT_NAMES:  # type: ignore[union-attr]
            return ast.Name(_SHORT_NAMES[value.__name__], ast.Load())  # type: ignore[union-attr]
        return node

    def _written_out(self, node: ast.expr) -> Any:
        if syntax.reads_columns(node):
            return None
        value = eval(compile_node(node), transforms() | self._expression.context)
        return np.asarray(value).tolist() if isinstance(value, range | np.ndarray) else value

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if ast.unparse(function := self.visit(node.func)) != "pd.cut":
            return self.generic_visit(node)
        names = ("x", "bins", "right", "labels", "retbins", "precision", "include_lowest")
        given = dict(zip(names, node.args, strict=False)) | {k.arg: k.value for k in node.keywords}
        x, options = given.pop("x"), {k: self._written_out(v) for k, v in given.items()}
        bins = options["bins"]
        if not isinstance(bins, list | tuple) or not all(isinstance(b, int | float) for b in bins):
            raise TypeError(
                f"the formula term {self._expression.text!r}, whose bins are not a fixed list of "
                "numbers"
            )
        options["bins"] = [b if type(b) is int else float(b) for b in bins]
        keywords = [ast.keyword(name, _literal(value)) for name, value in options.items()]
        return ast.Call(function, [self.visit(x)], keywords)


def _literal(value: Any) -> ast.expr:
    if isinstance(value, list | tuple):
        return ast.List(list(map(_literal, value)), ast.Load())
    return ast.Constant(value.item() if isinstance(value, np.generic) else value)


def in_usual_names(expression: Expression) -> Expression:
    """NumPy is ``np`` and pandas ``pd``, and ``pd.cut`` has its options written out, by name.

    TypeError if its bins depend on the data.
    """
    if not any(map(is_module, expression.context.values())):
        return expression
    tree = _Speller(expression).visit(ast.parse(expression.code, mode="eval"))
    used = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
    context = {name: value for name, value in expression.context.items() if name in used}
    return replace(expression, code=ast.unparse(tree), context=context)
