"""Tables of text, and their rendering as plain text, Markdown, HTML, LaTeX and CSV."""

import csv
import html
import io
import math
import re
from collections.abc import Iterator, Sequence

_LATEX = {
    **{symbol: "\\" + symbol for symbol in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"},
    # After a line break, a bracket or a star would be read as that command's option.
    **{"[": "{[}", "]": "{]}", "*": "{*}"},
}
_MIN_WIDTH = 78
# A number, perhaps with the stars of its p-value.
_NUMBER = re.compile(r"[+-]?(\d[\d,]*\.?\d*(e[+-]?\d+)?|inf)\**", re.IGNORECASE)


def escape_latex(text: str) -> str:
    """Text that LaTeX prints as it stands."""
    return "".join(_LATEX.get(symbol, symbol) for symbol in text)


def _escape_markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]|$~])", r"\\\1", html.escape(text, quote=False))


def _escape_csv(text: str, is_label: bool) -> str:
    """An apostrophe keeps a spreadsheet from running a cell as a formula."""
    is_formula = text.lstrip().startswith(("=", "+", "-", "@"))
    return "'" + text if is_formula and (is_label or not _NUMBER.fullmatch(text)) else text


def number(value: float, decimals: int = 4) -> str:
    """Fixed decimals, or an exponent where those would hide the digits or run long."""
    if not math.isfinite(value) or value == 0 or 10.0 ** (1 - decimals) <= abs(value) < 1e7:
        return f"{value:.{decimals}f}"
    return f"{value:.{max(decimals - 1, 2)}e}"


class Table:
    """Rows of text.

    Attributes
    ----------
    data : list of list of str
        The cells, with the header row first if there is one.
    title : str
        The caption.
    """

    def __init__(
        self,
        rows: Sequence[Sequence[str]],
        header: Sequence[str] | None = None,
        title: str = "",
        label_columns: Sequence[int] = (0,),
    ) -> None:
        everything = rows if header is None else [header, *rows]
        self.data = [[" ".join(str(cell).splitlines()) for cell in row] for row in everything]
        self.title = title
        self._n_header, self._labels = int(header is not None), label_columns
        # The tables that it is aligned with, itself among them.
        self._grid = [self]

    def __len__(self) -> int:
        return len(self.data)

    def __getitem__(self, row: int) -> list[str]:
        return self.data[row]

    def __iter__(self) -> Iterator[list[str]]:
        return iter(self.data)

    def _widths(self) -> list[int]:
        rows = (row for table in self._grid for row in table.data)
        return [max(map(len, column)) for column in zip(*rows, strict=True)]

    def _natural_width(self) -> int:
        return sum(self._widths()) + 2 * (len(self.data[0]) - 1)

    def _lines(self, width: int) -> list[str]:
        """The rows, with the spare width shared among the columns of values."""
        widths = self._widths()
        values = [j for j in range(len(widths)) if j not in self._labels] or [0]
        for extra in range(width - self._natural_width()):
            widths[values[extra % len(values)]] += 1
        lines = [
            "  ".join(
                cell.ljust(size) if j in self._labels else cell.rjust(size)
                for j, (cell, size) in enumerate(zip(row, widths, strict=True))
            ).rstrip()
            for row in self.data
        ]
        return [*lines[:1], "-" * width, *lines[1:]] if self._n_header else lines

    def as_text(self) -> str:
        """Render as plain text."""
        return render_text([self], self._natural_width())

    def as_html(self) -> str:
        """Render as HTML."""
        sizes = [f"; width: {size + 2}ch" * (len(self._grid) > 1) for size in self._widths()]

        def cell(i: int, j: int, text: str) -> str:
            tag = "th" if i < self._n_header or j in self._labels else "td"
            side = "left" if j in self._labels else "right"
            return f'<{tag} style="text-align: {side}{sizes[j]}">{html.escape(text)}</{tag}>'

        rows = [
            "<tr>" + "".join(cell(i, j, text) for j, text in enumerate(row)) + "</tr>"
            for i, row in enumerate(self.data)
        ]
        caption = [f"<caption>{html.escape(self.title)}</caption>"] if self.title else []
        return "\n".join(["<table>", *caption, *rows, "</table>"])

    def as_latex(self) -> str:
        """Render as a LaTeX ``tabular``, which needs no package."""
        n_columns = len(self.data[0])
        sides = "".join("l" if j in self._labels else "r" for j in range(n_columns))
        rows = [" & ".join(map(escape_latex, row)) + r" \\" for row in self.data]
        if self._n_header:
            rows.insert(1, r"\hline")
        title = rf"\multicolumn{{{n_columns}}}{{c}}{{{escape_latex(self.title)}}} \\"
        opening = [rf"\begin{{tabular}}{{{sides}}}", *([title] if self.title else []), r"\hline"]
        return "\n".join([*opening, *rows, r"\hline", r"\end{tabular}"])

    def as_markdown(self) -> str:
        """Render as a Markdown pipe table."""
        n_columns = len(self.data[0])
        rows = [[_escape_markdown(cell) for cell in row] for row in self.data]
        rows = rows if self._n_header else [[""] * n_columns, *rows]
        rows.insert(1, [":--" if j in self._labels else "--:" for j in range(n_columns)])
        title = [f"**{_escape_markdown(self.title)}**", ""] if self.title else []
        return "\n".join([*title, *("| " + " | ".join(row) + " |" for row in rows)])

    def as_csv(self) -> str:
        """Render as comma-separated values."""
        buffer = io.StringIO()
        csv.writer(buffer, lineterminator="\n").writerows(
            [
                _escape_csv(text, i < self._n_header or j in self._labels)
                for j, text in enumerate(row)
            ]
            for i, row in enumerate(self.data)
        )
        return buffer.getvalue()

    __str__ = __repr__ = as_text
    _repr_html_ = as_html


