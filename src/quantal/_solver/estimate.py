"""What the solver returns."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from quantal._engine.layout import Layout
from quantal._errors import ConvergenceWarning, warn
from quantal._immutable import immutable
from quantal._solver.newton import Iteration
from quantal._solver.separation.program import Separation
from quantal._typing import Array


class Notice(NamedTuple):
    """A remark for the summary, which is also issued as a warning if it has a category."""

    category: type[Warning] | None
    message: str

    def __str__(self) -> str:
        return f"Warning: {self.message}" if self.category else self.message

    def issue(self) -> None:
        """Warn, if it has a category."""
        if self.category:
            warn(self.message, self.category)


def failure(status: str, maxiter: int) -> Notice:
    """Why a fit ended short of a maximum."""
    if status == "maxiter":
        cause = f"it reached maxiter={maxiter}. Raise maxiter"
    else:
        cause = "no step improves the likelihood, though it is not at a maximum. Try start_params"
    message = f"The fit did not converge: {cause}, and check the data for extreme values."
    return Notice(ConvergenceWarning, message)


@immutable
class Estimate:
    """A maximum, or the last point on the way to one, in the working layout.

    Equations in `limits` are held at an edge of the model; `free` marks the other parameters.
    """

    layout: Layout
    theta: Array
    loglike: float
    penalty: float
    information: Array
    inverse_information: Array  # zero in the rows and columns that are not free
    free: Array
    limits: dict[int, float]
    diverging: tuple[int, ...]  # the equations that have no finite estimate
    converged: bool
    history: tuple[Iteration, ...]
    notices: tuple[Notice, ...]
    # Which working columns hold one value, if the first sweep is at hand to say.
    constants: Array | None = None
    separation: Separation | None = None  # if it was proved
    # With absorbed factors: how their effects fall as each working parameter rises.
    demeaning: Array | None = None
    # With a random intercept, once the rows are gone: each group's mode and spread.
    modes: Array | None = None
    # A loaded estimate has NaN for its matrices, and this in their place.
    saved_length: float | None = None
    # Pearson's, in a quasi-likelihood that has no parameter for it.
    scale: float | None = None

    @property
    def objective(self) -> float:
        """The value of what was maximised."""
        return self.loglike + self.penalty

    @property
    def squared_length(self) -> float:
        """That of `theta`, by the information. In least squares, the fitted values' squares."""
        if self.saved_length is not None:
            return self.saved_length
        return float(self.theta @ self.information @ self.theta)

    def noting(self, *notices: Notice) -> "Estimate":
        """With more notices, after its own."""
        return replace(self, notices=(*self.notices, *notices))

    def after(self, notices: Sequence[Notice]) -> "Estimate":
        """With more notices, before its own."""
        return replace(self, notices=(*notices, *self.notices)) if notices else self
