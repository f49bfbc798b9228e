"""A formula's factors: expressions, with what was learned about their levels or columns."""

import ast
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from quantal._errors import DataError, listing, warn
from quantal._formulas import syntax
from quantal._formulas.expression import Expression
from quantal._formulas.independence import is_by_row
from quantal._formulas.shorthand import Indicators, label_of
from quantal._formulas.transforms import Categorical
from quantal._formulas.values import Value
from quantal._immutable import cached_property
from quantal._limits import MAX_PREDICTOR_LEVELS, check_levels
from quantal._tables.column import Column, Columns, held_kind
from quantal._tables.hints import warn_of_lookalikes, warn_of_numbers_as_levels
from quantal._tables.levels import as_labels, recode
from quantal._tables.matching import Lookup
from quantal._typing import Array


@dataclass
class Coding:
    """The columns that a factor gives.

    Each is one of the factor's levels or columns, by its position in `picks`; or, for contrasts
    other than dummies, a column of `matrix`, which has a row for each level.
    """

    names: list[str]
    picks: list[int] = field(default_factory=list)
    matrix: Array | None = None

    def blend(self, shares: Array) -> Array:
        """The columns of a level that is the others, in these shares."""
        return shares[self.picks] if self.matrix is None else np.asarray(shares @ self.matrix)


def _indicator_codings(levels: list[Any], indicators: Indicators) -> tuple[Coding, Coding | None]:
    """With a reference of its own, it has one coding, whatever else the formula spans."""
    picks = indicators.picks(levels)
    names = [f"{indicators.name}::{label_of(levels[at])}" for at in picks]
    return Coding(names, picks), None if len(picks) < len(levels) else Coding(names[1:], picks[1:])


def _contrast_codings(name: str, levels: list[Any], contrasts: Any) -> tuple[Coding, Coding | None]:
    from formulaic.transforms.contrasts import Contrasts, CustomContrasts, TreatmentContrasts

    if isinstance(contrasts, Indicators):
        return _indicator_codings(levels, contrasts)
    contrasts = TreatmentContrasts if contrasts is None else contrasts
    contrasts = contrasts() if callable(contrasts) else contrasts
    contrasts = contrasts if isinstance(contrasts, Contrasts) else CustomContrasts(contrasts)

    def coding(reduced: bool) -> Coding:
        fields = list(contrasts.get_coding_column_names(levels, reduced_rank=reduced))
        template = contrasts.get_factor_format(levels, reduced_rank=reduced)
        names = [template.format(name=name, field=field) for field in fields]
        if isinstance(contrasts, TreatmentContrasts):
            position = {level: i for i, level in enumerate(levels)}
            return Coding(names, [position[field] for field in fields])
        return Coding(names, matrix=np.array(contrasts.get_coding_matrix(levels, reduced), float))

    try:
        return coding(False), coding(True)
    except ValueError as error:
        raise DataError(f"The contrasts of {name!r} do not fit its levels: {error}") from None


def _warn_of_bitwise(expression: Expression, columns: Columns) -> None:
    """These operators give integers a meaning that nobody wants in a model."""

    def is_integer(node: ast.AST) -> bool:
        if isinstance(node, ast.Name) and syntax.is_column(node):
            return columns[expression.variables[int(node.id[1:])]].kind == "number"
        return isinstance(node, ast.Constant) and type(node.value) is int

    what = f"The formula term {expression.text!r}"
    for node in ast.walk(ast.parse(expression.code)):
        match node:
            case ast.BinOp(left, ast.BitXor(), right) if is_integer(left) or is_integer(right):
                warn(f"{what} uses ^, which on integers is a bitwise XOR. For a power, write **.")
            case ast.UnaryOp(ast.Invert(), operand) if is_integer(operand):
                warn(f"{what} uses ~, which turns an integer k into -k - 1. Write (k == 0).")


