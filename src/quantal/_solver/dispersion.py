"""The search over a dispersion, in whose logarithm a negative binomial is not concave.

Large counts that are nearly Poisson favour a small alpha, and small wild ones a large alpha. So the
profile likelihood is traced each way from the incumbent, a fit starts near each of its peaks, and
the highest is kept. The limit with no dispersion is a candidate too.
"""

from dataclasses import replace

import numpy as np

from quantal._solver.estimate import Estimate, Notice
from quantal._solver.profile import COARSE, FINE, ProfilePoint, grid, peaks
from quantal._typing import Array

# Two maxima whose log-likelihoods differ by less are as high as each other.
TIE = 1e-6
# Up to this far above the range's low end, the profile is too near a parabola in alpha itself to
# have two maxima.
_PARABOLIC_RANGE = 3
# A peak is fitted unless its bound trails the best by more than this, which allows for its error.
_BOUND_ERROR = 1.0


class DispersionProfile:
    """What the search asks of one structure of model. `origin` is the `incumbent`'s point."""

    spacing = FINE
    # If the incumbent is merely the limit, and not known to be a maximum, whatever is higher wins.
    starts_at_limit = False

    def __init__(self, incumbent: Estimate, slope: float = 0.0) -> None:
        at = incumbent.theta.item(incumbent.layout.position("dispersion"))
        self.incumbent = incumbent
        self.origin = ProfilePoint(at, incumbent.theta, incumbent.objective, slope)

    def rules_out(self, values: Array) -> bool:
        """Whether something cheaper than `trace` shows that no higher maximum lies this way."""
        return False

    def trace(self, values: Array) -> list[ProfilePoint]:
        """The profile at values that lead away from the origin, for as far as it can be had."""
        return []

    def fit_from(self, point: ProfilePoint) -> Estimate | None:
        """The local maximum near a point of the profile, if it has one."""
        raise NotImplementedError

    def fit_limit(self, is_in_doubt: bool) -> Estimate | None:
        """The fit with no dispersion, if the profile may have missed its highest."""
        return None


def below_limit(finite: Estimate, degenerate: Estimate) -> Estimate:
    """A finite maximum, with a note that the likelihood is higher at infinity."""
    note = (
        "This is the highest finite maximum that was found. The log-likelihood gets "
        f"{degenerate.objective - finite.objective:.3g} higher in a degenerate limit, where "
        "coefficients are infinite."
    )
    others = (notice for notice in finite.notices if notice.category)
    return replace(finite, notices=(*others, Notice(None, note)))


def _preferred(best: Estimate, higher: Estimate) -> Estimate:
    """A finite maximum stands against a divergence, unless it says that the part has vanished."""
    is_contradicted = not best.limits.keys().isdisjoint(higher.diverging)
    if higher.converged or not best.converged or is_contradicted:
        return higher
    return below_limit(best, higher)


def highest_over_dispersion(
    profile: DispersionProfile, low: float, high: float, unit: float
) -> Estimate:
    """The highest maximum between two values of the log dispersion, or at its limit below them."""
    at, quiet = profile.origin.at, low + _PARABOLIC_RANGE
    step, best = profile.spacing, profile.incumbent
    down = grid(at, quiet - COARSE / 2, -COARSE) if at > quiet else np.empty(0)
    found: list[tuple[ProfilePoint, float]] = []
    if doubts_limit := not profile.rules_out(down):
        found += peaks([profile.origin, *profile.trace(grid(min(at, high), low, -step))])
    if not profile.rules_out(grid(max(at, quiet - FINE), high, COARSE)):
        found += peaks([profile.origin, *profile.trace(grid(max(at, low - step), high, step))])

    tie = 0.0 if profile.starts_at_limit else TIE * unit
    if (limit := profile.fit_limit(doubts_limit)) and limit.objective > best.objective + tie:
        best = limit
    for point, bound in sorted(found, key=lambda peak: -peak[1]):
        other = profile.fit_from(point) if bound > best.objective - _BOUND_ERROR * unit else None
        if other is not None and other.objective > best.objective + tie:
            best = other if profile.starts_at_limit else _preferred(best, other)
    return best
