"""A choice model's boundaries: separation, spreads of 0, and lambdas outside their range."""

import numpy as np

from quantal._engine.cholesky import Cholesky
from quantal._errors import BoundaryWarning, ConvergenceWarning, listing
from quantal._families.family import Diagnosis, Divergence
from quantal._immutable import cached_property
from quantal._solver.boundary import LocalFit
from quantal._solver.dense import Run
from quantal._solver.directions import StepRule
from quantal._solver.estimate import Estimate, Notice
from quantal._solver.objective import Point
from quantal._solver.separation.program import Separation
from quantal._structures.choice.differences import grouped_separation
from quantal._structures.choice.kernel import working_family
from quantal._structures.choice.nested import Nested
from quantal._structures.choice.random_coefficients import RandomCoefficients
from quantal._structures.choice.sets import GroupedRows
from quantal._typing import Array

# A parameter takes part in a divergence if it has this share of the step's largest change.
_LEAST_SHARE = 0.01
# Finite draws are not symmetric, so a maximum at a spread of 0 lies a little to one side. A spread
# within this many standard errors of 0 is tried there.
_NEAR_ZERO = 0.5
_NO_SPREAD = (
    "{name} is 0: the choices show no variation in that coefficient. The other estimates and their "
    "standard errors are those of the model with it held there, which is the one to use."
)
_OUTSIDE = (
    "{name} is {value:.4g}, outside (0, 1], so the model is not consistent with utility "
    "maximisation for all data. That nest's alternatives are {how}; reconsider the nests."
)


class ChoiceFit(LocalFit):
    """`LocalFit`, with the boundaries that these models have."""

    @property
    def _width(self) -> int:
        return self.layout.equations[0].width

    def _name(self, position: int) -> str:
        return self.task.names[1][position - self._width]

    def improve_basis(self, run: Run) -> Run:
        # A new basis would mix random columns with others.
        return run

    @cached_property
    def separation(self) -> tuple[bool, Separation | None]:
        assert isinstance(self.task.rows, GroupedRows)
        return grouped_separation(self.task.rows, self.layout.bases[0], self.settings.engine)

    def diagnose(self, run: Run) -> tuple[Divergence, Diagnosis] | None:
        is_checked, self.proof = self.separation
        family, n_others = self.layout.family, len(self.layout.equations) - 1
        if self.proof is not None:
            self.proof = self.proof._replace(columns=self.proof.columns + [[]] * n_others)
            divergence = self._proved(Divergence([], [], []))
            return divergence, family.separation(divergence)
        if run.status != "diverging" or (is_checked and family.concave):
            return None
        assert self.objective.box is not None
        moves = (
            np.abs(self.layout.transform(self.padded(run.direction.step))) * self.objective.box[1]
        )
        names = [self.task.names[0][j] for j in self.layout.bases[0].kept]
        names = np.array([*names, *(self.task.names[1] if n_others else ())])[
            moves > _LEAST_SHARE * moves.max()
        ].tolist()
        divergence = Divergence([names], [], [])
        if family.concave:
            return divergence, family.separation(divergence)
        message = (
            f"The likelihood keeps rising, or is flat, along {listing(names)}, so there is no "
            "finite estimate. Check the sign of any lognormal, or else use fewer nests or random "
            "coefficients."
        )
        return divergence, Diagnosis(ConvergenceWarning, message)

    def _hold_at_zero(self, theta: Array, position: int) -> Run:
        self.limits[1 + position - self._width], self.free[position] = 0.0, False
        return self.run(np.where(self.free, theta, 0))

    def _release(self, position: int) -> None:
        del self.limits[1 + position - self._width]
        self.free[position] = True

    def _is_peak(self, theta: Array, position: int) -> bool:
        """Whether the profile of a spread that is held at 0 curves down there."""
        matrix, used = self.objective.exact_information(theta), self.free.copy()
        used[position] = True
        return Cholesky.of(matrix[np.ix_(used, used)]) is not None

    def first_run(self, point: Point, rule: StepRule) -> Run:
        """In a mixed logit: the highest point nearby at which no spread is negative."""
        run, family = self.run(point.theta, point, rule), working_family(self.layout)
        if not isinstance(family, RandomCoefficients):
            return run
        own = [self._width + i for i, (r, d) in enumerate(family.spreads) if r == d]
        flipped: set[int] = set()
        while run.status == "converged" and (negative := [a for a in own if run.theta[a] < 0]):
            if again := [a for a in negative if a in flipped]:
                run = self._hold_at_zero(run.theta, again[0])
            else:
                flipped.update(negative)
                run = self.run(with_positive_spreads(family, run.theta))
        for a in own:
            if run.status != "converged" or not self.free[a]:
                continue
            variance = self.padded(run.direction.factor.inverse)[a, a] * self.task.weight_unit
            if run.theta[a] < _NEAR_ZERO * np.sqrt(variance):
                held = self._hold_at_zero(run.theta, a)
                is_sound = held.status == "converged" and (held.theta[own] >= 0).all()
                if is_sound and self._is_peak(held.theta, a):
                    run = held
                else:
                    self._release(a)
        return run

    def remarks(self, result: Estimate) -> list[Notice]:
        """On spreads of 0, and lambdas outside their range."""
        found = [
            Notice(BoundaryWarning, _NO_SPREAD.format(name=self._name(a)))
            for a in np.flatnonzero(~self.free).tolist()
        ]
        for a in (
            range(self._width, len(self.free)) if isinstance(self.layout.family, Nested) else ()
        ):
            if result.converged and not 0 < (value := result.theta[a]) <= 1:
                how = "less alike than the others" if value > 1 else "ranked in reverse"
                found.append(
                    Notice(UserWarning, _OUTSIDE.format(name=self._name(a), value=value, how=how))
                )
        return found


def with_positive_spreads(family: RandomCoefficients, theta: Array) -> Array:
    """The same distribution: a draw's sign changes in all the spreads that take it."""
    width, spreads = len(theta) - len(family.spreads), family.spreads
    signs = [-1 if theta[width + spreads.index((d, d))] < 0 else 1 for _, d in spreads]
    return np.concatenate([theta[:width], theta[width:] * signs])
