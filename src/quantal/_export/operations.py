"""The operators and functions that a saved formula may use, with NumPy's meaning."""

import ast
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from quantal._symbols import functions as f
from quantal._symbols.symbol import (
    GAP,
    NotExportable,
    Symbol,
    all_of,
    any_of,
    apply,
    cases,
    symbol,
    total,
)


def _within_one(name: str) -> Callable[[Symbol], Symbol]:
    return lambda x: cases(abs(x) <= 1, apply(name, x), GAP)


def _periodic(name: str) -> Callable[[Symbol], Symbol]:
    return lambda x: apply(name, f.finite(x))


def _logarithm(base: int) -> Callable[[Symbol], Symbol]:
    """Exact at the base's powers, since floor(log10(1000)) must be 3."""

    def function(x: Symbol) -> Symbol:
        rough = f.log(x) / math.log(base)
        whole = f.minimum(f.maximum(f.floor(rough + 0.5), -300), 300)
        return cases(apply("power", base, whole).equals(x), whole, rough)

    return function


def _cube_root(x: Symbol) -> Symbol:
    rough = apply("power", abs(x), 1 / 3)
    whole = f.floor(rough + 0.5)
    return f.sign(x) * cases((whole * whole * whole).equals(abs(x)), whole, rough)


def _exponential(base: int) -> Callable[[Symbol], Symbol]:
    limit = 708 / math.log(base)
    return lambda x: cases(x > limit, math.inf, x < -limit, 0, apply("power", base, x))


def _round(x: Symbol, decimals: Symbol | None = None) -> Symbol:
    digits = 0 if decimals is None else decimals.data
    if digits < 0:
        return f.rint(x / 10.0**-digits) * 10.0**-digits
    return f.rint(x * 10.0**digits) / 10.0**digits if digits else f.rint(x)


def _clip(
    x: Symbol, a_min: Symbol | None = None, a_max: Symbol | None = None, **named: Any
) -> Symbol:
    low, high = named.pop("min", a_min), named.pop("max", a_max)
    x = x if low is None else f.maximum(x, low)
    return x if high is None else f.minimum(x, high)


def _raised(a: Symbol, b: Symbol) -> Symbol:
    return _exponential(a.data)(b) if a.is_constant and a.data > 1 else f.power(a, b)


# Of numbers.
FUNCTIONS: dict[str, Callable[..., Symbol]] = {
    "abs": abs, "sqrt": f.sqrt, "cbrt": _cube_root, "square": lambda x: x * x, "power": _raised,
    "exp": f.exp, "expm1": f.expm1, "exp2": _exponential(2), "exp10": _exponential(10),
    "log": f.log, "log1p": f.log1p, "log2": _logarithm(2), "log10": _logarithm(10),
    **{name: _periodic(name) for name in ("sin", "cos", "tan")},
    "arcsin": _within_one("arcsin"), "arccos": _within_one("arccos"),
    "arctan": lambda x: apply("arctan", x), "tanh": f.tanh, "arcsinh": f.arcsinh,
    "sinh": lambda x: (f.expm1(x) - f.expm1(-x)) / 2, "cosh": lambda x: (f.exp(x) + f.exp(-x)) / 2,
    "sign": f.sign, "floor": f.floor, "ceil": lambda x: -f.floor(-x), "round": _round,
    "minimum": f.minimum, "maximum": f.maximum, "clip": _clip,
}  # fmt: skip

_ARITHMETIC: dict[type, Callable[[Symbol, Symbol], Symbol]] = {
    ast.Add: lambda a, b: a + b,
    ast.Sub: lambda a, b: a - b,
    ast.Mult: lambda a, b: a * b,
    ast.Div: f.divide,
    ast.Pow: _raised,
    ast.FloorDiv: lambda a, b: f.divide_whole(a, b)[0],
    ast.Mod: lambda a, b: f.divide_whole(a, b)[1],
    ast.BitAnd: lambda a, b: apply("bit_and", a, b),
    ast.BitOr: lambda a, b: a + b - apply("bit_and", a, b),
    ast.BitXor: lambda a, b: a + b - 2 * apply("bit_and", a, b),
    ast.LShift: lambda a, b: a * apply("power", 2, b),
    ast.RShift: lambda a, b: f.floor(a / apply("power", 2, b)),
}
# Between two conditions, + is "or" and * is "and".
_LOGIC: dict[type, Callable[[Symbol, Symbol], Symbol]] = {
    **dict.fromkeys((ast.BitOr, ast.Add), lambda a, b: any_of([a, b])),
    **dict.fromkeys((ast.BitAnd, ast.Mult), lambda a, b: all_of([a, b])),
    ast.BitXor: lambda a, b: ~f.as_number(a).equals(f.as_number(b)),
}
_COMPARISONS: dict[type, Callable[[Symbol, Symbol], Symbol]] = {
    ast.Lt: Symbol.__lt__, ast.LtE: Symbol.__le__, ast.Gt: Symbol.__gt__, ast.GtE: Symbol.__ge__,
    ast.Eq: Symbol.equals, ast.NotEq: lambda a, b: ~a.equals(b),
}  # fmt: skip


def known(x: Symbol) -> Symbol:
    """Ready to compare: a database would take a NaN for the largest number."""
    x = f.as_number(x)
    return x if x.operation == "column" or x.kind == "text" else apply("known", x)


def truth(x: Symbol) -> Symbol:
    """As a condition."""
    return x if x.kind == "condition" else ~known(x).equals(0)


def binary(operator: ast.operator, a: Symbol, b: Symbol) -> Symbol:
    """An arithmetic or bitwise operator."""
    kinds, key = {a.kind, b.kind}, type(operator)
    if kinds == {"condition"} and key in _LOGIC:
        return _LOGIC[key](a, b)
    if kinds == {"text"} and key is ast.Add:
        return Symbol("join", a, b, kind="text")
    if "text" in kinds or key not in _ARITHMETIC:
        raise NotExportable("it has an operator that does not go row by row on numbers")
    result = _ARITHMETIC[key](f.as_number(a), f.as_number(b))
    is_time = kinds == {"time", "duration"}
    return Symbol("known", result, kind="time") if is_time else result


def compare(operator: ast.cmpop, a: Symbol, b: Symbol) -> Symbol:
    """Text is never equal to a number."""
    if (a.kind == "text") != (b.kind == "text"):
        return symbol(isinstance(operator, ast.NotEq))
    return _COMPARISONS[type(operator)](known(a), known(b))


def digitize(x: Symbol, bins: Any, right: bool = False) -> Symbol:
    """How many of the bins it has passed. A gap is above them all."""
    x, edges = known(x), np.asarray(bins, dtype=float).tolist()
    below = [f.as_number(x <= edge if right else x < edge) for edge in edges]
    return total(below) if edges[0] > edges[-1] else len(edges) - total(below)


def bin_of(x: Symbol, edges: list[float], right: bool, include_lowest: bool) -> Symbol:
    """The number of its bin in ``pd.cut``; a gap outside them."""
    x = known(x)
    is_below = x < edges[0] if include_lowest or not right else x <= edges[0]
    tests = ((x <= edge if right else x < edge, k) for k, edge in enumerate(edges[1:]))
    return cases(is_below, GAP, *(part for test in tests for part in test), GAP)
