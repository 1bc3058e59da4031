"""Opening a dataset, and reading whatever of it is new."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from stressbench.common import cache
from stressbench.common.checking import expect
from stressbench.common.errors import StressbenchError
from stressbench.common.hashing import digest
from stressbench.common.progress import log
from stressbench.datasets import pins, summary
from stressbench.datasets.registry import BUILT_IN, DatasetSpec, load_dataset, spec_of
from stressbench.datasets.schema import Dataset, Recording
from stressbench.datasets.summary import SPAN_SLACK, Summary
from stressbench.datasets.untidy import Exclusions, Stated
from stressbench.execution.workers import Workers

DatasetLike = str | Path | Dataset


@dataclass(frozen=True, eq=False)
class Cohort:
    """An opened dataset with the summaries of its recordings. ``spec`` can open it again.

    Unless it ``is_announced``, what a board leaves out of it is said in one short line.
    """

    dataset: Dataset
    spec: DatasetSpec | None
    summaries: dict[Recording, Summary]
    is_announced: bool = True

    @property
    def name(self) -> str:
        """The dataset's name."""
        return self.dataset.name

    @cached_property
    def options(self) -> dict[str, str]:
        """What sets it apart, on a board, from other data of the same name.

        Those are the options that opened it. Data that was put together in Python, or that lacks
        some of the official recordings, also has a digest of its content.
        """
        if self.spec and (self.spec.options or not pins.lacks_recordings(self.dataset)):
            return self.spec.options
        content = sorted(
            (r.subject, r.id, pins.pin(r, found), [s.stressor or "" for s in r.segments])
            for r, found in self.summaries.items()
        )
        return {"data": digest(content)[:8]}

    @property
    def rate(self) -> float | None:
        """The lowest ECG rate in Hz, or None if any recording holds beats only."""
        return min(s.rate or 0 for s in self.summaries.values()) or None

    @property
    def has_respiration(self) -> bool:
        """Whether every recording has respiration."""
        return all(s.has_respiration for s in self.summaries.values())


def _read(recording: Recording, key: str | None, go_on: bool) -> cache.Arrays | str:
    """Return a recording's cache entry or, with ``go_on``, why it cannot be read."""
    try:
        return summary.remember(recording.load, key)
    except StressbenchError as error:
        if not go_on:
            raise
        return str(error)


def _summaries(dataset: Dataset, workers: Workers, go_on: bool) -> dict[Recording, Summary | str]:
    keys = {r: summary.summary_key(r.load, r.files) for r in dataset}
    entries: dict[Recording, Any] = {
        r: key and cache.load("summaries", key) for r, key in keys.items()
    }
    new = [recording for recording, entry in entries.items() if not entry]
    tasks = [partial(_read, recording, keys[recording], go_on) for recording in new]
    for position, entry in workers.map(tasks, f"Reading {dataset.name}"):
        entries[new[position]] = entry
    return {r: e if isinstance(e, str) else summary.from_entry(e) for r, e in entries.items()}


def _without_faults(
    dataset: Dataset, found: dict[Recording, Summary | str]
) -> tuple[Dataset, dict[Recording, Summary]]:
    """Leave out the recordings that are unreadable or doubled, and clip spans to their signals."""
    exclusions, kept = Exclusions(), {}
    for recording, read in found.items():
        name = (
            recording.id
            if recording.subject in recording.id
            else f"{recording.subject}/{recording.id}"
        )
        if isinstance(read, str):
            exclusions.add(name, read.removesuffix("."))
        elif read.rate and any(s.stop > read.duration + SPAN_SLACK for s in recording.segments):
            spans = [
                Stated(s.start, s.stop, s.condition, s.state, s.stressor)
                for s in recording.segments
            ]
            kept[replace(recording, segments=exclusions.fit(name, spans, read.duration))] = read
        else:
            kept[recording] = read
    for recording, fault in list(summary.faults(kept)):
        exclusions.add(recording.id, fault.removesuffix(" Remove one."))
        del kept[recording]
    if not kept:
        raise StressbenchError(
            f"No recording of '{dataset.name}' can be used. {next(iter(exclusions))[1]}."
        )
    if new := tuple(exclusions):
        dataset = replace(dataset, recordings=tuple(kept), exclusions=(*new, *dataset.exclusions))
    return dataset, kept


def open_cohort(source: DatasetLike, workers: Workers, announce: bool = True) -> Cohort:
    """Open a dataset, read any recording that is new, and say what was assumed or left out."""
    expect("dataset", source, DatasetLike)
    if isinstance(source, Dataset):
        spec = spec_of(source)
    else:
        spec, source = DatasetSpec.parse(source).absolute(), load_dataset(source)
    if wrong := [r.origin for r in source if r.dataset != source.name]:
        raise StressbenchError(f"{wrong[0]}: its 'dataset' must be '{source.name}'.")
    is_ours = bool(spec and spec.name in BUILT_IN)
    found = _summaries(source, workers, go_on=is_ours)
    summaries = {r: read for r, read in found.items() if isinstance(read, Summary)}
    if is_ours:  # the user cannot mend someone else's cohort
        source, summaries = _without_faults(source, found)
    summary.check_recordings(summaries)
    for note in dict.fromkeys(note for s in summaries.values() for note in s.notes):
        log.warning("%s: %s.", source.name, note)
    if announce and spec and is_ours and not spec.options:
        try:
            pins.check(source, summaries)
        except StressbenchError as error:
            log.warning("%s Until then, its scores cannot be compared or submitted.", error)
    if source.exclusions and announce:
        listed = ", ".join(what for what, _ in source.exclusions[:6])
        more = f" and {len(source.exclusions) - 6} more" if len(source.exclusions) > 6 else ""
        log.info(
            "%s leaves out %s%s ('stressbench inspect' gives the reasons).",
            source.name,
            listed,
            more,
        )
    return Cohort(source, spec, summaries, announce)
