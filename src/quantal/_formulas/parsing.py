"""From a formula's text to its terms. formulaic knows the operators; names are resolved here."""

import ast
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from quantal._formulas.expression import Expression
from quantal._formulas.names import STRING_OR_BACKTICKS, as_written, resolve, tree_of
from quantal._formulas.shorthand import is_shorthand, take_multiplier

# The key of the outcome among a formula's expressions.
OUTCOME = "~"
_COLOUR_CODES = re.compile(r"\x1b\[[0-9;]*m")


class ParsedFormula(NamedTuple):
    """formulaic's terms for each part of the right side, and the expressions that they name."""

    outcome: Expression
    parts: list[list[Any]]
    offsets: list[list[str]]  # of each part
    expressions: dict[str, Expression]
    vectors: dict[str, Any]  # of the caller's, which are used as columns
    # The formula's own parts are followed by that of any dispersion, and those of random terms.
    has_dispersion: bool = False
    n_random: int = 0

    @property
    def everything(self) -> dict[str, Expression]:
        """The outcome and the other expressions."""
        return {OUTCOME: self.outcome, **self.expressions}

    @property
    def variables(self) -> list[str]:
        """The columns of the data that the formula reads."""
        names = (name for e in self.everything.values() for name in e.variables)
        return [name for name in dict.fromkeys(names) if name not in self.vectors]


class _Aliases:
    """Plain names for those in backticks, several kinds of which formulaic mishandles."""

    def __init__(self, text: str) -> None:
        self._prefix = "quoted_"
        while self._prefix in text:
            self._prefix += "_"
        self._names: list[str] = []

    def of(self, name: str) -> str:
        if name not in self._names:
            self._names.append(name)
        return f"{self._prefix}{self._names.index(name)}_"

    def hide(self, text: str) -> str:
        return STRING_OR_BACKTICKS.sub(lambda match: match[1] or self.of(match[2]), text)

    def restore(self, text: str, quote: str = "`") -> str:
        pattern = rf"{self._prefix}(\d+)_"
        return re.sub(pattern, lambda match: f"{quote}{self._names[int(match[1])]}{quote}", text)


def _structure(
    text: str, aliases: _Aliases, available: Sequence[str], ordering: str
) -> tuple[Any, list[Any]]:
    """The outcome's factor, and each part's terms. A dot stands for the `available` columns."""
    from formulaic import Formula
    from formulaic.errors import FormulaicError
    from formulaic.parser.algos.tokenize import tokenize

    try:
        # A column must have one spelling as a term, or `x` - x would not cancel.
        hidden = aliases.hide(text)
        pieces, end = [], 0
        for token in tokenize(hidden):
            name = aliases.restore(token.token, "")
            if token.kind.value == "name" and token.token != ".":
                pieces += [hidden[end : token.source_start], aliases.of(name)]
                end = token.source_start + len(token.token)
        context = {"__formulaic_variables_available__": list(map(aliases.of, available))}
        formula = Formula("".join(pieces) + hidden[end:], _context=context, _ordering=ordering)
    except (FormulaicError, SyntaxError) as error:
        cause = aliases.restore(_COLOUR_CODES.sub("", str(error)).split("\n")[0], "")
        raise ValueError(f"The formula {text!r} is not valid: {cause}") from None
    left = getattr(formula, "lhs", ())
    if isinstance(left, tuple) or len(left) != 1 or len(left[0].factors) != 1:
        raise ValueError(f"The formula {text!r} needs exactly one outcome, as in 'y ~ x'.")
    sides = formula.rhs if isinstance(formula.rhs, tuple) else [formula.rhs]
    parts = [list(side) for side in sides]
    for factor in (left[0].factors[0], *(f for part in parts for t in part for f in t.factors)):
        factor.expr = aliases.restore(factor.expr, "" if _is_lookup(factor) else "`")
    return left[0].factors[0], parts


def _is_lookup(factor: Any) -> bool:
    return bool(factor.eval_method.value == "lookup")


def _written_out(terms: list[Any], scope: Mapping[str, Any]) -> list[Any]:
    """With a factor for each argument that multiplies a shorthand.

    A smooth is centred, so what multiplies it gets a term too, whose ``origin`` is the smooth's.
    """
    from formulaic.parser.types import Factor, Term

    def factor_of(node: ast.expr) -> Any:
        if re.fullmatch(r"[^\W\d]\w*|`[^`]*`", text := as_written(node)):
            return Factor(text.strip("`"), eval_method="lookup")
        return Factor(text, eval_method="python")

    found, implied = [], []
    for term in terms:
        factors: list[Any] = []
        for factor in term.factors:
            call = tree_of(factor.expr if factor.eval_method.value == "python" else "0")
            multiplier = take_multiplier(call) if is_shorthand(call, scope) else None
            factors += [factor] if multiplier is None else map(factor_of, (call, multiplier))
            if multiplier is not None and not factor.expr.startswith("i"):
                implied.append(Term(factors[-1:], origin=term))
        found.append(term if len(factors) == len(term.factors) else Term(factors))
    # Which dummies a term gets depends on the terms before it.
    return sorted(dict.fromkeys(found + implied), key=lambda t: t.degree) if implied else found


def parse(
    text: str, columns: Sequence[Any], scope: Mapping[str, Any], ordering: str = "degree"
) -> ParsedFormula:
    """Parse ``outcome ~ terms`` or ``outcome ~ terms | terms``. `ordering` may be ``"none"``."""
    if not isinstance(text, str):
        raise TypeError(f"formula must be a string such as 'y ~ x'; got {type(text).__name__}.")
    vectors: dict[str, Any] = {}

    def expression(factor: Any) -> Expression:
        if _is_lookup(factor):
            return Expression.column(factor.expr)
        found, used = resolve(factor.expr, columns, scope)
        vectors.update(used)
        return found

    left, parts = _structure(text, _Aliases(text), [], ordering)
    outcome = replace(expression(left), may_be_labels=True)
    if re.search(r"(?<![\w.)\]`])\.(?![\w.])", text):
        others = [name for name in columns if isinstance(name, str)]
        available = [name for name in others if name not in outcome.variables]
        parts = _structure(text, _Aliases(text + " ".join(others)), available, ordering)[1]
    parts = [_written_out(part, scope) for part in parts]
    factors = (factor for part in parts for term in part for factor in term.factors)
    expressions = {f.expr: expression(f) for f in factors if f.eval_method.value != "literal"}
    is_offset = {name for name, e in expressions.items() if e.code.startswith("offset(")}
    offsets = []
    for i, part in enumerate(parts):
        chosen = [term for term in part if any(f.expr in is_offset for f in term.factors)]
        if any(len(term.factors) > 1 for term in chosen):
            raise ValueError(
                f"The formula {text!r} has an offset in an interaction. An offset has no "
                "coefficient, so add it as a term of its own, as in 'y ~ x + offset(np.log(n))'."
            )
        offsets.append([term.factors[0].expr for term in chosen])
        parts[i] = [term for term in part if term not in chosen]
    return ParsedFormula(outcome, parts, offsets, expressions, vectors)
