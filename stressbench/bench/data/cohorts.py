"""Opening a dataset, and reading whatever of it is new."""

from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

from stressbench.common import cache
from stressbench.common.checking import expect
from stressbench.common.errors import StressbenchError
from stressbench.common.hashing import digest
from stressbench.common.progress import log
from stressbench.datasets import pins, summary
from stressbench.datasets.registry import BUILT_IN, DatasetSpec, load_dataset, spec_of
from stressbench.datasets.schema import Dataset, Recording
from stressbench.execution.workers import Workers

DatasetLike = str | Path | Dataset


@dataclass(frozen=True, eq=False)
class Cohort:
    """An opened dataset with the summaries of its recordings. ``spec`` can open it again."""

    dataset: Dataset
    spec: DatasetSpec | None
    summaries: dict[Recording, summary.Summary]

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


def open_cohort(source: DatasetLike, workers: Workers, announce: bool = True) -> Cohort:
    """Open a dataset, read any recording that is new, and say what was assumed or left out."""
    expect("dataset", source, DatasetLike)
    if isinstance(source, Dataset):
        spec = spec_of(source)
    else:
        spec, source = DatasetSpec.parse(source).absolute(), load_dataset(source)
    if wrong := [r.origin for r in source if r.dataset != source.name]:
        raise StressbenchError(f"{wrong[0]}: its 'dataset' must be '{source.name}'.")
    keys = [summary.summary_key(r.load, r.files) for r in source]
    entries = {
        index: cache.load("summaries", key) if key else None for index, key in enumerate(keys)
    }
    new = [index for index, entry in entries.items() if entry is None]
    tasks = [partial(summary.remember, source.recordings[index].load, keys[index]) for index in new]
    for position, entry in workers.map(tasks, f"Reading {source.name}"):
        entries[new[position]] = entry
    summaries = {r: summary.from_entry(entries[index] or {}) for index, r in enumerate(source)}
    summary.check_recordings(summaries)
    for note in dict.fromkeys(note for s in summaries.values() for note in s.notes):
        log.warning("%s: %s.", source.name, note)
    if announce and spec and spec.name in BUILT_IN and not spec.options:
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
    return Cohort(source, spec, summaries)
