"""What an expression's syntax shows, before it meets any data. Columns are ``_0``, ``_1``, ..."""

import ast
import re
from collections.abc import Iterable

import numpy as np

_COLUMN = re.compile(r"_\d+")
BITWISE = (ast.BitAnd, ast.BitOr, ast.BitXor, ast.Invert)

# Besides NumPy's ufuncs, these work row by row in each argument,
_ELEMENTWISE = frozenset(
    [
        "I",
        "offset",
        "_as_number",
        "abs",
        "log",
        "log2",
        "log10",
        "exp",
        "exp2",
        "exp10",
        "np.where",
        "np.clip",
        "np.round",
    ]
)
# and these in their first, once they have learned.
_OF_FIRST = frozenset(
    [
        "C",
        "bs",
        "cc",
        "cr",
        "cs",
        "poly",
        "center",
        "scale",
        "standardize",
        "np.isin",
        "np.digitize",
    ]
)
_ELEMENTWISE_METHODS = frozenset(
    ["abs", "round", "clip", "between", "eq", "ne", "lt", "le", "gt", "ge", "isna", "notna"]
)
_LOOKUP_METHODS = frozenset(["isin", "map", "replace"])
_PLAIN_TYPES = frozenset(
    ["int", "float", "bool", "str", "'int'", "'float'", "'bool'", "'str'", "'int64'", "'float64'"]
)
_TIME_FIELDS = frozenset(
    [
        "year",
        "quarter",
        "month",
        "day",
        "hour",
        "minute",
        "second",
        "dayofweek",
        "day_of_week",
        "weekday",
        "dayofyear",
        "day_of_year",
        "days",
        "date",
    ]
)
# A row's value rests on the rows next to it,
_NEIGHBOURS = frozenset(["shift", "diff", "pct_change", "rolling"])
# or on all of them.
_WHOLE_COLUMN = _NEIGHBOURS | frozenset(
    [
        "mean",
        "median",
        "std",
        "var",
        "sum",
        "min",
        "max",
        "quantile",
        "percentile",
        "average",
        "mode",
        "rank",
        "cumsum",
        "cumprod",
        "cummin",
        "cummax",
        "qcut",
        "nanmean",
        "nanmedian",
        "nanstd",
        "nanmin",
        "nanmax",
        "nanquantile",
        "nanpercentile",
    ]
)
# These tell values apart and do no arithmetic, so an integer must not reach them as a float.
_LABEL_METHODS = _LOOKUP_METHODS | {"astype", "apply", "eq", "ne", "between"}
_LABEL_FUNCTIONS = frozenset(["np.isin", "pd.Categorical", "pd.to_datetime"])


def is_column(node: ast.AST) -> bool:
    """Whether a node is just a column."""
    return isinstance(node, ast.Name) and bool(_COLUMN.fullmatch(node.id))


def reads_columns(node: ast.AST) -> bool:
    """Whether there is a column anywhere in a node."""
    return any(map(is_column, ast.walk(node)))


def _arguments(call: ast.Call) -> list[ast.expr]:
    return [*call.args, *(keyword.value for keyword in call.keywords)]


def operands(node: ast.AST) -> tuple[list[ast.expr], list[ast.expr]] | None:
    """For a known row-by-row operation: the operands that it pairs by row, and the others."""
    match node:
        case ast.BinOp(left, operator, right) if not isinstance(operator, ast.MatMult):
            return [left, right], []
        case ast.UnaryOp(_, operand):
            return [operand], []
        case ast.Compare(left, [operator], [right]):
            is_test = isinstance(operator, ast.In | ast.NotIn | ast.Is | ast.IsNot)
            return None if is_test else ([left, right], [])
        case ast.Attribute(ast.Attribute(times, "dt"), field) if field in _TIME_FIELDS:
            return [times], []
        case ast.Call():
            return _call_operands(node)
    return None


