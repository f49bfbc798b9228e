"""A formula's factors: expressions, with what was learned about their levels or columns."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from quantal._design.expressions import Categorical, Expression
from quantal._design.frames import is_missing, is_pandas
from quantal._design.inputs import Labels, as_numbers, parses_as_number, read_labels
from quantal._design.levels import factorize, recode
from quantal._design.sparse import SparseBlock
from quantal._errors import DataError, listing, warn
from quantal._typing import Array

# Up to this many dummies, a byte each, are quicker to sweep than their codes.
_FEW_COLUMNS = 4


class Value(NamedTuple):
    """An evaluated expression: `labels` if it is categorical, and named `columns` otherwise."""

    labels: Labels | None = None
    columns: dict[Any, Array] = {}  # noqa: RUF012
    request: Categorical | None = None
    # The column to leave out, where a basis of splines would repeat the intercept.
    redundant: Any = None

    def missing(self) -> Array:
        """Which rows have no value."""
        if self.labels is not None:
            return self.labels.missing()
        return np.asarray(np.any([is_missing(c) for c in self.columns.values()], axis=0))


def is_categorical(labels: Labels) -> bool:
    """Whether these are categories or text."""
    if labels.categories is not None or labels.values.dtype.kind in "UST":
        return True
    return labels.values.dtype.kind == "O" and any(isinstance(v, str) for v in labels.values)


def evaluate(expression: Expression, frame: Any) -> Value:
    """Evaluate an expression, and sort out what kind of thing came back."""
    result, what = expression.evaluate(frame), f"The formula term {expression.text!r}"
    metadata = getattr(result, "__formulaic_metadata__", None)
    result = getattr(result, "__wrapped__", result)
    request = result if isinstance(result, Categorical) else None
    if is_pandas(result, "DataFrame"):
        result = dict(result.items())
    elif isinstance(result, np.ndarray) and result.ndim == 2:
        names = getattr(metadata, "column_names", None) or range(result.shape[1])
        result = dict(zip(names, result.T, strict=True))
    elif not isinstance(result, dict):
        result = {None: request.values if request else result}
    parts = {key: read_labels(part, what) for key, part in result.items()}
    if any(len(part) != len(frame) for part in parts.values()):
        raise DataError(f"{what} does not give one value for each row.")
    if None in parts and (request or is_categorical(parts[None])):
        return Value(parts[None], request=request)
    columns = {key: as_numbers(part.plain(), what) for key, part in parts.items()}
    redundant = metadata.drop_field if metadata and metadata.spans_intercept else None
    return Value(None, columns, redundant=redundant)


@dataclass
class Coding:
    """The columns that a factor gives.

    Each is one of the factor's levels or columns, by its position in `picks`; or, for contrasts
    other than dummies, a column of `matrix`, which has a row for each level.
    """

    names: list[str]
    picks: list[int] = field(default_factory=list)
    matrix: Array | None = None


def _warn_of_numbers_as_text(name: str, levels: list[Any]) -> None:
    texts = [level for level in levels if isinstance(level, str)]
    numeric = [text for text in texts if parses_as_number(text.replace(",", "").replace(" ", ""))]
    if len(levels) > 2 and 2 * (len(numeric) + len(levels) - len(texts)) > len(levels):
        odd = [text for text in texts if not parses_as_number(text)] or texts
        warn(
            f"Column {name!r} looks like numbers held as text ({listing(odd, 3)}), and will be "
            f"treated as categorical, with {len(levels):,} levels. Convert it with "
            f"pandas.to_numeric, or write C({name}) if that is what you mean."
        )


def _contrast_codings(name: str, levels: list[Any], contrasts: Any) -> tuple[Coding, Coding]:
    from formulaic.transforms.contrasts import Contrasts, CustomContrasts, TreatmentContrasts

    contrasts = TreatmentContrasts if contrasts is None else contrasts
    contrasts = contrasts() if isinstance(contrasts, type) else contrasts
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


@dataclass
class Factor:
    """An expression and its two codings: in full, and reduced where the intercept is spanned."""

    expression: Expression
    levels: list[Any] | None
    full: Coding
    reduced: Coding | None
    # False if a row's value depends on other rows, as in ``I(x - x.mean())``.
    by_row: bool = True

    @classmethod
    def learn(cls, expression: Expression, value: Value, found: list[Any] | None) -> "Factor":
        """Describe an expression, given its value and, if it is categorical, the levels found."""
        name = expression.text
        if found is None:
            keys = list(value.columns)
            names = [name if key is None else f"{name}[{key}]" for key in keys]
            rest = [i for i, key in enumerate(keys) if key != value.redundant]
            reduced = None if value.redundant is None else Coding([names[i] for i in rest], rest)
            return cls(expression, None, Coding(names, list(range(len(keys)))), reduced)
        request = value.request or Categorical(None)
        if value.request is None and value.labels is not None and value.labels.categories is None:
            _warn_of_numbers_as_text(name, found)
        if request.levels is not None:
            if stray := [level for level in found if level not in request.levels]:
                raise DataError(f"{name!r} has values that its levels omit: {listing(stray)}.")
            found = [level for level in request.levels if level in found]
        return cls(expression, found, *_contrast_codings(name, found, request.contrasts))

    def levels_from_base(self) -> list[Any]:
        """The levels, starting with the one that has no dummy."""
        assert self.levels is not None
        picks = set(self.coding(True).picks)
        return [self.levels[i] for i in sorted(range(len(self.levels)), key=picks.__contains__)]

    def codes(self, value: Value) -> Array:
        """Each row's position among the levels."""
        assert self.levels is not None
        name = self.expression.text
        labels = value.labels or Labels(name, next(iter(value.columns.values())))
        codes, found = factorize(labels)
        position = {level: i for i, level in enumerate(self.levels)}
        if unseen := [level for level in found if level not in position]:
            raise DataError(
                f"{name!r} has the level {listing(unseen)}, which the fit did not see. Its levels "
                f"are {listing(self.levels)}; recode or drop those rows."
            )
        return recode(codes, np.array([position[level] for level in found], dtype=int))

    def columns(self, value: Value, reduced: bool) -> Array | SparseBlock:
        """The factor's columns, in the narrowest type that holds them."""
        coding = self.coding(reduced)
        if self.levels is not None:
            codes = self.codes(value)
            if len(coding.names) > _FEW_COLUMNS and coding.matrix is None:
                return SparseBlock.of_codes(codes, len(self.levels), coding.picks)
            if (
                coding.matrix is not None
                and np.count_nonzero(coding.matrix) < coding.matrix.size / 8
            ):
                from scipy.sparse import csr_array

                return SparseBlock.of_matrix(csr_array(coding.matrix)[codes.astype(np.intp)])
            if coding.matrix is not None:
                return np.asarray(coding.matrix.T[:, codes].T)
            return np.asarray((np.array(coding.picks, dtype=int)[:, None] == codes).T)
        if value.labels is not None:
            text = value.labels.plain()
            value = Value(None, {None: as_numbers(text, f"Column {self.expression.text!r}")})
        columns = list(value.columns.values())
        if len(coding.picks) == 1:
            return columns[coding.picks[0]][:, None]
        return np.array([columns[pick] for pick in coding.picks]).T

    def coding(self, reduced: bool) -> Coding:
        """The full or the reduced coding."""
        return self.reduced if reduced and self.reduced else self.full
