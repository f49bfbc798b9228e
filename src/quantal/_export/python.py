"""A description as a Python function of one row, which is a dict."""

import datetime
import math
from collections.abc import Callable, Mapping
from typing import Any, NoReturn
from uuid import UUID

import numpy as np

from quantal._export.description import Description
from quantal._export.inputs import as_key
from quantal._symbols.sharing import in_order, once_each, shared
from quantal._symbols.symbol import Symbol

# The compiler takes a chain of operators by recursion.
_LONG_CHAIN = 50
_TEMPLATES = {
    "subtract": "({} - {})", "negate": "(-{})", "multiply": "({} * {})", "divide": "({} / {})",
    "small_product": "({} * {})", "join": "({} + {})", "known": "{}", "less": "({} < {})",
    "at_most": "({} <= {})", "equal": "({} == {})", "not": "(not {})", "floor": "floor({})",
    "power": "pow({}, {})", "arcsin": "asin({})", "arccos": "acos({})", "arctan": "atan({})",
    "bit_and": "float(int({}) & int({}))", "refusal": "(decline() if {} else nan)",
    **{name: name + "({})" for name in ("abs", "exp", "log", "sqrt", "sin", "cos", "tan")},
}  # fmt: skip


def _decline(*_: Any) -> NoReturn:
    raise ValueError("this row is for predict")


def _is_missing(value: Any) -> bool:
    return value is None or type(value).__name__ in ("NAType", "NaTType") or value != value


def _number(value: Any) -> float:
    if isinstance(value, int | float | np.integer | np.floating | np.bool_):
        return float(value)
    return math.nan if _is_missing(value) else _decline()


def _text(value: Any) -> str | None:
    return (
        str(value) if isinstance(value, str | UUID) else None if _is_missing(value) else _decline()
    )


def _label(value: Any) -> Any:
    return None if _is_missing(value) else value


def _time(value: Any) -> float:
    if _is_missing(value):
        return math.nan
    # Whether a zone belongs here, only the fit's column could say.
    is_plain = isinstance(value, datetime.date) and getattr(value, "tzinfo", None) is None
    return as_key(value, "time") if is_plain else _decline()  # type: ignore[no-any-return]


_SCOPE = {
    **{name: value for name, value in vars(math).items() if not name.startswith("_")},
    "floor": lambda x: x // 1 if abs(x) < math.inf else x, "decline": _decline, "number": _number,
    "boolean": _number, "text": _text, "integer": _label, "other": _label, "time": _time,
    "duration": _decline,
}  # fmt: skip


class _Writer:
    """No name, level or other text of the model's goes into the code. They are in its scope."""

    def __init__(self) -> None:
        self.scope: dict[str, Any] = dict(_SCOPE)
        self.names: dict[Symbol, str] = {}
        self.lines: list[str] = []

    def _keep(self, value: Any) -> str:
        self.scope[name := f"k{len(self.scope)}"] = value
        return name

    def assign(self, node: Symbol) -> None:
        code, self.names[node] = self.code(node), f"v{len(self.names)}"
        self.lines.append(f"{self.names[node]} = {code}")
        if node.operation == "column":
            name, kind = self.names[node], node.data[1]
            usual = {"text": "str", "number": "float", "boolean": "float"}.get(kind, "None")
            self.lines.append(f"if type({name}) is not {usual}: {name} = {kind}({name})")

    def code(self, node: Symbol) -> str:
        if node in self.names:
            return self.names[node]
        parts = list(map(self.code, node.operands))
        match node.operation:
            case "constant":
                return self._keep(node.data) if node.kind == "text" else f"({node.data!r})"
            case "column":
                return f"row[{self._keep(node.data[0])}]"
            case "present":
                is_label = node.operands[0].kind in ("text", "integer", "other")
                return f"({parts[0]} is not None)" if is_label else f"({parts[0]} >= -inf)"
            case "sum" if len(parts) > _LONG_CHAIN:
                return f"sum([{', '.join(parts)}])"
            case "sum" | "all" | "any":
                joint = {"sum": " + ", "all": " and ", "any": " or "}[node.operation]
                return f"({joint.join(parts) or True})"
            case "cases":
                pairs = zip(parts[:-1:2], parts[1::2], strict=True)
                return (
                    f"({''.join(f'{value} if {test} else ' for test, value in pairs)}{parts[-1]})"
                )
            case "lookup":
                table = self._keep(node.data)
                return f"(found if (found := {table}.get({parts[0]})) is not None else {parts[1]})"
        return _TEMPLATES[node.operation].format(*parts)


def compile_row(description: Description) -> Callable[[Mapping[Any, Any]], tuple[float, ...]]:
    """The function raises for any row that is not plain, and ``predict`` is then the authority."""
    values, is_complete, is_remarkable = description
    writer, roots = _Writer(), [*values, is_remarkable]
    for node in in_order([is_complete, *roots]):
        if node.operation == "column":
            writer.assign(node)
    writer.lines.append(f"if not {writer.code(is_complete)}: return ({'nan, ' * len(values)})")
    writer.names[is_complete] = "True"
    for node in shared(roots, once_each, is_free=True):
        if node not in writer.names:
            writer.assign(node)
    writer.lines.append(f"if {writer.code(is_remarkable)}: decline()")
    writer.lines.append(f"return ({''.join(writer.code(value) + ', ' for value in values)})")
    exec("def score(row):\n    " + "\n    ".join(writer.lines), writer.scope)
    return writer.scope["score"]  # type: ignore[no-any-return]
