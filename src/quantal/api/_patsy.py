"""Formulas as patsy reads them: its labels, its order of terms, and booleans as factors."""

import ast
import io
import re
import tokenize
from collections import ChainMap
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from quantal._design.call import FormulaCall, outcome_column
from quantal._errors import DataError
from quantal._formulas.expression import Expression
from quantal._formulas.factor import Coding, Factor
from quantal._formulas.names import resolve
from quantal._formulas.parsing import ParsedFormula, parse
from quantal._formulas.values import Value, evaluate
from quantal._tables.column import Column, Columns
from quantal._tables.frame import Frame
from quantal._typing import Array
from quantal.api._contrasts import CONTRASTS, codings

_LIBRARIES = ("patsy", "formulaic", "quantal")
_UNSPACED = {"(", ")", "[", "]", "{", "}", ".", ",", ":", "~"}


def _label(code: str) -> str:
    """Python code with its tokens as they were typed, and patsy's spaces between them."""
    tokens = tokenize.generate_tokens(io.StringIO(code).readline)
    text, last, was_word = "", "(", False
    brackets: list[str] = []
    for token in (token for token in tokens if token.string.strip()):
        word, is_word = token.string, token.type != tokenize.OP
        is_sign = word in "+-" and not was_word and last not in ")]}"
        is_tight = is_sign or (word == "=" and brackets) or (word in "**" and last in "(,")
        if is_word or is_tight or word in _UNSPACED:
            text += " " * (is_word and was_word) + word
            text += " " * (word == "," or (word == ":" and brackets[-1:] != ["["]))
        else:
            text += f" {word} "
        brackets = (
            [*brackets, word] if word in "([{" else brackets[:-1] if word in ")]}" else brackets
        )
        last, was_word = word, is_word
    return text.strip()


@lru_cache(maxsize=256)
def _labels(formula: str) -> dict[str, str]:
    """The label of each Python expression, by the text that the parser normalises it to."""
    from formulaic.parser.algos.tokenize import tokenize as split

    found = {}
    for token in (token.token for token in split(formula) if token.kind.value == "python"):
        with suppress(SyntaxError, tokenize.TokenError):
            found[ast.unparse(ast.parse(token.strip(), mode="eval"))] = _label(token)
    return found


@lru_cache(maxsize=256)
def _without_powers(formula: str) -> str:
    """``(a + b) ** 2`` as ``(a + b) * (a + b)``, whose terms come in patsy's order."""
    from formulaic.parser.algos.tokenize import tokenize as split

    tokens, opened = list(split(formula)), []
    for token, operator, power in zip(tokens, tokens[1:], tokens[2:], strict=False):
        if token.token == "(":
            opened.append(token.source_start)
        elif token.token == ")" and opened:
            start = opened.pop()
            if operator.token == "**" and power.token.isdigit() and 0 < int(power.token) < 10:
                product = " * ".join([formula[start : token.source_start + 1]] * int(power.token))
                return _without_powers(
                    f"{formula[:start]}({product}){formula[power.source_end + 1 :]}"
                )
    return formula


def outcomes_of(formula: str) -> tuple[list[str], str]:
    """The terms of the left side, and the right side."""
    from formulaic.parser.algos.tokenize import tokenize as split

    terms, start = [], 0
    for token in split(formula):
        if token.kind.value == "operator" and token.token[0] in "+~":
            terms.append(formula[start : token.source_start])
            start = token.source_start + 1
            if token.token[0] == "~":
                return terms, formula[start:]
    return [], formula


def _standardize(
    x: Any, center: bool = True, rescale: bool = True, ddof: int = 0, *, _state: dict[str, Any]
) -> Array:
    """The spread is about the mean, whether or not that is taken away."""
    x = np.asarray(x, dtype=float)
    if not _state:
        _state.update(mean=np.nanmean(x, axis=0), sd=np.nanstd(x, axis=0, ddof=ddof))
    return np.asarray((x - center * _state["mean"]) / (_state["sd"] if rescale else 1))


_standardize.__is_stateful_transform__ = True  # type: ignore[attr-defined]


