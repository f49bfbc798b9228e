"""Resolving an expression's names: as columns, the caller's own, or transforms, in that order."""

import ast
import builtins
import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from quantal._elsewhere import spelling_of
from quantal._errors import DataError, listing
from quantal._formulas import syntax
from quantal._formulas.expression import OWN, Expression, compile_node
from quantal._formulas.shorthand import is_shorthand
from quantal._formulas.transforms import overrides, transforms
from quantal._tables.hints import suggest_columns

STRING_OR_BACKTICKS = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`([^`]*)`""")


def tree_of(text: str) -> ast.expr:
    """The syntax of an expression, in which a name in backticks is ``Q("name")``."""
    quoted = STRING_OR_BACKTICKS.sub(lambda match: match[1] or f"Q({match[2]!r})", text)
    return ast.parse(quoted.strip(), mode="eval").body


def as_written(node: ast.expr) -> str:
    """The inverse of `tree_of`."""
    return re.sub(r"\bQ\('([^'`\\]*)'\)", r"`\1`", ast.unparse(node))


class _Resolver(ast.NodeTransformer):
    """Renames each column to ``_0``, ``_1``, ..., so that none can shadow a function."""

    def __init__(self, columns: Collection[Any], scope: Mapping[str, Any]) -> None:
        self._columns, self._scope = columns, scope
        self._bound: list[str] = []
        self.variables: list[str] = []
        self.context: dict[str, Any] = {}
        self.unknown: list[str] = []
        self.vectors: dict[str, Any] = {}

    def _variable(self, name: str) -> ast.Name:
        if name not in self.variables:
            self.variables.append(name)
        return ast.Name(f"_{self.variables.index(name)}", ast.Load())

    def _other(self, name: str, is_called: bool) -> ast.Name:
        if name in transforms():
            if name in self._scope and overrides(name, self._scope[name], is_called):
                self.context[OWN + name] = self._scope[name]
                return ast.Name(OWN + name, ast.Load())
        elif name in self._scope:
            self.context[name] = self._scope[name]
        elif not hasattr(builtins, name):
            self.unknown.append(name)
        return ast.Name(name, ast.Load())

    def visit_Name(self, node: ast.Name) -> ast.Name:
        if node.id in self._bound:
            return node
        return self._variable(node.id) if node.id in self._columns else self._other(node.id, False)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        function = node.func
        if not isinstance(function, ast.Name) or function.id in self._bound:
            return self.generic_visit(node)
        if function.id == "Q" and len(node.args) == 1 and isinstance(node.args[0], ast.Constant):
            return self._variable(str(node.args[0].value))
        if is_shorthand(node, self._scope):
            return self._indicators(node) if function.id == "i" else self._smooth(node)
        function, arguments = self._other(function.id, True), list(map(self.visit, node.args))
        # In a saved file, exp10 is the tenth power; see `_storage.formulas`.
        if function.id == "exp10" and len(arguments) == 1 and not node.keywords:
            return ast.BinOp(ast.Constant(10.0), ast.Pow(), arguments[0])
        return ast.Call(function, arguments, list(map(self.visit, node.keywords)))

    def _smooth(self, call: ast.Call) -> ast.Call:
        is_alone, n_variables = ast.unparse(call.func) == "s", len(call.args)
        is_known = {k.arg for k in call.keywords} <= {"k", "bs", "knots"}
        if not (is_known and (n_variables == 1 if is_alone else n_variables > 1)):
            raise DataError(
                f"{as_written(call)} is not valid. Write s(x) for one variable or te(x, z) for "
                "several, as a term, with any of the keywords k, bs, knots and by."
            )
        arguments, options = list(map(self.visit, call.args)), list(map(self.visit, call.keywords))
        return ast.Call(ast.Name("_smooth", ast.Load()), arguments, options)

    def _indicators(self, call: ast.Call) -> ast.Call:
        """``i(f, ref=r)`` is ``C(f, _indicators("f", ref=r))``."""
        if len(call.args) != 1 or {k.arg for k in call.keywords} - {"ref"}:
            raise DataError(
                f"{as_written(call)} is not valid. Write i(f), i(f, ref=level) or i(f, x, "
                "ref=level), as a term or a factor of one."
            )
        name = ast.Constant(as_written(call.args[0]).strip("`"))
        options = list(map(self.visit, call.keywords))
        coding = ast.Call(ast.Name("_indicators", ast.Load()), [name], options)
        return ast.Call(ast.Name("C", ast.Load()), [self.visit(call.args[0]), coding], [])

    def _binding(self, node: ast.AST) -> ast.AST:
        """A lambda or a comprehension has names of its own."""
        outer = self._bound
        if isinstance(node, ast.Lambda):
            own = [part.arg for part in ast.walk(node.args) if isinstance(part, ast.arg)]
        else:
            names = (part for part in ast.walk(node) if isinstance(part, ast.Name))
            own = [name.id for name in names if isinstance(name.ctx, ast.Store)]
        self._bound = outer + own
        node, self._bound = self.generic_visit(node), outer
        return node

    visit_Lambda = visit_ListComp = visit_SetComp = visit_DictComp = visit_GeneratorExp = _binding

    def lift_vectors(self, node: ast.expr) -> ast.expr:
        """Make a variable of each vector of the caller's that is paired with the rows."""
        if (known := syntax.operands(node)) is not None:
            lifted = {id(operand): self.lift_vectors(operand) for operand in known[0]}
            return _Substitute(lifted).generic_visit(node)  # type: ignore[return-value]
        names = {part.id for part in ast.walk(node) if isinstance(part, ast.Name)}
        if syntax.reads_columns(node) or names.isdisjoint(self.context):
            return node
        try:
            value = eval(compile_node(node), transforms() | self.context)
            is_vector = np.ndim(value) == 1 and len(value) > 1
        except Exception:
            # The error comes again when the term is computed, and is reported there.
            return node
        if not is_vector:
            return node
        name = ast.unparse(node).replace(OWN, "")
        self.vectors[name] = value
        return self._variable(name)


class _Substitute(ast.NodeTransformer):
    def __init__(self, by_identity: Mapping[int, ast.expr]) -> None:
        self._by_identity = by_identity

    def visit(self, node: ast.AST) -> ast.AST:
        return self._by_identity.get(id(node)) or self.generic_visit(node)


def resolve(
    text: str, columns: Collection[Any], scope: Mapping[str, Any]
) -> tuple[Expression, dict[str, Any]]:
    """The expression, and the vectors of the caller's that it uses as columns."""
    resolver = _Resolver(columns, scope)
    tree = resolver.visit(tree_of(text))
    if resolver.unknown:
        called = (name for name in resolver.unknown if f"{name}(" in text)
        raise DataError(
            f"The formula term {text!r} uses {listing(resolver.unknown)}, which is neither a "
            "column of the data nor a known function. "
            + (spelling_of(called) or suggest_columns(resolver.unknown, list(columns)))
        )
    tree = resolver.lift_vectors(tree)
    if syntax.keeps_whole(tree) and not ast.unparse(tree).startswith("C("):
        syntax.widen_arithmetic(tree)
    used = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
    context = {name: value for name, value in resolver.context.items() if name in used}
    variables, vectors = tuple(resolver.variables), resolver.vectors
    return Expression(text, ast.unparse(tree), variables, context, outside=tuple(vectors)), vectors
