"""The derivative of an expression by one of its variables, row by row.

The chain rule serves for every function that is known here, and differences for any other.
"""

import ast
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from quantal._formulas.differences import differentiate
from quantal._formulas.expression import Expression, compile_node
from quantal._formulas.smooths import as_number, smooth_curves
from quantal._formulas.splines import spline
from quantal._formulas.values import as_value, on_distinct
from quantal._tables.column import Column, Columns
from quantal._tables.levels import look_up
from quantal._typing import Array

# Each function's derivative, given its argument and its value.
_SLOPES: dict[str, Callable[[Any, Any], Any]] = {
    **dict.fromkeys(("I", "offset", "positive"), lambda x, f: 1.0),
    **dict.fromkeys(("abs", "absolute", "fabs"), lambda x, f: np.sign(x)),
    "negative": lambda x, f: -1.0,
    "reciprocal": lambda x, f: -f * f,
    "sqrt": lambda x, f: 0.5 / f,
    "cbrt": lambda x, f: 1 / (3 * f * f),
    "square": lambda x, f: 2 * x,
    "exp": lambda x, f: f,
    "expm1": lambda x, f: np.exp(x),
    "exp2": lambda x, f: math.log(2) * f,
    "log": lambda x, f: 1 / x,
    "log1p": lambda x, f: 1 / (1 + x),
    "log2": lambda x, f: 1 / (math.log(2) * x),
    "log10": lambda x, f: 1 / (math.log(10) * x),
    "sin": lambda x, f: np.cos(x),
    "cos": lambda x, f: -np.sin(x),
    "tan": lambda x, f: 1 + f * f,
    "arcsin": lambda x, f: 1 / np.sqrt((1 - x) * (1 + x)),
    "arccos": lambda x, f: -1 / np.sqrt((1 - x) * (1 + x)),
    "arctan": lambda x, f: 1 / (1 + x * x),
    "sinh": lambda x, f: np.cosh(x),
    "cosh": lambda x, f: np.sinh(x),
    "tanh": lambda x, f: np.cosh(x) ** -2.0,
    "arcsinh": lambda x, f: 1 / np.hypot(1, x),
}
_STEPS = frozenset(["sign", "floor", "ceil", "round", "rint", "trunc", "digitize"])


class _Jet(NamedTuple):
    """A value, and its slope or None for 0. Several columns are along the first axis."""

    value: Any
    slope: Any = None

    def times(self, factor: Any) -> Any:
        """The slope times a factor, which does not matter where the slope is 0."""
        return 0.0 if self.slope is None else np.where(self.slope == 0, 0, self.slope * factor)


