"""What a choice model predicts: probabilities, shares, log-sums, and how shares respond."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from quantal._design.new_rows import NewRows
from quantal._design.rows import Rows
from quantal._effects.averages import Effects
from quantal._effects.columns import DesignColumn
from quantal._effects.formula_population import FormulaPopulation
from quantal._effects.population import ColumnPopulation, Population
from quantal._engine.layout import Basis
from quantal._errors import DataError, listing
from quantal._floats import TINY
from quantal._inference.fit import Fit
from quantal._structures.choice.family import Chances
from quantal._structures.choice.kernel import sets_of, working_family
from quantal._structures.choice.matched import Matched
from quantal._structures.choice.recipe import Market
from quantal._structures.choice.sampled import SampledKernel, is_sampled
from quantal._structures.choice.sets import GroupedRows, Sets, spread
from quantal._structures.choice.units import choices_of, grouped_rows
from quantal._typing import Array, Data

# Of a central difference, relative to the variable: its error is then near 1e-10.
STEP = 1e-5
# A null vector that moves no difference of utilities by more than this has only met rounding.
_NULL_ROUNDING = 1e-9
# So many rows of a design are made dense at once, which bounds the memory.
_BLOCK_ROWS = 1 << 14


def market_of(fit: Fit, given: Mapping[str, Data], transform: bool = True) -> Market:
    """New data if ``exog`` is given, and otherwise the rows of the fit."""
    choices, given = choices_of(fit.spec), {k: v for k, v in given.items() if v is not None}
    if "exog" in given:
        return choices.read_new(given, transform)
    if given:
        raise TypeError(f"A choice model takes {listing(given)} only with new data, if at all.")
    observed = fit.spec.data("Predicting without new data")
    rows = grouped_rows(fit.spec, "")
    assert rows.parts is not None
    new = NewRows(rows.parts, observed.names, fit.spec.labelled, observed.columns, observed.data)
    return Market(new, rows, list(choices.alternatives or ()), observed.unavailable)


def _batches(fit: Fit, rows: GroupedRows, is_relative: bool = True) -> Iterator[Sets]:
    """With one more column, which is 0 unless the row breaks the design's null space."""
    layout = fit.estimate.layout
    aliases, design = layout.bases[0].aliases, rows.designs[0]
    for sets in sets_of(rows, layout, is_relative):
        if aliases is not None:
            gaps = (
                rows.sets(sets.positions, lambda places: design.take(places).dense()).x
                @ aliases.direction
            )
            # NaN in a group's offsets makes all that follows from it NaN.
            sets = sets._replace(
                offset=np.where(
                    np.abs(gaps).max(axis=1)[:, None] > _NULL_ROUNDING, np.nan, sets.offset
                )
            )
        yield sets


def _inclusion(fit: Fit, sets: Sets, n_events: Array, wants_gradient: bool) -> Chances:
    family, theta = fit.spec.family, fit.estimate.theta
    assert isinstance(family, Matched)
    counts, gradient = n_events[sets.positions], np.zeros(sets.x.shape)
    for a, step in enumerate(STEP / (np.abs(sets.x).max(axis=(0, 1)) + TINY) * wants_gradient):
        if step:
            move = step * (np.arange(len(theta)) == a)
            ends = (family.inclusion(sets, theta + sign * move, counts) for sign in (1, -1))
            gradient[..., a] = np.subtract(*ends) / (2 * step)
    return Chances(family.inclusion(sets, theta, counts), gradient, np.empty(0), np.empty(0))


