"""Newton's steps from a Hessian that is summed in single precision, until the last is near."""

from quantal._design.rows import Rows
from quantal._design.streams import AnyRows
from quantal._devices import DEVICES
from quantal._engine.cholesky import Cholesky, Spectrum
from quantal._engine.layout import Layout
from quantal._solver.convergence import Stopping
from quantal._solver.directions import Progress, StepRule, stays_long

# With fewer rows times parameters, it does not repay the extra sweep that it costs now and then.
_MIN_CELLS = 1 << 17
# Each column must keep this share of its squares, so that errors of 1e-7 stay under 1e-4.
_LEAST_PIVOT = 1e-3
# A first step usually leaves this share of its change in the predictors, times that change.
_FIRST_CURVATURE = 1 / 30
# An exact matrix one step too early costs less than one too late, hence this factor of optimism.
_OPTIMISM = 100


def gains_from_single_precision(rows: AnyRows, layout: Layout) -> bool:
    """Whether the core can sum such a matrix, and the fit is large enough."""
    family = layout.family
    is_exact_only = family.constant_hessian or family.jeffreys_penalty
    return (
        DEVICES.single_precision_hessian
        and isinstance(rows, Rows)
        and len(rows) * layout.n_params > _MIN_CELLS
        and not (is_exact_only or family.kind in ("ordered", "custom"))
        and not any(design.has_sparse for design in rows.designs)
    )


def bears_rounding(factor: Cholesky | Spectrum | None) -> bool:
    """Whether a matrix like this one would steer as well in single precision."""
    if not isinstance(factor, Cholesky):
        return False
    return bool((factor.lower.diagonal() ** 2 > _LEAST_PIVOT * factor.matrix.diagonal()).all())


class NearlyNewton(StepRule):
    """A rule whose matrix is near enough the Hessian for convergence to be quadratic."""

    def _is_nearly_there(self, progress: Progress, stopping: Stopping) -> bool:
        if self.matrix == "single" and not bears_rounding(progress.factor):
            return True
        if stopping.loose_tolerance:
            return False
        change = progress.predictor_change
        shrinkage = progress.rate**2 if progress.n_steps else change * _FIRST_CURVATURE
        is_near = change * shrinkage < _OPTIMISM * stopping.tolerance
        return is_near or stays_long(progress.step, progress.previous)


SINGLE_PRECISION = NearlyNewton("newton", "single")
