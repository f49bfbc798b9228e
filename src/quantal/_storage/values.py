"""Labels, numbers and arrays as strict JSON. What JSON lacks is an object with one ``$`` key."""

import base64
import datetime
import decimal
import json
import math
import uuid
from collections.abc import Callable
from typing import Any

import numpy as np

from quantal._tables.column import is_pandas
from quantal._typing import Array

# An array of more numbers than this is not for people to read.
_READABLE = 1000


def encode(value: Any) -> Any:
    """A value as JSON data; TypeError if the format has no form for it."""
    if isinstance(value, np.ndarray):
        return {"$array": encode(value.tolist())}
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": str(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list):
        return [encode(item) for item in value]
    if isinstance(value, tuple):
        return {"$tuple": encode(list(value))}
    if isinstance(value, dict):
        return {"$map": [encode([key, item]) for key, item in value.items()]}
    if isinstance(value, datetime.date):
        return {"$time" if isinstance(value, datetime.datetime) else "$date": value.isoformat()}
    if isinstance(value, decimal.Decimal):
        return {"$decimal": str(value)}
    if isinstance(value, bytes):
        return {"$bytes": value.hex()}
    if is_pandas(value, "Interval"):
        return {"$interval": encode([value.left, value.right, value.closed])}
    if isinstance(value, datetime.timedelta):
        span = _pandas("Timedelta")(value)
        return {"$duration": [int(span.to_timedelta64().view("i8")), span.unit]}
    if isinstance(value, datetime.time):
        return {"$clock": value.isoformat()}
    if isinstance(value, uuid.UUID):
        return {"$uuid": value.hex}
    if is_pandas(value, "Period"):
        return {"$period": [str(value), value.freqstr]}
    raise TypeError(f"a value of type {type(value).__name__}, {value!r:.60}")


def _pandas(name: str) -> Any:
    import pandas as pd

    return getattr(pd, name)


_DECODERS: dict[str, Callable[[Any], Any]] = {
    "$array": np.array,
    "$float": float,
    "$tuple": tuple,
    "$map": dict,
    "$date": datetime.date.fromisoformat,
    "$time": lambda text: _pandas("Timestamp")(text),
    "$decimal": decimal.Decimal,
    "$bytes": bytes.fromhex,
    "$interval": lambda parts: _pandas("Interval")(*parts),
    "$period": lambda parts: _pandas("Period")(*parts),
    "$duration": lambda parts: _pandas("Timedelta")(np.timedelta64(*parts)),
    "$clock": datetime.time.fromisoformat,
    "$uuid": lambda digits: uuid.UUID(decode_text(digits)),
}


def decode(data: Any) -> Any:
    """The inverse of `encode`."""
    if isinstance(data, list):
        return [decode(item) for item in data]
    if isinstance(data, dict):
        ((tag, content),) = data.items()
        return _DECODERS[tag](decode(content))
    return data


def decode_text(data: Any) -> str:
    """A field that must be text."""
    if not isinstance(data, str):
        raise TypeError(f"it has {json.dumps(data)[:40]} where text belongs")
    return data


def encode_numbers(values: Any) -> Any:
    """A float, or an array of them, as plain nested lists."""
    return encode(np.asarray(values, dtype=float).tolist())


def _pack(values: Array, kind: str) -> str:
    return base64.b64encode(values.astype(kind, copy=False).tobytes()).decode()


def _unpack(data: Any, kind: str) -> Array:
    return np.frombuffer(base64.b64decode(decode_text(data), validate=True), kind)


def encode_array(values: Array) -> Any:
    """The same; but a large one as its bytes, and without its zeros if they are most of it."""
    if values.size <= _READABLE:
        return encode_numbers(values)
    flat = values.ravel()
    if 4 * np.count_nonzero(flat) > flat.size:
        return {"float64": _pack(flat, "<f8")}
    places = np.flatnonzero(flat)
    return {"float64": _pack(flat[places], "<f8"), "places": _pack(places, "<i8")}


def _decode_packed(data: Any, shape: tuple[int, ...]) -> Array:
    values = _unpack(data["float64"], "<f8").astype(float)
    if "places" not in data:
        return values.reshape(shape)
    whole = np.zeros(shape)
    whole.reshape(-1)[_unpack(data["places"], "<i8")] = values
    return whole


def encode_symmetric(matrix: Array) -> Any:
    """Its lower triangle, row by row."""
    return encode_array(matrix[np.tri(len(matrix), dtype=bool)])


def decode_symmetric(data: Any, order: int) -> Array:
    """The inverse of `encode_symmetric`."""
    values = decode_numbers(data, order * (order + 1) // 2)
    matrix, is_lower = np.empty((order, order)), np.tri(order, dtype=bool)
    matrix[is_lower] = matrix.T[is_lower] = values
    return matrix


def decode_numbers(data: Any, *shape: int) -> Any:
    """The inverse of `encode_numbers` and `encode_array`, for an array of a known shape."""
    if shape and isinstance(data, dict) and "float64" in data:
        return _decode_packed(data, shape)
    values = np.array(decode(data))
    if values.dtype.kind not in "fiub":
        raise TypeError(f"it has {json.dumps(data)[:40]} where numbers belong")
    values = values.astype(float, copy=False)
    if values.shape != shape and (values.size or math.prod(shape)):
        raise ValueError(f"an array has shape {values.shape}, not {shape}")
    return values.reshape(shape) if shape else float(values)


def optional_tuple(values: Any) -> Any:
    """A list as a tuple, or None."""
    return None if values is None else tuple(values)