def events_per_group(fit: Fit, market: Market, n_events: Data) -> Array | None:
    """How many rows each group is to have as events; None for the one of a choice."""
    rows, grouping = market.rows, market.rows.grouping
    if not isinstance(fit.spec.family, Matched):
        if n_events is not None:
            raise ValueError("n_events is for a fit whose groups had several events.")
        return None
    if n_events is None and rows.y is not None:
        return np.asarray(np.add.reduceat(rows.y, grouping.starts[:-1], dtype=int))
    if n_events is None:
        raise DataError(
            "The fit's groups had several events, so a probability depends on how many a group "
            "has. Pass n_events=: a number, or for each row that of its group."
        )
    names, values = market.new.names, np.asarray(n_events, dtype=float)
    if values.shape not in ((), (names.n_given,)):
        raise DataError(f"n_events must be a number, or one for each of {names.n_given:,} rows.")
    values = np.broadcast_to(values, names.n_given)[
        slice(None) if names.kept is None else names.kept
    ]
    counts = grouping.per_group(grouping.arranged(values), "{group} has two values of n_events.")
    if len(
        bad := np.flatnonzero(
            (counts % 1 != 0) | (counts < 0) | (counts > np.diff(grouping.starts))
        )
    ):
        raise DataError(
            f"{grouping.name(grouping.starts[bad[0]])} cannot have {counts[bad[0]]:g} events."
        )
    return counts.astype(int)


def each_row(fit: Fit, market: Market, n_events: Array | None, wants_errors: bool) -> Array:
    """Lines of each row's probability, its standard error and any degrees of freedom of its own.

    The first two are 0 for a row that is unavailable.
    """
    family, rows = working_family(fit.estimate.layout), market.rows
    found = np.full((len(market.new.rows), 3), np.nan)
    layout, is_plain = fit.estimate.layout, not (wants_errors or fit.has_aliases)
    batches = _batches(fit, rows)
    if is_plain and is_sampled(rows, layout):
        kernel, batches = SampledKernel(rows, layout), iter(())
        found[rows.grouping.given(kernel.places), 0] = kernel.chances(fit.estimate.theta)[0]
    with np.errstate(all="ignore"):
        for sets in batches:
            if n_events is None:
                chances = family.chances(sets, fit.estimate.theta)
            else:
                chances = _inclusion(fit, sets, n_events, wants_errors)
            places = rows.grouping.given(sets.places[sets.present])
            found[places, 0] = chances.value[sets.present]
            found[places, 1] = fit.std_errors(chances.gradient[sets.present]) if wants_errors else 0
            if wants_errors and fit.covariance.terms is not None:
                found[places, 2] = fit.covariance.terms.df(chances.gradient[sets.present])
    found = market.new.scatter(found)
    if market.unavailable is not None:
        found[market.unavailable] = 0, 0, 1
    return found.T


def utilities(fit: Fit, market: Market) -> Array:
    """For every row given, x'b plus the offset, at the mean of any random coefficient."""
    rows, found = market.rows, np.full(len(market.new.rows), np.nan)
    moments = getattr(fit.spec.family, "moments", None)
    beta = moments(fit.natural)[0] if moments else fit.natural[: rows.designs[0].width]
    plain = Rows(rows.designs[:1], offsets=rows.offsets)
    for place, block in plain.blocks(_BLOCK_ROWS):
        values = Basis(tuple(range(len(beta)))).dense(block.designs[0]) @ beta
        found[rows.grouping.given(place)] = values + (block.offsets[0] if block.offsets else 0)
    return market.new.scatter(found)


def logsums(fit: Fit, rows: GroupedRows) -> Effects:
    """For each group, the expected utility of its best alternative, less Euler's constant."""
    family, grouping = working_family(fit.estimate.layout), rows.grouping
    found = Effects(
        np.empty(grouping.n_groups), np.empty((grouping.n_groups, len(fit.estimate.theta)))
    )
    with np.errstate(all="ignore"):
        for sets in _batches(fit, rows, is_relative=False):
            chances, groups = (
                family.chances(sets, fit.estimate.theta),
                np.searchsorted(grouping.starts, sets.places[:, 0]),
            )
            found.value[groups], found.jacobian[groups] = chances.logsum, chances.logsum_gradient
    return found


