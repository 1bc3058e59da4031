"""Finding each recording's events: in a marker, in a table, or in its own annotations."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo
from pathlib import Path

from stressbench.common.errors import StressbenchError, located
from stressbench.common.progress import log
from stressbench.common.wording import listed
from stressbench.datasets.drafting import markers, patterns, tables
from stressbench.datasets.drafting.events import Event
from stressbench.datasets.drafting.patterns import Found
from stressbench.datasets.readers import edf
from stressbench.datasets.readers.channels import Hints, Reading
from stressbench.datasets.readers.devices import is_bids
from stressbench.datasets.summary import Summary
from stressbench.datasets.untidy import Exclusions


@dataclass(frozen=True)
class Layout:
    """Where a study keeps its recordings and labels, and how they are read."""

    pattern: str | None
    events: str | None
    column: str | None
    hints: Hints
    times: str | None
    zone: tzinfo | None


class Labels:
    """The labels of a folder's ``recordings``. ``event_files`` are those that the user named."""

    def __init__(
        self,
        layout: Layout,
        files: list[Found],
        recordings: Sequence[Found],
        event_files: Sequence[Found],
    ) -> None:
        self.layout, self.recordings, self.event_files = layout, recordings, event_files
        self._files = files
        self._bids = {r.name: patterns.bids_events(files, r) for r in recordings if is_bids(r.name)}
        self._tables: dict[Path, tables.Table] = {}
        self._served: dict[tuple[Path, str], tuple[str, list[Event]]] = {}
        self._presses: dict[str, int] = {}
        self.doubt = ""  # a question for the user, without which no label can be trusted

    def of(self, recording: Found, reading: Reading, summary: Summary) -> list[Event] | None:
        """Return a recording's events, or None if one condition fills it."""
        if (marker := self.layout.hints.marker) is not None:
            with located(recording.path):
                events = markers.from_marker(reading, marker)
            if numbered := markers.numbered_presses(events):
                self._presses[recording.name] = len(numbered)
            return numbered or events
        if table := self._table_of(recording):
            return self._from_table(recording, table, summary)
        if "condition" not in recording.fields and edf.is_edf(recording.path):
            notes = edf.read_annotations(recording.path)
            return [Event(at, length and at + length, text) for at, length, text in notes] or None
        return None

    def _table_of(self, recording: Found) -> Found | None:
        if self.layout.events is not None:
            found = [table for table in self.event_files if table.goes_with(recording)]
            if len(found) > 1:
                raise StressbenchError(
                    f"Several tables of events fit it: {listed([t.name for t in found], 3)}."
                )
            if not found:
                raise StressbenchError("It has no table of events.")
            return found[0]
        task = recording.fields.get("condition")
        others = (r for r in self.recordings if r.fields.get("condition") == task)
        if not self._bids.get(recording.name) and any(self._bids.get(r.name) for r in others):
            raise StressbenchError("It has no events.tsv, though other runs of its task have one.")
        is_bare = recording.name in self._bids and not self._bids[recording.name]
        if is_bare and (near := patterns.bids_near_miss(self._files, recording)):
            raise StressbenchError(f"{near.name} may hold its events, but the two names differ.")
        return self._bids.get(recording.name)

    def _from_table(self, recording: Found, file: Found, summary: Summary) -> list[Event]:
        if file.path not in self._tables:
            self._tables[file.path] = tables.Table.read(file, self.layout.column, self.recordings)
        table = self._tables[file.path]
        origin = self.layout.times or ("column" if is_bids(recording.name) else None)
        events = table.events(table.rows_for(recording), summary, origin, self.layout.zone)
        if is_bids(recording.name):  # there, a table may serve several recordings
            return events
        key = file.path, recording.fields["subject"]
        first, its_events = self._served.setdefault(key, (recording.name, events))
        if (
            first != recording.name
            and events == its_events
            and not table.owners.keys() - {"subject"}
        ):
            self.doubt = (
                f"The times in {file.name} could be of {first} or of {recording.name}. Give it a "
                "column 'file', or one named like a field of the pattern, such as 'session'."
            )
        if "subject" not in file.fields and not table.owners and tables.starts_again(events):
            self.doubt = f"{file.name} seems to be of several people. Call their column 'subject'."
        return events

    def report(self, left_out: Exclusions) -> None:
        """List the labels that found no recording, and warn of what looks wrong."""
        for file in self.event_files:
            if not any(file.goes_with(recording) for recording in self.recordings):
                left_out.add(file.name, "it has no recording")
        for table in self._tables.values():
            for who in table.strangers(self.recordings):
                left_out.add(f"'{who}' in {table.path.name}", "they have no recording")
        unused = dict.fromkeys(f"'{name}'" for t in self._tables.values() for name in t.unused)
        if unused:
            log.warning("These columns of the events are not used: %s.", listed(list(unused), 10))
        if len(counts := set(self._presses.values())) > 1:
            usual = max(counts, key=lambda n: (list(self._presses.values()).count(n), n))
            odd = [f"{name} has {n}" for name, n in self._presses.items() if n != usual]
            log.warning(
                "Most recordings have %d presses of the button, but %s. Their labels may be "
                "shifted: check those rows.",
                *(usual, listed(odd, 10)),
            )
