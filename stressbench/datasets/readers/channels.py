"""What all signal readers share: choosing channels, and settling the rate and the unit."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from stressbench.common.errors import StressbenchError
from stressbench.datasets.schema import Channel, Signals

MAX_SAMPLES = 2**28  # a channel: 74 hours at 1,000 Hz
MILLIVOLTS = {"v": 1e3, "mv": 1.0, "uv": 1e-3, "nv": 1e-6}
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}

_ECG = re.compile(r"ecg|ekg|electrocardio", re.IGNORECASE)
_LEAD = re.compile(r"(lead|ml|einthoven)?[ _]?(i{1,3}|av[rlf]|v[1-6])", re.IGNORECASE)
_RESPIRATION = re.compile(r"(?<![a-z])(resp(?!ons)|rsp|breath)(?!.*rate)", re.IGNORECASE)
_UNIT_WORDS = {"volt": "v", "millivolt": "mv", "microvolt": "uv", "sec": "s", "second": "s"}
_UNIT_WORDS |= {"msec": "ms", "millisecond": "ms", "count": "counts", "adu": "counts"}


@dataclass(frozen=True)
class Hints:
    """What a user says of a file. A channel is a name, or a position counted from 0."""

    rate: float | None = None
    channel: str | None = None
    unit: str | None = None
    resp_channel: str | None = None

    def __post_init__(self) -> None:
        if self.rate is not None and not 0 < self.rate < np.inf:
            raise StressbenchError(f"A sampling rate of {self.rate:g} Hz is impossible.")
        if self.unit is not None:
            if not (unit := unit_key(self.unit)):
                raise StressbenchError(
                    f"Unknown unit '{self.unit}'. Use V, mV, uV or counts for ECG, and ms or s for "
                    "intervals and beat times."
                )
            object.__setattr__(self, "unit", unit)


@dataclass(frozen=True)
class Source:
    """One channel as a file describes it. ``read`` returns its samples."""

    name: str
    read: Callable[[], np.ndarray]
    rate: float | None = None
    unit: str | None = None


def unit_key(text: str | None) -> str | None:
    """Return the short form of a unit of voltage or time, or None if it is neither."""
    key = re.sub("[\u00b5\u03bc\u039c]", "u", (text or "").strip()).lower()
    key = _UNIT_WORDS.get(key.removesuffix("s"), key)
    return key if key in (*MILLIVOLTS, *SECONDS, "counts") else None


def unit_in(name: str) -> str | None:
    """Find a unit at the end of a column name: ``ecg [uV]``, ``rr_ms``."""
    match = re.search(r"[\[(_ /]\s*([^\W\d_]+)\s*[\])]?\s*$", name)
    return unit_key(match[1]) if match else None


def is_ecg(name: str) -> bool:
    """Tell whether a channel's name says ECG."""
    derived = re.search(r"status|quality|peak|rate\b|timestamp", name, re.IGNORECASE)
    return not derived and bool(_ECG.search(name) or _LEAD.fullmatch(name.strip()))


def named(sources: Sequence[Source], wanted: str) -> Source:
    """Return the channel with this name, or at this position."""
    key = " ".join(wanted.lower().split())
    names = [" ".join(source.name.lower().split()) for source in sources]
    bare = [re.sub(r"\s*[\[(].*", "", name) for name in names]
    for spelling in (names, bare):
        if key in spelling:
            return sources[spelling.index(key)]
    if key.isdecimal() and int(key[:9]) < len(sources):
        return sources[int(key)]
    if (
        not key.isdecimal()
        and len(near := [i for i, n in enumerate(names) if key in n.split()]) == 1
    ):
        return sources[near[0]]
    raise StressbenchError(f"There is no channel '{wanted}'. The file has: {_listed(sources)}.")


def _listed(sources: Sequence[Source]) -> str:
    return ", ".join(f"{i} '{source.name[:40]}'" for i, source in enumerate(sources[:40]))


def choose_ecg(sources: Sequence[Source], hints: Hints) -> Source:
    """Return the channel that the user named, else the first ECG, else the only one."""
    if hints.channel is not None:
        return named(sources, hints.channel)
    if found := [source for source in sources if is_ecg(source.name)]:
        return found[0]
    if len(sources) == 1:
        return sources[0]
    raise StressbenchError(
        f"Cannot tell which channel is the ECG among: {_listed(sources)}. Name it with --channel, "
        "or in the manifest's 'channel' column."
    )


def check_samples(count: float) -> None:
    """Refuse a channel that is longer than the stated limit."""
    if count > MAX_SAMPLES:
        raise StressbenchError(
            f"A channel of {count:,.0f} samples is past the limit of {MAX_SAMPLES:,}. If the "
            "header is right, split the recording."
        )


def _rate(source: Source, hints: Hints) -> float:
    if source.rate and hints.rate and abs(hints.rate / source.rate - 1) > 0.02:
        raise StressbenchError(
            f"The rate given is {hints.rate:g} Hz, but the file says {source.rate:g} Hz. "
            "Leave the rate out."
        )
    if rate := source.rate or hints.rate:
        return rate
    raise StressbenchError(
        "The file does not give its sampling rate. Give it with --rate HZ, or in the manifest's "
        "'rate' column. (If these are RR intervals, give the unit instead: ms or s.)"
    )


def assemble(
    sources: Sequence[Source],
    hints: Hints,
    clock: datetime | None = None,
    ecg: Source | None = None,
) -> Signals:
    """Read the ECG, in mV, and any respiration from a file's channels."""
    ecg = ecg or choose_ecg(sources, hints)
    rate = _rate(ecg, hints)
    unit = unit_key(ecg.unit)
    unit = unit if unit in MILLIVOLTS else None
    if hints.unit in SECONDS or (unit and hints.unit and hints.unit != unit):
        raise StressbenchError(
            f"The unit given is '{hints.unit}', but channel '{ecg.name}' is an ECG in "
            f"'{unit or 'unknown units'}'. Leave the unit out."
        )
    unit = unit or hints.unit
    samples, notes = ecg.read(), []
    if not len(samples):
        raise StressbenchError(f"Channel '{ecg.name}' holds no samples.")
    if unit is None:
        unit = "mv" if 0.1 <= _swing(samples) <= 10 else "counts"
        notes.append(
            "the ECG has no unit, so mV is assumed from its size"
            if unit == "mv"
            else "the ECG has no unit, so T-wave alternans is left empty; give the unit to get it"
        )
    if unit == "counts":
        samples = samples - np.nan_to_num(np.fmin.reduce(samples))  # keep float32's precision
    elif unit != "mv":
        samples = samples * MILLIVOLTS[unit]

    if hints.resp_channel is not None:
        breath: Source | None = named(sources, hints.resp_channel)
    else:
        breath = next((s for s in sources if s is not ecg and _RESPIRATION.search(s.name)), None)
    return Signals(
        ecg=Channel(samples, rate, unit != "counts", rate_typed=not ecg.rate),
        respiration=Channel(breath.read(), breath.rate or rate) if breath else None,
        clock=clock,
        notes=tuple(notes),
    )


def _swing(samples: np.ndarray) -> float:
    """The typical peak-to-peak size over 1,000 samples."""
    size = min(len(samples), 1000)
    blocks = samples[: len(samples) // size * size].reshape(-1, size)
    with np.errstate(invalid="ignore"):
        spans = np.ptp(blocks[:: 1 + len(blocks) // 200].astype(float), axis=1)
    return float(np.median(spans[np.isfinite(spans)])) if np.isfinite(spans).any() else 0.0
