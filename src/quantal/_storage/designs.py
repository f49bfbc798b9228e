"""A design and its basis as JSON data."""

from typing import Any

from quantal._design.recipe import Design
from quantal._engine.layout import Aliases, Basis
from quantal._storage.formulas import read_encoding, write_encoding
from quantal._storage.values import decode_numbers, encode_array, encode_numbers, optional_tuple


def _write_aliases(aliases: Aliases) -> dict[str, Any]:
    keys = {key: encode_array(getattr(aliases, key)) for key in ("null", "direction", "blur")}
    return keys if aliases.levels is None else keys | {"levels": encode_numbers(aliases.levels)}


def _read_aliases(data: Any, width: int, n_aliased: int) -> Aliases:
    vectors = (decode_numbers(data[key], width) for key in ("direction", "blur"))
    aliases = Aliases(decode_numbers(data["null"], width, n_aliased), *vectors)
    if "levels" not in data:
        return aliases
    return aliases._replace(levels=decode_numbers(data["levels"], len(data["levels"])))


def write_design(design: Design, basis: Basis) -> dict[str, Any]:
    """With the columns that are kept, and any transform and null space."""
    return {
        "argument": design.argument,
        "argument_names": design.argument_names,
        "columns": design.columns,
        "prefix": design.prefix,
        "by_name": design.by_name,
        "encoding": design.encoding and write_encoding(design.encoding),
        "kept": basis.kept,
        "transform": None if basis.transform is None else encode_array(basis.transform),
        **({"aliases": _write_aliases(basis.aliases)} if basis.aliases else {}),
        **({"terms": design.term_names} if design.term_names else {}),
    }


def read_design(data: Any) -> tuple[Design, Basis]:
    """The inverse of `write_design`."""
    names, columns, kept = (tuple(data[key]) for key in ("argument_names", "columns", "kept"))
    encoding, transform = data["encoding"] and read_encoding(data["encoding"]), data["transform"]
    is_sound = set(columns) <= set(range(-1, len(names))) and set(kept) <= set(range(len(columns)))
    if not is_sound or (encoding and tuple(name for name, _ in encoding.columns) != names):
        raise ValueError("a design's columns do not agree")
    basis = Basis(
        kept, None if transform is None else decode_numbers(transform, len(kept), len(kept))
    )
    if "aliases" in data:
        width = len(columns)
        basis = basis._replace(aliases=_read_aliases(data["aliases"], width, width - len(kept)))
    return Design(
        data["argument"],
        names,
        columns,
        data["prefix"],
        data["by_name"],
        encoding,
        optional_tuple(data.get("terms")),
    ), basis
