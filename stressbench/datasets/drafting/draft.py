"""From a folder's recordings and their labels to the rows of a manifest."""

import os
import re
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from stressbench.common.errors import StressbenchError, located, unknown
from stressbench.common.progress import log, track, without_repeats
from stressbench.common.wording import count, listed
from stressbench.datasets.drafting import markers, patterns
from stressbench.datasets.drafting.events import Event, Table, to_spans
from stressbench.datasets.drafting.patterns import Found
from stressbench.datasets.readers import edf
from stressbench.datasets.readers.channels import Hints
from stressbench.datasets.readers.devices import is_bids
from stressbench.datasets.readers.dispatch import main_file, read_file
from stressbench.datasets.readers.table import read_table
from stressbench.datasets.readers.text import identifier
from stressbench.datasets.schema import ALL_STATES, UNLABELLED, Segment
from stressbench.datasets.summary import Summary, from_entry, measure
from stressbench.datasets.untidy import Exclusions, Stated

IGNORE = "ignore"  # in place of a state: drop these events before the spans are made
_WHOLE = "whole recording"  # the condition of a file that has no labels


@dataclass(frozen=True)
class Layout:
    """Where a study keeps its recordings and labels, and how they are read."""

    pattern: str | None
    events: str | None
    column: str | None
    hints: Hints
    times: str | None
    zone: tzinfo | None


class States:
    """The state that the user gave each condition. A name with ``*`` stands for several."""

    def __init__(self, given: Mapping[str, str]) -> None:
        self.given = {}
        for condition, state in given.items():
            plain = re.sub(r"[\s-]+", "_", state.strip().lower())
            if plain not in (*ALL_STATES, IGNORE):
                raise unknown("state", state, [*ALL_STATES, IGNORE])
            self.given[identifier(condition)] = plain
        self.seen: dict[str, None] = {}

    @staticmethod
    def _fits(condition: str, name: str) -> bool:
        return fnmatchcase(condition, name.replace("[", "[[]").replace("?", "[?]"))

    def of(self, condition: str) -> str:
        """Return a condition's state. Its own name goes before a name with a star."""
        self.seen[condition] = None
        names = (name for name in (condition, *self.given) if name in self.given)
        return next((self.given[n] for n in names if self._fits(condition, n)), UNLABELLED)

    def check_all_met(self) -> None:
        """Refuse a state for a condition that no file has, which is likely a slip."""
        for name in self.given:
            if not any(self._fits(condition, name) for condition in self.seen):
                raise unknown("condition", name, [*filter(None, self.seen)][:60])


