"""A prediction as symbols: the one description that the scorer and both exports are made from."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from quantal._design.connectivity import MODULUS
from quantal._design.factors import Factors, LevelFactor
from quantal._design.recipe import ONES, Design
from quantal._effects.predictions import Target
from quantal._effects.unseen import Predictor
from quantal._engine.layout import Predictor as Equation
from quantal._export.bases import Columns
from quantal._export.inputs import Inputs, Levels, as_key, kind_of_labels
from quantal._export.terms import translate
from quantal._formulas.encoding import Encoding, Product
from quantal._formulas.factor import Factor
from quantal._inference.estimability import ROW_GAP, is_checked
from quantal._inference.fit import Fit
from quantal._symbols import functions as f
from quantal._symbols.symbol import (
    GAP,
    NotExportable,
    Symbol,
    any_of,
    apply,
    cases,
    lookup,
    symbol,
    total,
)
from quantal._tables.levels import as_list, distinct
from quantal._typing import Array

# As a share of the modulus, a sum of null entries within this of a multiple is one.
_LINKED = 1e-12


class Description(NamedTuple):
    """`values` has one for each of the target's levels, which holds if the row `is_complete`."""

    values: list[Symbol]
    is_complete: Symbol
    # Whether ``predict`` would warn of the row, or stop.
    is_remarkable: Symbol

    def guarded(self) -> list[Symbol]:
        """The values, with gaps in incomplete rows."""
        return [
            cases(self.is_complete, v, GAP) if self.is_complete.operands else v for v in self.values
        ]


def _by_level(factor: Factor, is_reduced: bool, weights: Array, axis: int) -> Array:
    """From coefficients along an axis, the effect of each level; and then of any blend of them."""
    coding, weights = factor.coding(is_reduced), np.moveaxis(weights, axis, 0)
    if coding.matrix is None:
        effects = np.zeros((len(factor.levels or ()), *weights.shape[1:]))
        effects[coding.picks] = weights
    else:
        effects = np.tensordot(coding.matrix, weights, 1)
    if factor.shares is not None:
        effects = np.concatenate([effects, np.tensordot(factor.shares, effects, 1)[None]])
    return np.moveaxis(effects, 0, axis)


def _cell(levels: Sequence[Levels], sizes: Sequence[int]) -> Symbol:
    strides = [math.prod(sizes[k + 1 :]) for k in range(len(sizes))]
    parts = zip(levels, sizes, strides, strict=True)
    return total(each.pick(range(0, size * stride, stride)) for each, size, stride in parts)


