"""Choosing the column of a table that holds the heart's signal, and those that may time it."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from stressbench.common.errors import StressbenchError
from stressbench.datasets.readers import channels, intervals, names, shapes
from stressbench.datasets.readers.channels import Hints, Source
from stressbench.datasets.readers.clocks import Clock
from stressbench.datasets.readers.names import SECONDS

TIME_UNITS = (*SECONDS, "samples")


@dataclass(frozen=True)
class Table:
    """``columns`` in the file's order, and the ``numeric`` ones among them.

    ``stamps`` reads some or all rows of a clock that is written as text. ``lists`` reads a column
    of intervals with any others in the same cell or row. ``non_beats`` tells which rows are
    labelled as no beat. ``width`` counts the columns, even nearly blank ones, but not the stamps.
    """

    columns: Sequence[Source]
    numeric: Sequence[Source]
    stamps: Callable[[int | None], Clock] | None = None
    lists: Callable[[Source], np.ndarray] = lambda source: source.read()
    non_beats: Callable[[], np.ndarray | None] = lambda: None
    width: int = 0


def values_of(table: Table, source: Source) -> np.ndarray:
    with suppress(StressbenchError):
        return source.read()
    return table.lists(source)  # a cell may list several intervals


def choose(table: Table, hints: Hints) -> tuple[Source, list[Source]]:
    """Return the column to read, and those that may time it, the likeliest first."""
    numeric = list(table.numeric)
    timed = [s for s in numeric if names.is_time(s.name)]
    rest = [s for s in numeric if s not in timed]
    counters = []
    for source in rest[:2] if len(numeric) > 1 else ():
        unnamed = source.name.isdecimal()
        if (unnamed or names.is_index(source.name)) and shapes.is_counter(source.read()):
            counters.append(source)
    rest = [s for s in rest if s not in counters]
    if not timed and len(rest) > 1 and not is_named(rest[0]) and shapes.is_clock(rest[0].read()):
        if hints.channel is None and _rises(rest[1]):  # so neither times the other
            _refuse_several(table, [source for source in rest if _rises(source)])
        timed, rest = rest[:1], rest[1:]
    if hints.channel is None and not rest and all(map(_rises, timed)):
        _refuse_several(table, timed)
    if hints.channel is not None:
        chosen = channels.named(table.columns, hints.channel)
    else:
        chosen = _likeliest(table, rest or timed or numeric, timed, hints)
    return chosen, [s for s in (*timed, *counters) if s is not chosen]


def _rises(source: Source) -> bool:
    """Tell whether a column may hold beat times."""
    with suppress(StressbenchError):
        return shapes.is_increasing(source.read()) and not shapes.is_counter(source.read())
    return False


def _are_different_hearts(one: np.ndarray, other: np.ndarray) -> bool:
    """Tell two series of intervals from one that is given twice: in two units, or corrected."""
    rows = min(len(one), len(other))
    with np.errstate(all="ignore"):
        ratios = one[:rows] / other[:rows]
    ratios = ratios[np.isfinite(ratios) & (ratios > 0)]
    if len(ratios) < 10 or not 0.4 < (typical := np.median(ratios)) < 2.5:
        return False
    return bool(np.median(np.abs(ratios / typical - 1)) > 0.01)


def _refuse_several(table: Table, columns: list[Source]) -> None:
    """Ask which to read, if columns of beat times or intervals are of different hearts."""
    series = []
    for source in [s for s in columns if not names.is_derived(s.name)][:8]:
        with suppress(StressbenchError):  # its cells list several intervals
            if shapes.is_unbroken(values := source.read()):
                series.append(np.diff(values) if shapes.is_increasing(values) else values)
    if any(_are_different_hearts(series[0], other) for other in series[1:]):
        raise StressbenchError(
            "Several columns hold heartbeats, perhaps one for each person: "
            f"{channels.listed(table.columns, columns)}. Name one with `channel`, or in the "
            "manifest's 'channel' column."
        )


def is_named(source: Source) -> bool:
    return any(test(source.name) for test in (names.is_heart, names.is_peak, names.is_other))


def _likeliest(table: Table, columns: list[Source], timed: list[Source], hints: Hints) -> Source:
    listed = [s for s in columns if names.is_interval(s.name)]
    listed = [s for s in listed if not names.is_running_sum(s.name)] or listed
    ecgs = [s for s in columns if names.is_ecg(s.name) and s not in listed]
    peaks = [s for s in (*columns, *timed) if names.is_peak(s.name)]
    peaks = [s for s in peaks if _rises(s)]
    open_ = [s for s in columns if not names.is_other(s.name)]
    open_ = [s for s in open_ if not names.is_index(s.name)] or open_
    by_name = (listed, peaks, ecgs) if hints.unit in TIME_UNITS else (ecgs, listed, peaks)
    found = next(filter(None, by_name), None)
    if found is ecgs and not (listed or peaks):  # a summary may have the ECG's size in each second
        _check_not_a_log(table, columns, open_)
    elif found and found is not ecgs and len(found) > 1:
        _refuse_several(table, found)
    if found:
        return _in_true_ms(table, listed) if found is listed else found[0]
    if 1 < len(open_) <= 8:
        spiky = [s for s in open_ if shapes.is_spiky(s.read())]
        if len(spiky) == 1:  # taken only if no other column could be an ECG
            beat = shapes.beat_length(spiky[0].read())
            if all(s in spiky or shapes.is_featureless(s.read(), beat) for s in open_):
                return spiky[0]
        elif timed and not spiky:
            fitting = [s for s in open_ if intervals.add_up(s.read(), Clock.of(timed[0]))]
            if len(fitting) == 1:
                return fitting[0]
    _check_not_a_log(table, columns, open_)
    return channels.choose_ecg(table.columns, hints, open_ or columns)


def _in_true_ms(table: Table, listed: list[Source]) -> Source:
    """Return the first column of intervals, unless it repeats another in Bluetooth's 1/1024 s."""
    for other in listed[1:4]:
        with suppress(StressbenchError):
            raw, true = (np.nansum(table.lists(source)) for source in (listed[0], other))
            if true and np.isclose(raw / true, (1.024, 1024), rtol=0.002).any():
                return other
    return listed[0]


def _check_not_a_log(table: Table, columns: list[Source], others: list[Source]) -> None:
    """Refuse a heart rate that changes every few rows, with no ECG or intervals beside it."""
    if not (source := next((s for s in columns if names.is_heart_rate(s.name)), None)):
        return
    rates = source.read()[source.read() > 0]
    if np.count_nonzero(np.diff(rates)) <= 0.03 * len(source.read()):
        return
    for values in (v for other in others if ((v := values_of(table, other)) > 0).any()):
        minute = np.median(rates) * np.median(values[values > 0])
        if np.isclose(minute, (60, 60_000), rtol=0.1).any() or shapes.is_spiky(values.ravel()):
            return
    _refuse_units_in_cells(table)
    raise StressbenchError(
        f"It is a log of the heart rate ('{source.name}'), with no ECG and no intervals. Beats "
        "cannot be recovered from a heart rate. Export the RR intervals."
    )


def _refuse_units_in_cells(table: Table) -> None:
    """Say so if a column of intervals was passed over for cells such as '812 ms'."""
    for source in table.columns:
        cells = source.cells() if source.cells and names.is_interval(source.name) else []
        if cell := next((c for c in cells[:100] if re.fullmatch(r"[\d.,]+ ?m?s", c)), None):
            raise StressbenchError(
                f"Column '{source.name}' holds text, such as '{cell[:20]}'. Leave only the "
                "numbers in it, and put their unit in the header."
            )
