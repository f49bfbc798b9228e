"""Telling the user about each iteration of a fit."""

from collections.abc import Callable
from dataclasses import dataclass

from quantal._inference.parameters import Parameterization
from quantal._progress import Progress
from quantal._solver.newton import Iteration
from quantal._typing import Array


@dataclass
class Reporter:
    """Serves ``disp``, ``callback`` and ``progress``."""

    parameters: Parameterization
    disp: bool
    callback: Callable[[Array], object] | None
    progress: Progress
    count: int = 0

    def __call__(self, iteration: Iteration, natural: Array) -> None:
        self.count += 1
        text = (
            f"Iteration {self.count:>2}: log-likelihood {iteration.llf:.6f}, "
            f"step {iteration.step:.3g}, decrement {iteration.decrement:.2e} ({iteration.method})"
        )
        self.progress.update(text)
        if self.disp:
            print(text)
        if self.callback:
            self.callback(self.parameters.transform(self.parameters.combine(natural)))
