"""What inference and results ask of a model's group effects."""

from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, Any

import numpy as np

from quantal._combinations import Feature
from quantal._design.factors import Factors
from quantal._design.rows import Rows
from quantal._engine.engine import Engine
from quantal._solver.estimate import Estimate
from quantal._typing import Array

if TYPE_CHECKING:
    from quantal._inference.covariance_request import CovarianceRequest
    from quantal._inference.dropping import Solved
    from quantal._inference.fit import Fit
    from quantal._inference.sandwich import Sandwich
    from quantal._inference.specification import Specification


class GroupEffects:
    """An effect for each level of some factors: absorbed, or random. This class stands for none."""

    feature: Feature | None = None
    # What predictions take as `re` unless they are told.
    default_re: str | None = None

    # Fitting.

    def with_nodes(self, spec: "Specification", n_nodes: int) -> "Specification":
        """The model whose effects are integrated by so many nodes; with 0, by enough."""
        if n_nodes:
            raise ValueError("n_nodes is for a model with random effects, and this has none.")
        return spec

    def solve(
        self, spec: "Specification", solve: Callable[["Specification"], "Solved"]
    ) -> "tuple[Solved, Array | None]":
        """Fit the rows that bear on the parameters. Gives also which rows do not, if it looked."""
        return solve(spec), None

    def informative(
        self, spec: "Specification", engine: Engine
    ) -> "tuple[Specification, Array | None]":
        """The same rows, as far as can be told with no fit of the parameters."""
        return spec, None

    # Inference.

    def n_parameters(self, spec: "Specification") -> int:
        """How many degrees of freedom they take."""
        return 0

    def sandwich(
        self,
        spec: "Specification",
        estimate: Estimate,
        request: "CovarianceRequest",
        engine: Engine,
    ) -> "Sandwich | None":
        """The sums behind a covariance, if they are not the plain ones."""
        return None

    def bias_corrected(self, fit: "Fit") -> "Fit":
        """The fit without the bias that estimating the effects gives it."""
        raise ValueError(
            "bias_corrected does not apply to this fit: it is for Logit, Probit and CLogLog with "
            "absorbed effects."
        )

    def corrected_like(self, model: "Fit", fit: "Fit") -> "Fit":
        """The fit, with any correction that the `model` has had."""
        return fit

    def boundary_within(self, small: "Fit", big: "Fit") -> list[str] | None:
        """These are the small fit's. Where they lie on the big one's boundary; None if outside."""
        return big.spec.effects.boundary_of_none(big.spec)

    def boundary_of_none(self, spec: "Specification") -> list[str]:
        """Where the model without them lies on the boundary of this one."""
        return []

    def integrated_like(self, small: "Fit", big: "Fit") -> "Fit":
        """These are the small fit's. That fit, by the same approximation as the big one."""
        return small

    # Predictions.

    def for_predictions(self, fit: "Fit", re: str | None) -> "Fit":
        """The fit, as predictions with this argument see it."""
        if re is not None:
            raise ValueError("re= is for a model with random effects, and this one has none.")
        return fit

    def conditional(self, fit: "Fit") -> "Fit":
        """The same, given each group's fitted effect."""
        return fit

    def averaging_new_levels(self, fitted: "Fit", marginal: "Fit") -> "tuple[Fit, Fit | None]":
        """The fields of a `Predictor` that integrates over the effects of the spare levels."""
        raise NotImplementedError

    def drawn(self, fit: "Fit", rng: "np.random.Generator") -> Array:
        """New random effects, as a table for the conditional fit."""
        raise NotImplementedError

    def stand_in(self, factors: Factors, counts: Array | None) -> Array:
        """Each level's share in the effect of a new one: by `counts`, or else the base's alone."""
        return np.zeros(sum(factors.sizes))

    def check_unused(self, arguments: Collection[str]) -> None:
        """Explain any of these arguments of a prediction that it would have taken otherwise."""

    def can_predict(self, spec: "Specification", rows: Rows) -> Array:
        """For which of some other rows the effects of a fit are known."""
        return np.ones(len(rows), dtype=bool)

    def detached(self, fit: "Fit") -> Estimate:
        """The estimate, with what it needs and no more once the rows are gone."""
        return fit.estimate

    # Results.

    def absorbed_names(self, spec: "Specification") -> list[str]:
        """The names of the factors whose effects are fixed, in the user's order."""
        return []

    def fixed_effects(self, fit: "Fit") -> dict[str, Any]:
        """A series for each of those."""
        return {}

    def random_effects(self, fit: "Fit") -> Any:
        """A frame of each group's mode and spread."""
        return None

    def random_effects_by(self, fit: "Fit") -> dict[str, Any]:
        """Such a frame for each grouping, with a column for each effect."""
        return {}

    def random_cov(self, fit: "Fit") -> dict[str, Any]:
        """The covariance of each grouping's effects."""
        return {}

    def intraclass_correlation(self, fit: "Fit") -> Any:
        """Their share of the latent variance."""
        return None

    def notes(self, fit: "Fit") -> list[str]:
        """For the summary."""
        return []

    def within_r_squared(self, fit: "Fit") -> float | None:
        """For least squares: the share that the slopes explain of what fixed effects leave."""
        return None