@dataclass
class Factor:
    """An expression and its two codings: in full, and reduced where the intercept is spanned."""

    expression: Expression
    levels: list[Any] | None
    full: Coding
    reduced: Coding | None
    # False if a row's value depends on other rows, as in ``I(x - x.mean())``.
    by_row: bool = True
    # As in ``predict``. With "average", a new level has the code after the last, and is a blend of
    # the others in their `shares`.
    unseen: str = "raise"
    shares: Array | None = None

    @classmethod
    def learn(cls, expression: Expression, value: Value, columns: Columns) -> "Factor":
        """Describe an expression, from its value on the columns of the fit."""
        name, labels = expression.text, value.labels
        if not expression.passes_through:
            _warn_of_bitwise(expression, columns)
            no_rows = np.empty(0, dtype=int)
            expression.types = {v: _type_of(columns[v].take(no_rows)) for v in expression.variables}
        expression.kinds = {name: held_kind(columns[name]) for name in expression.variables}
        by_row = is_by_row(expression, value, columns)
        if labels is None:
            keys = list(value.columns)
            names = [name if key is None else f"{name}[{key}]" for key in keys]
            rest = [i for i, key in enumerate(keys) if key != value.redundant]
            reduced = None if value.redundant is None else Coding([names[i] for i in rest], rest)
            return cls(expression, None, Coding(names, list(range(len(keys)))), reduced, by_row)
        found, request = list(labels.levels or ()), value.request or Categorical(None)
        check_levels(f"The formula term {name!r}", len(found), MAX_PREDICTOR_LEVELS, len(columns))
        if value.request is None:
            warn_of_numbers_as_levels(name, found, labels.order != "none")
        if request.levels is None:
            warn_of_lookalikes(f"The formula term {name!r}", found)
        elif stray := [level for level in found if level not in request.levels]:
            raise DataError(f"{name!r} has values that its levels omit: {listing(stray)}.")
        else:
            found = [level for level in request.levels if level in found]
        return cls(expression, found, *_contrast_codings(name, found, request.contrasts), by_row)

    def check_by_row(self) -> None:
        """Refuse a factor that cannot be computed for some rows alone."""
        expression = self.expression
        if expression.outside:
            raise DataError(
                f"The formula term {expression.text!r} uses {listing(expression.outside)}, which "
                "is not in the data and depends on the other rows' places, so it cannot be "
                "repeated on other data. Make it a column before fitting."
            )
        if not self.by_row:
            raise DataError(
                f"The formula term {expression.text!r} gives each row a value that depends on the "
                "other rows, so it cannot be repeated on other data. Use center() or scale(), "
                "which remember what they learned, or compute the column before fitting."
            )

    @property
    def is_indicator(self) -> bool:
        """Whether it was written with ``i``."""
        return self.levels is not None and ", _indicators(" in self.expression.code

    def _from_base(self) -> list[int]:
        return sorted(range(len(self.levels or ())), key=set(self.coding(True).picks).__contains__)

    def levels_from_base(self) -> list[Any]:
        """The levels, starting with the one that has no dummy."""
        assert self.levels is not None
        return [self.levels[i] for i in self._from_base()]

    @property
    def unseen_code(self) -> int:
        """That of a level which the fit lacked, where that is no error."""
        if self.unseen == "base":
            return self._from_base()[0]
        return len(self.levels or ()) if self.unseen == "average" else -1

    @cached_property
    def _lookup(self) -> Lookup:
        return Lookup(self.levels or ())

    def codes(self, value: Value) -> Array:
        """Each row's position among the levels; -1 where the value is missing."""
        labels = value.labels
        if labels is None:
            values = next(iter(value.columns.values()))
            if values.dtype == bool and self.levels == [False, True]:
                return values.view(np.int8)
            labels = as_labels(Column(values))
        found = labels.levels or ()
        positions = self._lookup.find(found)
        if self.unseen != "raise":
            spare = self.unseen_code
            positions = [spare if at < 0 else at for at in positions]
        elif unseen := [level for level, at in zip(found, positions, strict=True) if at < 0]:
            raise DataError(
                f"{self.expression.text!r} has the level {listing(unseen)}, which the fit did not "
                f"see. Its levels are {listing(self.levels or ())}. Recode or drop those rows; "
                'or in predict, pass unseen="nan", "base" or "average".'
            )
        if len(labels) == len(positions) == 1:
            return np.array(positions)
        return recode(labels.values, np.array(positions, dtype=int))

    def numbers(self, value: Value) -> list[Array]:
        """The columns of a factor that is not categorical."""
        if value.labels is not None:
            return [value.labels.numbers(f"Column {self.expression.text!r}")]
        return list(value.columns.values())

    def coding(self, reduced: bool) -> Coding:
        """The full or the reduced coding."""
        return self.reduced if reduced and self.reduced else self.full


def _type_of(empty: Column) -> Column:
    """Text may have a level for each row, and needs none of them to be text again."""
    return Column(empty.values, []) if empty.kind == "label" and empty.order == "none" else empty
