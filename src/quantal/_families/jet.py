"""A per-row function of the linear predictors, with its first two derivatives."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from quantal._typing import Array

# Minus the second derivative by predictors k >= l, or None where it is zero.
Curvature: TypeAlias = Callable[[int, int], Array | None]


def _flat(k: int, m: int) -> None:
    return None


def add_terms(*terms: Array | None) -> Array | None:
    """A sum in which None stands for zero."""
    present = [term for term in terms if term is not None]
    return sum(present[1:], present[0]) if present else None


def times(factor: Array, term: Array) -> Array:
    """A product that is 0 wherever `factor` is, even if `term` is infinite."""
    return np.where(factor != 0, factor * term, 0)


class Jet(NamedTuple):
    """`slope` has an entry for each predictor that matters. Curvatures are computed on demand."""

    value: Array
    slope: Mapping[int, Array]
    curvature: Curvature = _flat

    @classmethod
    def predictor(cls, k: int, eta: Array) -> "Jet":
        """Predictor k itself."""
        return cls(eta, {k: np.broadcast_to(1.0, eta.shape)})

    @classmethod
    def of_one(cls, k: int, value: Array, slope: Array, curvature: Array) -> "Jet":
        """A function of predictor k alone."""
        return cls(value, {k: slope}, lambda i, j: curvature if i == j == k else None)

    def plus(self, other: "Jet") -> "Jet":
        """The sum of two functions."""
        slope = dict(self.slope)
        for k, term in other.slope.items():
            slope[k] = slope[k] + term if k in slope else term
        return Jet(
            self.value + other.value,
            slope,
            lambda k, m: add_terms(self.curvature(k, m), other.curvature(k, m)),
        )

    def scaled(self, factor: Array | float) -> "Jet":
        """Times a constant for each row."""
        factors = np.asarray(factor, dtype=float)
        return self.chain(times(factors, self.value), factors, None)

    def minus(self, other: "Jet") -> "Jet":
        """The difference of two functions."""
        return self.plus(other.scaled(-1))

    def chain(self, value: Array, first: Array, second: Array | None) -> "Jet":
        """f(self), given f and its derivatives at this value."""

        def curvature(k: int, m: int) -> Array | None:
            inner = self.curvature(k, m)
            direct = None if inner is None else times(first, inner)
            if second is None or k not in self.slope or m not in self.slope:
                return direct
            return add_terms(direct, -times(times(second, self.slope[k]), self.slope[m]))

        return Jet(value, {k: times(first, slope) for k, slope in self.slope.items()}, curvature)

    def exp(self) -> "Jet":
        """exp(self)."""
        value = np.exp(self.value)
        return self.chain(value, value, value)

    def log(self) -> "Jet":
        """log(self)."""
        return self.chain(np.log(self.value), 1 / self.value, -1 / self.value**2)

    def log_complement(self) -> "Jet":
        """log(1 - exp(self))."""
        p, rest = np.exp(self.value), -np.expm1(self.value)
        odds = p / rest
        return self.chain(np.where(p < 0.5, np.log1p(-p), np.log(rest)), -odds, -odds / rest)

    def where(self, condition: Array, other: "Jet") -> "Jet":
        """Take this function in the rows where `condition` holds, and the other elsewhere."""
        return self.scaled(condition).plus(other.scaled(~condition))


def compose(outer: Jet, arguments: Sequence[Jet]) -> Jet:
    """The chain rule, where predictor j of `outer` is the function `arguments[j]`."""
    slope: dict[int, Array] = {}
    for j, line in outer.slope.items():
        slope |= {k: slope.get(k, 0) + line * own for k, own in arguments[j].slope.items()}

    def curvature(k: int, m: int) -> Array | None:
        terms = []
        for j, line in outer.slope.items():
            own, left = arguments[j].curvature(k, m), arguments[j].slope.get(k)
            terms.append(None if own is None else line * own)
            for i in outer.slope if left is not None else ():
                right = arguments[i].slope.get(m)
                bend = None if right is None else outer.curvature(max(i, j), min(i, j))
                terms.append(None if bend is None else bend * left * right)
        return add_terms(*terms)

    return Jet(outer.value, slope, curvature)
