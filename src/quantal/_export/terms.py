"""A formula's factor as symbols, from its syntax and what it learned."""

import ast
import datetime
from typing import Any, NamedTuple

import numpy as np

from quantal._export import bases, operations
from quantal._export.bases import Columns
from quantal._export.inputs import Inputs, Levels, as_key, kind_of_labels
from quantal._formulas import syntax
from quantal._formulas.expression import OWN, compile_node
from quantal._formulas.factor import Factor
from quantal._formulas.spelling import in_usual_names
from quantal._formulas.transforms import transforms
from quantal._symbols import functions as f
from quantal._symbols.symbol import GAP, NotExportable, Symbol, any_of, cases, lookup, symbol
from quantal._tables.column import kind_of_value
from quantal._tables.matching import Lookup


class _Bins(NamedTuple):
    """What ``pd.cut`` gives."""

    code: Symbol
    labels: list[Any]


def _is_computed(node: ast.expr) -> bool:
    return syntax.reads_columns(node) and not syntax.is_column(node)


def _is_date(text: str) -> bool:
    try:
        return bool(datetime.date.fromisoformat(text[:10]))
    except ValueError:
        return False


class _Translator:
    def __init__(self, factor: Factor, inputs: Inputs) -> None:
        try:
            self._expression = expression = in_usual_names(factor.expression)
        except TypeError:
            raise NotExportable("its bins are not a fixed list of numbers") from None
        if expression.outside or not factor.by_row:
            raise NotExportable("a row's value depends on the other rows")
        self._inputs, self.tree = inputs, ast.parse(expression.code, mode="eval").body
        self._values: dict[ast.expr, Symbol | Columns | _Bins] = {}
        # Their states are numbered from left to right.
        names = {ast.unparse(call.func) for call in expression.program.learning_calls}
        calls = (n for n in ast.walk(self.tree) if isinstance(n, ast.Call))
        learners = sorted(
            (c for c in calls if ast.unparse(c.func) in names), key=lambda c: c.col_offset
        )
        self._states = {call: expression.state[i] for i, call in enumerate(learners)}

    def _constant(self, node: ast.expr) -> Any:
        if syntax.reads_columns(node):
            raise NotExportable("it has a column where a fixed value belongs")
        return eval(compile_node(node), transforms() | self._expression.context)

    def name_of(self, node: ast.AST) -> str | None:
        """The variable, if the node is just one."""
        is_column = isinstance(node, ast.Name) and syntax.is_column(node)
        return self._expression.variables[int(node.id[1:])] if is_column else None  # type: ignore[attr-defined]

    def _variable(self, name: str, partner: Any) -> Symbol:
        """An old file does not say what a variable held, but what it is compared with may."""
        held = self._expression.types.get(name)
        kind = self._expression.kinds.get(
            name, "boolean" if held and held.kind == "boolean" else None
        )
        if held is not None and held.kind == "time":
            kind = kind or "time"
        if kind is None and isinstance(partner, str) and _is_date(partner):
            raise NotExportable(
                f"its file does not say if {name!r} held dates. Fit and save it again"
            )
        column = self._inputs.read(
            name, kind or ("number" if partner is None else kind_of_value(partner))
        )
        is_logical = kind == "boolean" and self._expression.program.keeps_whole
        return column.equals(1) if is_logical else column

    def _fixed(self, value: Any, like: Symbol | None = None) -> Symbol:
        """A constant, which beside a time may be its text."""
        kind = like.kind if like and like.kind in ("time", "duration") else kind_of_value(value)
        if kind in ("time", "duration") and kind_of_value(value) != "number":
            import pandas as pd

            zone = next((c.zone for c in self._expression.types.values() if c.zone), None)
            kind = "duration" if kind_of_value(value) == "duration" else kind
            if kind == "time" and zone and pd.Timestamp(value).tz is None:
                value = pd.Timestamp(value).tz_localize(zone)
            return Symbol("constant", kind=kind, data=as_key(value, kind))
        if kind == "other":
            raise NotExportable(f"it has a constant of type {type(value).__name__}")
        return symbol(str(value) if kind == "text" else value)

    def single(self, node: ast.expr, partner: Any = None) -> Symbol:
        """A value that is one column."""
        if name := self.name_of(node):
            return self._variable(name, partner)
        value = self.value(node)
        if isinstance(value, _Bins):
            parts = ((value.code.equals(k), self._fixed(v)) for k, v in enumerate(value.labels))
            return cases(*(part for pair in parts for part in pair), GAP)
        if isinstance(value, Columns):
            raise NotExportable("it calculates with several columns at once")
        return value

    def _pair(self, left: ast.expr, right: ast.expr) -> tuple[Symbol, Symbol]:
        if not syntax.reads_columns(left):
            return self._pair(right, left)[::-1]
        if syntax.reads_columns(right):
            return self.single(left), self.single(right)
        first = self.single(left, value := self._constant(right))
        return first, self._fixed(value, first)

    def _order_of(self, node: ast.expr) -> list[Any] | None:
        held = self._expression.types.get(self.name_of(node) or "")
        if held is not None and held.order == "ranked":
            return list(held.levels or ())
        is_cut = isinstance(node, ast.Call) and ast.unparse(node.func) == "pd.cut"
        return bins.labels if is_cut and isinstance(bins := self.value(node), _Bins) else None

    def _rank(self, node: ast.expr, order: list[Any]) -> Symbol:
        if not syntax.reads_columns(node):
            return symbol(Lookup(order).find([self._constant(node)])[0])
        if not (name := self.name_of(node)):
            return self.value(node).code  # type: ignore[union-attr]
        key = self._inputs.read(name, kind := kind_of_labels(order))
        keys = [as_key(level, kind) for level in order]
        return lookup(key, keys, range(len(order)), self._inputs.unseen(key, repr(name)))

    def _compare(self, left: ast.expr, operator: ast.cmpop, right: ast.expr) -> Symbol:
        if order := self._order_of(left) or self._order_of(right):
            return operations.compare(operator, self._rank(left, order), self._rank(right, order))
        return operations.compare(operator, *self._pair(left, right))

    def _is_in(self, element: ast.expr, test_elements: ast.expr, **options: ast.expr) -> Symbol:
        values = np.ravel(np.array(self._constant(test_elements), object)).tolist()
        x = self.single(element, next(iter(values), None))
        found = any_of(operations.compare(ast.Eq(), x, self._fixed(value, x)) for value in values)
        return ~found if "invert" in options and self._constant(options["invert"]) else found

    def _where(self, condition: ast.expr, yes: ast.expr, no: ast.expr) -> Symbol:
        is_fixed = not (syntax.reads_columns(yes) or syntax.reads_columns(no))
        a, b = map(self.single, (yes, no)) if is_fixed else self._pair(yes, no)
        if (a.kind == "text") != (b.kind == "text"):
            raise NotExportable("it mixes text and numbers")
        pair = (a, b) if a.kind == b.kind else map(f.as_number, (a, b))
        return cases(operations.truth(self.single(condition)), *pair)

    def _cut(self, x: Symbol, options: dict[str, Any]) -> Symbol | _Bins:
        import pandas as pd

        edges = sorted(set(map(float, options["bins"])))
        right, has_lowest = options.get("right", True), options.get("include_lowest", False)
        code = operations.bin_of(x, edges, right, has_lowest)
        if options.get("labels") is False:
            return code
        return _Bins(code, list(pd.cut(np.array(edges[1:] if right else edges[:-1]), **options)))

    def _transform(self, name: str, call: ast.Call) -> Symbol | Columns | _Bins:
        """One whose first argument is the data, and the rest its options."""
        if name == "_smooth":
            variables = [f.as_number(self.single(variable)) for variable in call.args]
            return bases.smooth(variables, self._states[call], self._inputs)
        first, arguments = call.args[0], list(map(self._constant, call.args[1:]))
        options = {str(k.arg): self._constant(k.value) for k in call.keywords}
        if name in ("center", "scale", "standardize"):
            inner = self.value(first)
            x = inner if isinstance(inner, Columns) else f.as_number(self.single(first))
            return bases.scaled(x, self._states[call])
        x = f.as_number(self.single(first))
        if name == "pd.cut":
            return self._cut(x, options)
        if name == "np.digitize":
            return operations.digitize(x, *arguments, **options)
        if name == "poly":
            return bases.polynomials(x, self._states[call], *arguments, **options)
        return bases.spline(name, x, arguments, options, self._states[call], self._inputs)

    def _call(self, call: ast.Call) -> Symbol | Columns | _Bins:
        name, keywords = ast.unparse(call.func), {str(k.arg): k.value for k in call.keywords}
        is_ours = name == "pd.cut" or name.partition(".")[0] not in self._expression.context
        if is_ours and name in ("C", "I", "offset") and call.args:
            return self.value(call.args[0])
        if is_ours and call.args and (call in self._states or name in ("pd.cut", "np.digitize")):
            return self._transform(name, call)
        if is_ours and name in ("np.where", "np.isin"):
            return (self._where if name == "np.where" else self._is_in)(*call.args, **keywords)
        if not is_ours or (function := operations.FUNCTIONS.get(name.removeprefix("np."))) is None:
            shown = name.rpartition(".")[2] if syntax.reads_columns(call.func) else name
            raise NotExportable(
                f"it uses {shown.removeprefix(OWN)!r}, which is not a listed transform"
            )

        def number(node: ast.expr) -> Symbol | None:
            is_none = isinstance(node, ast.Constant) and node.value is None
            return None if is_none else f.as_number(self.single(node))

        return function(*map(number, call.args), **{k: number(v) for k, v in keywords.items()})

    def value(self, node: ast.expr) -> Symbol | Columns | _Bins:
        """Of any node."""
        if node not in self._values:
            self._values[node] = self._translate(node)
        return self._values[node]

    def _translate(self, node: ast.expr) -> Symbol | Columns | _Bins:
        if self.name_of(node):
            return self.single(node)
        if not syntax.reads_columns(node):
            return self._fixed(self._constant(node))
        match node:
            case ast.Call():
                return self._call(node)
            case ast.Compare(left, [operator], [right]):
                return self._compare(left, operator, right)
            case ast.BinOp(left, operator, right):
                return self._binary(left, operator, right)
            case ast.UnaryOp(operator, operand):
                x = self.single(operand)
                if isinstance(operator, ast.Invert):
                    return ~x if x.kind == "condition" else -1 - x
                return -x if isinstance(operator, ast.USub) else x
        raise NotExportable("it uses syntax that a saved formula may not")

    def _binary(self, left: ast.expr, operator: ast.operator, right: ast.expr) -> Symbol | Columns:
        a, b = (self.value(n) if _is_computed(n) else None for n in (left, right))
        if isinstance(several := a if isinstance(a, Columns) else b, Columns):
            sides = [
                v.each() if isinstance(v, Columns) else [self.single(n)] * len(several.keys)
                for v, n in ((a, left), (b, right))
            ]
            pairs = zip(*sides, strict=True)
            return Columns.of(several.keys, [operations.binary(operator, *pair) for pair in pairs])
        return operations.binary(operator, *self._pair(left, right))


