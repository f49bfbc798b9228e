"""The installed build: a report on it, and the places of its C library."""

import os
import platform
from typing import Any

import numpy as np

from quantal import _core
from quantal._errors import one_of
from quantal._runtime import thread_count

VERSION = "0.1.0"


def _installed(*parts: str) -> str:
    """A file's path. In an editable install, each file is in a place of its own."""
    from importlib.resources import files

    return str(files("quantal").joinpath(*parts))


def get_include() -> str:
    """The folder in which a C compiler finds ``quantal/fit.h``.

    Returns
    -------
    str
        The path, for ``-I``.
    """
    return os.path.dirname(os.path.dirname(_installed("include", "quantal", "fit.h")))


def get_library_dir() -> str:
    """The folder of ``libquantal``, static and shared. Its ``pkgconfig`` has ``quantal.pc``.

    Returns
    -------
    str
        The path, for ``-L``.
    """
    return os.path.dirname(_installed("lib", "libquantal.a"))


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
