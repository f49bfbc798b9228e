"""Run the manual's code, and rewrite the output, tables and pictures that it shows.

Usage: ``python -m docs.refresh``. A ``text`` block straight after a ``python`` block is its output.
"""

import contextlib
import io
import os
import re
from pathlib import Path

from docs.combinations import with_tables

DOCS = Path(__file__).parent
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]
BLOCK = re.compile(r"^```python\n(.*?)^```\n(\n```text\n.*?^```\n)?", re.MULTILINE | re.DOTALL)


def rerun(page: str) -> str:
    """The page with the output that its blocks give now, as one script, in the current folder."""
    names: dict[str, object] = {"__name__": "__main__"}

    def run(block: re.Match[str]) -> str:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(block[1], names)
        lines = "".join(f"{line.rstrip()}\n" for line in printed.getvalue().strip("\n").split("\n"))
        return f"```python\n{block[1]}```\n\n```text\n{lines}```\n" if block[2] else block[0]

    return with_tables(BLOCK.sub(run, page))


if __name__ == "__main__":
    os.environ["MPLBACKEND"] = "agg"
    with contextlib.chdir(DOCS / "pictures"):
        for path in PAGES:
            text = path.read_text("utf-8")
            path.write_text((rerun if "```text" in text else with_tables)(text), "utf-8")
