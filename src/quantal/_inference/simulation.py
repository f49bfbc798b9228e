"""New outcomes from a fitted model."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from quantal._combinations import Request
from quantal._design.rows import Rows
from quantal._errors import DataError
from quantal._inference.covariance import dispersion
from quantal._inference.fit import Fit
from quantal._inference.statistics import by_row
from quantal._typing import Array


def draw_outcomes(
    fit: Fit, rows: Rows | None, re: str | None, rng: "np.random.Generator"
) -> Iterator[Array]:
    """One coded outcome after another, for the rows of the fit or for these repeats of them."""
    fit.spec.require(Request.SIMULATION)
    effects = fit.spec.effects
    are_new = effects.for_predictions(fit, re) is fit and effects.default_re is not None
    known = effects.for_predictions(fit, "fitted" if are_new else re)
    rows = known.spec.data("Simulation").rows if rows is None else rows
    family, scale = known.spec.family, dispersion(fit.spec, fit.estimate)

    def draw(block: Rows, eta: Array) -> Array:
        y = family.draw(eta, None if block.trials is None else block.trials.astype(float), rng)
        if family.estimates_scale:
            precision = block.prob_weights if fit.spec.weights_are_precisions else None
            y = eta[0] + (y - eta[0]) * np.sqrt(scale / (1 if precision is None else precision))
        return y

    while True:
        if are_new:
            layout = replace(known.estimate.layout, effects=effects.drawn(fit, rng))
            known = replace(known, estimate=replace(known.estimate, layout=layout))
        yield by_row(known, rows, draw)


def simulated_rows(fit: Fit, rng: "np.random.Generator") -> Iterator[Rows]:
    """The fit's rows, with new outcomes and any new effects. Each repeat of a row has its own."""
    if fit.spec.is_sampled:
        raise ValueError(
            "With sampling weights the model is not that of the sample, so it cannot simulate one. "
            "Use the bootstrap that resamples."
        )
    rows = fit.spec.data("The bootstrap").rows
    known = fit.spec.effects.conditional(fit).spec.data("").rows
    if (counts := rows.freq_weights) is not None:
        if (counts % 1).any():
            raise DataError("A parametric bootstrap needs whole freq_weights, to repeat the rows.")
        repeats = np.repeat(np.arange(len(rows)), counts.astype(np.intp))
        rows, known = (replace(r.take(repeats), freq_weights=None) for r in (rows, known))
    return (replace(rows, y=y) for y in draw_outcomes(fit, known, None, rng))
