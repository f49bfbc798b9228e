"""A value in each row, as a few operations that Python, Polars and SQL all have.

NaN and NULL are one thing here: a *gap*. It passes through arithmetic, and fails every comparison.
"""

import math
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np

Value: TypeAlias = "Symbol | float"


class NotExportable(Exception):
    """It holds the reason, as the end of a sentence."""


class Symbol:
    """An `operation` on some `operands`. Its `kind` is "condition", or one of `held_kind`'s.

    Times and durations are microseconds. The kind "integer" is for labels that a float would round.
    """

    __slots__ = ("data", "kind", "operands", "operation")
    # So that a NumPy number on the left leaves the operator to this class.
    __array_ufunc__ = None

    def __init__(
        self, operation: str, *operands: "Symbol", kind: str = "number", data: Any = None
    ) -> None:
        self.operation, self.operands, self.kind, self.data = operation, operands, kind, data

    @property
    def is_constant(self) -> bool:
        """Whether `data` is its value."""
        return self.operation == "constant"

    def __add__(self, other: Value) -> "Symbol":
        return total([self, other])

    def __radd__(self, other: Value) -> "Symbol":
        return total([other, self])

    def __sub__(self, other: Value) -> "Symbol":
        return apply("subtract", self, other)

    def __rsub__(self, other: Value) -> "Symbol":
        return apply("subtract", other, self)

    def __neg__(self) -> "Symbol":
        return self.operands[0] if self.operation == "negate" else apply("negate", self)

    def __mul__(self, other: Value) -> "Symbol":
        a, b = self, symbol(other)
        a, b = (b, a) if b.is_constant else (a, b)
        return b if a.is_constant and a.data == 1 else apply("multiply", a, b)

    __rmul__ = __mul__

    def __truediv__(self, other: Value) -> "Symbol":
        """The divisor must not be 0."""
        return apply("divide", self, other)

    def __rtruediv__(self, other: Value) -> "Symbol":
        return apply("divide", other, self)

    def __abs__(self) -> "Symbol":
        return apply("abs", self)

    def __lt__(self, other: Value) -> "Symbol":
        return apply("less", self, other)

    def __le__(self, other: Value) -> "Symbol":
        return apply("at_most", self, other)

    def __gt__(self, other: Value) -> "Symbol":
        return apply("less", other, self)

    def __ge__(self, other: Value) -> "Symbol":
        return apply("at_most", other, self)

    def __invert__(self) -> "Symbol":
        return apply("not", self)

    def equals(self, other: Value) -> "Symbol":
        """The condition. ``==`` stays identity, by which a shared symbol is recognised."""
        return apply("equal", self, other)


def symbol(value: "Value | str") -> Symbol:
    """A constant, unless it is a symbol already."""
    if isinstance(value, Symbol):
        return value
    if isinstance(value, bool | np.bool_):
        return Symbol("constant", kind="condition", data=bool(value))
    if isinstance(value, str):
        return Symbol("constant", kind="text", data=str(value))
    return Symbol("constant", data=float(value))


GAP = symbol(math.nan)

_CONDITIONS: dict[str, Callable[..., Any]] = {
    "less": operator.lt, "at_most": operator.le, "equal": operator.eq, "not": operator.not_,
    "present": lambda x: x == x,
}  # fmt: skip
# A database may stop at an argument outside the domain, so `functions` guards those that have one.
_NUMBERS: dict[str, Callable[..., Any]] = {
    "subtract": np.subtract, "negate": np.negative, "multiply": np.multiply, "divide": np.divide,
    "power": np.power, "abs": np.abs, "exp": np.exp, "log": np.log, "sqrt": np.sqrt,
    "floor": np.floor, "sin": np.sin, "cos": np.cos, "tan": np.tan, "arcsin": np.arcsin,
    "arccos": np.arccos, "arctan": np.arctan, "bit_and": lambda a, b: int(a) & int(b),
    "small_product": np.multiply,  # it may underflow
    "known": float,  # a NaN that arithmetic made becomes a gap
}  # fmt: skip


def apply(operation: str, *values: Value) -> Symbol:
    """One of those operations, which is done at once if its operands are constants."""
    operands, is_condition = list(map(symbol, values)), operation in _CONDITIONS
    if all(operand.is_constant for operand in operands):
        with np.errstate(all="ignore"):
            done = (_CONDITIONS | _NUMBERS)[operation](*(operand.data for operand in operands))
        return symbol(done)
    return Symbol(operation, *operands, kind="condition" if is_condition else "number")


def total(values: Iterable[Value]) -> Symbol:
    """The sum."""
    terms = list(map(symbol, values))
    constant = math.fsum(term.data for term in terms if term.is_constant)
    terms = [term for term in terms if not term.is_constant]
    terms += [symbol(constant)] * bool(constant or not terms)
    return terms[0] if len(terms) == 1 else Symbol("sum", *terms)


def _joined(operation: str, conditions: Iterable[Symbol], neutral: bool) -> Symbol:
    rest = [c for c in conditions if not (c.is_constant and c.data == neutral)]
    if len(rest) < 2:
        return rest[0] if rest else symbol(neutral)
    return Symbol(operation, *rest, kind="condition")


def all_of(conditions: Iterable[Symbol]) -> Symbol:
    """Whether they all hold."""
    return _joined("all", conditions, True)


def any_of(conditions: Iterable[Symbol]) -> Symbol:
    """Whether any holds."""
    return _joined("any", conditions, False)


def cases(*parts: Value) -> Symbol:
    """Conditions and values in turn, and then the value if none holds."""
    *pairs, otherwise = map(symbol, parts)
    kept: list[Symbol] = []
    for condition, value in zip(pairs[::2], pairs[1::2], strict=True):
        if not condition.is_constant:
            kept += condition, value
        elif condition.data:
            otherwise = value
            break
    return Symbol("cases", *kept, otherwise, kind=kept[1].kind) if kept else otherwise


def lookup(key: Symbol, keys: Sequence[Any], values: Iterable[float], otherwise: Value) -> Symbol:
    """The number that goes with the key, from distinct `keys`."""
    table = dict(zip(keys, map(float, values), strict=True))
    if key.is_constant or not table:
        return symbol(table.get(key.data, otherwise) if table else otherwise)
    return Symbol("lookup", key, symbol(otherwise), data=table)


def refusal(condition: Symbol, shown: Symbol, message: str) -> Symbol:
    """An error, which shows a value after the message, if the condition holds; otherwise a gap.

    It may stand only as the last operand of a lookup, or under cases that the condition implies.
    """
    return Symbol("refusal", condition, shown, data=message)
