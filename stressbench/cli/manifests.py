"""The command that drafts a manifest, and the look at one recording that leads to it."""

import shlex
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from stressbench.cli import options as o
from stressbench.cli.output import say, show
from stressbench.common.errors import StressbenchError, unknown
from stressbench.common.wording import count, listed

if TYPE_CHECKING:
    import pandas as pd

_MOST_CONDITIONS = 12  # as columns of the table of minutes
_WINDOW_MINUTES = 0.5 - 1e-9


def _states(pairs: list[str]) -> dict[Any, str]:
    found: dict[Any, str] = {}
    for pair in pairs:
        condition, is_pair, state = pair.rpartition("=")
        if not is_pair or found.setdefault(condition.strip().lower(), state) != state:
            raise StressbenchError(
                f"--state {pair}: give each condition one state, as in --state stroop=stress."
            )
    return found


def _show_minutes(table: "pd.DataFrame") -> None:
    """Print people by conditions, the labelled ones first."""
    conditions = table.drop_duplicates("condition").set_index("condition")["state"]
    conditions = conditions.sort_values(key=lambda state: state == "unlabelled", kind="stable")
    minutes = table.pivot_table("minutes", "subject", "condition", "sum", sort=False)
    shown = conditions[:_MOST_CONDITIONS]
    cells = minutes[shown.index].map(lambda value: f"{value:.1f}", na_action="ignore").fillna("-")
    cells.columns = [f"{name} ({state})" for name, state in shown.items()]
    show(cells.rename_axis("Subject").reset_index(), "Minutes of each condition, with its state")
    if len(conditions) > len(shown):
        say(f"Not shown: {listed(list(conditions.index[len(shown) :]), 20)}.")


def manifest(
    folder: Annotated[Path, Argument(help="The study's folder.")],
    out: Annotated[Path, Option(metavar="FILE", help="The CSV file to write.")],
    pattern: Annotated[
        str | None,
        Option(
            metavar="TEXT",
            help="The recordings, as in '{subject}/{condition}.csv'. BIDS needs none.",
        ),
    ] = None,
    events: Annotated[
        str | None,
        Option(metavar="TEXT", help="Their tables of events, as in '{subject}/events.csv'."),
    ] = None,
    marker: Annotated[
        str | None, Option(metavar="CHANNEL", help="The column or channel that holds the labels.")
    ] = None,
    state: Annotated[
        list[str] | None,
        Option(metavar="CONDITION=STATE", help="Such as stroop=stress. Can be repeated."),
    ] = None,
    rate: o.Rate = None,
    channel: o.Channel = None,
    unit: o.Unit = None,
    column: Annotated[
        str | None,
        Option(metavar="NAME", help="The column of the events that names the conditions."),
    ] = None,
    times: Annotated[
        str | None, Option(help="What the events' times count from: start, column or clock.")
    ] = None,
    timezone: Annotated[str | None, Option(metavar="ZONE", help="Of the events' times.")] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace FILE if it exists.")] = False,
) -> None:
    """Draft a manifest from a study's folder.

    Conditions come from --events or --marker, else from --pattern, else from each file's own
    annotations. A condition without a --state is unlabelled.
    """
    from stressbench.api.manifests import manifest as write

    reading: dict[str, Any] = {"rate": rate, "channel": channel, "unit": unit}
    labels: dict[str, Any] = {"events": events, "marker": marker, "states": _states(state or [])}
    labels |= {"column": column, "times": times, "timezone": timezone}
    table = write(folder, out, pattern=pattern, overwrite=overwrite, **reading, **labels)
    people = count(table["subject"].nunique(), "subject")
    say(f"Wrote {out}: {count(len(table), 'span')} of {people}.\n")
    _show_minutes(table)
    labelled = table[table["state"] != "unlabelled"]
    if short := int((labelled["minutes"] < _WINDOW_MINUTES).sum()):
        say(f"Too short for the usual window of 30 s: {count(short, 'labelled span')}.")
    path = shlex.quote(str(out))
    if labelled["state"].eq("stress").nunique() == 2:
        say(f"\nNext: stressbench inspect {path} --plot first.png")
        say(f"Then: stressbench run --dataset {path} --protocol loso --model logistic")
    else:
        say(
            "\nA ranking needs stress, and a calm state such as rest. Next: fill in the column "
            "'state', or run this again with --overwrite and a --state CONDITION=STATE for each."
        )


def inspect_recording(
    path: Path, options: dict[str, str], plot: Path | None, at: float | None
) -> None:
    """List one file's channels and markers, and say how to make a dataset of such files."""
    import pandas as pd

    from stressbench.datasets.drafting import markers
    from stressbench.datasets.readers import edf
    from stressbench.datasets.readers.channels import Hints
    from stressbench.datasets.readers.devices import is_bids
    from stressbench.datasets.readers.dispatch import read_file
    from stressbench.datasets.readers.text import parse_number
    from stressbench.datasets.schema import Recording, extent

    for key in options.keys() - {"rate", "channel", "unit"}:
        raise unknown("option of a recording", key, ("rate", "channel", "unit"))
    rate = parse_number(options["rate"], ".") if "rate" in options else None
    try:
        reading = read_file(path, Hints(rate, options.get("channel"), options.get("unit")))
    except StressbenchError as error:
        raise StressbenchError(
            f"{error}\nHere a rate, channel or unit follows the path, as in FILE,rate=250. If "
            "this is a manifest, it needs the columns 'subject' and 'file'. 'stressbench manifest' "
            "drafts one."
        ) from None
    size = extent(reading.duration, *reading.gaps())
    say(f"{path} is one recording. Read: {reading.reading}; {size}.\n")
    found = {source: markers.describe(reading, source) for source in reading.sources}
    rows = [
        (number, s.name, f"{s.rate:g} Hz" if s.rate else "", s.unit or "", values)
        for number, (s, values) in enumerate(found.items())
    ]
    if rows:
        show(
            pd.DataFrame(
                rows, columns=["Channel", "Name", "Rate", "Unit", "Values, if it may be a marker"]
            )
        )
    notes = Counter(text for *_, text in edf.read_annotations(path)) if edf.is_edf(path) else {}
    if notes:
        say(f"Annotations: {listed([f'{text} ({number})' for text, number in notes.items()], 30)}.")
    marker = next((source.name for source, values in found.items() if "," in values), None)
    pattern = f"{{subject}}{'' if notes or marker else '_{condition}'}{path.suffix}"
    command = [
        "stressbench",
        "manifest",
        str(path.parent),
        "--pattern",
        pattern,
        "--out",
        "manifest.csv",
    ]
    command += ["--marker", marker] if marker and not notes else []
    command += [word for key, value in options.items() for word in (f"--{key}", value)]
    if is_bids(path.name):
        root = next((p.parent for p in path.parents if p.name.startswith("sub-")), path.parent)
        command = ["stressbench", "manifest", str(root), "--out", "manifest.csv"]
    say("\nA dataset needs a manifest. To draft one, fit any pattern to your files' names:")
    say(f"  {shlex.join(command)}")
    if plot:
        from stressbench.common import plotting
        from stressbench.reports.diagnostics import inspection

        recording = Recording(path.parent.name, "unknown", path.name, (), lambda: reading)
        say(f"Drew it in {plotting.save(inspection.draw(recording, at), plot, False)}")
