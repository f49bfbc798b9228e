"""From a formula and a frame to a model's arguments."""

import keyword
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from quantal._design.checks import RowNames, check_alignment
from quantal._design.encoding import Encoding, plan_products
from quantal._design.expressions import Expression
from quantal._design.factors import Factor, Value, evaluate
from quantal._design.frames import Frame, any_of, missing_in
from quantal._design.inputs import Labels, Table, read_table
from quantal._design.levels import factorize, level_totals
from quantal._errors import DataError, warn
from quantal._limits import MAX_PREDICTOR_LEVELS, check_levels
from quantal._typing import Array, Data

# formulaic drops the backticks of a name such as `class`, unless it is made to look less like one.
_KEYWORDS, _MARK = re.compile(f"`({'|'.join(keyword.kwlist)})`"), "\u200b"
# Knots and centres are learned from rows repeated by their frequency weights, up to this many.
_MAX_REPEATED_ROWS = 1 << 22


class ParsedFormula(NamedTuple):
    """The outcome, formulaic's terms for each part of the right side, and their expressions."""

    outcome: Expression
    parts: list[list[Any]]
    expressions: dict[str, Expression]

    @property
    def variables(self) -> list[str]:
        """The columns of the data that the formula reads."""
        expressions = [self.outcome, *self.expressions.values()]
        return list(dict.fromkeys(name for e in expressions for name in e.variables))


def parse(text: str, columns: Sequence[Any], scope: Mapping[str, Any]) -> ParsedFormula:
    """Parse ``outcome ~ terms`` or ``outcome ~ terms | terms``."""
    from formulaic import Formula
    from formulaic.errors import FormulaicError

    if not isinstance(text, str):
        raise TypeError(f"formula must be a string such as 'y ~ x'; got {type(text).__name__}.")
    available = [name for name in columns if isinstance(name, str)]
    try:
        formula = Formula(
            _KEYWORDS.sub(rf"`\1{_MARK}`", text),
            _context={"__formulaic_variables_available__": available},
        )
    except (FormulaicError, SyntaxError) as error:
        raise ValueError(f"The formula {text!r} is not valid: {error}") from None
    left = getattr(formula, "lhs", ())
    if isinstance(left, tuple) or len(left) != 1 or len(left[0].factors) != 1:
        raise ValueError(f"The formula {text!r} needs exactly one outcome, as in 'y ~ x'.")

    sides = formula.rhs if isinstance(formula.rhs, tuple) else [formula.rhs]
    factors = [factor for side in sides for term in side for factor in term.factors]
    for factor in (*factors, *left[0].factors):
        factor.expr = factor.expr.replace(_MARK, "")

    def expression(factor: Any) -> Expression:
        if factor.eval_method.value == "lookup":
            return Expression.column(factor.expr)
        return Expression.parse(factor.expr, columns, scope)

    expressions = {f.expr: expression(f) for f in factors if f.eval_method.value != "literal"}
    return ParsedFormula(expression(left[0].factors[0]), [list(s) for s in sides], expressions)


