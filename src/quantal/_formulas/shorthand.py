"""Terms that fixest and mgcv write as one call, and that are products of factors here.

``i(f, x, ref=r)`` is ``i(f, ref=r):x``, and ``s(x, by=g)`` is ``s(x):g``. Such a name counts only
where it is called, and where the caller has no function of that name.
"""

import ast
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeGuard

from quantal._errors import DataError, listing
from quantal._tables.matching import Lookup

# For each: the position and the keyword of the argument that multiplies it.
MULTIPLIERS = {"i": (1, "var"), "s": (None, "by"), "te": (None, "by")}


def is_shorthand(node: ast.AST, scope: Mapping[str, Any]) -> TypeGuard[ast.Call]:
    """Whether a node is such a call."""
    if not (isinstance(node, ast.Call) and isinstance(node.func, ast.Name)):
        return False
    return node.func.id in MULTIPLIERS and not callable(scope.get(node.func.id))


def take_multiplier(call: ast.Call) -> ast.expr | None:
    """Remove that argument from the call, and give it."""
    position, keyword = MULTIPLIERS[ast.unparse(call.func)]
    if position is not None and len(call.args) > position:
        return call.args.pop(position)
    found = [k for k in call.keywords if k.arg == keyword]
    call.keywords = [k for k in call.keywords if k not in found]
    return found[0].value if found else None


class Indicators(NamedTuple):
    """The coding that ``i`` asks for: a dummy named ``name::level`` for each level but `ref`."""

    name: str
    ref: Any = None

    def picks(self, levels: list[Any]) -> list[int]:
        """The positions of the levels that get one."""
        wanted = [] if self.ref is None else self.ref
        wanted = list(wanted) if isinstance(wanted, list | tuple | range) else [wanted]
        # A date is written as text.
        by_text = {label_of(level): at for at, level in enumerate(levels)}
        places = [
            at if at >= 0 else by_text.get(label_of(level), -1)
            for level, at in zip(wanted, Lookup(levels).find(wanted), strict=True)
        ]
        if absent := [level for level, at in zip(wanted, places, strict=True) if at < 0]:
            raise DataError(
                f"In i({self.name}), ref={listing(absent)} is not among the levels of the rows "
                f"that are used: {listing(levels)}. Choose one of those."
            )
        return [at for at in range(len(levels)) if at not in places]


def label_of(level: Any) -> str:
    """A level as a column's name has it: a whole number with no point, and a day with no time."""
    is_whole = isinstance(level, float) and level.is_integer()
    return str(int(level) if is_whole else level).removesuffix(" 00:00:00")