def _levels(factor: Factor, translator: _Translator, inputs: Inputs) -> Levels:
    levels, expression = factor.levels or [], factor.expression
    kind, codes = kind_of_labels(levels), list(range(len(levels)))
    value = (
        inputs.read(expression.variables[0], kind)
        if expression.passes_through
        else translator.value(translator.tree)
    )
    if isinstance(value, _Bins):
        found = {k: code for k, code in enumerate(Lookup(levels).find(value.labels)) if code >= 0}
        key, keys, codes = value.code, list(map(float, found)), list(found.values())
    elif isinstance(value, Columns) or (kind == "text") != (value.kind == "text"):
        raise NotExportable("its levels are not those of one column")
    else:
        key = value if expression.passes_through else operations.known(value)
        keys = [as_key(level, kind) for level in levels]
    if factor.unseen == "raise":
        return Levels(key, keys, codes, -1, inputs.unseen(key, repr(expression.text)))
    return Levels(key, keys, codes, factor.unseen_code)


def translate(factor: Factor, inputs: Inputs) -> Levels | Columns:
    """Its levels, or its columns, in which an infinity is a gap."""
    try:
        translator = _Translator(factor, inputs)
        if factor.levels is not None:
            return _levels(factor, translator, inputs)
        value = translator.value(translator.tree)
        if isinstance(value, Columns):
            return Columns(value.keys, lambda weights: inputs.finite(value.combine(weights)))
        return Columns.of(
            [None],
            [
                inputs.finite(
                    translator.single(translator.tree) if isinstance(value, _Bins) else value
                )
            ],
        )
    except NotExportable as reason:
        raise NotExportable(
            f"the formula term {factor.expression.text!r}, because {reason}"
        ) from None