def read_formula(scope: Mapping[str, Any], formula: str, columns: Sequence[Any]) -> ParsedFormula:
    """Parse it. A bare name that is no column is the caller's variable."""
    # The caller's own contrasts stand, but patsy's are the same as these.
    ours: dict[str, Any] = {
        name: contrast
        for name, contrast in CONTRASTS.items()
        if name in formula
        and getattr(scope.get(name, contrast), "__module__", "").startswith(_LIBRARIES)
    }
    if re.search(r"(scale|standardize)\(.*False", formula):
        ours |= {name: _standardize for name in ("scale", "standardize") if name not in scope}
    scope = ChainMap(ours, scope)  # type: ignore[arg-type]
    parsed = parse(_without_powers(formula), columns, scope, "none")
    labels, vectors = _labels(formula), dict(parsed.vectors)

    def translated(expression: Expression) -> Expression:
        text, root = expression.text, expression.text.partition(".")[0]
        is_name = expression.is_column and expression.variables == (text,)
        if (
            is_name
            and text not in columns
            and root.isidentifier()
            and (root in scope or root in columns)
        ):
            expression, used = resolve(text, columns, scope)
            vectors.update(used)
        # New data may have a column for what was a variable of the caller's.
        outside = () if expression.outside and expression.program.by_row else expression.outside
        # In patsy, scale divides by n as standardize does, and not by n - 1.
        code = re.sub(r"(?<![\w.])scale\(", "standardize(", expression.code)
        return replace(
            expression, text=labels.get(text, text), code=code, outside=outside,
            sees_gaps=not expression.passes_through,
        )  # fmt: skip

    expressions = {name: translated(e) for name, e in parsed.expressions.items()}
    return parsed._replace(
        outcome=translated(parsed.outcome), expressions=expressions, vectors=vectors
    )


def values_of(scope: Mapping[str, Any], frame: Frame, term: str) -> Array:
    """One numeric term, in every row."""
    parsed = read_formula(scope, f"{term} ~ 1", frame.names)
    columns = FormulaCall.read(term, parsed, frame, {}).columns
    column = outcome_column(term, evaluate(parsed.outcome, columns))
    return column.numbers(f"The outcome {term.strip()!r}")


@dataclass(frozen=True)
class PatsyCall(FormulaCall):
    """Codes and orders the terms as patsy does."""

    def learn(self, expression: Expression, value: Value, columns: Columns) -> Factor:
        name, request = expression.text, value.request
        plain = value._replace(request=request and request._replace(contrasts=None))
        factor = Factor.learn(expression, plain, columns)
        lines = list(value.columns.values())
        if len(lines) == 1 and (
            lines[0].dtype == bool
            or (expression.is_column and columns[expression.variables[0]].kind == "boolean")
        ):
            factor = replace(factor, levels=[False, True])
        if factor.levels is not None:
            try:
                full, reduced = codings(name, factor.levels, request and request.contrasts)
            except ValueError as error:
                raise DataError(
                    f"The contrasts of {name!r} do not fit its levels: {error}."
                ) from None
            return replace(factor, full=full, reduced=reduced)
        picks = factor.full.picks
        names = [name] if len(picks) == 1 else [f"{name}[{i}]" for i in picks]
        return replace(factor, full=Coding(names, picks), reduced=None)

    def arrange(self, terms: list[Any], factors: Mapping[str, Factor]) -> list[Any]:
        """Terms with the same numeric factors go together, first those with none; by degree."""
        groups: dict[frozenset[str], list[Any]] = {frozenset(): []}
        for term in terms:
            names = (factor.expr for factor in term.factors if factor.expr in factors)
            numeric = frozenset(name for name in names if factors[name].levels is None)
            groups.setdefault(numeric, []).append(term)
        return [term for group in groups.values() for term in sorted(group, key=lambda t: t.degree)]


@dataclass(frozen=True)
class OrderedCall(PatsyCall):
    """Patsy makes floats of whole numbers, which shows in the names of the cutpoints."""

    @staticmethod
    def outcome(name: str, value: Value) -> Column:
        column = outcome_column(name, value)
        return replace(column, values=1.0 * column.values) if column.kind == "number" else column


def outcome_names(name: str, value: Value) -> str | list[str]:
    """Those of the columns that patsy would give an outcome."""
    column = outcome_column(name, value)
    levels = [False, True] if column.kind == "boolean" else column.levels
    return name if levels is None else [f"{name}[{level}]" for level in levels]


@dataclass(frozen=True)
class BinomialCall(PatsyCall):
    """Patsy gives labels or booleans a column for each level, and a GLM models the first."""

    @staticmethod
    def outcome(name: str, value: Value) -> Column:
        column = outcome_column(name, value)
        if column.kind == "boolean":
            return Column(~column.values.astype(bool)).named(f"{name}[False]", None, "endog")
        if column.levels is None or len(column.levels) != 2:
            return column
        return Column(column.values == 0).named(f"{name}[{column.levels[0]}]", None, "endog")