def _call_operands(call: ast.Call) -> tuple[list[ast.expr], list[ast.expr]] | None:
    name, given = ast.unparse(call.func), _arguments(call)
    ufunc = vars(np).get(name[3:]) if name.startswith("np.") else None
    if name == "np.where" and len(given) != 3:
        return None
    if name in _ELEMENTWISE or (isinstance(ufunc, np.ufunc) and ufunc.signature is None):
        return given, []
    if name == "_smooth":
        return call.args, given[len(call.args) :]
    if name in _OF_FIRST and call.args:
        return given[:1], given[1:]
    if isinstance(call.func, ast.Attribute) and reads_columns(receiver := call.func.value):
        method = call.func.attr
        if method in _ELEMENTWISE_METHODS:
            return [receiver, *given], []
        is_plain = method == "astype" and {*map(ast.unparse, given)} <= _PLAIN_TYPES
        if is_plain or method in _LOOKUP_METHODS:
            return [receiver], given
    return None


def _all(verdicts: Iterable[bool | None]) -> bool | None:
    found = set(verdicts)
    return False if False in found else None if None in found else True


def works_by_row(node: ast.AST) -> bool | None:
    """Whether each row's value rests on that row alone; None if the syntax cannot tell."""
    if is_column(node) or isinstance(node, ast.Constant | ast.Name):
        return True
    if (known := operands(node)) is not None:
        paired, others = known
        return _all([*map(works_by_row, paired), *(None for n in others if reads_columns(n))])
    if ast.unparse(node) in ("np.pi", "np.e", "np.inf", "np.nan"):
        return True
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
        is_function = ast.unparse(node.func.value) in ("np", "pd") and node.args
        subject = node.args[0] if is_function else node.func.value
        if node.func.attr in _WHOLE_COLUMN and reads_columns(subject) and works_by_row(subject):
            return False
    return None


def looks_at_neighbours(tree: ast.AST) -> bool:
    """Whether a row's value rests on those before or after it."""
    return any(
        isinstance(node, ast.Call)
        and isinstance(node.func, ast.Attribute)
        and node.func.attr in _NEIGHBOURS
        and reads_columns(node.func.value)
        for node in ast.walk(tree)
    )


def needs_pandas(tree: ast.AST) -> bool:
    """Whether plain arrays might not do for its columns."""
    attributes = (node for node in ast.walk(tree) if isinstance(node, ast.Attribute))
    return not works_by_row(tree) or any(map(reads_columns, attributes))


def keeps_whole(tree: ast.AST) -> bool:
    """Whether integers and booleans stay so throughout: under ``C()``, or with ``&`` or ``~``."""
    is_levels = isinstance(tree, ast.Call) and ast.unparse(tree.func) == "C"
    return is_levels or any(isinstance(node, BITWISE) for node in ast.walk(tree))


def used_as_labels(tree: ast.AST) -> list[ast.Name]:
    """The places where a column is compared or looked up, and not calculated with."""
    found: list[ast.expr] = []
    for node in ast.walk(tree):
        match node:
            case ast.Compare(left, _, others):
                found += [left, *others]
            case ast.Subscript(_, key):
                found.append(key)
            case ast.Call(ast.Attribute(receiver, method)) if method in _LABEL_METHODS:
                is_calculating = method in ("map", "apply") and "np." in ast.unparse(node)
                found += [] if is_calculating else [receiver]
        if isinstance(node, ast.Call) and ast.unparse(node.func) in _LABEL_FUNCTIONS:
            found += node.args[:1]
    return [node for node in found if isinstance(node, ast.Name) and is_column(node)]


def widen_arithmetic(node: ast.AST, is_whole: bool = False) -> None:
    """Where columns stay whole for a bitwise operator's sake, make floats of the other operands.

    Otherwise a power would wrap, and a sum of booleans would be their "or".
    """
    if isinstance(node, ast.BinOp | ast.UnaryOp) and isinstance(node.op, BITWISE):
        is_whole = True
    elif isinstance(node, ast.Compare):
        is_whole = False
    for child in ast.iter_child_nodes(node):
        widen_arithmetic(child, is_whole)
    is_growing = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Mult | ast.Pow)
    if is_growing and not is_whole and isinstance(node, ast.BinOp) and is_column(node.left):
        node.left = ast.BinOp(ast.Constant(1.0), ast.Mult(), node.left)