@dataclass
class Draft:
    """Reads the labels of one folder. ``left_out`` lists what was faulty."""

    folder: Path
    layout: Layout
    states: States
    out: Path
    left_out: Exclusions = field(default_factory=Exclusions)

    def __post_init__(self) -> None:
        self.files = [
            f for f in patterns.files_in(self.folder) if f.path.resolve() != self.out.resolve()
        ]
        self.event_files = []
        if self.layout.events is not None:
            self.event_files = patterns.matching(self.files, self.layout.events)
        self.doubt = ""  # a question for the user, without which no label can be trusted
        self.tables: dict[Path, Table] = {}
        self.served: dict[tuple[Path, str], tuple[str, list[Event]]] = {}

    def recordings(self) -> list[Found]:
        """Find the recordings, and say which files like them do not fit the pattern."""
        if self.layout.pattern is None:
            if found := patterns.bids_recordings(self.files):
                return found
            raise StressbenchError(
                "Say how the recordings are named, as in `pattern='{subject}/{condition}.csv'`. "
                + patterns.examples(self.files)
            )
        tables = {file.path for file in self.event_files}
        files = [f for f in self.files if f.path not in tables and f.name.lower() != "manifest.csv"]
        found = patterns.matching(files, self.layout.pattern)
        if "subject" not in found[0].fields:
            raise StressbenchError("The pattern needs {subject}, where a path names the person.")
        names, endings = {file.name for file in found}, {file.path.suffix.lower() for file in found}
        if others := [
            f.name for f in files if f.path.suffix.lower() in endings and f.name not in names
        ]:
            log.warning(
                "These files do not fit the pattern, and are left out: %s.", listed(others, 5)
            )
        # A WFDB record is several files, which a pattern may all match.
        return list({main_file(file.path): file for file in found}.values())

    def _table_of(self, recording: Found) -> Found | None:
        if self.layout.events is None:
            return patterns.bids_events(self.files, recording) if is_bids(recording.name) else None
        tables = [table for table in self.event_files if table.goes_with(recording)]
        if len(tables) != 1:
            many = f"Several tables of events fit it: {listed([t.name for t in tables], 3)}."
            raise StressbenchError(many if tables else "It has no table of events.")
        return tables[0]

    def _from_table(self, recording: Found, file: Found, summary: Summary) -> list[Event]:
        if file.path not in self.tables:
            self.tables[file.path] = Table.read(file.path, self.layout.column)
        table, subject = self.tables[file.path], recording.fields["subject"]
        if not (rows := table.rows_for(subject, recording.name)):
            raise StressbenchError(f"{file.name} has no row for it.")
        origin = self.layout.times or ("column" if is_bids(recording.name) else None)
        events = table.events(rows, summary, origin, self.layout.zone)
        first, its_events = self.served.setdefault((file.path, subject), (recording.name, events))
        is_shared = first != recording.name and events == its_events
        if is_shared and not (is_bids(recording.name) or rows[0].text("file")):
            self.doubt = (
                f"The times in {file.name} could be of {first} or of {recording.name}. Give it a "
                "column 'file', or give `pattern` and `events` a field such as {session}."
            )
        return events

    def _labels(self, recording: Found) -> tuple[list[Event] | None, Summary]:
        """Return a recording's events, or None if one condition fills it."""
        hints = self.layout.hints
        reading = read_file(recording.path, hints)
        summary = from_entry(measure(lambda: reading))
        if not summary.duration:
            raise StressbenchError("It holds no beats.")
        if hints.marker is not None:
            with located(recording.path):
                return markers.from_marker(reading, hints.marker), summary
        if table := self._table_of(recording):
            return self._from_table(recording, table, summary), summary
        if "condition" not in recording.fields and edf.is_edf(recording.path):
            notes = edf.read_annotations(recording.path)
            events = [Event(at, length and at + length, text) for at, length, text in notes]
            return events or None, summary
        return None, summary

    def _segments(self, recording: Found, events: list[Event], duration: float) -> list[Segment]:
        events = [replace(event, label=identifier(event.label)) for event in events]
        events = [event for event in events if self.states.of(event.label) != IGNORE]
        spans = to_spans(events, duration)
        for label, number in Counter(event.label for event in events).items():
            if label and all(span.label != label for span in spans):
                what = f"{recording.name}: {count(number, 'event')} '{label}'"
                self.left_out.add(what, "a moment within another event, or at the end")
        stated = [Stated(s.start, s.stop or 0, s.label, self.states.of(s.label)) for s in spans]
        if not (segments := self.left_out.fit(recording.name, stated, duration)):
            raise StressbenchError("None of its time has a label.")
        return list(segments)

    def _rows_of(self, recording: Found) -> list[dict[str, Any]]:
        events, summary = self._labels(recording)
        path = Path(
            os.path.relpath(recording.path.absolute(), self.out.absolute().parent)
        ).as_posix()
        row: dict[str, Any] = {
            "subject": recording.fields["subject"],
            "file": f"./{path}" if path[0] in "=+-@# " else path,  # or it may pass for a formula
        }
        hints = self.layout.hints
        more = {"rate": hints.rate, "channel": hints.channel, "unit": hints.unit}
        more |= {"origin": summary.origin, "clock": summary.clock}
        if events is None:
            condition = identifier(recording.fields.get("condition", _WHOLE))
            row |= {"condition": condition, "state": self.states.of(condition)}
            whole = row | {"start": None, "stop": None, "seconds": summary.duration} | more
            return [] if row["state"] == IGNORE else [whole]
        rows = []
        for segment in self._segments(recording, events, summary.duration):
            start, stop = round(segment.start, 3), round(segment.stop, 3)
            labels = {"condition": segment.condition, "state": segment.state}
            if start < stop:
                rows.append(
                    row | labels | {"start": start, "stop": stop, "seconds": stop - start} | more
                )
        return rows

    def rows(self) -> pd.DataFrame:
        """Return the manifest's rows, with the ``seconds`` of each."""
        rows, recordings = [], self.recordings()
        with without_repeats():
            for recording in track(recordings, "Reading", len(recordings)):
                with self.left_out.if_faulty(recording.name):
                    rows += self._rows_of(recording)
        if self.doubt:
            raise StressbenchError(self.doubt)
        if not rows:
            name, reason = next(iter(self.left_out), ("", "Every condition is ignored"))
            raise StressbenchError(
                f"No recording could be used. {reason if name in reason else f'{name}: {reason}'}."
            )
        self.states.check_all_met()
        if unused := [
            f"'{h}'" for h in dict.fromkeys(h for t in self.tables.values() for h in t.unused)
        ]:
            log.info("These columns of the events are not used: %s.", listed(unused, 10))
        return self._tidy(pd.DataFrame(rows))

    def _tidy(self, table: pd.DataFrame) -> pd.DataFrame:
        """Put each person's files in the order of time, and keep the columns that say something."""
        person = pd.factorize(table["subject"].map(identifier))[0]
        clock = table.pop("clock")
        table = table.assign(person=person, clock=clock if clock.notna().all() else "")
        table = table.sort_values(["person", "clock"], kind="stable", ignore_index=True)
        if table.pop("origin").any() and table["start"].notna().any():
            table["times"] = "start"  # the files' own clocks start elsewhere
        table = table.drop(columns=["person", "clock"]).dropna(axis=1, how="all")
        return table.assign(**self._participants(table["subject"]))

    def _participants(self, subjects: pd.Series) -> dict[str, pd.Series]:
        """Read sex and age from a BIDS folder's ``participants.tsv``."""
        with suppress(StressbenchError, OSError):
            rows = read_table(self.folder / "participants.tsv", ["participant_id"])
            people = {row.text("participant_id").removeprefix("sub-"): row for row in rows}

            def cell(column: str, subject: str) -> str:
                row = people.get(subject.removeprefix("sub-"))
                return row.text(column) if row else ""

            columns = [c for c in ("sex", "age") if rows and c in rows[0].headers]
            return {column: subjects.map(partial(cell, column)) for column in columns}
        return {}
