"""Tables as CSV. Whatever a cell says, it stays text."""

import pandas as pd

from stressbench.common.wording import NUMERIC, printable


def _spreadsheet_safe(value: object) -> object:
    if not isinstance(value, str):
        return value
    text = printable(value)
    return (
        f"'{text}"
        if text.lstrip().startswith(tuple("=+-@")) and not NUMERIC.fullmatch(text)
        else text
    )


def to_csv(table: pd.DataFrame, simulated: bool = False) -> str:
    """Return CSV in which no text can act as a formula. A column marks ``simulated`` data."""
    table = table.assign(simulated=True) if simulated else table
    safe = table.copy()
    for place, kind in enumerate(table.dtypes):
        if not pd.api.types.is_numeric_dtype(kind):
            column = table.iloc[:, place]
            texts = {
                text: _spreadsheet_safe(text) for text in column.unique() if isinstance(text, str)
            }
            safe.isetitem(place, column.replace({k: v for k, v in texts.items() if k != v}))
    return safe.rename(columns=_spreadsheet_safe).to_csv(index=False, lineterminator="\n")
