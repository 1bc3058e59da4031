"""``stressbench.manifest``: from a study's folder to a table that describes it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Literal

import pandas as pd

from stressbench.common.checking import checked
from stressbench.common.errors import StressbenchError
from stressbench.common.files import atomic_file
from stressbench.common.progress import log
from stressbench.common.safe_csv import to_csv
from stressbench.common.wording import listed
from stressbench.datasets.drafting.draft import Draft
from stressbench.datasets.drafting.labels import Layout
from stressbench.datasets.drafting.states import States
from stressbench.datasets.readers.channels import Hints
from stressbench.datasets.readers.text import parse_zone
from stressbench.datasets.schema import UNLABELLED

_MOST_LISTED = 30


def _report(draft: Draft, table: pd.DataFrame) -> None:
    faults = [f"\n- {what}: {why}." for what, why in draft.left_out]
    if faults:
        more = f"\n- and {len(faults) - _MOST_LISTED:,} more." if faults[_MOST_LISTED:] else ""
        log.warning("Left out:%s%s", "".join(faults[:_MOST_LISTED]), more)
    unlabelled = table.loc[table["state"] == UNLABELLED, "condition"].unique()
    if names := [f"'{name}'" for name in unlabelled if draft.states.given.get(name) != UNLABELLED]:
        log.warning("No state is given for %s, so that time is unlabelled.", listed(names, 30))


@checked
def manifest(
    folder: str | Path,
    out: str | Path,
    *,
    pattern: str | None = None,
    events: str | None = None,
    marker: str | None = None,
    states: Mapping[str | int, str] | None = None,
    rate: float | None = None,
    channel: str | int | None = None,
    unit: str | None = None,
    column: str | None = None,
    times: Literal["start", "column", "clock"] | None = None,
    timezone: str | None = None,
    overwrite: bool = False,
) -> pd.DataFrame:
    """Draft a manifest from a study's folder, to read and edit (docs/guides/cohort.md).

    Conditions come from ``events`` or ``marker``, else from ``pattern``, else from each file's own
    annotations. A faulty file or span is left out, with a warning.

    Parameters
    ----------
    folder : str or Path
        The study's folder.
    out : str or Path
        The CSV file to write.
    pattern : str, optional
        How the recordings are named, such as ``"{subject}/{condition}.csv"``. BIDS needs none.
    events : str, optional
        How their tables of events are named, such as ``"{subject}/events.csv"``.
    marker : str, optional
        The column or channel of each recording that holds its labels.
    states : dict, optional
        The state of each condition, such as ``{"stroop": "stress"}``. Any other is unlabelled.
    rate, channel, unit
        As for ``read_signals``.
    column : str, optional
        The column of the events that names the conditions, where that is not clear.
    times, timezone : str, optional
        What the events' times count from, and their zone, as in a manifest's options.
    overwrite : bool
        Replace ``out`` if it exists.

    Returns
    -------
    pandas.DataFrame
        The rows that were written, and the ``minutes`` of each. ``attrs["left_out"]`` lists each
        file or span that was left out, with the reason.

    Raises
    ------
    StressbenchError
        If an argument is wrong, ``out`` exists, or no recording can be used.

    Examples
    --------
    >>> import pathlib, stressbench
    >>> pathlib.Path("lab").mkdir()
    >>> for name in ("s1_sitting", "s1_stroop"):
    ...     _ = pathlib.Path(f"lab/{name}.csv").write_text("rr_ms\\n800\\n820\\n790\\n810\\n")
    >>> states = {"sitting": "rest", "stroop": "stress"}
    >>> pattern = "{subject}_{condition}.csv"
    >>> stressbench.manifest("lab", "lab.csv", pattern=pattern, states=states)["state"].tolist()
    ['rest', 'stress']
    """
    folder, out = Path(folder).expanduser(), Path(out).expanduser()
    if not folder.is_dir():
        raise StressbenchError(f"{folder}: no such folder. Name the one that holds the study.")
    if out.suffix.lower() != ".csv" or out.is_dir():
        raise StressbenchError(f"{out}: `out` must name a .csv file, such as manifest.csv.")
    if out.exists() and not overwrite:
        raise StressbenchError(
            f"{out} exists, and is left as it is. Add `overwrite=True` to replace it."
        )
    if events is not None and marker is not None:
        raise StressbenchError("Give `events` or `marker`, and not both.")
    hints = Hints(rate, None if channel is None else str(channel), unit, marker=marker)
    layout = Layout(
        pattern, events, column, hints, times, parse_zone(timezone) if timezone else None
    )
    draft = Draft(folder, layout, States({str(k): v for k, v in (states or {}).items()}), out)
    table = draft.rows()
    minutes = table.pop("seconds") / 60
    with atomic_file(out) as file:
        file.write_text(to_csv(table), encoding="utf-8")
    _report(draft, table)
    table = table.assign(minutes=minutes)
    table.attrs["left_out"] = list(draft.left_out)
    return table
