"""Finding a model's smooth terms among its parameters, and their penalty."""

import ast
import math
from collections.abc import Iterator, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from quantal._design.recipe import Design
from quantal._engine.layout import Layout, Predictor
from quantal._errors import DataError, listing, made_distinct
from quantal._families.family import COEFFICIENT_ROLES
from quantal._formulas.factor import Factor
from quantal._formulas.names import as_written, tree_of
from quantal._formulas.smooths import penalties
from quantal._inference.specification import Specification
from quantal._solver.objective import Point
from quantal._typing import Array


def _of_coefficients(layout: Layout) -> list[Predictor]:
    pairs = zip(layout.equations, layout.family.roles, strict=True)
    return [equation for equation, role in pairs if role in COEFFICIENT_ROLES]


class Roughness(NamedTuple):
    """Implements `Penalty`: minus half the weighted sum of the natural coefficients' squares.

    Each equation of coefficients has a weight for every column of its design.
    """

    weights: tuple[Array, ...]
    concave: bool = True
    sensitivity: float = 0.0
    is_partial: bool = True
    shares_scale: bool = True

    @classmethod
    def of(cls, natural: Layout, weights: Array) -> "Roughness":
        """From a weight for each natural parameter."""
        lines = []
        for equation in _of_coefficients(natural):
            lines.append(np.zeros(len(natural.bases[equation.design].kept)))
            lines[-1][equation.columns] = weights[equation.params]
        return cls(tuple(lines))

    def settled(self, natural: Layout, design: int) -> tuple[int, ...]:
        pairs = zip(_of_coefficients(natural), self.weights, strict=True)
        columns = [
            (e.first + np.arange(e.width), w[e.columns] > 0) for e, w in pairs if e.design == design
        ]
        reached, free = (
            {j for own, flags in columns for j in own[flags == is_on].tolist()}
            for is_on in (True, False)
        )
        return tuple(sorted(reached - free))

    def precision(self, layout: Layout, theta: Array) -> Array:
        return np.asarray(self.at(layout, theta).matrix)

    def at(self, layout: Layout, theta: Array) -> Point:
        roots = np.zeros(len(theta))
        for e, weights in zip(_of_coefficients(layout), self.weights, strict=True):
            roots[e.params] = np.sqrt(weights[list(layout.bases[e.design].kept[e.columns])])
        u = roots * layout.transform(theta)
        if all(basis.transform is None for basis in layout.bases):
            return Point(theta, -float(u @ u) / 2, -roots * u, np.diag(roots**2))
        rows = roots[:, None] * layout.transform(np.eye(len(theta)))
        return Point(theta, -float(u @ u) / 2, -u @ rows, rows.T @ rows)


class Smooth(NamedTuple):
    """One curve or surface: its natural parameters, and a line of penalties for each margin."""

    name: str
    factor: Factor
    natural: Array
    penalties: Array

    @property
    def margins(self) -> list[dict[str, Any]]:
        """What each has learned."""
        return list(self.factor.expression.state[0]["margins"])


def label_of_smooth(factor: Factor) -> str:
    """Its call, without the options."""
    call = tree_of(factor.expression.text)
    assert isinstance(call, ast.Call)
    return as_written(ast.Call(call.func, call.args, []))


def _columns_of_curves(design: Design) -> Iterator[tuple[Factor, Array]]:
    """A smooth has a curve for each column that multiplies it."""
    if (encoding := design.encoding) is None:
        return
    places, start = {source: j for j, source in enumerate(design.columns)}, 0
    for product in encoding.products:
        parts = [(encoding.factors[name], is_reduced) for name, is_reduced in product.factors]
        widths = [len(factor.coding(is_reduced).names) for factor, is_reduced in parts]
        sources, start = start + np.arange(size := math.prod(widths)), start + size
        axes = [axis for axis, (factor, _) in enumerate(parts) if factor.expression.is_smooth]
        if len(axes) > 1:
            raise DataError(f"{product.term} multiplies smooths. For a surface, write te(x, z).")
        if axes and design.is_random:
            raise DataError(f"{product.term} cannot be a random slope. Write s(x, by=group).")
        for axis in axes:
            grid = np.array([places[j] for j in sources.tolist()]).reshape(widths, order="F")
            for columns in np.moveaxis(grid, axis, 0).reshape(widths[axis], -1, order="F").T:
                yield parts[axis][0], columns


def find_smooths(spec: Specification) -> list[Smooth]:
    """In the order of ``params``."""
    found, layout = [], spec.layout
    place_of = np.argsort(spec.parameters.rearrange(np.arange(layout.n_params)))
    for e in layout.equations:
        for factor, columns in _columns_of_curves(spec.recipe.designs[e.design]):
            if not (is_own := (e.first <= columns) & (columns < e.first + e.width)).any():
                continue
            if not is_own.all():
                raise DataError(
                    f"{factor.expression.text} is split among equations. Name it whole."
                )
            natural = e.start + columns - e.first
            name = spec.parameters.names[place_of[natural[0]]]
            name = name.replace(factor.full.names[0], label_of_smooth(factor))
            found.append(Smooth(name, factor, natural, penalties(factor.expression.state[0])))
    found.sort(key=lambda smooth: place_of[smooth.natural[0]])
    names = made_distinct(smooth.name for smooth in found)
    return [smooth._replace(name=name) for smooth, name in zip(found, names, strict=True)]


def read_smoothing(smooths: Sequence[Smooth], given: Any) -> Array:
    """A lambda for each margin of each smooth, which is NaN if it is to be chosen."""
    names = [smooth.name for smooth in smooths]
    if hasattr(given, "items"):
        if unknown := [key for key, _ in given.items() if key not in names]:
            raise ValueError(f"smoothing has {listing(unknown)}; the smooths are {listing(names)}.")
        given = list(map(dict(given.items()).get, names))
    given = [given] * len(names) if given is None or isinstance(given, Real) else given
    advice = (
        f"smoothing must be a lambda from 0 up, or one for each of {listing(names)}, in a list or "
        "a dict by name. A te() may have one for each variable, and None is chosen by the data."
    )
    try:
        pairs = zip(given, smooths, strict=True)
        lambdas = np.concatenate(
            [np.broadcast_to(np.array(v, float), len(s.penalties)) for v, s in pairs]
        )
    except (TypeError, ValueError):
        raise ValueError(advice) from None
    if (lambdas < 0).any():
        raise ValueError(advice)
    return np.asarray(lambdas)
