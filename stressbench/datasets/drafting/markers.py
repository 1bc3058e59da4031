"""Events from a marker column or channel, whose values are held throughout or mark onsets."""

from collections import defaultdict

import numpy as np
import pandas as pd

from stressbench.common.errors import StressbenchError
from stressbench.common.progress import log
from stressbench.common.wording import listed
from stressbench.datasets.drafting.events import Event
from stressbench.datasets.readers.channels import Reading, Source, named
from stressbench.datasets.readers.text import MISSING, identifier

_MOST_VALUES = 300
_PULSE_SECONDS = 2.5  # a value that lasts no longer marks an onset
_HELD_SECONDS = 10  # a value that lasts this long is a condition itself
_PRESS_SECONDS = 20  # identical onsets that are further apart begin different conditions


def _as_codes(source: Source) -> tuple[np.ndarray, list[str]]:
    """Return a number for each row or sample, and the label of each number. A blank is ''."""
    if source.cells:
        codes, cells = pd.factorize(np.array(source.cells(), object))
        labels = ["" if c.lower() in MISSING - {"none"} else identifier(c) for c in cells]
    else:
        values = source.read().astype(float)
        is_known = np.isfinite(values)
        if (np.abs(values - np.rint(values))[is_known] < 0.2).all():  # scaling leaves 1 as 0.9998
            values = np.rint(values) + 0.0
            if source.name.lower() == "status":  # BioSemi keeps its own flags above 16 bits
                values %= 2**16
        codes, numbers = pd.factorize(values, use_na_sentinel=False)
        labels = [f"{number:.10g}" if np.isfinite(number) else "" for number in numbers]
    if len(labels) > _MOST_VALUES:
        raise StressbenchError(
            f"'{source.name}' has {len(labels):,} different values, so it holds no markers."
        )
    same, distinct = pd.factorize(np.array(labels, object))
    return same[codes], list(distinct)


def _runs(reading: Reading, source: Source) -> list[Event]:
    """Return each stretch in which a marker keeps its value."""
    codes, labels = _as_codes(source)
    firsts = np.r_[0, np.flatnonzero(np.diff(codes)) + 1]
    if reading.row_seconds and len(seconds := reading.row_seconds()) == len(codes):
        starts = seconds[firsts]
    elif source.rate and not source.cells:
        starts = firsts / source.rate
    else:
        raise StressbenchError(f"'{source.name}' has no value for each row of the signal.")
    stops = np.r_[starts[1:], max(reading.duration, starts[-1])]
    names = (labels[code] for code in codes[firsts])
    return [Event(*run) for run in zip(starts.tolist(), stops.tolist(), names, strict=True)]


def _without_blips(runs: list[Event]) -> list[Event]:
    """Drop a value that breaks into a held one for a moment, such as a note or a glitch."""
    blips = {
        run
        for before, run, after in zip(runs, runs[1:], runs[2:], strict=False)
        if run.is_moment and before.label == after.label != "0" and not before.is_moment
    }
    if blips:
        names = listed(sorted({f"'{run.label}'" for run in blips}), 5)
        log.warning("The marker: brief values within another are passed over: %s.", names)
    return [run for run in runs if run not in blips]


def from_marker(reading: Reading, name: str) -> list[Event]:
    """Read a marker. If it mostly has one value, and the others are brief, they are onsets."""
    if not reading.sources:
        raise StressbenchError("Markers are not read from this kind of file. Use `events`.")
    runs = _runs(reading, named(reading.sources, name))
    seconds: dict[str, float] = defaultdict(float)
    for run in runs:
        seconds[run.label] += run.end - run.start
    idle = max(seconds, key=seconds.__getitem__)
    pulses = [run for run in runs if run.label not in (idle, "")]
    lengths = [run.end - run.start for run in pulses]
    is_brief = pulses and np.median(lengths) <= _PULSE_SECONDS and max(lengths) < _HELD_SECONDS
    if not is_brief or seconds[idle] < reading.duration / 2:
        return _without_blips([run for run in runs if run.label])
    spacing = np.diff([run.start for run in pulses])
    if len(pulses) > 20 and (usual := float(np.median(spacing))) <= _PULSE_SECONDS:
        # A label that is written again every second or so holds only as long as that goes on.
        steps = [step if step < 3 * usual else usual for step in [*spacing.tolist(), usual]]
        return [
            Event(r.start, r.start + step, r.label) for r, step in zip(pulses, steps, strict=True)
        ]
    return [Event(run.start, None, run.label) for run in pulses]


def numbered_presses(events: list[Event]) -> list[Event]:
    """Number the presses of a single button, if that is what some events are."""
    if len({event.label for event in events}) != 1 or not all(e.stop is None for e in events):
        return []
    starts = np.array([event.start for event in events])
    starts = starts[np.diff(starts, prepend=-np.inf) > _PULSE_SECONDS]  # a switch may bounce
    if len(starts) < 2 or np.median(np.diff(starts)) <= _PRESS_SECONDS:
        return []
    return [Event(at, None, f"{events[0].label}-{n}") for n, at in enumerate(starts.tolist(), 1)]


def describe(reading: Reading, source: Source) -> str:
    """List a channel's values if they could be markers; otherwise return ''."""
    try:
        labels = list(dict.fromkeys(run.label for run in _runs(reading, source) if run.label))
    except StressbenchError:
        return ""
    return ", ".join(labels[:12]) + (", ..." if labels[12:] else "") if len(labels) <= 40 else ""
