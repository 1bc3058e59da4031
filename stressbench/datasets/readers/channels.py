"""What all signal readers share: choosing channels, and settling the rate and the unit."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np

from stressbench.common.errors import StressbenchError
from stressbench.datasets.readers import names, shapes
from stressbench.datasets.readers.names import MILLIVOLTS, SECONDS, unit_key
from stressbench.datasets.schema import MAX_RATE, MIN_ECG_RATE, Channel, Signals

MAX_SAMPLES = 2**28  # a channel: 74 hours at 1,000 Hz
GIVE_RATE = "Give the sampling rate with `rate=HZ`, or in the manifest's 'rate' column."
_BLUNT = 0.07  # the `shapes.sharpness` under which a signal has no QRS complexes
_SHOWN: dict[str | None, str] = {"v": "V", "mv": "mV", "uv": "uV", "nv": "nV", "counts": "counts"}


class NotAnEcg(StressbenchError):
    """A channel is a pulse wave, or holds no QRS complexes."""


@dataclass(frozen=True)
class Hints:
    """What a user says of a file. A channel is a name, or a position counted from 0."""

    rate: float | None = None
    channel: str | None = None
    unit: str | None = None
    resp_channel: str | None = None
    marker: str | None = None  # it holds labels, so it is neither the signal nor its clock

    def __post_init__(self) -> None:
        if self.rate is not None and not 0 < self.rate < np.inf:
            raise StressbenchError(f"A sampling rate of {self.rate:g} Hz is impossible.")
        if self.unit is not None:
            if not (unit := unit_key(self.unit)):
                raise StressbenchError(
                    f"Unknown unit '{self.unit}'. Use V, mV, uV or counts for ECG, and ms, s or "
                    "samples for intervals and beat times."
                )
            object.__setattr__(self, "unit", unit)


@dataclass(frozen=True, eq=False)
class Source:
    """One channel as a file describes it. ``read`` returns its samples, which must not be changed.

    ``cells`` returns a table's column as text.
    """

    name: str
    read: Callable[[], np.ndarray]
    rate: float | None = None
    unit: str | None = None
    cells: Callable[[], list[str]] | None = None


@dataclass(frozen=True, eq=False)
class Reading(Signals):
    """Signals, with all the channels of their file, which may hold markers.

    For a table, ``row_seconds`` returns the time of each row in the signal.
    """

    sources: Sequence[Source] = ()
    row_seconds: Callable[[], np.ndarray] | None = None

    @classmethod
    def of(cls, signals: Signals, **more: Any) -> "Reading":
        """Add what is known of the file to some signals."""
        return cls(**vars(signals) | more)


def named(sources: Sequence[Source], wanted: str) -> Source:
    """Return the channel with this name, or at this position."""
    key = " ".join(wanted.lower().split())
    full = [" ".join(source.name.lower().split()) for source in sources]
    bare = [re.sub(r"\s*[\[(].*", "", name) for name in full]
    for spelling in (full, bare):
        if key in spelling:
            return sources[spelling.index(key)]
    if key.isdecimal() and int(key[:9]) < len(sources):
        return sources[int(key)]
    near = [source for source, name in zip(sources, full, strict=True) if key in name.split()]
    if len(near) == 1 and not key.isdecimal():
        return near[0]
    has_header = not all(source.name.isdecimal() for source in sources)
    raise StressbenchError(
        f"There is no channel '{wanted}'. The file has: {listed(sources)}.",
        fix="" if has_header else "A header of numbers is read as data: put a letter in each name.",
    )


def listed(sources: Sequence[Source], among: Sequence[Source] = ()) -> str:
    """List channels, or those ``among`` them, under the numbers that `channel` takes."""
    shown = [(i, s) for i, s in enumerate(sources) if not among or s in among][:40]
    taken = {source.name for i, source in enumerate(sources) if source.name != str(i)}
    return ", ".join(f"{'' if str(i) in taken else i} '{s.name[:40]}'".strip() for i, s in shown)


def choose_ecg(sources: Sequence[Source], hints: Hints, among: Sequence[Source] = ()) -> Source:
    """Return the channel that the user named, else the first ECG, else the only candidate."""
    marker = None if hints.marker is None else named(sources, hints.marker)
    among = [source for source in among or sources if source is not marker] or sources
    if hints.channel is not None:
        return named(sources, hints.channel)
    if found := [source for source in among if names.is_ecg(source.name)]:
        return found[0]
    if all(names.is_other(source.name) for source in among):
        raise StressbenchError(
            f"It has no ECG and no intervals, only: {listed(sources, among)}. Beats are not taken "
            "from a heart rate or a pulse wave. If one of them is an ECG, name it with `channel`."
        )
    if len(among) == 1:
        return among[0]
    raise StressbenchError(
        f"Cannot tell which channel is the ECG among: {listed(sources, among)}. Name it with "
        "`channel`, or in the manifest's 'channel' column."
    )


def check_samples(count: float) -> None:
    """Refuse a channel that is longer than the stated limit."""
    if count > MAX_SAMPLES:
        raise StressbenchError(
            f"A channel of {count:,.0f} samples is past the limit of {MAX_SAMPLES:,}. If the "
            "header is right, split the recording."
        )


def with_gaps(samples: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Put samples at their rising sample numbers, with NaN for those that were lost."""
    check_samples(positions[-1] + 1)
    spread = np.full(positions[-1] + 1, np.nan)
    spread[positions] = samples
    return spread


