"""Records that do not change, at less cost than the standard library's.

A small fit makes a few dozen of them, and takes little longer than that does.
"""

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar, dataclass_transform

T = TypeVar("T")


@dataclass_transform(frozen_default=True)
def immutable(cls: type[T]) -> type[T]:
    """A dataclass that the type checker holds frozen; freezing at run time triples its cost."""
    return dataclass(unsafe_hash=True)(cls)


if TYPE_CHECKING:
    from functools import cached_property as cached_property
else:

    class cached_property(functools.cached_property):
        """As in Python 3.12: without the lock that makes threads wait on each other's fits."""

        def __get__(self, instance, owner=None):
            if instance is None:
                return self
            value = instance.__dict__[self.attrname] = self.func(instance)
            return value


def amended(record: T, **fields: object) -> T:
    """A copy with other fields, on which nothing derived rests. It is far quicker than replace."""
    copy = object.__new__(type(record))
    copy.__dict__ = record.__dict__ | fields
    return copy
