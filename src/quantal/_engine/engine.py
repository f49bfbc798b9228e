"""The one interface to sweeps, whichever engine runs them and wherever the rows are."""

from typing import NamedTuple

from quantal import _core
from quantal._design.matrix import Matrix
from quantal._design.rows import Rows
from quantal._design.streams import AnyRows
from quantal._devices import DEVICES
from quantal._engine.cells import CellKernel, may_have_cells
from quantal._engine.custom import CustomKernel
from quantal._engine.layout import Layout
from quantal._engine.native import NativeKernel, keeps_sparse
from quantal._engine.reference import ReferenceKernel
from quantal._engine.requests import Kernel
from quantal._engine.split import ExpandingKernel, StreamSweeper, Sweeper
from quantal._errors import one_of
from quantal._runtime import thread_count


class Engine(NamedTuple):
    """A backend, and a number of threads or None for the default at the time of each call."""

    backend: str = "native"
    n_threads: int | None = None

    @classmethod
    def checked(cls, backend: str, n_threads: int | None) -> "Engine":
        """From a user's arguments."""
        if n_threads is not None:
            thread_count(n_threads)
        return cls(one_of("backend", backend, ("native", "numpy")), n_threads)

    @property
    def lanes(self) -> int:
        """How many doubles its products take at once. NumPy's are about as quick as three."""
        if self.backend == "numpy":
            return 3
        return {"avx512": 8, "avx2": 4}.get(_core.current_isa(), 2)

    def bind(
        self, rows: Rows, layout: Layout, left: Matrix | None = None, is_repeated: bool = False
    ) -> Kernel:
        """Get ready to work on rows in memory and, for effects, on a `left` matrix.

        If sweeps are to be repeated, more preparation is worth while.
        """
        layout.check_absorbed(rows)
        if layout.family.kind == "custom":
            return CustomKernel(rows, layout)
        own: Kernel | None = layout.family.own_kernel(rows, layout, self)
        if own is not None:
            return own
        if self.backend == "numpy":
            return ReferenceKernel(rows, layout)
        must_expand = left is not None and left.has_sparse
        for d, design in enumerate(rows.designs):
            if design.has_sparse:
                predictors = [p for p in layout.predictors if p.design == d]
                must_expand |= not keeps_sparse(design, layout.bases[d], predictors)
        if must_expand:
            return ExpandingKernel(rows, layout, self.bind)
        has_cells = is_repeated and DEVICES.cells and may_have_cells(rows, layout)
        return (CellKernel if has_cells else NativeKernel)(
            rows, layout, thread_count(self.n_threads)
        )

    def within(self, rows: AnyRows) -> "Engine":
        """The engine for each piece of these rows: one thread, if a scheduler runs many at once."""
        is_scheduled = not isinstance(rows, Rows) and rows.partitions.is_parallel
        return self._replace(n_threads=self.n_threads or 1) if is_scheduled else self

    def sweeper(self, rows: AnyRows, layout: Layout, is_repeated: bool = False) -> Sweeper:
        """Get ready to sweep rows, in memory or not."""
        if isinstance(rows, Rows):
            return self.bind(rows, layout, None, is_repeated)
        return StreamSweeper(rows, layout, self.within(rows).bind)
