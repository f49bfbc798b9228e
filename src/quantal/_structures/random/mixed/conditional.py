"""The effects given the data: their modes and spreads, and what those add to a variance."""

from typing import NamedTuple

import numpy as np

from quantal._engine.layout import Layout
from quantal._errors import ConvergenceWarning, listing
from quantal._immutable import cached_property
from quantal._solver.estimate import Estimate, Notice
from quantal._solver.task import Task
from quantal._structures.random.averaged import LATENT_VARIANCES
from quantal._structures.random.mixed.family import Mixed
from quantal._structures.random.mixed.integral import unweighted_inverse
from quantal._structures.random.mixed.kernel import MixedKernel
from quantal._structures.random.mixed.modes import Peak
from quantal._structures.random.modes import ModeCovariance
from quantal._typing import Array

# Laplace's approximation shrinks a spread by some 5% or more if, in most groups, the data leave a
# row's effects with the first share of its latent variance; or the second, in groups this small.
_VAGUE, _VAGUE_IF_SMALL, _SMALL_GROUP = 0.1, 0.02, 6
_BIASED = (
    "Laplace's approximation is likely to matter here, since each group of {} has too few "
    "observations to pin its effects down. It tends to make spreads and coefficients too small. {}"
)
_FLAT = 10.0
_BROKEN = (
    "Laplace's approximation has broken down: in some group the effects have two modes, or nearly, "
    "as when its zeros may be structural or not. The log-likelihood is too high, and the estimates "
    "are not to be trusted. Use fewer random terms, or a hurdle model."
)
_MORE_NODES = "Compare with fit(n_nodes=7)."
_NO_NODES = "bootstrap(parametric=True) measures that bias."


class Modes(NamedTuple):
    """A `table` has an entry for each loading in each level: a line of v, and one of spreads.

    The spreads are those of the effects themselves, and are NaN for a level that has no rows.
    """

    table: Array
    # For each grouping: the median variance that its effects leave in a typical row.
    vagueness: dict[int, float]
    # Whether some effect's posterior is far flatter at its mode than its prior is.
    is_flat: bool = False


def roots(layout: Layout, values: Array) -> dict[int, Array]:
    """For each grouping, the root of its effects' covariance, from a layout's parameters."""
    family = layout.family
    assert isinstance(family, Mixed)
    found = {g: np.zeros((family.groupings.count(g),) * 2) for g in family.groupings}
    equations, used = iter(layout.equations[family.n_inner :]), dict.fromkeys(found, 0)
    for g, width, _ in family.terms:
        first, used[g] = used[g], used[g] + width
        for c, e in zip(range(first, first + width), equations, strict=False):
            found[g][first + e.first : first + e.first + e.width, c] = values[e.params]
    return found


def summarize_modes(kernel: MixedKernel, found: Estimate) -> Modes:
    """At an estimate."""
    system, groupings, layout = kernel.system, kernel.family.groupings, found.layout
    tables = [np.tile([[0], [np.nan]], len(places)) for places in system.pattern.places]
    if (peak := kernel.peak(found.theta)) is None:
        return Modes(np.hstack(tables), {})
    inverse, vagueness = unweighted_inverse(system, peak), {}
    working, natural = roots(layout, found.theta), roots(layout, layout.transform(found.theta))
    for g, root in natural.items():
        own = [c for c, other in enumerate(groupings) if other == g]
        used = np.flatnonzero((places := system.pattern.places[own[0]]) >= 0)
        blocks = inverse[system.pattern.blocks(places[used], len(own))]
        variances = np.einsum("ac,gcd,ad->ag", root, blocks, root)
        for k, c in enumerate(own):
            tables[c][:, used] = (peak.modes + peak.step)[places[used] + k], variances[k] ** 0.5
        # The working columns have a mean square of 1.
        vagueness[g] = float(np.median(np.einsum("ac,gcd,ad->g", working[g], blocks, working[g])))
    return Modes(np.hstack(tables), vagueness, inverse[system.pattern.diagonal].max() > _FLAT)


def laplace_notice(task: Task, found: Estimate, modes: Modes) -> Notice:
    """How the likelihood was integrated. It warns if Laplace's bias was not asked for."""
    family = found.layout.family
    assert isinstance(family, Mixed)
    if modes.is_flat:
        return Notice(ConvergenceWarning, _BROKEN)
    if family.n_nodes > 1:
        each = " for each effect" * (len(family.groupings) > 1)
        return Notice(
            None, f"The likelihood is integrated by {family.n_nodes} adaptive nodes{each}."
        )
    rows, vague = task.rows.excerpt, []
    size = len(rows) if (repeats := rows.repeats()) is None else repeats.sum()
    for term, names in zip(family.terms, task.names[-len(family.terms) :], strict=True):
        is_small = size < _SMALL_GROUP * rows.random_levels.sizes[term.grouping]
        limit = (_VAGUE_IF_SMALL if is_small else _VAGUE) * LATENT_VARIANCES[family.twin.link]
        vague += [names[0].rpartition("|")[2]] * (modes.vagueness.get(term.grouping, 0) > limit)
    if not (vague and found.converged and family.is_categorical):
        return Notice(None, "The likelihood is integrated by Laplace's approximation.")
    remedy = _MORE_NODES if family.takes_nodes else _NO_NODES
    message = _BIASED.format(listing(dict.fromkeys(vague)), remedy)
    return Notice(None if family.n_nodes else UserWarning, message)


class JointCovariance(ModeCovariance):
    """The effects of different levels are correlated, so each quantity takes a solve."""

    @cached_property
    def _system(self) -> tuple[MixedKernel, Peak, Array]:
        fit = self._fit
        kernel = MixedKernel(fit.spec.data("This").rows, fit.estimate.layout, fit.engine)
        peak = kernel.peak(fit.estimate.theta)
        assert peak is not None
        return kernel, peak, np.concatenate(kernel.system.pattern.places)

    def _times_covariance(self, lines: Array) -> Array:
        kernel, peak, places = self._system
        found, right, used = np.zeros(lines.shape), np.zeros(len(peak.modes)), places >= 0
        for line, target in zip(lines, found, strict=True):
            right[places[used]] = line[used]
            target[used] = (kernel.system.weights * peak.factor.solve(right))[places[used]]
        return found

    @cached_property
    def _drifts(self) -> Array:
        kernel, _, places = self._system
        return np.where(places[:, None] < 0, 0, kernel.drifts(self._fit.estimate.theta)[places])

    @property
    def _work(self) -> float:
        return (
            self._system[0].system.pattern.n_entries + self._system[0].system.pattern.side ** 2 / 4
        )
