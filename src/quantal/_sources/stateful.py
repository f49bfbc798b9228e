"""Which of a formula's transforms can be learned a partition at a time, and what they learn."""

import ast
import math
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from quantal._errors import DataError
from quantal._formulas.expression import Expression
from quantal._sources.moments import Moments


class StatefulCall(NamedTuple):
    """A call of a transform that learns, within the expression `text`.

    It needs its argument's moments up to `degree`, or none if that is 0.
    """

    text: str
    number: int
    function: str
    argument: Expression
    degree: int
    ddof: int

    def state(self, moments: Moments) -> dict[str, Any]:
        """What the transform would have learned from all the rows."""
        centres, norms = moments.recurrence()
        # Too few distinct values leave a norm of 0, as they do in memory.
        centres, norms = (
            values + [0.0] * (self.degree + 1 - len(values)) for values in (centres, norms)
        )
        if self.function == "poly":
            return {"alpha": dict(enumerate(centres[:-1])), "norms2": dict(enumerate(norms))}
        variance = norms[1] / (norms[0] - self.ddof) if norms[0] > self.ddof else math.nan
        scale = None if self.function == "center" else math.sqrt(variance)
        return {"ddof": self.ddof, "center": centres[0], "scale": scale}


def _literal(node: ast.expr) -> Any:
    return node.value if isinstance(node, ast.Constant) else None


def _needs(function: str, call: ast.Call) -> tuple[int, int] | None:
    """A call's degree and ddof; None if moments cannot teach it."""
    options = {keyword.arg or "**": keyword.value for keyword in call.keywords}
    options = {name: value for name, value in options.items() if not name.startswith("_")}
    if "**" in options:
        return None
    if function == "_smooth":
        # Its knots and centre are those of the excerpt, which has the extremes.
        return 0, 0
    if function == "poly":
        given = {**dict(zip(("degree", "raw"), call.args[1:], strict=False)), **options}
        degree = _literal(given.get("degree", ast.Constant(1)))
        raw = _literal(given.get("raw", ast.Constant(False)))
        if raw:
            return 0, 0
        return (degree, 0) if raw is not None and type(degree) is int and degree > 0 else None
    if len(call.args) != 1:
        return None
    if function in ("bs", "cr", "cs", "cc"):
        # Given its knots, a spline needs only the extremes, which the excerpt has.
        is_centred = _literal(options.get("constraints", ast.Constant(None))) is not None
        return None if "df" in options or is_centred else (0, 0)
    ddof = _literal(options.get("ddof", ast.Constant(int(function != "standardize"))))
    is_scaling = function in ("center", "scale", "standardize") and options.keys() <= {"ddof"}
    return (1, int(ddof)) if is_scaling and ddof is not None else None


def _plain_code(node: ast.expr) -> str:
    """Part of a program, as an expression's code again."""
    return re.sub(r"\b(_\d+)_\b", r"\1", ast.unparse(node))


def stateful_calls(expression: Expression) -> Iterator[StatefulCall]:
    """Those in an expression. One that needs all the rows at once is refused."""
    calls = expression.program.learning_calls
    for number, call in enumerate(calls):
        function = ast.unparse(call.func)
        needs = _needs(function, call) if call.args else None
        is_nested = any(node in calls for node in ast.walk(call) if node is not call)
        if needs is None or is_nested or expression.code.startswith("C("):
            raise DataError(
                f"The formula term {expression.text!r} needs all the rows at once to learn "
                f"{function}(), and this data is read in partitions. center, scale, standardize, "
                "poly with a literal degree, s, te, and bs, cr or cc with knots=[...] can be "
                "learned in passing."
            )
        codes = [_plain_code(call.args[0])]
        if function == "_smooth":
            codes = [f"_as_number({_plain_code(variable)})" for variable in call.args]
        for offset, code in enumerate(codes):
            argument = replace(expression, code=code, state={})
            yield StatefulCall(expression.text, number + offset, function, argument, *needs)
