"""Symbols as expressions of Polars."""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import polars as pl

from quantal._symbols.sharing import once_each, shared, stages
from quantal._symbols.symbol import NotExportable, Symbol

_METHODS = "abs", "exp", "log", "sqrt", "floor", "sin", "cos", "tan", "arcsin", "arccos", "arctan"
_OPERATIONS: dict[str, Callable[..., Any]] = {
    "subtract": operator.sub, "negate": operator.neg, "multiply": operator.mul,
    "small_product": operator.mul, "divide": operator.truediv, "join": operator.add,
    "less": operator.lt, "at_most": operator.le, "equal": operator.eq, "power": operator.pow,
    "not": lambda x: ~x.fill_null(False), "present": lambda x: x.is_not_null(),
    "known": lambda x: x.fill_nan(None),
    "bit_and": lambda a, b: (a.cast(pl.Int64) & b.cast(pl.Int64)).cast(pl.Float64),
    **{name: operator.methodcaller(name) for name in _METHODS},
}  # fmt: skip
_JOINTS = {"sum": operator.add, "all": operator.and_, "any": operator.or_}
_READERS: dict[str, Callable[[Any], Any]] = {
    "number": lambda x: x.cast(pl.Float64).fill_nan(None),
    "boolean": lambda x: x.cast(pl.Float64),
    "integer": lambda x: x.cast(pl.Int128),
    "text": lambda x: x.cast(pl.String),
    "time": lambda x: x.dt.epoch("us").cast(pl.Float64),
    "duration": lambda x: x.dt.total_microseconds().cast(pl.Float64),
}


def _balanced(joint: Callable[[Any, Any], Any], parts: list[Any]) -> Any:
    half = len(parts) // 2
    return (
        joint(_balanced(joint, parts[:half]), _balanced(joint, parts[half:])) if half else parts[0]
    )


class _Writer:
    def __init__(self) -> None:
        self.known: dict[Symbol, Any] = {}

    def _column(self, name: str, kind: str) -> Any:
        if kind not in _READERS:
            raise NotExportable(f"the column {name!r}, because Polars has no type for its values")
        # pl.col would take some names for patterns.
        is_pattern = name == "*" or (name.startswith("^") and name.endswith("$"))
        return _READERS[kind](pl.col(f"^{pl.escape_regex(name)}$" if is_pattern else name))

    def _refusal(self, node: Symbol, applies: Any = True) -> Any:
        """Polars computes every branch, so the message is cast to a number only where it is due."""
        condition, shown = map(self.expression, node.operands)
        message = pl.lit(node.data) + shown.cast(pl.String)
        return pl.when(condition & applies).then(message).cast(pl.Float64)

    def _lookup(self, node: Symbol) -> Any:
        key, otherwise = self.expression(node.operands[0]), node.operands[1]
        kind = {"text": pl.String, "integer": pl.Int128}.get(node.operands[0].kind, pl.Float64)
        keys, values = pl.Series(list(node.data), dtype=kind), pl.Series(list(node.data.values()))
        found = key.replace_strict(keys, values, default=None, return_dtype=pl.Float64)
        if otherwise.operation == "refusal":
            return found.fill_null(self._refusal(otherwise, found.is_null()))
        return found.fill_null(self.expression(otherwise))

    def _written(self, node: Symbol) -> Any:
        match node.operation:
            case "constant" if node.kind in ("text", "condition"):
                return pl.lit(node.data)
            case "constant":
                return pl.lit(None if math.isnan(node.data) else node.data, pl.Float64)
            case "column":
                return self._column(*node.data)
            case "lookup":
                return self._lookup(node)
            case "refusal":
                return self._refusal(node)
        parts = list(map(self.expression, node.operands))
        if node.operation in _JOINTS:
            return _balanced(_JOINTS[node.operation], parts or [pl.lit(True)])
        if node.operation != "cases":
            return _OPERATIONS[node.operation](*parts)
        chain: Any = pl
        for condition, value in zip(parts[:-1:2], parts[1::2], strict=True):
            chain = chain.when(condition).then(value)
        return chain.otherwise(parts[-1])

    def expression(self, node: Symbol) -> Any:
        if node not in self.known:
            self.known[node] = self._written(node)
        return self.known[node]


def as_polars(values: Sequence[Symbol], fields: Sequence[str] | None, name: str) -> Any:
    """One expression: a struct, if it has `fields`. Shared values are fields on the way to it."""
    writer, scope, count = _Writer(), None, 0
    for new, _ in stages(shared(values, once_each, is_free=False), values):
        names = [f"v{count + i}" for i in range(len(new))]
        count += len(new)
        found = [writer.expression(node).alias(n) for node, n in zip(new, names, strict=True)]
        scope = pl.struct(found) if scope is None else scope.struct.with_fields(found)
        writer.known |= dict(zip(new, map(pl.field, names), strict=True))
    results = list(map(writer.expression, values))
    result = results[0] if fields is None else pl.struct(map(pl.Expr.alias, results, fields))
    if scope is not None:
        result = scope.struct.with_fields(result.alias("result")).struct.field("result")
    return result.alias(name)
