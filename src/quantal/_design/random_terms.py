"""A model's random terms, as one of its arguments."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from quantal._design.factors import Labels
from quantal._design.inputs import Table
from quantal._design.matrix import Matrix
from quantal._errors import DataError
from quantal._formulas.absorbing import absorbed_terms
from quantal._formulas.encoding import Encoding
from quantal._formulas.random_terms import WrittenTerm
from quantal._immutable import immutable
from quantal._tables.frame import Frame

ARGUMENT = "random_intercept"


class ReadTerm(NamedTuple):
    """A term on the factor that has this `position`. A lone intercept has no `encoding`."""

    position: int
    written: WrittenTerm
    encoding: Encoding | None = None


@immutable
class RandomLabels(Labels):
    """Its matrix has the columns of the terms that have encodings, side by side."""

    terms: tuple[ReadTerm, ...] = ()

    @classmethod
    def of_terms(cls, written: Sequence[WrittenTerm], data: Frame) -> "RandomLabels":
        """Those of a formula, still without their columns."""
        variables = [absorbed_terms(term.grouping, data.names)[0] for term in written]
        labels = Labels.read([term.grouping for term in written], data, ARGUMENT)
        places = map(list(dict.fromkeys(variables)).index, variables)
        return cls.of_labels(labels, map(ReadTerm, places, written))

    @classmethod
    def of_labels(cls, labels: Labels, terms: "map[ReadTerm] | None" = None) -> "RandomLabels":
        """By default, with an intercept for each factor."""
        if isinstance(labels, cls):
            return labels
        factors = sorted(labels.factors.factors, key=lambda factor: factor.position)
        found = terms or (ReadTerm(f.position, WrittenTerm("1", f.name)) for f in factors)
        fields = labels.argument, labels.matrix, None, labels.index, labels.factors, labels.codes
        return cls(*fields, tuple(found))

    def with_columns(
        self, designs: Sequence[Table], encodings: Sequence[Encoding]
    ) -> "RandomLabels":
        """Given those of the terms that are not lone intercepts."""
        rest = iter(encodings)
        terms = tuple(
            term if term.written.is_intercept else term._replace(encoding=next(rest))
            for term in self.terms
        )
        for _, (effects, grouping, *_), encoding in terms:
            if encoding is not None and (encoding.offsets or not encoding.columns):
                cause = "an offset" if encoding.offsets else "no effects"
                raise DataError(f"({effects} | {grouping}) has {cause}. Remove it.")
        blocks = [
            block
            for design in designs
            for block in design.matrix.without_sparse().without_curves().blocks
        ]
        return replace(self, matrix=Matrix(blocks, len(self)), terms=terms)
