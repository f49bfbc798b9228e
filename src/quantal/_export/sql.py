"""A symbol as one expression of SQL."""

import math
from collections.abc import Mapping, Sequence
from string import Formatter
from typing import Any, NamedTuple

from quantal._symbols.sharing import in_order, shared, stages
from quantal._symbols.symbol import NotExportable, Symbol

# A chain of operators is a deep tree, and the databases allow a depth of 1,000.
_LONG_CHAIN = 50
# PostgreSQL's limit for the columns of a query is 1,664, and SQLite's 2,000.
_MAX_NAMED = 1600

_COMMON = {
    "subtract": "({0} - {1})", "negate": "(- {0})", "multiply": "({0} * {1})",
    "divide": "({0} / {1})", "small_product": "({0} * {1})", "join": "({0} || {1})",
    "less": "{0} < {1}", "at_most": "{0} <= {1}", "equal": "{0} = {1}",
    "not": "({0}) IS NOT TRUE", "present": "{0} IS NOT NULL", "known": "NULLIF({0}, 'NaN')",
    "power": "power({0}, {1})", "log": "ln({0})", "arcsin": "asin({0})", "arccos": "acos({0})",
    "arctan": "atan({0})",
    **{name: name + "({0})" for name in ("abs", "exp", "sqrt", "floor", "sin", "cos", "tan")},
    "bit_and": "CAST(CAST({0} AS BIGINT) & CAST({1} AS BIGINT) AS DOUBLE PRECISION)",
    # How to read a column of each kind.
    "number": "NULLIF(CAST({0} AS DOUBLE PRECISION), 'NaN')", "integer": "{0}",
    "boolean": "CAST(CAST({0} AS INTEGER) AS DOUBLE PRECISION)",
}  # fmt: skip


class Dialect(NamedTuple):
    """`fence` keeps the planner from copying a named value to each place that uses it."""

    templates: Mapping[str, str]
    quote: str
    number: str
    infinity: str
    fence: str


_EPOCH = "CAST(EXTRACT(EPOCH FROM {0}) * 1000000 AS DOUBLE PRECISION)"
DIALECTS = {
    "duckdb": Dialect(
        _COMMON | {
            "text": 'CAST({0} AS VARCHAR) COLLATE "binary"',
            "time": "CAST(epoch_us({0}) AS DOUBLE)", "duration": "round(epoch({0}) * 1e6)",
            "refusal": "CASE WHEN {0} THEN error({2} || CAST({1} AS VARCHAR)) END",
        },
        '"', "{}", "'Infinity'::DOUBLE", "",
    ),
    # It stops at a result that overflows, or that underflows to 0.
    "postgres": Dialect(
        _COMMON | {
            "exp": "CASE WHEN {0} < -708 THEN 0 WHEN {0} > 709.782712893383 "
            "THEN 'Infinity'::float8 ELSE exp({0}) END",
            "small_product": "CASE WHEN abs({0}) < 1e-307 / LEAST(GREATEST(abs({1}), 1e-307), 1) "
            "THEN 0 * {0} * {1} ELSE {0} * {1} END",
            "text": 'CAST({0} AS TEXT) COLLATE "C"', "time": _EPOCH, "duration": _EPOCH,
            "refusal": "CASE WHEN {0} THEN CAST({2} || CAST({1} AS TEXT) AS DOUBLE PRECISION) END",
        },
        '"', "{}::float8", "'Infinity'::float8", " OFFSET 0",
    ),
    # In double quotes, the name of a column that is absent would become text. It has no NaN, and
    # no way to raise an error but a bad path.
    "sqlite": Dialect(
        _COMMON | {
            "known": "{0}", "number": "({0} + 0e0)", "boolean": "({0} + 0e0)",
            "text": "CAST({0} AS TEXT) COLLATE BINARY",
            "time": "(strftime('%s', {0}) * 1e6 + substr(strftime('%f', {0}), 4) * 1e3)",
            "refusal": "CASE WHEN {0} THEN json_extract('{{}}', 'Error: ' || {2} || {1}) END",
        },
        "`", "{}", "9e999", " LIMIT 1 OFFSET 0",
    ),
}  # fmt: skip


def _checked(text: str) -> str:
    if "\0" in text:
        raise NotExportable(f"{text!r}, because SQL cannot hold a NUL character")
    return text


