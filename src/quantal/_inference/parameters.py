"""The parameters that users see, as functions of the natural ones."""

from collections.abc import Container, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from quantal._immutable import immutable
from quantal._inference.spreads import Spreads
from quantal._typing import Array


class Section(NamedTuple):
    """A block of the summary: some parameters, under a title and with short names."""

    title: str
    positions: list[int]
    names: list[str]

    def without(self, positions: Container[int]) -> "Section":
        """The rest of it."""
        kept = [i for i, at in enumerate(self.positions) if at not in positions]
        return Section(self.title, [self.positions[i] for i in kept], [self.names[i] for i in kept])


@immutable
class Parameterization:
    """Each parameter is a linear combination of natural ones, or a function of one.

    The combination is ``signs * natural[order]``; at the positions in `log_steps`, the entry
    before is then subtracted. Each of `logistics` is a position and the range that it is kept in.
    `spreads` are functions of several. With `columns`, the parameters are shown as a matrix, one
    equation to a column.
    """

    names: tuple[str, ...]
    order: tuple[int, ...] | None = None
    signs: tuple[int, ...] | None = None
    exponentials: tuple[int, ...] = ()
    log_steps: tuple[int, ...] = ()
    columns: tuple[Any, ...] | None = None
    sections: tuple[Section, ...] = ()
    notes: tuple[str, ...] = ()  # for the summary
    logistics: tuple[tuple[int, float, float], ...] = ()
    spreads: tuple[Spreads, ...] = ()

    def extended(self, title: str, names: Sequence[str]) -> "Parameterization":
        """With more natural parameters after its own, in a section that has this title."""
        places = range(len(self.names), len(self.names) + len(names))
        sections = self.sections and (*self.sections, Section(title, [*places], [*names]))
        return replace(
            self, names=(*self.names, *names), order=self.order and (*self.order, *places),
            signs=self.signs and self.signs + (1,) * len(names), sections=sections,
        )  # fmt: skip

    @property
    def is_in_place(self) -> bool:
        """Whether each parameter is the natural one in its place, or its exponential."""
        return not (self.order or self.signs or self.log_steps or self.logistics or self.spreads)

    def rearrange(self, natural: Array) -> Array:
        """Put values in the parameters' order, along the first axis."""
        return natural.copy() if self.order is None else natural[list(self.order)]

    def combine(self, natural: Array) -> Array:
        """The linear combinations, along the first axis."""
        values = self.rearrange(natural)
        if self.signs is not None:
            values = (values.T * self.signs).T
        if self.log_steps:
            values[list(self.log_steps)] -= values[[i - 1 for i in self.log_steps]]
        return values

    def separate(self, combined: Array) -> Array:
        """The inverse of `combine`."""
        values = combined.copy()
        for i in self.log_steps:
            values[i] += values[i - 1]
        if self.signs is not None:
            values = (values.T * self.signs).T
        return values if self.order is None else values[np.argsort(self.order)]

    def _apply(self, values: Array, to_exponentials: np.ufunc, to_steps: np.ufunc) -> Array:
        values = values.copy()
        with np.errstate(all="ignore"):
            for i in self.exponentials:
                values[i] = to_exponentials(values[i])
            for i in self.log_steps:
                values[i] = to_steps(values[i])
        return values

    def transform(self, combined: Array) -> Array:
        """The parameters, given the linear combinations."""
        values = self._apply(combined, np.exp, np.log)
        for i, low, high in self.logistics:
            values[i] = low + (high - low) * (1 + np.tanh(values[i] / 2)) / 2
        for block in self.spreads:
            values[block.params] = block.values(values[block.params])
        return values

    def untransform(self, params: Array) -> Array:
        """The inverse of `transform`."""
        values = self._apply(params, np.log, np.exp)
        with np.errstate(all="ignore"):
            for i, low, high in self.logistics:
                values[i] = np.log((values[i] - low) / (high - values[i]))
        for block in self.spreads:
            values[block.params] = block.packed(values[block.params])
        return values

    def untransform_derivatives(self, params: Array) -> tuple[Array, Array]:
        """The first two derivatives of each combination by its parameter, but for `spreads`."""
        first, second = np.ones(len(params)), np.zeros(len(params))
        for i in self.exponentials:
            first[i] = 1 / params[i] if params[i] else np.inf
            second[i] = -(first[i] ** 2)
        for i in self.log_steps:
            first[i] = second[i] = np.exp(params[i])
        with np.errstate(all="ignore"):
            for i, low, high in self.logistics:
                above, below = 1 / (params[i] - low), 1 / (high - params[i])
                first[i], second[i] = above + below, below**2 - above**2
        return first, second

    def flatten(self, params: Any, argument: str) -> Array:
        """A user's parameters as a vector; a matrix is read equation by equation."""
        values = np.asarray(params, dtype=float)
        n_columns = len(self.columns) if self.columns else 1
        if values.shape not in ((len(self.names),), (len(self.names) // n_columns, n_columns)):
            raise ValueError(
                f"{argument} has shape {values.shape}, but the model has {len(self.names)} "
                "parameters. Give one value for each, in the order of params."
            )
        return values.ravel(order="F")

    def to_natural(self, params: Array) -> Array:
        """Natural parameters. NaN, which marks an aliased column, counts as 0."""
        return self.separate(self.untransform(np.where(np.isnan(params), 0, params)))
