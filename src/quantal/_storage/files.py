"""Writing and reading saved models."""

import io
import json
import os
from contextlib import suppress
from typing import IO, Any

import numpy as np

from quantal._config import VERSION
from quantal._errors import DataError
from quantal._storage.records import Saved, read_record, write_record
from quantal._typing import File

FORMAT = "quantal-model"
FORMAT_VERSION = 5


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


def _write_to(file: IO[Any], text: str) -> None:
    if isinstance(file, io.RawIOBase):
        # Only an unbuffered file may take a part of what it is given.
        rest = memoryview(text.encode())
        while rest:
            rest = rest[file.write(rest) or 0 :]
        return
    try:
        file.write(text.encode())
    except TypeError:
        file.write(text)


def _is_path(file: File) -> bool:
    return isinstance(file, str | bytes | os.PathLike)


def name_of(file: File) -> str:
    """For a message."""
    name = os.fspath(file) if _is_path(file) else getattr(file, "name", None)  # type: ignore[arg-type]
    return repr(name) if isinstance(name, str | bytes) else "The file"


def save(saved: Saved, file: File, covariance: bool) -> None:
    """Nothing is written unless the whole model can be."""
    try:
        record = write_record(saved, covariance)
    except TypeError as error:
        raise ValueError(
            f"This model cannot be saved, because it holds {error}. A saved file runs no code of "
            "its own: compute such a column before fitting, or use pickle."
        ) from None
    record = {"format": FORMAT, "version": FORMAT_VERSION, "written_by": VERSION} | record
    lines = (f'"{key}": {json.dumps(value, allow_nan=False)}' for key, value in record.items())
    text = "{\n" + ",\n".join(lines) + "\n}\n"
    if _is_path(file):
        _write_atomically(os.path.realpath(file), text.encode())  # type: ignore[arg-type]
    elif hasattr(file, "write"):
        _write_to(file, text)  # type: ignore[arg-type]
    else:
        raise TypeError(f"save needs a path or an open file; got {type(file).__name__}.")


def _as_bytes(content: str | bytes) -> bytes:
    return content.encode() if isinstance(content, str) else bytes(content)


def read(file: File) -> Saved:
    """DataError, naming the file, unless it is a whole model in a known version of the format."""
    if _is_path(file):
        with open(file, "rb") as opened:  # type: ignore[arg-type]
            return _read(opened, name_of(file))
    if not hasattr(file, "read"):
        raise TypeError(f"load needs a path or an open file; got {type(file).__name__}.")
    return _read(file, name_of(file))  # type: ignore[arg-type]


def _read(file: IO[Any], name: str) -> Saved:
    start = _as_bytes(file.read(4096))
    if not start and not isinstance(file, io.BufferedReader):
        raise DataError(f"{name} has nothing left to read. After save, go back with seek(0).")
    # A foreign file may be huge, so it is not read to the end.
    is_json = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")[:1] == b"{"
    content = start + _as_bytes(file.read()) if is_json else b""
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
