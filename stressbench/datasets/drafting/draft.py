"""From a folder's recordings and their labels to the rows of a manifest."""

import os
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from stressbench.common.errors import StressbenchError
from stressbench.common.progress import log, track, without_repeats
from stressbench.common.wording import count, listed
from stressbench.datasets.drafting import patterns
from stressbench.datasets.drafting.events import Event, paired, to_spans
from stressbench.datasets.drafting.labels import Labels, Layout
from stressbench.datasets.drafting.patterns import Found
from stressbench.datasets.drafting.states import IGNORE, States
from stressbench.datasets.readers.dispatch import main_file, read_file
from stressbench.datasets.readers.table import read_table
from stressbench.datasets.readers.text import identifier
from stressbench.datasets.schema import Segment
from stressbench.datasets.summary import from_entry, measure
from stressbench.datasets.untidy import Exclusions, Stated

_WHOLE = "whole recording"  # the condition of a file that has no labels


def _find_recordings(files: list[Found], pattern: str | None) -> list[Found]:
    """Find the recordings, and say which files like them do not fit the pattern."""
    if pattern is None:
        if found := patterns.bids_recordings(files):
            return found
        raise StressbenchError(
            "Say how the recordings are named, with a `pattern` such as "
            f"'{{subject}}/{{condition}}.csv'. {patterns.examples(files)}"
        )
    found = patterns.matching(files, pattern)
    fields = list(found[0].fields)
    if "subject" not in fields:
        raise StressbenchError("The pattern needs {subject}, where a path names the person.")
    names, endings = {file.name for file in found}, {file.path.suffix.lower() for file in found}
    if others := [
        f.name for f in files if f.path.suffix.lower() in endings and f.name not in names
    ]:
        log.warning("These files do not fit the pattern, and are left out: %s.", listed(others, 5))
    for field in (field for field in fields[: fields.index("subject")] if field != "condition"):
        pairs = {(identifier(file.fields["subject"]), file.fields[field]) for file in found}
        if len(pairs) > len(dict(pairs)):
            log.warning(
                "One id under several values of {%s} is taken as one person. If they are "
                "different people, give them different ids in the column 'subject'.",
                field,
            )
    # A WFDB record is several files, which a pattern may all match.
    return list({main_file(file.path): file for file in found}.values())


def _participants(folder: Path, subjects: pd.Series) -> dict[str, pd.Series]:
    """Read sex and age from a BIDS folder's ``participants.tsv``."""
    found = {}
    with suppress(StressbenchError, OSError):
        rows = read_table(folder / "participants.tsv", ["participant_id"])
        for column in (c for c in ("sex", "age") if any(row.text(c) for row in rows)):
            cells = {r.text("participant_id").removeprefix("sub-"): r.text(column) for r in rows}
            found[column] = subjects.str.removeprefix("sub-").map(cells)
    return found


def _in_order(table: pd.DataFrame) -> pd.DataFrame:
    """Put each person's files in the order of time, and keep the columns that say something."""
    person = pd.factorize(table["subject"].map(identifier))[0]
    clock = table.pop("clock")
    table = table.assign(person=person, clock=clock if clock.notna().all() else "")
    table = table.sort_values(["person", "clock"], kind="stable", ignore_index=True)
    if table.pop("origin").any() and table["start"].notna().any():
        table["times"] = "start"  # the files' own clocks start elsewhere
    return table.drop(columns=["person", "clock"]).dropna(axis=1, how="all")


class Draft:
    """The manifest ``out`` of one folder. ``left_out`` lists what was faulty."""

    def __init__(self, folder: Path, layout: Layout, states: States, out: Path) -> None:
        self.folder, self.hints, self.states, self.out = folder, layout.hints, states, out
        self.left_out = Exclusions()
        files = patterns.files_in(folder)
        event_files = [] if layout.events is None else patterns.matching(files, layout.events)
        tables = {path.resolve() for path in (out, folder / "manifest.csv")}
        tables |= {file.path.resolve() for file in event_files}
        files = [file for file in files if file.path.resolve() not in tables]
        self.recordings = _find_recordings(files, layout.pattern)
        self.labels = Labels(layout, files, self.recordings, event_files)

    def rows(self) -> pd.DataFrame:
        """Return the manifest's rows, with the ``seconds`` of each."""
        rows = []
        with without_repeats():
            for recording in track(self.recordings, "Reading", len(self.recordings)):
                with self.left_out.if_faulty(recording.name):
                    rows += self._rows_of(recording)
        if self.labels.doubt:
            raise StressbenchError(self.labels.doubt)
        if not rows:
            name, reason = [("", "Every condition is ignored"), *self.left_out][-1]
            reason = reason if name in reason else f"{name}: {reason}"
            raise StressbenchError(f"No recording could be used. {reason}.")
        self.states.check_all_met()
        self.labels.report(self.left_out)
        table = _in_order(pd.DataFrame(rows))
        return table.assign(**_participants(self.folder, table["subject"]))

    def _rows_of(self, recording: Found) -> list[dict[str, Any]]:
        reading = read_file(recording.path, self.hints)
        summary = from_entry(measure(lambda: reading))
        if not summary.duration:
            raise StressbenchError("It holds no beats.")
        spans: list[tuple[str, float | None, float | None]]
        if (events := self.labels.of(recording, reading, summary)) is None:
            spans = [(identifier(recording.fields.get("condition", _WHOLE)), None, None)]
        else:
            segments = self._segments(recording.name, events, summary.duration)
            spans = [(s.condition, round(s.start, 3), round(s.stop, 3)) for s in segments]
        file = Path(os.path.relpath(recording.path, self.out.parent)).as_posix()
        return [
            {
                "subject": recording.fields["subject"],
                "file": f"./{file}" if file[0] in "=+-@# " else file,  # or it looks like a formula
                "condition": condition,
                "state": self.states.of(condition),
                "start": start,
                "stop": stop,
                "rate": self.hints.rate,
                "channel": self.hints.channel,
                "unit": self.hints.unit,
                "seconds": summary.duration if stop is None else stop - (start or 0),
                "origin": summary.origin,
                "clock": summary.clock,
            }
            for condition, start, stop in spans
            if self.states.of(condition) != IGNORE and (stop is None or start != stop)
        ]

    def _segments(self, name: str, events: list[Event], duration: float) -> tuple[Segment, ...]:
        events = paired([replace(event, label=identifier(event.label)) for event in events])
        events = [event for event in events if self.states.of(event.label) != IGNORE]
        spans = to_spans(events, duration, self.states.has_state)
        for label, number in Counter(event.label for event in events).items():
            if label and all(span.label != label for span in spans):
                what = f"{name}: {count(number, 'event')} '{label}'"
                self.left_out.add(
                    what, "it lies within another event, around others, or at the end"
                )
        if not all(event.is_moment for event in events):
            for event in (e for e in events if e.is_moment and self.states.has_state(e.label)):
                log.warning(
                    "%s: '%s' has no end, though other events have one. It runs to the next event, "
                    "unless you give that one the state 'ignore'.",
                    *(name, event.label),
                )
        stated = [
            Stated(span.start, span.end, span.label, self.states.of(span.label)) for span in spans
        ]
        if not (segments := self.left_out.fit(name, stated, duration)):
            raise StressbenchError("None of its time has a label.")
        return segments
