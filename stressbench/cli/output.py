"""Printing to the terminal. Users' text is never taken for markup or control codes."""

import re
import sys
from typing import TYPE_CHECKING

from stressbench.common.wording import printable, sentences

if TYPE_CHECKING:
    import pandas as pd

    from stressbench.leaderboards.results.result import Result

FORMATS = ("table", "markdown", "csv", "latex")
_NUMERIC = re.compile(r"[-+\d.,% /\[\]*e]*|n/a")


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
    drawn = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    console = Console(width=None if sys.stdout.isatty() else 400)
    widths = {name: max(map(len, cells[name]), default=0) for name in table.columns}
    tight = (
        sum(max(width, len(str(name))) + 2 for name, width in widths.items()) - 2 > console.width
    )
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
    table: "pd.DataFrame", title: str, footnote: str, form: str, legend: str = ""
) -> None:
    """Print a table of text in any format but csv. A LaTeX caption also holds the ``legend``."""
    from stressbench.reports import latex, tables

    if form == "table":
        show(table, title)
        say(f"{footnote}\n" if footnote else "")
    elif form == "markdown":
        heading, below = tables.markdown_text(title), tables.markdown_text(footnote)
        say(f"### {heading}\n\n{tables.to_markdown(table)}\n{below}\n")
    elif form == "latex":
        say(latex.to_latex(table, sentences(title, footnote, legend)))


def show_notes(results: "list[Result]") -> None:
    """Print each note once, with the models that it is about, and the boards if not all."""
    from stressbench.reports import verdicts

    notes: dict[str, list[Result]] = {}
    for result in results:
        for note in verdicts.notes(result):
            notes.setdefault(note, []).append(result)
    for note, about in notes.items():
        who = ", ".join(dict.fromkeys(result.model for result in about))
        boards = dict.fromkeys(result.board.short_data for result in about)
        if any(result.board.short_data not in boards for result in results):
            who += f"; on {', '.join(boards)}"
        say(f"Note ({who}): {note}")


def show_ranking(results: "list[Result]") -> None:
    """Print each board's ranked table, with its notes."""
    from stressbench.leaderboards.ranking import Ranking
    from stressbench.reports import verdicts

    for ranking in Ranking.per_board(results):
        say()
        show(verdicts.board_table(ranking), verdicts.title(ranking))
        say(verdicts.board_footnote(ranking))
        show_notes(ranking.results)
    say(f"\n{verdicts.LEGEND}")