def _rate(source: Source, hints: Hints, notes: list[str]) -> tuple[float, bool]:
    """Return the rate in Hz, and whether it rests on the user's word alone."""
    if not (rate := hints.rate or source.rate):
        raise StressbenchError(
            f"The file does not give one sampling rate. {GIVE_RATE} (If these are RR intervals, "
            "give the unit instead: ms or s.)"
        )
    differs = bool(source.rate and abs(rate / source.rate - 1) > 0.02)
    if differs:
        notes += [f"the rate given, {rate:g} Hz, is used, though the file says {source.rate:g} Hz"]
    return rate, differs or not source.rate


def _check_not_pulse(ecg: Source, samples: np.ndarray, rate: float, hints: Hints) -> list[str]:
    """Refuse a pulse wave. Return a note where the user's choice and one other sign say ECG."""
    sharpness = shapes.sharpness(samples, rate) if MIN_ECG_RATE <= rate <= MAX_RATE else np.nan
    # Spikes that come too seldom for a pulse mean a wrong rate, which has a message of its own.
    blunt = sharpness < _BLUNT
    blunt = blunt and not (shapes.beat_length(samples) > 2.2 * rate and shapes.is_spiky(samples))
    if not blunt and not names.is_pulse(ecg.name):
        return []
    if hints.channel is not None and (names.is_ecg(ecg.name) or sharpness > 4 * _BLUNT):
        return [f"channel '{ecg.name}' is read as an ECG, though it may be a pulse wave"]
    why = f"at {rate:g} Hz it is smooth, with no QRS complexes" if blunt else "its name says so"
    raise NotAnEcg(
        f"Channel '{ecg.name}' seems to be a pulse wave (PPG) or another slow signal, not an ECG: "
        f"{why}. Beats are not taken from a pulse wave. Check the channel and the rate, or give "
        "the intervals that the device exports. If it is an ECG, call it 'ECG' and use `channel`."
    )


def assemble(
    sources: Sequence[Source],
    hints: Hints,
    clock: datetime | None = None,
    ecg: Source | None = None,
) -> Signals:
    """Read the ECG, in mV, and any respiration from a file's channels."""
    ecg = ecg or choose_ecg(sources, hints)
    timed = names.is_interval(ecg.name) or unit_key(ecg.unit) in SECONDS
    if timed and not names.is_ecg(ecg.name) and hints.unit not in (*MILLIVOLTS, "counts"):
        raise StressbenchError(
            f"Channel '{ecg.name}' holds intervals, stored as a signal with a fixed rate, and not "
            "an ECG. Export them as a list, one for each beat, or name the ECG with `channel`."
        )
    notes: list[str] = []
    rate, typed = _rate(ecg, hints, notes)
    said = unit_key(ecg.unit)
    said = said if said in MILLIVOLTS else None
    if hints.unit in (*SECONDS, "samples"):
        raise StressbenchError(
            f"The unit given, '{hints.unit}', is for intervals, but channel '{ecg.name}' is an "
            "ECG. Give V, mV, uV or counts, or name another channel."
        )
    unit = hints.unit or said
    if said and unit != said:
        notes += [f"the unit given, {_SHOWN[unit]}, is used, though the file says {_SHOWN[said]}"]
    samples = ecg.read()
    if not (np.isfinite(samples[:1000]).any() or np.isfinite(samples).any()):
        raise StressbenchError(f"Channel '{ecg.name}' is empty: it holds no samples.")
    notes += _check_not_pulse(ecg, samples, rate, hints)
    swing = _swing(samples)
    if unit is None and 0.1 <= swing <= 10:
        unit = "mv"
        notes.append("the ECG has no unit, so mV is assumed from its size")
    elif unit is None:
        unit = "counts"
        notes.append("the ECG has no unit, so T-wave alternans is left empty; give the unit")
    elif unit in MILLIVOLTS and swing and not 0.005 < (size := swing * MILLIVOLTS[unit]) < 100:
        notes.append(f"if its unit is {_SHOWN[unit]}, the ECG spans {size:.3g} mV, and not about 1")
        if size > 1 and not hints.unit:
            unit = "counts"
            notes[-1] += "; T-wave alternans is left empty until you give the right `unit`"
    if unit == "counts":
        lowest = np.nan_to_num(np.fmin.reduce(samples))  # to keep float32's precision
        samples = _as_float32(np.subtract, samples, lowest)
    else:
        samples = _as_float32(np.multiply, samples, MILLIVOLTS[unit])

    breath = next((s for s in sources if s is not ecg and names.is_respiration(s.name)), None)
    if hints.resp_channel is not None:
        breath = named(sources, hints.resp_channel)
    stretch = rate / (ecg.rate or rate)  # a wrong rate in a file is wrong for every channel

    def true_rate(source: Source) -> float:
        return stretch * (source.rate or rate / stretch)

    resp = Channel(breath.read().copy(), true_rate(breath)) if breath else None
    return Reading(
        sources=[replace(source, rate=true_rate(source)) for source in sources],
        ecg=Channel(samples, rate, unit != "counts", rate_typed=typed),
        respiration=resp,
        clock=clock,
        notes=tuple(notes),
        reading=f"channel '{ecg.name}' as ECG in {_SHOWN[unit]} at {rate:g} Hz",
    )


def _as_float32(operation: np.ufunc, samples: np.ndarray, number: float) -> np.ndarray:
    """Combine samples with a number in one pass, with no large array in between."""
    with np.errstate(over="ignore"):
        return operation(samples, number, out=np.empty(len(samples), np.float32))


def _swing(samples: np.ndarray) -> float:
    """The typical peak-to-peak size over 1,000 samples."""
    size = min(len(samples), 1000)
    blocks = samples[: len(samples) // size * size].reshape(-1, size)
    with np.errstate(invalid="ignore"):
        spans = np.ptp(blocks[:: 1 + len(blocks) // 200].astype(float), axis=1)
    return float(np.median(spans[np.isfinite(spans)])) if np.isfinite(spans).any() else 0.0
