"""Cached facts about a recording's signals, and the checks that need them."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from stressbench.common import cache
from stressbench.common.errors import StressbenchError
from stressbench.common.hashing import code_version, digest, is_ours, stable_digest
from stressbench.datasets.readers.dispatch import files_of, read_signals
from stressbench.datasets.schema import Beats, Recording, Signals

SPAN_SLACK = 0.5  # seconds by which a rounded label may pass the last sample


@dataclass(frozen=True)
class Summary:
    """``content`` digests all signals to the last bit, and ``signals`` alike on every machine.

    ``heart`` digests the ECG or beats alone, unless they are blank. ``beats`` are the given ones.
    """

    duration: float
    rate: float | None
    has_respiration: bool
    clock: str | None
    content: str
    signals: str
    heart: str | None
    notes: list[str]
    reading: str
    origin: float
    gaps: tuple[int, float]
    beats: Beats | None = field(default=None, compare=False)


def summary_key(load: Callable[[], Signals], files: Iterable[Path]) -> str | None:
    """Return the cache key for what ``load`` reads; None for users' code, which is unknown."""
    if not (isinstance(load, partial) and is_ours(load.func)):
        return None
    if load.func is read_signals:
        files = files_of(Path(load.args[0] if load.args else load.keywords["path"]))
    try:
        return digest(load, list(files), code_version("datasets", "numpy", "pandas", "wfdb"))
    except TypeError:
        return None


def measure(load: Callable[[], Signals]) -> cache.Arrays:
    """Read signals and return their summary as a cache entry."""
    signals = load()
    ecg, beats = signals.ecg, signals.beats
    heart = ecg.samples if ecg else np.diff(beats.times if beats else [])
    varies = len(heart) > 20 and np.fmax.reduce(heart) - np.fmin.reduce(heart) > 1e-9
    heart_digest = digest(heart)
    rest = (ecg.rate, ecg.in_units, ecg.rate_typed) if ecg else beats
    channels = [channel for channel in (ecg, signals.respiration) if channel]
    measured = [part for c in channels for part in (c.samples, np.array([c.rate]))]
    measured += [beats.times, beats.gaps] if beats else []
    facts = {
        "duration": signals.duration,
        "rate": ecg.rate if ecg else None,
        "has_respiration": signals.respiration is not None,
        "clock": signals.clock.isoformat() if signals.clock else None,
        "content": digest(heart_digest, rest, signals.respiration),
        "signals": digest([stable_digest(part) for part in measured]),
        "heart": heart_digest if varies else None,
        "notes": list(signals.notes),
        "reading": signals.reading,
        "origin": signals.origin,
        "gaps": signals.gaps(),
    }
    return {"summary": cache.pack(facts), **(vars(beats) if beats else {})}


def from_entry(entry: cache.Arrays) -> Summary:
    """Decode what ``measure`` returned."""
    beats = Beats(entry["times"], entry["gaps"]) if "times" in entry else None
    return Summary(**cache.unpack(entry["summary"]), beats=beats)


def remember(load: Callable[[], Signals], key: str | None) -> cache.Arrays:
    """Return the entry for some signals, reading them only the first time if they have a key."""
    return cache.remember("summaries", key, lambda: measure(load)) if key else measure(load)


def summarise(load: Callable[[], Signals], files: Iterable[Path]) -> Summary:
    """Return the summary of some signals."""
    return from_entry(remember(load, summary_key(load, files)))


def faults(summaries: dict[Recording, Summary]) -> Iterator[tuple[Recording, str]]:
    """Yield each recording with labels beyond its signal, or whose signal is labelled twice."""
    by_heart: dict[str | None, list[Recording]] = defaultdict(list)
    for recording, summary in summaries.items():
        origin, last = recording.origin, recording.segments[-1:]
        twins = (twin for twin in by_heart[summary.heart] if _labels_overlap(twin, recording))
        if (summary.rate is None) != (recording.kind == "beats"):
            yield (
                recording,
                f"{origin}: its kind is '{recording.kind}', but it loads the other kind.",
            )
        elif last and summary.rate and last[0].stop > summary.duration + SPAN_SLACK:
            yield (
                recording,
                f"{origin}: the span '{last[0].condition}' stops at {last[0].stop:g} s, outside "
                f"the recording of {summary.duration:g} s. The file may be truncated.",
            )
        elif twin := next(twins, None):
            yield (
                recording,
                f"Duplicate recording: {twin.origin} (subject {twin.subject}) and {origin} "
                f"(subject {recording.subject}) hold the same signal, which would leak across "
                "folds. Remove one.",
            )
        elif summary.heart:
            by_heart[summary.heart].append(recording)


def check_recordings(summaries: dict[Recording, Summary]) -> None:
    """Refuse recordings that have ``faults``."""
    for _, fault in faults(summaries):
        raise StressbenchError(fault)


def _labels_overlap(one: Recording, other: Recording) -> bool:
    return any(a.start < b.stop and b.start < a.stop for a in one.segments for b in other.segments)
