"""Users' featurizers: what they see, and the check that they remember no other window."""

import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from stressbench.common.errors import StressbenchError
from stressbench.common.seeding import seed_everything
from stressbench.datasets.schema import Channel, Signals
from stressbench.execution.code import generators_of
from stressbench.execution.plugins import Plugin, describe

if TYPE_CHECKING:
    from stressbench.featurizers.extract import Extractor

Row = dict[str, float]
_REPEATS = 16


@dataclass(frozen=True, eq=False)
class Window:
    """What a user's featurizer sees. A channel that the data lacks is None.

    ``rr`` holds the accepted intervals in ms and ``rr_diff`` their successive differences, none
    across a gap. ``ecg`` is upright and filtered; ``raw_ecg`` is as it was recorded. ``beats``
    are the R peaks in seconds from the window's start, and ``peaks`` their indices in ``ecg``.
    """

    rr: np.ndarray
    rr_diff: np.ndarray
    ecg: Channel | None
    respiration: Channel | None
    raw_ecg: Channel | None
    beats: np.ndarray
    peaks: np.ndarray | None


def _cut(channel: Channel | None, start: float, stop: float) -> Channel | None:
    if channel is None:
        return None
    piece = channel.samples[round(start * channel.rate) : round(stop * channel.rate)]
    return replace(channel, samples=piece.copy())


@dataclass(frozen=True, eq=False)
class Cutter:
    """One recording's usable windows, ready to be cut out in another process.

    ``spans`` gives each window's start and stop in seconds, and ``bounds`` its range in ``rr``.
    ``ecg`` is under the chosen filter, and its first sample is at ``offset`` seconds.
    """

    signals: Signals
    ecg: Channel | None
    offset: float
    beats: np.ndarray
    rr: np.ndarray
    linked: np.ndarray
    spans: np.ndarray
    bounds: np.ndarray
    usable: list[int]

    @classmethod
    def of(cls, extractor: "Extractor", spans: np.ndarray) -> "Cutter":
        """Do all of our own work on a recording."""
        from stressbench.featurizers import raw

        heart, given, options = extractor.heart, extractor.signals.ecg, extractor.options
        ecg, offset = None, 0.0
        # Beats are found at 250 Hz at most, so that trace serves only at its own rate.
        is_at_rate = heart and options.rate in (None, heart.rate)
        if heart and given and options.filter == "standard" and is_at_rate:
            ecg, offset = Channel(heart.ecg, heart.rate, given.in_units), heart.offset
        elif heart and given:
            rate = options.rate or given.rate
            trace = raw.prepare(given, heart, options.model_copy(update={"rate": rate}))
            ecg = Channel(trace, rate, given.in_units)
        nn, central = extractor.nn, extractor.central(spans)
        return cls(
            extractor.signals,
            ecg,
            offset,
            extractor.beats.times,
            nn.values,
            nn.linked,
            spans,
            bounds=np.column_stack(nn.bounds(central)),
            usable=np.flatnonzero(extractor.usable(central)).tolist(),
        )

    def window(self, number: int) -> Window:
        """Cut out one window."""
        (start, stop), (first, last) = self.spans[number], self.bounds[number]
        rr = self.rr[first:last].copy()
        steps = np.diff(rr)[self.linked[first:last][1:]]
        beats, peaks = self.beats[slice(*np.searchsorted(self.beats, (start, stop)))], None
        if ecg := _cut(self.ecg, start, stop):
            index = np.rint((beats - self.offset) * ecg.rate).astype(int) - round(start * ecg.rate)
            peaks = np.clip(index, 0, len(ecg.samples) - 1)
        breath, recorded = (
            _cut(c, start, stop) for c in (self.signals.respiration, self.signals.ecg)
        )
        return Window(rr, steps, ecg, breath, recorded, beats - start, peaks)


def _as_row(found: Any) -> Row:
    """Read a featurizer's answer. The features of an array are named by their places."""
    if hasattr(found, "items"):
        return {str(name): float(value) for name, value in found.items()}
    values = np.squeeze(as_array(found))
    if values.ndim > 1 or found is None:
        raise ValueError(f"it returned {'None' if found is None else f'the shape {values.shape}'}")
    return dict(zip(column_names(values.size), values.ravel().tolist(), strict=True))


def as_array(values: Any) -> np.ndarray:
    """Read numbers as floats, from a tensor on any device too."""
    if hasattr(values, "detach"):
        values = values.detach().cpu().double()
    return np.asarray(values, float)


def column_names(width: int) -> list[str]:
    """Name the features of an array."""
    return [f"x{place}" for place in range(width)]


def _caller(function: Callable[[Window], Any], plugin: Plugin) -> Callable[[Window], Row]:
    generators = generators_of(function) if plugin.contents.has_generators else []

    def call(window: Window) -> Row:
        # Seeded by the window: one stream for a recording would encode each window's place in it.
        seed_everything(zlib.crc32(window.rr.tobytes()), generators)
        try:
            return _as_row(function(window))
        except (Exception, SystemExit) as error:
            raise StressbenchError(
                f"The featurizer failed: {describe(error)}. It must take one window and return a "
                "dict or an array of numbers."
            ) from error

    return call


def table(cutter: Cutter, plugin: Plugin, audit: bool) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Call a featurizer on each usable window; return values, which are usable, and the columns.

    With ``audit``, an unused copy of it must give the same answers for some, in another order.
    """
    call, usable = _caller(plugin.target, plugin), cutter.usable
    rows = {index: call(cutter.window(index)) for index in usable}
    if audit and usable:
        fresh = call
        with suppress(Exception):  # one that cannot be copied is checked against itself
            fresh = _caller(plugin.new_copy(), plugin)
        for index in dict.fromkeys((usable[-1], usable[len(usable) // 2], usable[0])):
            _check(rows[index], lambda index=index: fresh(cutter.window(index)))  # type: ignore[misc]
    names = list(dict.fromkeys(name for row in rows.values() for name in row))
    widths = sorted({len(row) for row in rows.values()})
    if len(widths) > 1 and names == column_names(len(names)):
        raise StressbenchError(
            f"The featurizer returned arrays of {widths[0]} to {widths[-1]} values. Every window "
            "needs the same number."
        )
    out = np.full((len(cutter.spans), len(names)), np.nan)
    for index, row in rows.items():
        out[index] = [row.get(name, np.nan) for name in names]
    out[np.isinf(out)] = np.nan
    return out, ~np.isnan(out).all(axis=1), names


def _check(first: Row, ask_again: Callable[[], Row]) -> None:
    second = ask_again()
    moved = [
        name
        for name in first | second
        if not np.isclose(first.get(name, np.nan), second.get(name, np.nan), 1e-5, 1e-9, True)
    ]
    repeats = [ask_again() for _ in range(_REPEATS)] if moved else []
    for name in moved:
        if not _is_noise(first.get(name, np.nan), [row.get(name, np.nan) for row in repeats]):
            raise StressbenchError(
                f"The featurizer keeps state: its '{name}' for a window depends on the windows "
                "that it saw before, or on their number. Compute each window from that window "
                "alone. If that is the method, run it with `access='transductive'`."
            )


def _is_noise(first: float, repeats: Sequence[float]) -> bool:
    """Tell unseeded chance, which goes up and down around the first answer, from a memory."""
    steps = np.diff(repeats)
    wavers = (steps > 0).any() and (steps < 0).any() and len(set(repeats[::2])) > 1
    return bool(wavers and abs(first - np.mean(repeats)) < 8 * np.std(repeats))
