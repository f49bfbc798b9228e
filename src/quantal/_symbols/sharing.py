"""Which symbols to name and compute once, since an expression would otherwise repeat them."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence

from quantal._symbols.symbol import Symbol

# How often a language writes out each operand of a symbol.
Repeats = Callable[[Symbol], Sequence[int]]
# A symbol of no more operations than this is as quickly computed again.
_TRIVIAL = 2
# An expression is written out whole unless that makes it so many times longer, and so long.
_MOST_GROWTH, _SHORT = 8, 300


def once_each(node: Symbol) -> Sequence[int]:
    """The usual `Repeats`."""
    return [1] * len(node.operands)


def in_order(roots: Iterable[Symbol], stops: Iterable[Symbol] = ()) -> list[Symbol]:
    """Each symbol after its operands. Those of any `stops` are left out."""
    order, seen, stops = list[Symbol](), set[Symbol](), set(stops)
    pending = [(root, False) for root in roots][::-1]
    while pending:
        node, is_ready = pending.pop()
        if is_ready:
            order.append(node)
        elif node not in seen:
            seen.add(node)
            pending.append((node, True))
            pending += [(o, False) for o in reversed(node.operands) if node not in stops]
    return order


def _own_size(node: Symbol) -> int:
    return len(node.data) if node.operation == "lookup" else bool(node.operands)


def shared(roots: Sequence[Symbol], repeats: Repeats, is_free: bool) -> list[Symbol]:
    """Those to name, in order. Unless naming `is_free`, there are none while repeating will do."""
    order, uses, sizes = in_order(roots), Counter(roots), dict[Symbol, int]()
    for node in order:
        pairs = list(zip(node.operands, repeats(node), strict=True))
        sizes[node] = _own_size(node) + sum(count * sizes[operand] for operand, count in pairs)
        for operand, count in pairs:
            uses[operand] += count
    allowed = max(_MOST_GROWTH * sum(map(_own_size, order)), _SHORT)
    if not is_free and sum(sizes[root] for root in roots) <= allowed:
        return []
    least = 0 if is_free else _TRIVIAL
    return [n for n in order if uses[n] > 1 and sizes[n] > least and n.operation != "refusal"]


def stages(
    named: Sequence[Symbol], roots: Sequence[Symbol]
) -> list[tuple[list[Symbol], list[Symbol]]]:
    """Groups that need only earlier groups, each with the earlier symbols that later ones need."""
    every = set(named)

    def needs(nodes: Iterable[Symbol]) -> list[Symbol]:
        return [node for node in in_order(nodes, every) if node in every]

    stage, last_use = dict[Symbol, int](), dict[Symbol, int]()
    for node in named:
        inputs = needs(node.operands)
        stage[node] = 1 + max((stage[n] for n in inputs), default=-1)
        last_use |= {n: max(last_use.get(n, 0), stage[node]) for n in inputs}
    count = 1 + max(stage.values(), default=-1)
    last_use |= dict.fromkeys(needs(roots), count)
    return [
        ([n for n in named if stage[n] == k], [n for n in named if stage[n] < k < last_use[n]])
        for k in range(count)
    ]
