"""Type aliases."""

import os
from typing import IO, Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

# Anything that a user may pass as data: a list, an array, or a pandas, Polars or PyArrow object.
Data: TypeAlias = Any

# A NumPy array for array input, and a labelled pandas object for a frame or a formula.
Labelled: TypeAlias = Any
# A path, or a binary or text file that is open.
File: TypeAlias = str | os.PathLike[str] | IO[bytes] | IO[str]
