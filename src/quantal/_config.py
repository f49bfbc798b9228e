"""A report on the installed build."""

import platform
from typing import Any

import numpy as np

from quantal import _core
from quantal._errors import one_of
from quantal._runtime import thread_count

VERSION = "0.1.0"


def show_config(mode: str = "stdout") -> dict[str, Any] | None:
    """Report the instruction set, OpenMP and the thread count.

    Parameters
    ----------
    mode : {"stdout", "dicts"}
        Print the report, or return it.

    Returns
    -------
    dict or None
        The report, if `mode` is ``"dicts"``.
    """
    report = {
        "version": VERSION,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "machine": platform.machine(),
        "instruction_set": _core.current_isa(),
        "available_instruction_sets": _core.available_isas(),
        "openmp": bool(_core.openmp_version()),
        "threads": thread_count(),
    }
    if one_of("mode", mode, ("stdout", "dicts")) == "dicts":
        return report
    for key, value in report.items():
        label = "OpenMP" if key == "openmp" else key.replace("_", " ")
        print(f"{label:<28}{', '.join(value) if isinstance(value, list) else value}")
    return None
