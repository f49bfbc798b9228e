"""What the likelihoods of groups of rows share."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from quantal._combinations import Feature
from quantal._design.rows import Rows
from quantal._engine.engine import Engine
from quantal._engine.layout import Layout
from quantal._families.family import Family
from quantal._runtime import thread_count
from quantal._structures.choice.sets import GroupedRows, Sets
from quantal._typing import Array


class Terms(NamedTuple):
    """Each unit's log-likelihood, score, and minus its Hessian."""

    loglike: Array
    score: Array
    information: Array


class Chances(NamedTuple):
    """Each row's probability and each group's log-sum, with their gradients along a last axis."""

    value: Array
    gradient: Array
    logsum: Array
    logsum_gradient: Array


def to_shares(values: Array, present: Array) -> tuple[Array, Array]:
    """Along the second axis: the shares of exp(values), and the log of their total or else 0."""
    values = np.where(present, values, -np.inf)
    top = np.where(present.any(axis=1), values.max(axis=1), 0)
    terms = np.exp(values - top[:, None])
    total = np.maximum(terms.sum(axis=1), 1)
    return terms / total[:, None], top + np.log(total)


@dataclass(frozen=True)
class ChoiceFamily(Family):
    """The parameters are the design's coefficients, and then an equation for each further one."""

    kind = "choice"
    quantities = ()

    @property
    def feature(self) -> Feature:  # type: ignore[override]
        return Feature.CONDITIONAL if self.concave else Feature.NESTED_OR_MIXED

    @property
    def remedy(self) -> str:
        return ""

    def own_kernel(self, rows: Rows, layout: Layout, engine: Engine) -> Any:
        from quantal._structures.choice.kernel import GroupedKernel, NativeGroupedKernel
        from quantal._structures.choice.sampled import SampledKernel, is_sampled

        assert isinstance(rows, GroupedRows)
        if engine.backend == "numpy":
            return GroupedKernel(rows, layout)
        if is_sampled(rows, layout):
            return SampledKernel(rows, layout)
        return NativeGroupedKernel(rows, layout, thread_count(engine.n_threads))

    @property
    def cells_per_row(self) -> int:
        """About how many numbers the NumPy twin needs, for each row and parameter."""
        return 4

    def on_columns(self, kept: tuple[int, ...]) -> "ChoiceFamily":
        """The same family, when the design has only some of its columns."""
        return self

    def terms(self, sets: Sets, theta: Array) -> Terms:
        """The likelihood."""
        raise NotImplementedError

    def chances(self, sets: Sets, theta: Array) -> Chances:
        """What happens when one row is chosen from each group."""
        raise NotImplementedError
