"""Tables for people, and as Markdown. Whatever a cell says, it stays text."""

import pandas as pd

from stressbench.common.wording import markdown_text


def to_markdown(table: pd.DataFrame) -> str:
    """Return a pipe table."""
    head, *body = (
        f"| {' | '.join(map(markdown_text, row))} |" for row in [table.columns, *table.to_numpy()]
    )
    return "\n".join([head, "|" + "---|" * len(table.columns), *body]) + "\n"


def estimate_columns(name: str, found: dict) -> dict:
    """Spread an estimate over the columns ``name``, ``name low`` and ``name high``."""
    return {name: found["value"], f"{name} low": found["low"], f"{name} high": found["high"]}


def readable(table: pd.DataFrame) -> pd.DataFrame:
    """Round numbers for people, and join each estimate with its interval."""

    def text(value: object) -> str:
        if pd.isna(value):
            return "–"
        if not isinstance(value, float):
            return str(value)
        return (
            f"{value:.1e}" if 0 < abs(value) < 5e-4 else f"{value:z.{3 if abs(value) < 10 else 1}f}"
        )

    shown = table.astype(object).map(text)
    for name in table.columns:
        if f"{name} low" in table:
            interval = " [" + shown.pop(f"{name} low") + ", " + shown.pop(f"{name} high") + "]"
            shown[name] += interval.where(table[f"{name} low"].notna(), "")
    return shown
