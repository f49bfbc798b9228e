"""The one interface to sweeps, whichever engine runs them."""

from typing import NamedTuple

from quantal._design.rows import Rows
from quantal._engine.custom import CustomKernel
from quantal._engine.layout import Layout
from quantal._engine.native import NativeKernel
from quantal._engine.reference import ReferenceKernel
from quantal._engine.requests import Kernel
from quantal._errors import one_of
from quantal._runtime import thread_count


class Engine(NamedTuple):
    """A backend, and a number of threads or None for the default at the time of each call."""

    backend: str = "native"
    n_threads: int | None = None

    @classmethod
    def checked(cls, backend: str, n_threads: int | None) -> "Engine":
        """From a user's arguments."""
        thread_count(n_threads)
        return cls(one_of("backend", backend, ("native", "numpy")), n_threads)

    def bind(self, rows: Rows, layout: Layout) -> Kernel:
        """Get ready to sweep these rows."""
        if layout.family.kind == "custom":
            return CustomKernel(rows, layout)
        if self.backend == "numpy":
            return ReferenceKernel(rows, layout)
        return NativeKernel(rows, layout, thread_count(self.n_threads))
