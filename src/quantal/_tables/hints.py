"""Noticing what a table's author is unlikely to have meant, and saying so."""

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from quantal._errors import listing, warn
from quantal._tables.column import Column, Dictionary, parses_as_number
from quantal._tables.levels import level_totals
from quantal._tables.matching import Combinations

_SEPARATORS = ";\t|,"
_NEGATION = re.compile(r"(no|n|not|non|none|never|false|negative|absent|nein|n[aã]o|nee)\b")
_NEGATING_PREFIXES = ("un", "non", "in", "dis")
# More labels than this are identifiers, which may rightly differ by case alone.
_MAX_NAMES = 1000


def _folded(text: str) -> str:
    """Text without what the eye passes over: case, spacing, control characters, Unicode form."""
    text = " ".join(unicodedata.normalize("NFKC", text).casefold().split())
    if text.isprintable():
        return text
    return "".join(c for c in text if unicodedata.category(c) not in ("Cc", "Cf")).strip()


def suggest_table(data: object) -> str:
    """A sentence on how to make a table of something that only leads to one, or nothing."""
    if isinstance(data, str | bytes | os.PathLike):
        return (
            " Read the file first, as with pandas.read_parquet(path) or read_csv(path). A formula "
            "also reads pyarrow.dataset.dataset(path) in partitions."
        )
    if type(data).__name__ == "Scanner":
        return " Pass its dataset, with .filter(...) if need be; or scanner.to_table()."
    if type(data).__name__ == "RecordBatchReader":
        return " It can be read only once, so pass reader.read_all(), or the dataset behind it."
    return ""


def suggest_columns(absent: Sequence[Any], known: Sequence[Any]) -> str:
    """A sentence or two about names that a table lacks."""
    import difflib

    names = [name for name in known if isinstance(name, str)]
    for name in names:
        for separator in _SEPARATORS:
            fields = [field.strip("\"' \ufeff") for field in name.split(separator)]
            if len(fields) > 1 and (len(known) == 1 or any(field in absent for field in fields)):
                return (
                    f"It has a column {name[:60]!r}, so the file seems to be separated by "
                    f"{separator!r}. Read it again with that separator."
                )
    keys = {re.sub(r"[ _]", "", _folded(name)): name for name in names}
    wanted = (re.sub(r"[ _]", "", _folded(str(name))) for name in absent)
    near = [keys[key] for name in wanted for key in difflib.get_close_matches(name, keys, 1, 0.8)]
    return f"Did you mean {listing(near)}? " * bool(near) + f"It has {listing(known, 12)}."


def _spelling(label: Any) -> str:
    if isinstance(label, bytes):
        return label.decode(errors="replace")
    return str(int(label) if isinstance(label, float) and label.is_integer() else label)


def _warn_of_mixed_types(what: str, levels: Sequence[Any], noun: str) -> None:
    """Joining two files often gives a column both 7 and "7"."""
    if isinstance(levels, Dictionary) or len(set(map(type, levels))) < 2:
        return
    others = {_spelling(level): level for level in levels if not isinstance(level, str)}
    texts = (level for level in levels if isinstance(level, str) and level.strip() in others)
    if pairs := [f"{others[text.strip()]!r} and {text!r}" for text in texts]:
        warn(
            f"{what} has {noun} that read the same but differ in type, and each counts as its own: "
            f"{_first_few(pairs)}. If they mean the same, convert the column with .astype(str)."
        )


def _first_few(texts: Sequence[str]) -> str:
    return "; ".join(texts[:3]) + f"; and {len(texts) - 3} more" * (len(texts) > 3)


def warn_of_lookalikes(what: str, levels: Sequence[Any], noun: str = "levels") -> None:
    """Blank labels, and labels that differ only in ways that are hard to see."""
    _warn_of_mixed_types(what, levels, noun)
    alike = defaultdict(list)
    for level in levels:
        if isinstance(level, str):
            alike[_folded(level)].append(level)
    if blank := alike.pop("", None):
        warn_of_blank(what, blank, noun)
    if groups := [group for group in alike.values() if len(group) > 1]:
        shown = _first_few([" and ".join(map(ascii, group[:4])) for group in groups])
        warn(
            f"{what} has {noun} that differ only by case, spaces, control characters or Unicode "
            f"form, and each counts as its own: {shown}. If they mean the same, clean them first, "
            "for example with .str.normalize('NFKC').str.strip().str.lower()."
        )


def warn_of_blank(what: str, blank: Sequence[str], noun: str) -> None:
    """Stata and some CSV readers give missing text as an empty string."""
    warn(
        f"{what} has the blank label {listing(blank)}, which counts as one of its {noun}. If it "
        f"stands for a missing value, replace it first: .replace({blank[0]!r}, None)."
    )


def warn_of_labels(what: str, labels: Sequence[Any], noun: str) -> None:
    """Whichever of those two suits so many labels."""
    if len(labels) <= _MAX_NAMES:
        warn_of_lookalikes(what, labels, noun)
        return
    _warn_of_mixed_types(what, labels, noun)
    if "" in labels:
        warn_of_blank(what, [""], noun)


def warn_of_column(what: str, column: Column, noun: str) -> None:
    """The same, for the labels that occur in a column."""
    if (levels := column.levels) is None or isinstance(levels, Combinations):
        return
    codes = column.values if (missing := column.missing()) is None else column.values[~missing]
    used = np.flatnonzero(level_totals(codes, len(levels))).tolist()
    warn_of_labels(what, levels if len(used) == len(levels) else [levels[i] for i in used], noun)


def warn_of_numbers_as_levels(name: str, levels: Sequence[Any], is_declared: bool) -> None:
    """Numbers that became levels because they are text, or because a few have a label."""
    texts = [level for level in levels if isinstance(level, str)]
    odd = [text for text in texts if not parses_as_number(text.replace(",", "").replace(" ", ""))]
    if len(levels) <= 2 or 2 * len(odd) >= len(levels) or not texts:
        return
    if not is_declared:
        shown = [text for text in texts if not parses_as_number(text)] or texts
        warn(
            f"Column {name!r} looks like numbers held as text ({listing(shown, 3)}), and will be "
            f"treated as categorical, with {len(levels):,} levels. Convert it with "
            f"pandas.to_numeric, or write C({name}) if that is what you mean."
        )
    # A short scale such as 0, 1, 2, "3 or more" is meant to be categorical.
    elif odd and (len(texts) < len(levels) or len(levels) > 12):
        warn(
            f"Column {name!r} looks like numbers of which a few have a label ({listing(odd, 3)}), "
            f"and will be treated as categorical, with {len(levels):,} levels. Replace those "
            "labels and convert it with pandas.to_numeric, read a Stata file with "
            f"convert_categoricals=False, or write C({name}) if that is what you mean."
        )


def is_unlikely_event(event: Any, other: Any, is_sorted: bool) -> bool:
    """Whether `event` denies `other`, or was sorted second only for its case or spaces."""
    if not (isinstance(event, str) and isinstance(other, str)):
        return False
    # Value labels often start with their number, as in "2. No".
    first, second = (re.sub(r"^[\W\d]+(?=\w)", "", _folded(label)) for label in (other, event))
    if _NEGATION.match(first) or first in (prefix + second for prefix in _NEGATING_PREFIXES):
        return False
    is_denial = _NEGATION.match(second) or second in (p + first for p in _NEGATING_PREFIXES)
    return bool(is_denial) or (is_sorted and _folded(event) < _folded(other))
