"""Cached facts about a recording's signals, and the checks that need them."""

from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from stressbench.common import cache
from stressbench.common.errors import StressbenchError
from stressbench.common.hashing import code_version, digest
from stressbench.datasets.schema import Recording, Signals

SPAN_SLACK = 0.5  # seconds by which a rounded label may pass the last sample


@dataclass(frozen=True)
class Summary:
    """``content`` digests all signals; ``heart`` the ECG or beats alone, unless they are blank."""

    duration: float
    rate: float | None
    has_respiration: bool
    clock: str | None
    content: str
    heart: str | None
    notes: list[str]


def summary_key(load: Callable[[], Signals], files: Iterable[Path]) -> str:
    """Return the cache key for what ``load`` reads from ``files``."""
    return digest(load, list(files), code_version("datasets", "numpy", "wfdb"))


def measure(load: Callable[[], Signals]) -> cache.Arrays:
    """Read signals and return their summary as a cache entry."""
    signals = load()
    ecg, beats = signals.ecg, signals.beats
    heart = ecg.samples if ecg else np.diff(beats.times if beats else [])
    varies = len(heart) > 20 and np.fmax.reduce(heart) - np.fmin.reduce(heart) > 1e-9
    heart_digest = digest(heart)
    rest = (ecg.rate, ecg.in_units, ecg.rate_typed) if ecg else beats
    summary = Summary(
        duration=signals.duration,
        rate=ecg.rate if ecg else None,
        has_respiration=signals.respiration is not None,
        clock=signals.clock.isoformat() if signals.clock else None,
        content=digest(heart_digest, rest, signals.respiration),
        heart=heart_digest if varies else None,
        notes=list(signals.notes),
    )
    return {"summary": cache.pack(asdict(summary))}


def from_entry(entry: cache.Arrays) -> Summary:
    """Decode what ``measure`` returned."""
    return Summary(**cache.unpack(entry["summary"]))


def summarise(load: Callable[[], Signals], files: Iterable[Path]) -> Summary:
    """Return the summary of some signals, reading them only the first time."""
    return from_entry(cache.remember("summaries", summary_key(load, files), lambda: measure(load)))


def check_recordings(summaries: dict[Recording, Summary]) -> None:
    """Refuse labels beyond the signal, and the same signal labelled twice."""
    by_heart: dict[str, list[Recording]] = {}
    for recording, summary in summaries.items():
        if (summary.rate is None) != (recording.kind == "beats"):
            raise StressbenchError(
                f"{recording.origin}: its kind is '{recording.kind}', but it loads the other kind."
            )
        if not recording.segments:
            continue
        last = recording.segments[-1]
        if summary.rate and last.stop > summary.duration + SPAN_SLACK:
            raise StressbenchError(
                f"{recording.origin}: the span '{last.condition}' stops at {last.stop:g} s, "
                f"outside the recording of {summary.duration:g} s. The file may be truncated."
            )
        if summary.heart is None:
            continue
        for twin in by_heart.setdefault(summary.heart, []):
            if _labels_overlap(twin, recording):
                raise StressbenchError(
                    f"Duplicate recording: {twin.origin} (subject {twin.subject}) and "
                    f"{recording.origin} (subject {recording.subject}) hold the same signal, "
                    "which would leak across folds. Remove one."
                )
        by_heart[summary.heart].append(recording)


def _labels_overlap(one: Recording, other: Recording) -> bool:
    return any(a.start < b.stop and b.start < a.stop for a in one.segments for b in other.segments)