class Scenarios:
    """Each alternative's share of a market, with some variables changed."""

    def __init__(self, fit: Fit, market: Market) -> None:
        choices, new = choices_of(fit.spec), market.new
        if not market.levels or isinstance(fit.spec.family, Matched):
            raise ValueError(
                "Shares and their effects need alternatives=, and one event in each group. In "
                "matched sets and panels the groups' own levels are conditioned away, so only odds "
                "ratios are identified; use exp_params."
            )
        self._fit, self._choices, self.rows, self.levels = fit, choices, market.rows, market.levels
        self.population: Population
        if new.columns is not None:
            self.population = FormulaPopulation(new.rows, new.columns, choices.parts)
        else:
            places: dict[str, list[tuple[int, int]]] = {}
            for d, design in enumerate(choices.parts.designs):
                for j, name in enumerate(design.names):
                    key = name if design.by_name or not d else f"{design.argument}:{name}"
                    places.setdefault(key, []).append((d, j))
            columns = {
                name: DesignColumn(name, at, False)
                for name, at in places.items()
                if name.split(":")[-1] != "const"
            }
            self.population = ColumnPopulation(new.rows, columns)

    def variables(self, chosen: Data) -> dict[str, Any]:
        """Each chosen variable, with what was said about its values, or None."""
        known = self.population.variables
        chosen = known if chosen is None else [chosen] if isinstance(chosen, str) else chosen
        found = dict(chosen) if isinstance(chosen, Mapping) else dict.fromkeys(chosen)
        if unknown := [name for name in found if name not in known]:
            raise DataError(
                f"{listing(unknown)} is not a variable of the model: {listing(known, 20)}."
            )
        return found

    def targets(self, name: str) -> list[int | None]:
        """The alternatives in which a variable can change: each, or for a chooser's trait, all."""
        population, grouping = self.population, self.rows.grouping
        values = (
            population.columns[name].values
            if isinstance(population, FormulaPopulation)
            else population.values(name)
        )
        values = grouping.arranged(values)
        is_trait = (values == spread(values[grouping.starts[:-1]], grouping.starts)).all()
        return [None] if is_trait else list(range(len(self.levels)))

    def shares(self, values: Mapping[str, Any] | None = None, target: int | None = None) -> Effects:
        """With other values for some variables: in one alternative, or in all."""
        fit, rows, n_levels = self._fit, self.rows, len(self.levels)
        batches = _batches(fit, rows)
        if values:
            parts, codes = self.population.set(values), np.zeros(len(self.population.rows), int)
            codes[rows.grouping.given(slice(None))] = rows.alternatives
            if target is not None:
                pairs = zip(parts.designs, self.population.rows.designs, strict=True)
                mixed = (
                    np.where((codes == target)[:, None], new.dense(), old.dense())
                    for new, old in pairs
                )
                parts = replace(parts, designs=tuple(map(type(parts.designs[0]).of, mixed)))
            designs = self._choices.assemble(parts, rows.grouping, codes).designs
            batches = _batches(fit, replace(rows, designs=designs))
        family, weights = working_family(fit.estimate.layout), rows.weights_or_ones()
        totals = np.zeros((1 + len(fit.estimate.theta), n_levels))
        with np.errstate(all="ignore"):
            for sets in batches:
                chances, own = (
                    family.chances(sets, fit.estimate.theta),
                    weights[sets.positions][sets.unit],
                )
                used = sets.present & (own != 0)[:, None]
                both = np.dstack([chances.value, chances.gradient]) * own[:, None, None]
                totals += [
                    np.bincount(sets.alternatives[used], line, n_levels) for line in both[used].T
                ]
        return Effects(totals[0], totals[1:].T).times(1 / float(rows.total(rows.groups_per_unit())))

    def response(self, name: str, target: int | None, is_relative: bool) -> Effects:
        """The derivative of the shares by a variable, or by its logarithm."""
        if self.population.levels(name) is not None or not self.population.is_quantity(name):
            raise DataError(f"{name!r} is not a number; use avg_comparisons for it.")
        x = self.population.values(name)
        step = STEP * (x if is_relative else np.nanstd(x) or np.nanmax(np.abs(x)) or 1)
        low, high = (self.shares({name: x + sign * step}, target) for sign in (-1, 1))
        return high.plus(low, -1).times(0.5 / (STEP if is_relative else float(step)))
