"""Evaluating one expression of a formula, such as ``np.log(income)`` or ``C(plan)``."""

import ast
import builtins
import importlib
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import cache
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from quantal._errors import DataError, listing

_STRING_OR_BACKTICKS = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`([^`]*)`""")
_BITWISE = (ast.BitAnd, ast.BitOr, ast.BitXor, ast.Invert)


class Categorical(NamedTuple):
    """What ``C(...)`` returns."""

    values: Any
    contrasts: Any = None
    levels: Any = None


@cache
def transforms() -> dict[str, Any]:
    """The names that every formula may use: formulaic's, with a few changes."""
    from formulaic.transforms import TRANSFORMS, stateful_transform

    def spline(x: Any, *arguments: Any, _state: Any = None, **options: Any) -> Any:
        # As in R, new rows beyond the training range continue the outermost polynomial.
        options.setdefault("extrapolation", "extend")
        return TRANSFORMS["bs"](x, *arguments, _state=_state, **options)

    # These two read other rows or build their own dummies, which a fitted model cannot repeat.
    kept = {name: value for name, value in TRANSFORMS.items() if name not in ("lag", "hashed")}
    return kept | {"C": Categorical, "bs": stateful_transform(spline)}


class _NameColumns(ast.NodeTransformer):
    """Rename each data column to ``_0``, ``_1``, ..., so that none can shadow a function."""

    def __init__(self, columns: Collection[Any]) -> None:
        self.columns = columns
        self.variables: list[str] = []
        self.others: list[str] = []

    def _variable(self, name: str) -> ast.Name:
        if name not in self.variables:
            self.variables.append(name)
        return ast.Name(f"_{self.variables.index(name)}", ast.Load())

    def visit_Name(self, node: ast.Name) -> ast.Name:
        if node.id in self.columns:
            return self._variable(node.id)
        self.others.append(node.id)
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        function = node.func
        if not isinstance(function, ast.Name):
            return self.generic_visit(node)
        if function.id == "Q" and len(node.args) == 1 and isinstance(node.args[0], ast.Constant):
            return self._variable(str(node.args[0].value))
        self.others.append(function.id)
        arguments = [self.visit(argument) for argument in node.args]
        return ast.Call(function, arguments, [self.visit(keyword) for keyword in node.keywords])


@dataclass
class Expression:
    """`code` reads column ``variables[i]`` as ``_i``. `state` holds what transforms learned."""

    text: str
    code: str
    variables: tuple[str, ...]
    context: dict[str, Any] = field(default_factory=dict)
    state: dict[int, Any] = field(default_factory=dict)

    @classmethod
    def column(cls, name: str) -> "Expression":
        """The expression that just reads a column."""
        return cls(name, "_0", (name,))

    @classmethod
    def parse(cls, text: str, columns: Collection[Any], scope: Mapping[str, Any]) -> "Expression":
        """Resolve each name: as a column, a transform, or else something in the caller's scope."""
        quoted = _STRING_OR_BACKTICKS.sub(lambda match: match[1] or f"Q({match[2]!r})", text)
        renamer = _NameColumns(columns)
        tree = renamer.visit(ast.parse(quoted.strip(), mode="eval"))
        others = [name for name in renamer.others if name not in transforms()]
        context = {name: scope[name] for name in others if name in scope}
        if unknown := [
            name for name in others if name not in scope and not hasattr(builtins, name)
        ]:
            raise DataError(
                f"The formula term {text!r} uses {listing(unknown)}, which is neither a column of "
                f"the data nor a known function. The columns are {listing(columns, 12)}."
            )
        return cls(text, ast.unparse(tree), tuple(renamer.variables), context)

    @property
    def is_column(self) -> bool:
        """Whether it does nothing but read a column."""
        return self.code == "_0"

    def categorizes(self, variable: str) -> bool:
        """Whether its levels, if it has any, are the values of this variable."""
        return self.variables == (variable,) and bool(re.match(r"_0$|C\(_0[,)]", self.code))

    def _widener(self) -> Callable[[Any], Any]:
        """Small integers wrap and float32 rounds, so arithmetic is done on widened columns."""
        nodes = ast.walk(ast.parse(self.code))
        keep_whole = self.code.startswith("C(") or any(isinstance(n, _BITWISE) for n in nodes)

        def widen(column: Any) -> Any:
            kind = column.dtype.kind
            if kind not in "biuf":
                return column
            if keep_whole and kind != "f":
                is_small = kind != "b" and column.dtype.itemsize < 8
                return column.astype(np.int64) if is_small else column
            return column if column.dtype == np.float64 else column.astype(float)

        return widen

    def _with_state(self, scope: dict[str, Any]) -> tuple[ast.Expression, list[ast.Call]]:
        """The syntax tree, and its calls of transforms that learn from the data."""
        tree = ast.parse(self.code, mode="eval")
        calls = [
            node
            for node in ast.walk(tree)
            if isinstance(node, ast.Call)
            and isinstance(node.func, ast.Name)
            and getattr(scope.get(node.func.id), "__is_stateful_transform__", False)
        ]
        return tree, sorted(calls, key=lambda call: call.col_offset)

    def learning_calls(self) -> list[ast.Call]:
        """Its calls of transforms that learn from the data, in the order of their `state`."""
        return [] if self.is_column else self._with_state(transforms() | self.context)[1]

    def evaluate(self, frame: Any) -> Any:
        """Its value on the complete rows of a pandas frame. The first call fills in `state`."""
        if self.is_column:
            return frame[self.variables[0]]
        widen = self._widener()
        scope = transforms() | self.context
        scope |= {f"_{i}": widen(frame[name]) for i, name in enumerate(self.variables)}
        tree, calls = self._with_state(scope)
        for i, call in enumerate(calls):
            scope[name := f"_state{i}"] = self.state.setdefault(i, {})
            call.keywords.append(ast.keyword("_state", ast.Name(name, ast.Load())))
        try:
            with np.errstate(all="ignore"):
                return eval(compile(ast.fix_missing_locations(tree), "<formula>", "eval"), scope)
        except MemoryError:
            raise
        except Exception as error:
            raise DataError(
                f"The formula term {self.text!r} could not be computed: "
                f"{type(error).__name__}: {error}"
            ) from error

    def __getstate__(self) -> dict[str, Any]:
        # A module cannot be pickled or copied, but it can be imported again.
        context = {
            name: _Import(value.__name__) if isinstance(value, ModuleType) else value
            for name, value in self.context.items()
        }
        return vars(self) | {"context": context}


class _Import(NamedTuple):
    """Turns into a module when it is unpickled."""

    name: str

    def __reduce__(self) -> tuple[Any, ...]:
        return importlib.import_module, (self.name,)
