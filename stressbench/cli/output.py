"""Printing to the terminal. Users' text is never taken for markup or control codes."""

import re
import shutil
import sys
import textwrap
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from stressbench.common.wording import printable, sentences

if TYPE_CHECKING:
    import pandas as pd

    from stressbench.leaderboards.ranking import Ranking
    from stressbench.leaderboards.results.result import Result
    from stressbench.reports.briefs import Brief

FORMATS = ("table", "markdown", "csv", "latex")
_NUMERIC = re.compile(r"[-+\d.,% /\[\]e]*|n/a")


def clean(text: str) -> str:
    """Replace control characters, but keep line breaks."""
    return re.sub("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]", " ", text)


def say(text: str = "") -> None:
    """Print a line of results."""
    print(clean(text))


def show(table: "pd.DataFrame", title: str | None = None) -> None:
    """Print a table, wrapped to a terminal and unwrapped in a pipe."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    cells = table.map(printable)
    console = Console(width=None if sys.stdout.isatty() else 400)
    widths = {name: max(map(len, cells[name]), default=0) for name in table.columns}
    tight = (
        sum(max(width, len(str(name))) + 2 for name, width in widths.items()) - 2 > console.width
    )
    drawn = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    if sum(width + 2 for width in widths.values()) > console.width:
        drawn.padding = 0
    for name in table.columns:
        numeric = all(_NUMERIC.fullmatch(cell) for cell in cells[name]) and name != "Rank"
        drawn.add_column(
            Text(printable(name)),
            justify="right" if numeric else "left",
            overflow="fold",
            min_width=widths[name] if numeric else None,
            # Where space is short, a long heading wraps before any cell does.
            max_width=max([widths[name], *map(len, str(name).split())]) if tight else None,
        )
    for row in cells.to_numpy():
        drawn.add_row(*map(Text, row))
    if title:
        console.print(Text(printable(title), "bold"))
    with console.capture() as captured:
        console.print(drawn)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))


def print_table(
    table: "pd.DataFrame",
    title: str,
    footnote: str,
    form: str,
    legend: str = "",
    answer: Sequence[str] = (),
) -> None:
    """Print a table of text under its ``answer``, in any format but csv.

    A LaTeX caption also holds the ``legend``.
    """
    from stressbench.reports import latex, tables

    if form == "table":
        if answer:
            say("\n".join(answer) + "\n")
        show(table, title)
        say(f"{footnote}\n" if footnote else "")
    elif form == "markdown":
        heading, above, below = map(tables.markdown_text, (title, " ".join(answer), footnote))
        parts = [f"### {heading}", above, f"{tables.to_markdown(table)}\n{below}\n"]
        say("\n\n".join(filter(None, parts)))
    elif form == "latex":
        say(latex.to_latex(table, sentences(title, *answer, footnote, legend)))


def _wrapped(text: str) -> str:
    """Break long sentences between words, in a terminal."""
    if not sys.stdout.isatty():
        return text
    width = shutil.get_terminal_size().columns
    lines = text.split("\n")
    return "\n".join(textwrap.fill(line, width, break_on_hyphens=False) for line in lines)


def show_screen(ranking: "Ranking", own: "Iterable[Result]", full: bool = False) -> None:
    """Print the verdict on one's own results, and the ranking under it."""
    from stressbench.reports.screen import screen

    ranking = ranking.with_reference()
    found = screen(ranking, ranking.indices(own), full, "--full prints all")
    say(_wrapped(f"\n{found.verdict}"))
    for number, (title, table) in enumerate(found.tables.items()):
        say()
        show(table, title)
        if number == 0:
            say(_wrapped("\n".join(found.footnotes)))


def show_brief(brief: "Brief") -> None:
    """Print an analysis: its answer, its table and its notes."""
    say(_wrapped("\n".join(["", *map(printable, brief.answer), ""])))
    show(brief.shown, brief.title)
    say(_wrapped(printable(" ".join(brief.notes))))