class _Writer:
    def __init__(self, name: str) -> None:
        self._name, self._dialect = name, DIALECTS[name]
        self.names: dict[Symbol, str] = {}

    def repeats(self, node: Symbol) -> Sequence[int]:
        if node.operation == "lookup":
            # DuckDB computes the key again for each branch.
            return [
                len(node.data) if self._name == "duckdb" and node.operands[0].operands else 1,
                1,
            ]
        template = self._dialect.templates.get(node.operation, "")
        fields = [field for _, field, _, _ in Formatter().parse(template)]
        return [fields.count(str(i)) or 1 for i in range(len(node.operands))]

    def _literal(self, value: Any) -> str:
        if isinstance(value, str):
            text = "'" + _checked(value).replace("'", "''") + "'"
            # So that it means the same under any standard_conforming_strings.
            is_escaped = self._name == "postgres" and "\\" in text
            return "E" + text.replace("\\", "\\\\") if is_escaped else text
        if isinstance(value, bool):
            return "TRUE" if value else "FALSE"
        if isinstance(value, int):
            return str(value)
        if math.isnan(value):
            return "NULL"
        # With an exponent, it is not taken for a decimal or an integer.
        digits = repr(abs(value)) + "e0" * ("e" not in repr(value))
        size = self._dialect.infinity if math.isinf(value) else self._dialect.number.format(digits)
        return f"(-{size})" if value < 0 else size

    def _column(self, name: str, kind: str) -> str:
        if kind not in self._dialect.templates:
            raise NotExportable(
                f"the column {name!r}, because {self._name} has no type for its values"
            )
        quote = self._dialect.quote
        return self._dialect.templates[kind].format(
            quote + _checked(str(name)).replace(quote, 2 * quote) + quote
        )

    def _chain(self, joint: str, parts: list[str]) -> str:
        while len(parts) > _LONG_CHAIN:
            groups = range(0, len(parts), _LONG_CHAIN)
            parts = [self._chain(joint, parts[at : at + _LONG_CHAIN]) for at in groups]
        return f"({joint.join(parts) or 'TRUE'})"

    def code(self, node: Symbol) -> str:
        """Conditions have no brackets of their own, and stand only where they need none."""
        if node in self.names:
            return self.names[node]
        parts = list(map(self.code, node.operands))
        match node.operation:
            case "constant":
                return self._literal(node.data)
            case "column":
                return self._column(*node.data)
            case "sum" | "all" | "any":
                return self._chain(
                    {"sum": " + ", "all": " AND ", "any": " OR "}[node.operation], parts
                )
            case "cases":
                branches, start = zip(parts[:-1:2], parts[1::2], strict=True), "CASE"
            case "lookup":
                branches = ((self._literal(k), self._literal(v)) for k, v in node.data.items())  # type: ignore[assignment]
                start = f"CASE {parts[0]}"
            case _:
                message = [self._literal(node.data)] if node.operation == "refusal" else []
                return self._dialect.templates[node.operation].format(*parts, *message)
        otherwise = "" if parts[-1] == "NULL" else f" ELSE {parts[-1]}"
        return f"{start}{''.join(f' WHEN {a} THEN {b}' for a, b in branches)}{otherwise} END"

    def query(self, root: Symbol) -> str:
        """Values that would be repeated too often are named in a subquery."""
        named = shared([root], self.repeats, is_free=False)
        columns = {str(n.data[0]).lower() for n in in_order([root]) if n.operation == "column"}
        prefix, steps = "qt_", list[str]()
        while any(column.startswith(prefix) for column in columns):
            prefix += "_"
        for k, (new, kept) in enumerate(stages(named, [root])):
            if len(new) + len(kept) > _MAX_NAMED:
                raise NotExportable("so many terms at once, since a query's columns are limited")
            codes = list(map(self.code, new))
            self.names |= {node: f"{prefix}{len(self.names) + i}" for i, node in enumerate(new)}
            items = [self.names[node] for node in kept]
            items += [
                f"{code} AS {self.names[node]}" for code, node in zip(codes, new, strict=True)
            ]
            source = f" FROM {prefix}step{k - 1}" if k else ""
            steps.append(
                f"{prefix}step{k} AS (SELECT {', '.join(items)}{source}{self._dialect.fence})"
            )
        if not steps:
            return self.code(root)
        return (
            f"(WITH {', '.join(steps)} SELECT {self.code(root)} FROM {prefix}step{len(steps) - 1})"
        )


def as_sql(value: Symbol, dialect: str) -> str:
    """In one of the `DIALECTS`."""
    return _Writer(dialect).query(value)
