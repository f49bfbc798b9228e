"""What the data determine, when some columns are aliased.

Adding a null vector of a design to the coefficients changes no fitted value, so both sets fit
equally well. A quantity is *estimable* if it is the same for both. It then depends neither on the
order of terms and levels, nor on which column was dropped.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from quantal._design.rows import Rows
from quantal._engine.engine import Engine
from quantal._engine.layout import Aliases, Layout
from quantal._errors import CollinearityWarning, listing, warn
from quantal._families.gaussian import Gaussian
from quantal._inference.fit import Fit
from quantal._typing import Array

# A null direction moves a row that breaks it by about 1, and any other by at most about 1e-11.
ROW_GAP = 1e-9
_AVERAGE_GAP = 1e-10
_BLOCK_CELLS = 1 << 20


def _dropped(fit: Fit) -> list[str]:
    """The names of the aliased columns."""
    designs = zip(fit.spec.recipe.designs, fit.estimate.layout.bases, strict=True)
    return [n for d, basis in designs for n in np.delete(d.prefixed_names, basis.kept).tolist()]


def is_checked(fit: Fit) -> bool:
    """False for aliased columns whose null space was not saved."""
    return not fit.has_aliases or any(basis.aliases for basis in fit.estimate.layout.bases)


def warn_of_undetermined(fit: Fit, what: str | None) -> None:
    """One warning: that `what` is NaN, or that nothing could be checked."""
    if not is_checked(fit):
        warn(
            "This model was saved without its null space, in version 1 of the format, so Quantal "
            f"cannot check what is estimable: the aliased {listing(_dropped(fit))} count as 0, "
            "which is right only for rows like those of the fit. Fit it again, and save that.",
            CollinearityWarning,
        )
    elif what:
        warn(
            f"Not estimable, and so NaN: {what}. The data cannot tell {listing(_dropped(fit))} "
            "from other columns, as when a cell is empty or a term is a trait of a factor's "
            "levels, and the answer would depend on which was dropped. Keep to combinations of "
            "values that occur in the data, or simplify the model.",
            CollinearityWarning,
        )


def _breaks(engine: Engine, rows: Rows, d: int, aliases: Aliases) -> Array:
    """Which rows a null direction moves."""
    design, direction = rows.designs[d], aliases.direction
    layout = replace(Layout.single(Gaussian(), design.width), effects=aliases.levels)
    kernel = engine.bind(Rows((design,), codes=rows.codes), layout)
    gaps = np.abs(kernel.equations(direction)[0])
    broken = gaps > ROW_GAP
    if broken.any():
        # Far beyond the fit's range, rounding alone could move a row that much.
        scan = design.scan()
        sizes = np.nan_to_num(np.maximum(scan.high, np.negative(scan.low)), nan=np.inf)
        doubtful = np.flatnonzero(broken & (gaps < 1e-14 * np.nansum(sizes * np.abs(direction))))
        for some in np.array_split(doubtful, 1 + len(doubtful) * design.width // _BLOCK_CELLS):
            reach = np.abs(design.take(some).dense()) @ np.abs(direction)
            broken[some] = gaps[some] > 1e-14 * reach
    return np.asarray(broken)


def undetermined_equations(engine: Engine, layout: Layout, rows: Rows) -> Array | None:
    """For each equation and row, whether its value is not estimable; None if all are."""
    broken = {
        d: _breaks(engine, rows, d, basis.aliases)
        for d, basis in enumerate(layout.bases)
        if basis.aliases and len(rows)
    }
    if not any(flags.any() for flags in broken.values()):
        return None
    return np.array([broken.get(e.design, np.zeros(len(rows), bool)) for e in layout.equations])


class Displaced(NamedTuple):
    """Other coefficients with the same fitted values. Only predictions and effects use `fit`."""

    fit: Fit
    # What the rounding error in each natural parameter is in proportion to.
    blur: Array

    @classmethod
    def of(cls, fit: Fit) -> "Displaced | None":
        """None if no other coefficients are known."""
        estimate, natural = fit.estimate, fit.spec.layout
        bases = estimate.layout.bases
        if not any(basis.aliases for basis in bases):
            return None
        shift, blur = np.zeros((2, natural.n_params))
        for e in natural.equations:
            if aliases := bases[e.design].aliases:
                shift[e.params], blur[e.params] = (
                    aliases.direction[e.columns],
                    aliases.blur[e.columns],
                )
        unit = 1.0
        if natural.family.estimates_scale:
            squares = estimate.squared_length - 2 * estimate.loglike
            unit = np.sqrt(squares / fit.spec.total_weight)
        pairs = zip(bases, natural.bases, strict=True)
        layout = natural.on_bases([basis.widened(len(whole.kept)) for basis, whole in pairs])
        if (effects := estimate.layout.effects) is not None:
            assert bases[0].aliases is not None
            layout = replace(layout, effects=effects + unit * np.asarray(bases[0].aliases.levels))
        theta = layout.transform(unit * shift, inverse=True)
        theta[estimate.layout.positions_in(natural)] += estimate.theta
        other = replace(fit, estimate=replace(estimate, layout=layout, theta=theta))
        return cls(other, unit * blur + np.abs(other.natural))

    def changes(
        self, value: Array, moved: Array, jacobian: Array, size: Array | float = 0
    ) -> Array:
        """Whether values have `moved` here by more than rounding would move them.

        `jacobian` is that of the moved values, and `size` that of any terms which cancelled.
        """
        layout = self.fit.estimate.layout
        jacobian = jacobian[..., : layout.n_params]
        with np.errstate(all="ignore"):
            if any(basis.transform is not None for basis in layout.bases):
                jacobian = jacobian @ layout.transform(np.eye(layout.n_params), inverse=True)
            noise = _AVERAGE_GAP * (np.abs(value) + size) + 1e-14 * np.abs(jacobian) @ self.blur
            is_same = np.isfinite(moved) & (np.abs(moved - value) <= noise)
        return np.asarray(np.isfinite(value) & ~is_same)


def hypothesis_gaps(fit: Fit, matrix: Array) -> Array:
    """How ``matrix @ params`` moves along each null vector: 0, or else far above 1e-9.

    It has no columns if no null vector is known.
    """
    natural, parameters = fit.spec.layout, fit.spec.parameters
    vectors, blur = [np.zeros((natural.n_params, 0))], np.zeros(natural.n_params)
    for e in natural.equations:
        if (aliases := (basis := fit.estimate.layout.bases[e.design]).aliases) is None:
            continue
        blur[e.params] = aliases.blur[e.columns]
        columns = np.delete(np.arange(len(aliases.blur)), basis.kept)
        own = aliases.null[:, (columns >= e.first) & (columns < e.first + e.width)]
        vectors.append(np.zeros((natural.n_params, own.shape[1])))
        # The earlier columns of a design may belong to other equations, as cutpoints do.
        for f in natural.equations:
            if f == e or (f.design == e.design and f.first + f.width <= e.first):
                vectors[-1][f.params] = own[f.columns]
    if len(vectors) == 1:
        return np.zeros((len(matrix), 0))
    by_combination = matrix / parameters.untransform_derivatives(np.nan_to_num(fit.params))[0]
    by_natural = by_combination @ parameters.combine(np.eye(natural.n_params))
    null = np.hstack(vectors)
    gaps = by_natural @ null
    noise = np.abs(by_natural) @ blur[:, None] + np.abs(by_natural) @ np.abs(null)
    return np.where(np.abs(gaps) > ROW_GAP * noise, gaps, 0)


def estimable_part(fit: Fit, matrix: Array) -> Array:
    """Independent combinations of a hypothesis' rows that span all its estimable ones."""
    gaps = hypothesis_gaps(fit, matrix)
    matrix, gaps = matrix.copy(), gaps[:, gaps.any(axis=0)]
    # Each null vector uses up one row, which cancels it in the others. Later rows go first, as
    # aliased columns do.
    sizes, is_left = np.abs(gaps), np.ones(len(matrix), dtype=bool)
    for k in range(gaps.shape[1]):
        if len(moved := np.flatnonzero(is_left & (np.abs(gaps[:, k]) > 1e-7 * sizes[:, k]))):
            pivot, others = moved[-1], moved[:-1]
            factors = gaps[others, k, None] / gaps[pivot, k]
            gaps[others] -= factors * gaps[pivot]
            sizes[others] += np.abs(factors) * sizes[pivot]
            matrix[others] -= factors * matrix[pivot]
            is_left[pivot] = False
    return np.asarray(matrix[is_left])
