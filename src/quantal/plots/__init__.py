"""Pictures of fitted models (extra ``plot``). Each function takes ``ax=None`` and returns the Axes.

Large data is binned or thinned, so that no picture holds more than a few thousand marks.
"""

from quantal.plots._estimates import (
    caterpillar,
    coefficients,
    convergence,
    event_study,
    predicted_curve,
)
from quantal.plots._fit import calibration, heatmap_fit, roc, rootogram
from quantal.plots._many import qq, volcano
from quantal.plots._paths import path
from quantal.plots._rows import binned_residuals, compare_predictions, normal_quantiles, residuals
from quantal.plots._smooths import smooths

__all__ = [
    "binned_residuals",
    "calibration",
    "caterpillar",
    "coefficients",
    "compare_predictions",
    "convergence",
    "event_study",
    "heatmap_fit",
    "normal_quantiles",
    "path",
    "predicted_curve",
    "qq",
    "residuals",
    "roc",
    "rootogram",
    "smooths",
    "volcano",
]
