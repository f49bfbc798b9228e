"""The one warning of a run."""

from typing import Any

import numpy as np

from quantal._errors import ConvergenceWarning, listing, warn
from quantal._many.lines import Lines, Status
from quantal._typing import Array


def status_texts(status: Array) -> Array:
    """As users see them."""
    return np.array([each.text for each in Status], dtype=object)[status]


def status_counts(status: Array) -> str:
    """Such as ``1,990 converged, 10 separated``."""
    counts = enumerate(np.bincount(status).tolist())
    return ", ".join(f"{count:,} {Status(code).text}" for code, count in counts if count)


def warn_of_fits(labels: Any, lines: Lines) -> None:
    """Give the counts, unless every fit is as good as was asked for."""
    parts, is_failed = [], ~lines.is_testable
    if (is_odd := ~np.isin(lines.status, (Status.CONVERGED, Status.FIRTH))).any():
        example = listing(labels[[np.argmax(is_failed if is_failed.any() else is_odd)]].tolist())
        parts.append(
            f"Of {len(labels):,} fits: {status_counts(lines.status)}. See status, as for "
            f"{example}. What a fit does not determine is NaN."
        )
    if (count := int(lines.is_doubtful.sum())) > 0:
        example = listing(labels[[np.argmax(lines.is_doubtful)]].tolist())
        parts.append(
            f"In {count:,} of the fits, such as {example}, the standard errors are not to be "
            "trusted, as when counts vary far more than the model allows. That fit on its own "
            "warns of the cause and the remedy."
        )
    if parts:
        warn(" ".join(parts), ConvergenceWarning if is_failed.any() else UserWarning)
