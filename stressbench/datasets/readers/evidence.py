"""The one place that decides what columns hold.

What the user says wins, then what the file says, then what the values look like. Each guess is
checked against other evidence, and a contradiction is reported.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from functools import partial
from itertools import chain

import numpy as np

from stressbench.common.errors import StressbenchError
from stressbench.datasets.readers import channels, clocks, intervals, names, shapes
from stressbench.datasets.readers.channels import GIVE_RATE, Hints, Reading, Source
from stressbench.datasets.readers.choosing import TIME_UNITS, Table, choose, is_named, values_of
from stressbench.datasets.readers.clocks import Clock
from stressbench.datasets.readers.names import MILLIVOLTS
from stressbench.datasets.schema import Signals

_MOST_BEATS = 2_000_000  # two weeks
_COUNTER = "Column '{}' is a counter or a clock, not heartbeats. Name the right one with `channel`."


def read_columns(table: Table, hints: Hints) -> Signals:
    """Decide whether a table holds an ECG, intervals or beat times, and read it."""
    if hints.marker is not None:
        marker = channels.named(table.columns, hints.marker)
        table = replace(table, numeric=[s for s in table.numeric if s is not marker])
    return Reading.of(_read_chosen(table, hints), sources=table.columns)


def _read_chosen(table: Table, hints: Hints) -> Signals:
    chosen, clock_columns = choose(table, hints)
    said = names.unit_key(chosen.unit)
    unit, rate = hints.unit or said, hints.rate or chosen.rate
    listed = names.is_interval(chosen.name)
    if unit in (*MILLIVOLTS, "counts") or (names.is_ecg(chosen.name) and not listed):
        return _samples(table, chosen, clock_columns, hints)
    values = table.lists(chosen) if listed else values_of(table, chosen)
    if listed and "1024" in chosen.name:  # as Bluetooth sends them
        unit, said = hints.unit or intervals.BLUETOOTH, intervals.BLUETOOTH
    skipped = table.non_beats()
    skipped = skipped if skipped is not None and len(skipped) == len(values) else None
    kept = values if skipped is None else values[~skipped]
    read_as: str | None = unit
    if values.ndim == 1 and shapes.is_marks(values):
        signals, read_as = _marked_beats(table, chosen, clock_columns, rate), "samples"
    elif values.ndim == 1 and not listed and _are_beat_times(chosen, kept, unit):
        rows = np.flatnonzero(
            np.isfinite(values) if skipped is None else np.isfinite(values) & ~skipped
        )
        rows = rows[: len(np.trim_zeros(values[rows], "b"))]
        counts = unit is None and names.is_index(chosen.name) and not chosen.name.isdecimal()
        read_as = intervals.unit_of_beat_times(values[rows], "samples" if counts else unit, rate)
        signals = intervals.from_beat_times(values[rows], read_as, rate)
        assert signals.beats
        seconds = partial(np.interp, np.arange(len(values)), rows, signals.beats.times)
        signals = Reading.of(signals, row_seconds=seconds)
        if blanks := int(np.isnan(values[rows[0] : rows[-1]]).sum()):
            note = f"{blanks:,} empty cells among the beat times are passed over"
            signals = replace(signals, notes=(*signals.notes, note))
    elif listed or unit in TIME_UNITS or _are_intervals(table, values, clock_columns, rate):
        values = values if listed or len(values) > _MOST_BEATS else table.lists(chosen)
        clock = _clock_of_intervals(table, clock_columns, values)
        if clock is not None and values.ndim == 1 and hints.channel is None and (values > 0).all():
            _check_not_a_summary(table, clock)
        if clock is None and skipped is None:
            values = _without_padding(values)
        if clock is None and hints.unit is None:
            _check_uneven(chosen, values)
        signals = _dated(intervals.from_intervals(values, unit, rate, clock, skipped), table)
    else:
        return _samples(table, chosen, clock_columns, hints)
    notes = list(signals.notes)
    if len(kept) < len(values):
        notes.append(f"{len(values) - len(kept)} rows are labelled as no beat, and are left out")
    if said and unit != said:
        notes.append(f"the unit given, {unit}, is used, though the file says {said}")
    if hints.rate and read_as != "samples":
        notes.append(f"the rate given is not used, since these are {signals.reading}")
    reading = f"column '{chosen.name}' as {signals.reading}"
    return replace(signals, notes=tuple(notes), reading=reading)


def _check_not_a_summary(table: Table, clock: Clock) -> None:
    """Refuse intervals beside a heart rate, if their rows come at a fixed pace as beats do not."""
    steps = np.diff(clock.values)
    is_paced = len(steps) >= 60 and steps[0] > 0 and np.allclose(steps, steps[0], rtol=1e-6)
    if is_paced and any(names.is_heart_rate(source.name) for source in table.numeric):
        raise StressbenchError(
            f"By column '{clock.name}' its rows come at a fixed pace. So it is a log of the heart "
            "rate, and not a row a beat. Export the RR intervals. If it does list every beat, name "
            "their column with `channel`."
        )


def _without_padding(values: np.ndarray) -> np.ndarray:
    """Drop the empty rows under a column that is shorter than the others."""
    filled = np.flatnonzero(np.isfinite(values.reshape(len(values), -1)).any(axis=1))
    return values[: filled[-1] + 1] if len(filled) else values


def _marked_beats(table: Table, marks: Source, timing: list[Source], rate: float | None) -> Signals:
    """Read a column that has a row for each sample, and a 1 at each beat."""
    is_beat = np.diff(np.r_[0, marks.read() == 1]) > 0
    positions, start, origin = np.arange(len(is_beat)), None, 0.0
    for clock in _clocks(table, timing)[:1]:
        fitted = clocks.sampling(clock)
        positions = positions if fitted.positions is None else fitted.positions
        if scale := clocks.scale_of(clock, fitted.period, marks.read(), rate):
            (start, origin), rate = clock.start(scale), rate or 1 / (fitted.period * scale)
    if not rate:
        raise StressbenchError(f"Column '{marks.name}' marks peaks with only 0 and 1. {GIVE_RATE}")
    found = intervals.from_beat_times(positions[is_beat], "samples", rate)
    return Reading.of(found, clock=start, origin=origin, row_seconds=lambda: positions / rate)


def _are_beat_times(source: Source, values: np.ndarray, unit: str | None) -> bool:
    if not shapes.is_increasing(values):
        return False
    values = np.trim_zeros(values[np.isfinite(values)], "b")
    if unit is None and (shapes.is_counter(values) or np.allclose(np.diff(values), 0.25)):
        raise StressbenchError(_COUNTER.format(source.name))
    return True


def _are_intervals(
    table: Table, values: np.ndarray, columns: list[Source], rate: float | None
) -> bool:
    """Judge values of which nothing is said."""
    if np.mean(values[:50_000] < 0) > 0.01 or len(values) > _MOST_BEATS:
        return False
    if len(values) > 20_000 and shapes.is_spiky(values):  # no need to try every unit of a clock
        return False
    for clock in _clocks(table, columns):
        if not shapes.is_counter(clock.values) or clock.scale:
            if intervals.add_up(values, clock):
                return True
            step = np.ptp(clock.filled()) / max(len(values) - 1, 1)
            slow = 0.1 <= step * (clock.scale or 1) <= 2.5 and not rate
            return bool(slow and not shapes.is_spiky(values))
    return not rate and not shapes.is_spiky(values)


def _check_uneven(source: Source, values: np.ndarray) -> None:
    """With no clock to check them, refuse 'intervals' that are a counter or a smooth wave."""
    values = values.ravel()
    if shapes.is_counter(values):
        raise StressbenchError(_COUNTER.format(source.name))
    if shapes.is_wave(values):
        raise StressbenchError(
            f"Column '{source.name}' is a smooth wave, such as a pulse wave or a resampled "
            "interval series, and not one interval for each beat. If it is an ECG, give its rate "
            "with `rate=HZ`; if these are intervals after all, say so with `unit='ms'` or s."
        )


def _only_counts(clock: Clock) -> bool:
    return shapes.is_counter(clock.values) and not names.is_time(clock.name)


def _clocks(table: Table, columns: list[Source]) -> list[Clock]:
    """Return the clocks: numbers that tell time, then text, then counters."""
    found = [Clock.of(source) for source in columns[:3]]
    found = [clock for clock in found if clock.runs]
    counters = [clock for clock in found if _only_counts(clock)]
    timed = [clock for clock in found if clock not in counters]
    written = [table.stamps(None)] if table.stamps and not timed else []
    return timed + [clock for clock in written if clock.runs] + counters


def _clocks_in_turn(table: Table, columns: list[Source]) -> Iterator[Clock]:
    """Yield those clocks, and then any stamps in text, which serve where a timer fails as one."""
    yield from _clocks(table, columns)
    if table.stamps and columns:
        with suppress(StressbenchError):
            if (written := table.stamps(None)).runs:
                yield written


def _dated(signals: Signals, table: Table) -> Signals:
    """Where numbers gave the time, take the date from any stamps in text, which are local."""
    if not table.stamps:
        return signals
    try:
        written = table.stamps(1)
    except StressbenchError:  # the numbers are clock enough
        return signals
    clock, origin = written.start(1.0)
    if clock and signals.clock:  # the same moment, but for the zone and the rounding
        exact = signals.clock.replace(tzinfo=clock.tzinfo)
        shift = timedelta(minutes=15) * round((clock - exact) / timedelta(minutes=15))
        near = abs(clock - exact - shift) < timedelta(seconds=5 if clock.second else 61)
        clock = exact + shift if near else clock
    if clock or signals.clock or abs(origin - signals.origin) < 5:
        return replace(signals, clock=clock or signals.clock)
    return replace(signals, origin=origin)


def _clock_of_intervals(table: Table, columns: list[Source], values: np.ndarray) -> Clock | None:
    found = [c for c in _clocks(table, columns) if c.scale or not _only_counts(c)]
    found += [table.stamps(None)] if table.stamps and columns else []
    found = [clock for clock in found if clock.runs and len(clock.values) == len(values)]
    # A column that the intervals add up to is their clock, whatever it is called.
    others = (s for s in table.numeric[:8] if not is_named(s) and s not in columns)
    unnamed = (Clock.of(s) for s in others if _could_time(s, len(values)))
    fitting = (clock for clock in chain(found, unnamed) if intervals.add_up(values, clock))
    best = next(fitting, found[0] if found else None)
    if best and intervals.drift(values, best) < 0.25:
        # A running sum agrees with any intervals, so only a real clock can check them.
        for clock in (c for c in found if c.scale or c.start(c.scales()[0])[0]):
            fine = len(np.unique(clock.values)) > len(values) / 8
            if fine and intervals.drift(values, clock) > max(5, 0.002 * len(values)):
                return clock
    return best


def _could_time(source: Source, rows: int) -> bool:
    with suppress(StressbenchError):
        values = source.read()
        return len(values) == rows and shapes.is_clock(values) and not shapes.is_counter(values)
    return False


def _check_one_clock(table: Table, ecg: Source, first: Source) -> None:
    """Refuse an ECG that follows a time column of its own, unlike the ``first`` one."""
    own = table.columns[list(table.columns).index(ecg) - 1]
    stem, first_stem = (source.name.rstrip("0123456789._ ") for source in (own, first))
    is_own = (stem and stem == first_stem) or (names.is_ecg(stem) and names.is_time(stem))
    if is_own and not np.array_equal(own.read(), first.read(), equal_nan=True):
        raise StressbenchError(
            f"Each signal has its own time column. Keep only '{ecg.name}' and the one before it."
        )


def _samples(table: Table, chosen: Source, columns: list[Source], hints: Hints) -> Signals:
    """Read an ECG, with the rate and the gaps that its clock gives."""
    values, stated = chosen.read(), hints.rate or chosen.rate
    if columns and chosen is not table.columns[0] and not hints.rate:
        _check_one_clock(table, chosen, columns[0])
    clock, fitted, faults = None, None, []
    # Where a table merges two rates, a blank cell is a row of the other signal, and not a gap.
    blank = np.isnan(values)
    runs = np.count_nonzero(blank[1:] > blank[:-1])
    shared = table.width > 1 + len(columns) or runs > 0.1 * len(values)
    merged = shared and runs >= 5 and blank.sum() <= 20 * runs
    own = np.flatnonzero(~blank) if merged else np.empty(0, int)
    for candidate in _clocks_in_turn(table, columns):
        try:
            if len(candidate.values) == len(values):
                clock = replace(candidate, values=candidate.filled()[own]) if merged else candidate
                fitted = clocks.sampling(clock)
                break
        except StressbenchError as error:
            faults.append(error)
    if clock is None or fitted is None:
        if faults and not hints.rate:
            raise faults[0]
        if merged and runs > 0.05 * len(own):
            raise StressbenchError(
                f"Column '{chosen.name}' is blank every few rows, as if the table merged two "
                "rates, and no time column places its samples. Remove its blank rows."
            )
        if not stated and not names.is_ecg(chosen.name) and not hints.unit:
            raise StressbenchError(
                f"Column '{chosen.name}' holds samples of a wave, not intervals between beats. "
                f"Beats are taken from an ECG, but not from a pulse wave. {GIVE_RATE}"
            )
        signals = channels.assemble(table.columns, hints, ecg=chosen)
        period = signals.duration / len(values)
        signals = Reading.of(signals, row_seconds=lambda: period * np.arange(len(values)))
        ignored = [f"the rate given is used, and the clock is not: {e}"[:-1] for e in faults[:1]]
        return _dated(replace(signals, notes=(*signals.notes, *ignored)), table)
    scale = clocks.scale_of(clock, fitted.period, values, stated)
    rate = float(f"{1 / (fitted.period * scale):.6g}") if scale else None
    if rate and rate < 5 and not hints.rate:
        raise StressbenchError(
            f"By column '{clock.name}', a row comes every {1 / rate:.3g} s. So this is a summary, "
            "such as a log of the heart rate, and holds no beats. Export the ECG or the intervals."
        )
    if rate and chosen.rate and not hints.rate and abs(rate / chosen.rate - 1) > 0.02:
        raise StressbenchError(
            f"The header says {chosen.rate:g} Hz, but column '{clock.name}' gives {rate:g} Hz. "
            "Give the right one with `rate=HZ`."
        )

    def placed(source: Source) -> np.ndarray:
        samples = source.read()
        if merged and len(known := np.flatnonzero(np.isfinite(samples))):
            samples = np.interp(own, known, samples[known])  # onto the rows of the ECG
        if fitted.positions is None or len(samples) != len(fitted.positions):
            return samples
        return channels.with_gaps(samples, fitted.positions)

    def row_seconds() -> np.ndarray:
        assert signals.ecg
        rows = own if merged else np.arange(len(values))
        positions = np.arange(len(rows)) if fitted.positions is None else fitted.positions
        return np.interp(np.arange(len(values)), rows, positions / signals.ecg.rate)

    timed = [replace(s, read=partial(placed, s), rate=s.rate or rate) for s in table.columns]
    signals = channels.assemble(timed, hints, ecg=timed[list(table.columns).index(chosen)])
    signals = Reading.of(signals, row_seconds=row_seconds)
    start, origin = clock.start(scale) if scale else (None, 0.0)
    reading = f"{signals.reading}, timed by '{clock.name}'"
    return _dated(replace(signals, clock=start, origin=origin, reading=reading), table)