def _is_by_row(expression: Expression, value: Value, frame: Any) -> bool:
    """Whether a few rows, each taken alone, get the values that they got among all the rows."""
    if expression.is_column or expression.code == "C(_0)":
        return True
    for row in {0, len(frame) // 2, len(frame) - 1}:
        try:
            alone = evaluate(expression, frame.iloc[[row]])
        except DataError:
            return False
        if value.labels is not None:
            expected = value.labels.take(np.array([row])).plain()[0]
            if alone.labels is None or alone.labels.plain()[0] != expected:
                return False
        elif list(alone.columns) != list(value.columns) or not all(
            np.allclose(alone.columns[key], column[row], 1e-9, 1e-12)
            for key, column in value.columns.items()
        ):
            return False
    return True


def learn_factor(expression: Expression, value: Value, frame: Any) -> Factor:
    """Describe an expression from its value on all the rows."""
    found = None if value.labels is None else factorize(value.labels)[1]
    if found is not None:
        check_levels(
            f"The formula term {expression.text!r}", len(found), MAX_PREDICTOR_LEVELS, len(frame)
        )
    factor = Factor.learn(expression, value, found)
    return replace(factor, by_row=_is_by_row(expression, value, frame))


def _repeats(tables: Mapping[str, Table]) -> Array | None:
    """The frequency weights, if there are any that can be used; the model refuses bad ones."""
    if (table := tables.get("freq_weights")) is None or table.matrix.width != 1:
        return None
    weights = table.vector().astype(float)
    return None if ((weights < 0) | np.isinf(weights)).any() else weights


def _repeated(counts: Array) -> Array:
    """Row numbers, each as often as its count; in proportion, if that would be too many."""
    is_exact = counts.sum() <= max(_MAX_REPEATED_ROWS, len(counts)) and not (counts % 1).any()
    if is_exact:
        return np.repeat(np.arange(len(counts)), counts.astype(np.intp))
    size = min(100 * len(counts), _MAX_REPEATED_ROWS)
    marks: Array = (np.arange(size) + 0.5) * (counts.sum() / size)
    return np.searchsorted(np.cumsum(counts), marks)


def _in_empty_levels(values: Mapping[str, Value], counts: Array) -> Array:
    """The rows of any predictor's level that occurs only with a count of 0."""
    idle = np.zeros(len(counts), dtype=bool)
    for name, value in values.items():
        if value.labels is not None and name != "~" and counts.any() and not counts.all():
            codes, levels = factorize(value.labels)
            idle |= (level_totals(codes, len(levels), counts) == 0)[codes]
    return idle


def make_encoding(terms: list[Any], factors: Mapping[str, Factor], intercept: bool) -> Encoding:
    """Without `intercept`, code the terms as if there were one, and then leave it out."""
    used = {f.expr: factors[f.expr] for term in terms for f in term.factors if f.expr in factors}
    if intercept:
        return Encoding(used, plan_products(terms, used))
    from formulaic import Formula

    return Encoding(used, [p for p in plan_products([*Formula("1"), *terms], used) if p.factors])


def outcome_labels(name: str, value: Value) -> Labels:
    """The left side's value, as a model's outcome."""
    if value.labels is None and len(value.columns) != 1:
        raise DataError(f"The outcome {name!r} must be a single column.")
    labels = value.labels or Labels("endog", next(iter(value.columns.values())))
    return replace(labels, name=name, index=None)


@dataclass(frozen=True)
class FormulaData:
    """The complete rows of a frame, as a model's arguments."""

    endog: Labels
    designs: list[Table]
    per_row: dict[str, Table]
    encodings: list[Encoding]
    rows: RowNames
    frame: Any  # the formula's variables, in the rows that are used


@dataclass(frozen=True)
class FormulaCall:
    """What was passed to ``from_formula``. A per-row argument may be the name of a column."""

    formula: str
    parsed: ParsedFormula
    data: Frame
    per_row: Mapping[str, Data]
    subset: Data
    drop_missing: bool
    options: Mapping[str, Any]
    # If `data` is an excerpt: what transforms have already learned from all the rows.
    states: Mapping[str, Mapping[int, Any]] | None = None

    @staticmethod
    def columns_named(value: Data) -> list[str] | None:
        """The columns that an argument names, if it is a name or a list of names."""
        names = [value] if isinstance(value, str) else value
        is_names = isinstance(names, list | tuple) and all(isinstance(n, str) for n in names)
        return list(names) if is_names and names else None

    def _left_out(self) -> Array:
        n_rows = len(self.data.index)
        if self.subset is None:
            return np.zeros(n_rows, dtype=bool)
        import pandas as pd

        try:
            chosen = pd.Series(np.arange(n_rows), self.data.index).loc[self.subset]
        except (KeyError, IndexError, TypeError, pd.errors.IndexingError) as error:
            raise DataError(f"subset must be a row mask or index labels of data: {error}") from None
        return ~np.isin(np.arange(n_rows), chosen)

    def _refuse_missing(self, flags: Mapping[str, Array], rows: RowNames) -> None:
        for what, missing in flags.items():
            if not self.drop_missing and missing.any():
                row = rows.name(int(np.argmax(missing)))
                raise DataError(f'{what} is missing in {row}. Pass missing="drop", or fill it in.')

    def prepare(self, intercept: bool, unwanted: Array | None) -> FormulaData:
        """Drop incomplete rows, and those marked `unwanted`; then learn and build the designs."""
        # Expressions learn their state in place, and the call may be prepared again.
        fresh = {name: replace(e, state={}) for name, e in self.parsed.expressions.items()}
        parsed = self.parsed._replace(expressions=fresh)
        frame = self.data.select(parsed.variables)
        index = self.data.index if self.data.has_index else None
        tables = {
            name: read_table(
                self.data.select(named) if (named := self.columns_named(value)) else value, name
            )
            for name, value in self.per_row.items()
            if value is not None
        }
        check_alignment([Labels("data", np.empty(len(frame), bool), None, index), *tables.values()])
        left_out = self._left_out()
        flags = {f"Column {name!r}": missing_in(frame[name]) for name in frame}
        flags |= {name: table.missing() for name, table in tables.items()}
        rows = RowNames(len(frame), self.data.index, n_unselected=int(left_out.sum()))
        if not self.drop_missing:
            self._refuse_missing({what: flag & ~left_out for what, flag in flags.items()}, rows)
        dropped = any_of([left_out, *flags.values()], len(frame))
        if unwanted is not None:
            dropped |= unwanted

        rows, frame, values = self._evaluate(parsed, frame, rows, dropped, _repeats(tables))
        factors = {n: learn_factor(e, values[n], frame) for n, e in parsed.expressions.items()}
        encodings = [make_encoding(terms, factors, intercept) for terms in parsed.parts]
        designs = [
            Table("exog", e.build(values, len(frame)), tuple(name for name, _ in e.columns))
            for e in encodings
        ]
        per_row = {
            name: replace(table if rows.kept is None else table.take(rows.kept), index=None)
            for name, table in tables.items()
        }
        endog = outcome_labels(parsed.outcome.text, values["~"])
        return FormulaData(endog, designs, per_row, encodings, rows, frame)

    def _evaluate(
        self,
        parsed: ParsedFormula,
        frame: Any,
        rows: RowNames,
        dropped: Array,
        repeats: Array | None,
    ) -> tuple[RowNames, Any, dict[str, Value]]:
        """Evaluate each expression, again without the rows where any of them has no value."""
        expressions = {"~": parsed.outcome, **parsed.expressions}
        while not dropped.all():
            rows = replace(rows, kept=np.flatnonzero(~dropped) if dropped.any() else None)
            used = frame if rows.kept is None else frame.iloc[rows.kept]
            counts = repeats if repeats is None or rows.kept is None else repeats[rows.kept]
            for name, expression in expressions.items():
                expression.state = dict((self.states or {}).get(name, {}))
                is_unlearned = self.states is None and expression.learning_calls()
                if is_unlearned and counts is not None and counts.any():
                    expression.evaluate(used[list(expression.variables)].iloc[_repeated(counts)])
            values = {name: evaluate(expression, used) for name, expression in expressions.items()}
            flags = {
                f"The formula term {expression.text!r}": missing
                for name, expression in expressions.items()
                if not expression.is_column and (missing := values[name].missing()).any()
            }
            if not flags:
                if counts is None or not (idle := _in_empty_levels(values, counts)).any():
                    return rows, used, values
                rows = replace(rows, n_unselected=rows.n_unselected + int(idle.sum()))
                dropped[np.flatnonzero(~dropped)[idle]] = True
                continue
            self._refuse_missing(flags, rows)
            for what, missing in flags.items():
                warn(f"{what} is NaN in {missing.sum():,} rows, which were dropped.")
            dropped[np.flatnonzero(~dropped)[np.any(list(flags.values()), axis=0)]] = True
        raise DataError("data has no rows, or none without a missing value in the model's columns.")