def render_text(tables: Sequence[Table], width: int) -> str:
    """Tables one under another, at the same width."""
    lines = [tables[0].title.center(width).rstrip()] if tables[0].title else []
    for table in tables:
        lines += ["=" * width, *table._lines(width)]
    return "\n".join([*lines, "=" * width])


class Summary:
    """A report that prints as text, and shows as HTML in a notebook.

    Attributes
    ----------
    tables : list of Table
        Its tables, each with ``data`` and the same ``as_*`` methods.
    notes : list of str
        The remarks below them.
    """

    def __init__(self, tables: Sequence[Table], notes: Sequence[str] = ()) -> None:
        self.tables, self.notes = list(tables), list(notes)
        grids: dict[tuple[str, ...], list[Table]] = {}
        for table in (table for table in self.tables if table._n_header):
            table._grid = grids.setdefault(tuple(table.data[0][1:]), [])
            table._grid.append(table)

    def as_text(self) -> str:
        """Render as plain text."""
        import textwrap

        width = max(table._natural_width() for table in self.tables)
        width = max(width, _MIN_WIDTH) if len(self.tables) > 1 else width
        wrap = textwrap.TextWrapper(max(width, _MIN_WIDTH), break_on_hyphens=False)
        return "\n".join([render_text(self.tables, width), *map(wrap.fill, self.notes)])

    def as_html(self) -> str:
        """Render as HTML."""
        notes = (f"<p>{html.escape(note)}</p>" for note in self.notes)
        return "\n".join([*(table.as_html() for table in self.tables), *notes])

    def as_latex(self) -> str:
        """Render as LaTeX."""
        return "\n\n".join([*(t.as_latex() for t in self.tables), *map(escape_latex, self.notes)])

    def as_markdown(self) -> str:
        """Render as Markdown."""
        notes = map(_escape_markdown, self.notes)
        return "\n\n".join([*(table.as_markdown() for table in self.tables), *notes])

    def as_csv(self) -> str:
        """Render the tables as comma-separated values."""
        return "\n".join(table.as_csv() for table in self.tables)

    __str__ = __repr__ = as_text
    _repr_html_ = as_html
