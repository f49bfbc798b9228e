"""One expression of a formula, such as ``np.log(income)`` or ``C(plan)``, and running it."""

import ast
import importlib
import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from types import CodeType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from quantal._errors import DataError
from quantal._formulas import syntax
from quantal._formulas.transforms import SPLINES, learns, transforms
from quantal._immutable import cached_property
from quantal._tables.column import Column, Columns
from quantal._tables.from_pandas import to_series
from quantal._tables.reading import conform
from quantal._typing import Array

# Marks a name of the caller's that hides a transform, so that no rule mistakes one for the other.
OWN = "_own_"


class Program(NamedTuple):
    """An expression, ready to run. ``_i`` is a column for arithmetic, and ``_i_`` as it is."""

    tree: ast.expr
    compiled: CodeType
    learning_calls: list[ast.Call]  # in the order of their states
    by_row: bool | None
    keeps_whole: bool
    needs_pandas: bool
    has_neighbours: bool
    names: set[str]


def compile_node(node: ast.expr) -> CodeType:
    """For ``eval``."""
    return compile(ast.fix_missing_locations(ast.Expression(node)), "<formula>", "eval")


@lru_cache(maxsize=512)
def _program(code: str, learners: frozenset[str]) -> Program:
    tree = ast.parse(code, mode="eval").body
    facts = (
        syntax.works_by_row(tree), syntax.keeps_whole(tree), syntax.needs_pandas(tree),
        syntax.looks_at_neighbours(tree),
    )  # fmt: skip
    calls = [
        node
        for node in ast.walk(tree)
        if isinstance(node, ast.Call)
        and isinstance(node.func, ast.Name)
        and (node.func.id in learners or learns(transforms().get(node.func.id)))
    ]
    calls.sort(key=lambda call: call.col_offset)
    for name in syntax.used_as_labels(tree):
        name.id += "_"
    for i, call in enumerate(calls):
        call.keywords.append(ast.keyword("_state", ast.Name(f"_state{i}", ast.Load())))
        if ast.unparse(call.func) == "bs":
            call.keywords.append(ast.keyword("_counts", ast.Name("_counts", ast.Load())))
        if call is tree and ast.unparse(call.func) in SPLINES:
            call.keywords.append(ast.keyword("_stands_alone", ast.Constant(True)))
    compiled = compile_node(tree)
    return Program(tree, compiled, calls, *facts, _names_in(compiled))


def _widened(column: Column, keep_whole: bool) -> Column:
    """Small integers wrap and float32 rounds, so terms see only the widest types."""
    values, kind = column.values, column.values.dtype.kind
    if column.kind == "object" and not keep_whole:
        with suppress(DataError):
            return replace(column, values=column.numbers(""))
    if column.kind not in ("number", "boolean"):
        return column
    if keep_whole and kind != "f":
        is_small = kind != "b" and values.dtype.itemsize < 8
        return replace(column, values=values.astype(np.int64)) if is_small else column
    if values.dtype == np.float64:
        return column
    return Column(column.numbers("").astype(float), name=column.name)


@dataclass
class Expression:
    """`code` reads column ``variables[i]`` as ``_i``. `state` holds what transforms learned."""

    text: str
    code: str
    variables: tuple[str, ...]
    context: dict[str, Any] = field(default_factory=dict)
    state: dict[int, Any] = field(default_factory=dict)
    # The variables that are vectors of the caller's, and not columns of the data.
    outside: tuple[str, ...] = ()
    # Each variable as the fit saw it, with no rows.
    types: dict[str, Column] = field(default_factory=dict)
    # What each variable held in the fit, as `held_kind` names it. An old file does not say.
    kinds: dict[str, str] = field(default_factory=dict)
    # Whether it is computed before incomplete rows are dropped, as in patsy, and so may fill them.
    sees_gaps: bool = False
    # Whether its values may yet be taken for labels, as an outcome's may, and so must stay exact.
    may_be_labels: bool = False

    @classmethod
    def column(cls, name: str) -> "Expression":
        """The expression that just reads a column."""
        return cls(name, "_0", (name,))

    @property
    def is_column(self) -> bool:
        """Whether it does nothing but read a column."""
        return self.code == "_0"

    @cached_property
    def passes_through(self) -> bool:
        """Whether its values, or its levels, are just those of a column."""
        return len(self.variables) == 1 and bool(re.match(r"_0$|C\(_0[,)]", self.code))

    @property
    def is_smooth(self) -> bool:
        """Whether it is ``s(...)`` or ``te(...)``."""
        return self.code.startswith("_smooth(")

    def categorizes(self, variable: str) -> bool:
        """Whether its levels, if it has any, are the values of this variable."""
        return self.variables == (variable,) and self.passes_through

    @cached_property
    def program(self) -> Program:
        """Its code, compiled, and what the syntax shows."""
        learners = frozenset(name for name, value in self.context.items() if learns(value))
        return _program(self.code, learners)

    @property
    def has_learned(self) -> bool:
        """Whether each of its transforms has its state."""
        return len(self.state) == len(self.program.learning_calls)

    def scope(self, columns: Columns, counts: Array | None = None) -> dict[str, Any]:
        """The names that its program reads. Each row stands for `counts` of the data."""
        program, scope = self.program, transforms() | self.context | {"_counts": counts}
        for i in range(len(program.learning_calls)):
            scope[f"_state{i}"] = self.state.setdefault(i, {})
        given = [
            conform(columns[name], self.types[name]) if name in self.types else columns[name]
            for name in self.variables
        ]
        if self.passes_through and program.by_row:
            return scope | {"_0": _widened(given[0], True)}
        is_plain = not program.needs_pandas and all(
            column.kind in ("number", "boolean") and column.gaps is None for column in given
        )
        index = None if is_plain else columns.labels()
        for i, column in enumerate(given):
            for name, keep_whole in ((f"_{i}", program.keeps_whole), (f"_{i}_", True)):
                if name in program.names:
                    wide = _widened(column, keep_whole)
                    scope[name] = wide.values if is_plain else to_series(wide, index)
        return scope

    def run(self, columns: Columns, counts: Array | None = None) -> Any:
        """Whatever its code gives. The first call fills in `state`."""
        if self.is_column:
            return columns[self.variables[0]]
        scope = self.scope(columns, counts)
        try:
            with np.errstate(all="ignore"):
                return eval(self.program.compiled, scope)
        except MemoryError:
            raise
        except Exception as error:
            # pandas holds plain dates as objects, which have no .dt and cannot meet text.
            if days := {n: c for n in self.variables if (c := columns[n]).values.dtype == "M8[D]"}:
                times = {n: replace(c, values=c.values.astype("M8[s]")) for n, c in days.items()}
                return self.run(columns.assign(times), counts)
            cause = error if isinstance(error, DataError) else f"{type(error).__name__}: {error}"
            raise DataError(
                f"The formula term {self.text!r} could not be computed: {cause}"
            ) from error

    def __getstate__(self) -> dict[str, Any]:
        # A module cannot be pickled or copied, but it can be imported again.
        context = {
            name: _Import(value.__name__) if isinstance(value, ModuleType) else value
            for name, value in self.context.items()
        }
        return {k: v for k, v in vars(self).items() if k != "program"} | {"context": context}


def _names_in(code: CodeType) -> set[str]:
    inner = (_names_in(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)


class _Import(NamedTuple):
    """Turns into a module when it is unpickled."""

    name: str

    def __reduce__(self) -> tuple[Any, ...]:
        return importlib.import_module, (self.name,)