def _arithmetic(operator: ast.AST, a: _Jet, b: _Jet, value: Any) -> Any:
    match operator:
        case ast.Add():
            return a.times(1) + b.times(1)
        case ast.Sub():
            return a.times(1) - b.times(1)
        case ast.Mult():
            return a.times(b.value) + b.times(a.value)
        case ast.Div():
            return a.times(1 / b.value) - b.times(value / b.value)
        case ast.Mod():
            return a.times(1) - b.times(a.value // b.value)
        case ast.Pow():
            by_base = np.where(b.value == 0, 0, b.value * a.value ** (b.value - 1))
            return a.times(by_base) + b.times(np.where(value == 0, 0, value * np.log(a.value)))
    return None


def _extreme(a: _Jet, b: _Jet, sign: int) -> _Jet:
    """The greater, or the lesser. A tie takes the mean of the slopes on its two sides."""
    share = (1 + sign * np.sign(a.value - b.value)) / 2
    return _Jet(np.where(share > 0, a.value, b.value), a.times(share) + b.times(1 - share))


def _spline_slopes(x: Array, *arguments: Any, _state: Any, _counts: Any, **options: Any) -> Array:
    """Those of B-splines are differences of the splines of one degree less."""
    names = "df", "knots", "degree", "include_intercept", "lower_bound", "upper_bound"
    options = dict(zip((*names, "extrapolation"), arguments, strict=False)) | options
    degree, knots = options.get("degree", 3), np.array(_state["knots"])
    first = int(not options.get("include_intercept"))
    if not degree:
        return np.zeros((len(knots) - 1 - first, len(x)))
    spans = knots[degree + 1 : -1] - knots[1 : -degree - 1]
    factors = np.divide(degree, spans, out=np.zeros(len(spans)), where=spans > 0)[:, None]
    state = _state | {"knots": knots[1:-1].tolist()}

    def slopes(at: Array) -> Array:
        lower = spline(at, degree=degree - 1, include_intercept=True, _state=state).lines
        return np.asarray(-np.diff(factors * lower, axis=0, prepend=0, append=0)[first:])

    result = slopes(x)
    if (is_knot := np.isin(x, knots[degree + 1 : -degree - 1])).any():
        result[:, is_knot] = (result[:, is_knot] + slopes(np.nextafter(x[is_knot], -np.inf))) / 2
    if options.get("extrapolation") in ("clip", "zero"):
        result *= (np.sign(x - knots[0]) + np.sign(knots[-1] - x)) / 2
    return result


def _polynomial_slopes(x: Array, degree: int = 1, raw: bool = False, *, _state: Any) -> Array:
    if raw:
        return np.array([k * x ** (k - 1) for k in range(1, degree + 1)])
    centres, norms = _state["alpha"], _state["norms2"]
    values, slopes = [0 * x, 1 + 0 * x], [0 * x, 0 * x]
    for k in range(degree):
        gap, back = x - centres[k], norms[k] / norms[k - 1] if k else 0
        slopes.append(values[-1] + gap * slopes[-1] - back * slopes[-2])
        values.append(gap * values[-1] - back * values[-2])
    return np.array([slopes[k + 1] / math.sqrt(norms[k]) for k in range(1, degree + 1)])


def _scaling_slope(x: Array, *arguments: Any, _state: Any, **options: Any) -> Any:
    return 1.0 if _state["scale"] is None else 1 / _state["scale"]


_OF_TRANSFORMS: dict[str, Callable[..., Any]] = {
    "bs": _spline_slopes,
    "poly": _polynomial_slopes,
    **dict.fromkeys(("center", "scale", "standardize"), _scaling_slope),
}


class _Chain:
    """Walks the syntax tree. A comparison that ties is decided as it is just to one `side`."""

    def __init__(self, expression: Expression, columns: Columns, variable: str, side: int) -> None:
        self._expression, self._columns, self._variable = expression, columns, variable
        self._scope, self._side = expression.scope(columns), side
        position = expression.variables.index(variable)
        self._names = {f"_{position}", f"_{position}_"}
        self.has_ties = False

    def _run(self, node: ast.expr, scope: dict[str, Any] | None = None) -> Any:
        return eval(compile_node(node), scope or self._scope)

    def _numbers(self, node: ast.expr, scope: dict[str, Any] | None = None) -> Array:
        result = self._run(node, scope)
        if result is None or np.isscalar(result) or getattr(result, "ndim", None) == 0:
            return np.asarray(result, dtype=float)
        value = as_value(result, "A part of it", len(self._columns))
        lines = list(value.columns.values()) if value.labels is None else [value.labels.numbers("")]
        return np.asarray(lines[0] if None in value.columns or not value.columns else lines, float)

    def _moves(self, node: ast.AST) -> bool:
        return any(isinstance(part, ast.Name) and part.id in self._names for part in ast.walk(node))

    def jet(self, node: ast.expr) -> _Jet:
        """The node's value and slope."""
        if not self._moves(node):
            return _Jet(self._numbers(node))
        if isinstance(node, ast.Name):
            return _Jet(self._numbers(node), np.ones(1))
        try:
            found = self._known(node)
        except (TypeError, ValueError):
            # Some part of it is not numbers: text that is compared, say.
            found = None
        if found is None and getattr(getattr(self._run(node), "dtype", 0), "kind", "") == "b":
            return _Jet(self._numbers(node))
        return found or _Jet(self._numbers(node), self._differences(node))

    def _differences(self, node: ast.expr) -> Array:
        def at(x: Array) -> Array:
            moved = self._columns.assign({self._variable: Column(x, name=self._variable)})
            return self._numbers(node, replace(self._expression, types={}).scope(moved))

        return differentiate(at, self._columns[self._variable].numbers("").astype(float))

    def _known(self, node: ast.expr) -> _Jet | None:
        match node:
            case ast.UnaryOp(ast.USub(), operand):
                inner = self.jet(operand)
                return _Jet(-inner.value, inner.times(-1))
            case ast.BinOp(left, operator, right):
                a, b = self.jet(left), self.jet(right)
                if (apply := _OPERATORS.get(type(operator))) is None:
                    return _Jet(self._numbers(node))
                value = apply(a.value, b.value).astype(float)
                return _Jet(value, _arithmetic(operator, a, b, value))
            case ast.Compare(left, [operator], [right]) if type(operator) in _OPERATORS:
                a, b = self.jet(left), self.jet(right)
                gap, trend = a.value - b.value, a.times(1) - b.times(1)
                self.has_ties |= bool(((gap == 0) & (trend != 0)).any())
                gap = np.where(gap == 0, self._side * trend, gap)
                return _Jet(_OPERATORS[type(operator)](gap, 0).astype(float))
            case ast.Call(ast.Name("_smooth")):
                return self._smooth(node)
            case ast.Call(ast.Name(name)) if name in _OF_TRANSFORMS:
                inner = self.jet(node.args[0])
                call = ast.Call(ast.Name("_f", ast.Load()), [_X, *node.args[1:]], node.keywords)
                scope = self._scope | {"_x": inner.value}
                value = self._numbers(call, scope | {"_f": self._scope[name]})
                slope = self._run(call, scope | {"_f": _OF_TRANSFORMS[name]})
                return _Jet(value, inner.times(slope)) if inner.value.ndim == 1 else None
            case ast.Call(ast.Name(name) | ast.Attribute(ast.Name("np"), name)):
                return self._function(node, name, node.args)
            case ast.Call(ast.Attribute(receiver, name)) if name in ("abs", "clip", "round"):
                return self._function(node, name, [receiver, *node.args])
        return None

    def _smooth(self, call: ast.Call) -> _Jet:
        state = next(self._run(k.value) for k in call.keywords if k.arg == "_state")
        curves = smooth_curves(state, [as_number(self._run(part)) for part in call.args])
        moving = ((m, self.jet(part)) for m, part in enumerate(call.args) if self._moves(part))
        slopes = sum(inner.times(curves.derivative(m).dense().T) for m, inner in moving)
        return _Jet(curves.dense().T, slopes)

    def _function(self, call: ast.Call, name: str, given: list[ast.expr]) -> _Jet | None:
        if name in self._expression.context and isinstance(call.func, ast.Name):
            return None
        if name in _STEPS:
            return _Jet(self._numbers(call))
        if call.keywords or name not in (*_SLOPES, "minimum", "maximum", "clip", "where", "power"):
            return None
        match name, list(map(self.jet, given)):
            case "minimum" | "maximum", [a, b]:
                return _extreme(a, b, 1 if name == "maximum" else -1)
            case "clip", [result, *bounds]:
                for bound, sign in zip(bounds, (1, -1), strict=False):
                    result = (
                        result if np.isnan(bound.value).all() else _extreme(result, bound, sign)
                    )
                return result
            case "where", [condition, a, b]:
                value = np.where(condition.value, a.value, b.value)
                return _Jet(value, np.where(condition.value, a.times(1), b.times(1)))
            case "power", [a, b]:
                return _Jet(value := a.value**b.value, _arithmetic(ast.Pow(), a, b, value))
            case _, [a] if name in _SLOPES:
                value = vars(np).get(name, np.positive)(a.value)
                return _Jet(value, a.times(_SLOPES[name](a.value, value)))
        return None


_X = ast.Name("_x", ast.Load())
_OPERATORS: dict[type, np.ufunc] = {
    ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide,
    ast.Pow: np.power, ast.Mod: np.mod, ast.Lt: np.less, ast.LtE: np.less_equal,
    ast.Gt: np.greater, ast.GtE: np.greater_equal,
}  # fmt: skip


def slopes_of(expression: Expression, columns: Columns, variable: str) -> Array:
    """A line for each of the expression's columns. It is not finite where there is no derivative.

    A kink gets the mean of the slopes on its two sides, and a jump that of the side it belongs to.
    """
    if expression.is_column:
        return np.broadcast_to(1.0, (1, len(columns)))
    if (found := on_distinct(expression, columns)) is not None:
        return look_up(np.ascontiguousarray(slopes_of(expression, found[1], variable)), found[0])
    with np.errstate(all="ignore"):
        chain, tree = _Chain(expression, columns, variable, 0), expression.program.tree
        jet = chain.jet(tree)
        slopes = jet.times(1)
        if chain.has_ties:
            sides = [_Chain(expression, columns, variable, side).jet(tree) for side in (-1, 1)]
            joins = [np.isclose(side.value, jet.value, 1e-12, 0) for side in sides]
            mean = (sides[0].times(1) + sides[1].times(1)) / 2
            slopes = np.where(joins[0] & joins[1], mean, slopes)
    return np.broadcast_to(slopes, np.atleast_2d(jet.value).shape)