class _Describer:
    def __init__(self, fit: Fit) -> None:
        self._fit, self._recipe, self.inputs = fit, fit.spec.recipe, Inputs()
        self._terms: dict[str, Levels | Columns] = {}
        self.required = list(self._recipe.needed_columns)

    def _term(self, factor: Factor) -> Levels | Columns:
        if (name := factor.expression.text) not in self._terms:
            self._terms[name] = translate(factor, self.inputs)
        return self._terms[name]

    def _number(self, name: str, kind: str = "number") -> Symbol:
        self.required.append(name)
        return self.inputs.finite(self.inputs.read(name, kind))

    def _product(self, encoding: Encoding, product: Product, weights: Array) -> Symbol:
        """The first factor varies fastest among the coefficients."""
        parts = [(encoding.factors[name], is_reduced) for name, is_reduced in product.factors]
        shape = [len(factor.coding(is_reduced).names) for factor, is_reduced in parts]
        table = product.scale * weights.reshape(shape, order="F")
        levels, numbers, axes = list[Levels](), list[tuple[Columns, list[int]]](), list[int]()
        for axis, (factor, is_reduced) in enumerate(parts):
            if isinstance(term := self._term(factor), Levels):
                table = _by_level(factor, is_reduced, table, axis)
                levels.append(term)
            else:
                numbers.append((term, factor.coding(is_reduced).picks))
                axes.append(axis)
        table = np.moveaxis(table, axes, range(len(axes)))
        cell = _cell(levels, table.shape[len(axes) :]) if len(levels) > 1 else GAP
        units = [
            [term.combine(np.eye(1, len(term.keys), j)[0]) for j in picks]
            if levels or k < len(numbers) - 1
            else []
            for k, (term, picks) in enumerate(numbers)
        ]

        def contract(table: Array, depth: int) -> Symbol:
            if depth == len(numbers) and len(levels) > 1:
                places = np.flatnonzero(table)
                return lookup(cell, places.astype(float).tolist(), table.flat[places], 0 * cell)
            if depth == len(numbers):
                return levels[0].pick(table) if levels else symbol(float(table))
            term, picks = numbers[depth]
            if table.ndim == 1:
                return term.combine(np.bincount(picks, table, len(term.keys)))
            pairs = zip(units[depth], table, strict=True)
            return total(column * contract(rest, depth + 1) for column, rest in pairs)

        return contract(table, 0)

    def _sum(self, design: Design, columns: slice, coefficients: Array) -> Iterator[Symbol]:
        """The terms of some of a design's columns, times these."""
        places = np.array(design.columns[columns], dtype=int)
        yield symbol(coefficients[places == ONES].sum())
        weights, is_own = np.zeros((2, len(design.argument_names) + 1))
        weights[places], is_own[places] = coefficients, 1
        if (encoding := design.encoding) is None:
            if design.argument and not design.by_name:
                raise NotExportable(
                    "a fit to arrays, whose columns have no names. Fit it to a frame"
                )
            flags = {name: flag for name, _, flag in self._fit.spec.columns or ()}
            for j in places[places != ONES].tolist():
                name = design.argument_names[j]
                yield weights[j] * self._number(name, "boolean" if flags.get(name) else "number")
            return
        start = 0
        for product in encoding.products:
            own = slice(start, start := start + encoding.width(product))
            if is_own[own].any() or own.start == own.stop:
                yield self._product(encoding, product, weights[own])

    def _extra(self, name: str, equation: int = 0) -> Symbol:
        if not (columns := self._recipe.extras[name]):
            raise NotExportable(
                f'an {name} that was given as values. Name its column: {name}="..."'
            )
        return self._number(columns[equation if len(columns) > 1 else 0])

    def _offsets(self, equation: Equation) -> Iterator[Symbol]:
        design, extras = self._recipe.designs[equation.design], self._recipe.extras
        if equation.offset is not None:
            for factor in design.encoding.offsets.values() if design.encoding else ():
                yield self._term(factor).combine(np.ones(1))  # type: ignore[union-attr]
            if "offset" in extras and not design.prefix:
                yield self._extra("offset", equation.offset)
        if equation.exposed and "exposure" in extras:
            exposure = self._extra("exposure")
            self.inputs.alerts.append(exposure <= 0)
            yield cases(exposure > 0, apply("log", exposure), GAP)

    def _group(self, factor: LevelFactor, is_used: Array, factors: Factors) -> Levels:
        """The levels that have an effect. Several variables make one key, by their codes."""
        names, parts, strides = factor.variables or (factor.name,), [], []
        self.required += names
        for name, column in zip(names, factor.labels, strict=True):
            codes, found = distinct(column)
            kind = kind_of_labels(labels := as_list(found))
            keys = [as_key(label, kind) for label in labels]
            parts.append(Levels(self.inputs.read(name, kind), keys, range(len(keys))))
            strides.append(codes)
        used = np.flatnonzero(is_used[: len(factor.labels[0])])
        if len(parts) == 1:
            key, keys = parts[0].key, [parts[0].keys[code] for code in strides[0][used]]
        else:
            # A label that is new gets a code of its own, and so a cell that has no effect.
            sizes = [len(part.keys) + 1 for part in parts]
            key = _cell([part._replace(spare=len(part.keys)) for part in parts], sizes)
            keys = (
                np.ravel_multi_index([line[used] for line in strides], sizes).astype(float).tolist()
            )
        levels = Levels(key, keys, used.tolist(), len(is_used) - 1 if factors.has_spare else -1)
        is_refused = factors.unseen == "raise"
        return (
            levels._replace(otherwise=self.inputs.unseen(key, repr(factor.name)))
            if is_refused
            else levels
        )

    def groups(self) -> list[Levels]:
        """Those of each factor that has effects."""
        if (factors := self._recipe.effect_factors) is None:
            return []
        assert factors.connectivity is not None
        flags = np.split(factors.connectivity.is_used, np.cumsum(factors.sizes)[:-1])
        return [self._group(*pair, factors) for pair in zip(factors.factors, flags, strict=True)]

    def _each_entry(self, groups: Sequence[Levels], table: Array | None) -> list[Symbol]:
        if table is None or (factors := self._recipe.effect_factors) is None:
            return []
        parts = np.split(table, np.cumsum(factors.sizes)[:-1])
        return [levels.pick(part) for levels, part in zip(groups, parts, strict=True)]

    def _entries(self, groups: Sequence[Levels], table: Array | None) -> Symbol:
        return total(self._each_entry(groups, table))

    def with_effects(self, plain: list[Symbol], groups: Sequence[Levels]) -> list[Symbol]:
        """The equations, with any effects; a gap where the levels are not connected."""
        layout, factors, eta = self._fit.estimate.layout, self._recipe.effect_factors, list(plain)
        if factors is None or factors.connectivity is None:
            return eta
        for factor, effect in enumerate(found := self._each_entry(groups, layout.effects)):
            eta[layout.effect_equation(factor)] += effect
        self.inputs.alerts.append(symbol(not factors.connectivity.is_exact))
        self.inputs.alerts += [~apply("present", total(found))] * (factors.unseen is None)
        if (null := factors.connectivity.null) is not None:
            share = self._entries(groups, null / MODULUS)
            self.inputs.alerts.append(is_apart := abs(share - f.floor(share + 0.5)) > _LINKED)
            eta[0] = cases(is_apart, GAP, eta[0])
        return eta

    def equations(self, groups: Sequence[Levels]) -> list[Symbol]:
        """Without any effects. An equation is a gap where it is not estimable."""
        fit, broken, values = self._fit, dict[int, Symbol](), []
        self.inputs.alerts.append(symbol(not is_checked(fit)))
        for d, basis in enumerate(fit.estimate.layout.bases):
            if aliases := basis.aliases:
                moves = self._sum(self._recipe.designs[d], slice(None), aliases.direction)
                broken[d] = abs(total([*moves, self._entries(groups, aliases.levels)])) > ROW_GAP
                self.inputs.alerts.append(broken[d])
        for e in fit.spec.layout.equations:
            terms = self._sum(self._recipe.designs[e.design], e.columns, fit.natural[e.params])
            value = total([*terms, *self._offsets(e)])
            values.append(cases(broken[e.design], GAP, value) if e.design in broken else value)
        return values


def describe(predictor: Predictor, target: Target) -> Description:
    """NotExportable, naming the part, if some part has no description."""
    if target.which == "var":
        raise NotExportable('which="var"')
    (fit, other), describer = predictor, _Describer(predictor.fit)
    groups = describer.groups()
    plain = describer.equations(groups)
    eta, family = describer.with_effects(plain, groups), fit.spec.family
    levels: Any = target.levels or [0]
    values = [family.express(target.which, eta, level) for level in levels]
    if other is not None:
        is_new = ~apply("present", groups[0]._replace(spare=-1).pick(np.zeros(groups[0].spare)))
        integrated = (other.spec.family.express(target.which, plain, level) for level in levels)
        values = [cases(is_new, *pair) for pair in zip(integrated, values, strict=True)]
    describer.inputs.close(describer.required)
    alerts = [*describer.inputs.alerts, family.express_objection(eta)]
    return Description(values, describer.inputs.is_complete, any_of(alerts))
