"""Showing things in a Jupyter notebook. Users' text stays text."""

import sys
from html import escape
from typing import TYPE_CHECKING

from stressbench.common.wording import printable

if TYPE_CHECKING:
    import pandas as pd

_IGNORE_MATHS = 'class="tex2jax_ignore mathjax_ignore"'  # or $x$ in a name would be typeset


def in_notebook() -> bool:
    """Tell whether this is a Jupyter kernel."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel")


def html_text(*lines: str) -> str:
    """Return lines of text as one paragraph."""
    text = "<br>".join(escape(printable(part)) for line in lines for part in line.splitlines())
    return f"<p {_IGNORE_MATHS}>{text}</p>"


def html_table(table: "pd.DataFrame", title: str) -> str:
    """Return a table under its title."""
    body = table.map(printable).to_html(index=False, border=0)
    return f"<div {_IGNORE_MATHS}><b>{escape(printable(title))}</b>{body}</div>"
