"""Writing and reading saved models."""

import json
import os
from contextlib import suppress
from typing import Any

import numpy as np

from quantal._config import VERSION
from quantal._errors import DataError
from quantal._storage.formulas import needs_version_2
from quantal._storage.records import Saved, later_covariance_keys, read_record, write_record
from quantal._storage.values import LATER_TAGS

FORMAT = "quantal-model"
# The newest. A file takes the oldest that holds its model, so that most open in older releases too.
FORMAT_VERSION = 4


def _write_atomically(path: str, content: bytes) -> None:
    """A reader, or a crash, finds either the old file or the whole of the new one."""
    temporary = os.path.join(os.path.dirname(path), f".quantal-{os.urandom(8).hex()}.tmp")
    try:
        with open(temporary, "xb") as file:
            with suppress(FileNotFoundError):
                os.chmod(temporary, os.stat(path).st_mode & 0o777)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, path)
    except OSError as error:
        raise OSError(
            error.errno, f"The model could not be saved: {error.strerror}", path
        ) from error
    finally:
        with suppress(OSError):
            os.unlink(temporary)


def _version(saved: Saved, record: dict[str, Any]) -> int:
    fit, keys = saved.fit, record["specification"].keys()
    has_structure = not keys.isdisjoint(("choices", "absorbed", "grouping"))
    if "shrinkage" in keys:
        return 4 if has_structure and "covariance" not in record else 3
    encodings = (design.encoding for design in fit.spec.recipe.designs if design.encoding)
    has_aliases = any(basis.aliases for basis in fit.estimate.layout.bases)
    is_later = has_aliases or has_structure or later_covariance_keys(fit.covariance)
    return 2 if is_later or any(map(needs_version_2, encodings)) else 1


def save(saved: Saved, path: str | os.PathLike[str]) -> None:
    """Nothing is written unless the whole model can be."""
    try:
        record = write_record(saved)
    except TypeError as error:
        raise ValueError(
            f"This model cannot be saved, because it holds {error}. A saved file runs no code of "
            "its own: compute such a column before fitting, or use pickle."
        ) from None
    texts = {key: json.dumps(value, allow_nan=False) for key, value in record.items()}
    has_later_tags = any(f'{{"{tag}": ' in texts["specification"] for tag in LATER_TAGS)
    version = 4 if has_later_tags else _version(saved, record)
    head = {"format": FORMAT, "version": version, "written_by": VERSION}
    texts = {key: json.dumps(value) for key, value in head.items()} | texts
    lines = (f'"{key}": {text}' for key, text in texts.items())
    _write_atomically(os.path.realpath(path), ("{\n" + ",\n".join(lines) + "\n}\n").encode())


def read(path: str | os.PathLike[str]) -> Saved:
    """DataError, naming the file, unless it is a whole model in a known version of the format."""
    name = repr(os.fspath(path))
    with open(path, "rb") as file:
        start = file.read(4096)
        # A foreign file may be huge, so it is not read to the end.
        is_json = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")[:1] == b"{"
        content = start + file.read() if is_json else b""
    try:
        data = json.loads(content)
    except (ValueError, RecursionError) as error:
        if FORMAT.encode() in start.replace(b"\0", b"") or not start:
            raise DataError(
                f"{name} is truncated or damaged ({error}); save the model again."
            ) from None
        data = {}
    if data.get("format") != FORMAT:
        raise DataError(
            f"{name} is not a saved Quantal model; load reads what results.save writes."
        )
    if (version := data.get("version")) not in range(1, FORMAT_VERSION + 1):
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise DataError(
                f"{name} is in version {version} of the format, from a newer Quantal; this one "
                f"reads up to version {FORMAT_VERSION}. Upgrade Quantal."
            )
        raise DataError(f"{name} is damaged: its version is {version!r}.")
    try:
        with np.errstate(all="ignore"):
            return read_record(data)
    except (
        ArithmeticError,
        AttributeError,
        LookupError,
        RecursionError,
        SyntaxError,
        TypeError,
        ValueError,
    ) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise DataError(f"{name} is damaged or was altered: {cause}.") from error
