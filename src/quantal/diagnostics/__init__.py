"""Checks and comparisons of fitted models.

A test's result has ``statistic``, ``df`` and ``pvalue``, and prints its null hypothesis and
conclusion. Each function's docstring says when not to trust it.
"""

from quantal.diagnostics._binary import (
    brier,
    calibration,
    classification_table,
    hosmer_lemeshow,
    roc,
)
from quantal.diagnostics._categorical import brant, hausman_mcfadden
from quantal.diagnostics._counts import overdispersion, zero_inflation
from quantal.diagnostics._cross_validation import cross_validate
from quantal.diagnostics._heatmap import heatmap_fit
from quantal.diagnostics._nested import anova, lr_test
from quantal.diagnostics._residuals import influence, pearson_gof, quantile_residuals
from quantal.diagnostics._separation import separation
from quantal.diagnostics._stepwise import stepwise
from quantal.diagnostics._validation import validate
from quantal.diagnostics._vuong import vuong

__all__ = [
    "anova",
    "brant",
    "brier",
    "calibration",
    "classification_table",
    "cross_validate",
    "hausman_mcfadden",
    "heatmap_fit",
    "hosmer_lemeshow",
    "influence",
    "lr_test",
    "overdispersion",
    "pearson_gof",
    "quantile_residuals",
    "roc",
    "separation",
    "stepwise",
    "validate",
    "vuong",
    "zero_inflation",
]
