"""Signals in text: plain columns, RR lists, Polar Sensor Logger, OpenSignals and E4."""

import json
import re
import unicodedata
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from stressbench.common.errors import StressbenchError
from stressbench.datasets.readers import intervals
from stressbench.datasets.readers.channels import (
    MILLIVOLTS,
    SECONDS,
    Hints,
    Source,
    assemble,
    check_samples,
    choose_ecg,
    is_ecg,
    unit_in,
    unit_key,
)
from stressbench.datasets.readers.columns import Columns, sniff
from stressbench.datasets.readers.table import sheets
from stressbench.datasets.readers.text import date_readings, parse_number, read_text
from stressbench.datasets.schema import Signals

MAX_TEXT_BYTES = 2**30
_INTERVAL = re.compile(r"(?<![a-z])(r-?ri?|nni?|ibi|ppi?)(?![a-z])|interval", re.IGNORECASE)
_TIME = re.compile(r"time|^(t|sec(ond)?s?|ms|elapsed)(?![a-z])", re.IGNORECASE)
_INDEX = re.compile(r"^(index|samples?|n|nseq|unnamed.*|#|)$", re.IGNORECASE)


def read_delimited(path: Path, hints: Hints) -> Signals:
    """Read a text file, or the first sheet of a workbook."""
    if path.suffix.lower() == ".xlsx":
        text = "\n".join("\t".join(cells) for _, cells in next(sheets(path), []))
    else:
        text = read_text(path, MAX_TEXT_BYTES)
    text = unicodedata.normalize("NFKC", text)  # full-width digits
    if intervals.is_e4(text):
        return intervals.read_e4(text)
    table = sniff(text)
    if "opensignals" in text[:100].lower():
        return _read_opensignals(table, hints)
    rate, unit = _stated(table.preamble)
    sources = [
        Source(name, partial(table.values, i), rate, unit_in(name) or unit)
        for i, name in enumerate(table.names)
    ]
    dated = next((i for i, cell in enumerate(table.sample[0]) if re.search(r"\d:\d\d", cell)), None)
    numeric = [source for source, ok in zip(sources, table.numeric, strict=True) if ok]
    if dated is not None and not any(_TIME.search(source.name) for source in numeric):
        numeric.append(Source("time", partial(_stamp_seconds, table, dated), unit="s"))
    signals = interpret(sources, numeric, hints)
    if dated is not None:
        with suppress(StressbenchError, ValueError):  # no date, or an ambiguous one
            (clock,) = set(date_readings(table.sample[0][dated]).values())
            signals = replace(signals, clock=clock)
    return signals


def interpret(sources: list[Source], numeric: list[Source], hints: Hints) -> Signals:
    """Decide whether columns hold an ECG, intervals or beat times, and read them."""
    clocks = [s for s in numeric if _TIME.search(s.name) and not _INTERVAL.search(s.name)]
    rest = [s for s in numeric if s not in clocks and not _INDEX.match(s.name)] or numeric
    listed = [s for s in rest if _INTERVAL.search(s.name)]
    if (
        hints.channel is None
        and listed
        and not any(is_ecg(s.name) for s in rest if s not in listed)
    ):
        rest = listed[:1]
    chosen = choose_ecg(rest if hints.channel is None else sources, hints)
    clock = next((source for source in clocks if source is not chosen), None)
    values = chosen.read()
    stated = unit_key(chosen.unit)
    unit = hints.unit or stated
    named_intervals = chosen in listed and not _TIME.search(chosen.name)
    if intervals.is_increasing(values) and unit not in MILLIVOLTS and not named_intervals:
        return intervals.from_beat_times(values, unit, hints.rate or chosen.rate)
    said_ecg = (
        hints.rate or chosen.rate or clock or is_ecg(chosen.name) or unit not in (None, *SECONDS)
    )
    if (
        chosen in listed
        or hints.unit in SECONDS
        or not (said_ecg or intervals.looks_like_ecg(values))
    ):
        stamps = None
        if clock:
            with suppress(StressbenchError):  # the stamps only help to find gaps
                stamps = _in_seconds(clock, clock.read(), 0.1, 100)
        return intervals.from_intervals(values.astype(float), unit, stamps)

    places, rate = _sample_places(clock, len(values), hints) if clock else (None, None)

    def placed(source: Source) -> np.ndarray:
        samples = values if source is chosen else source.read()
        if places is None or len(samples) != len(places):
            return samples
        spread = np.full(places[-1] + 1, np.nan)
        spread[places] = samples
        return spread

    timed = [replace(s, read=partial(placed, s), rate=s.rate or rate) for s in sources]
    return assemble(timed, hints, ecg=timed[sources.index(chosen)])


def _in_seconds(clock: Source, stamps: np.ndarray, shortest: float, longest: float) -> np.ndarray:
    """Convert stamps by their unit, or by the one unit that makes their mean step plausible."""
    unit = unit_key(clock.unit) or unit_key(clock.name)
    step = (stamps[-1] - stamps[0]) / max(len(stamps) - 1, 1)
    if unit not in SECONDS and step != 1:  # steps of exactly 1 may just count samples
        unit = next((u for u, scale in SECONDS.items() if shortest <= step * scale < longest), None)
    if unit not in SECONDS or not step > 0 or not np.isfinite(stamps).all():
        raise StressbenchError(
            f"Cannot tell the sampling rate from column '{clock.name}'. Give it with --rate HZ, "
            "or in the manifest's 'rate' column."
        )
    return (stamps - stamps[0]) * SECONDS[unit]


def _sample_places(
    clock: Source, count: int, hints: Hints
) -> tuple[np.ndarray | None, float | None]:
    """Return each row's sample number, where rows were lost, and the rate in Hz."""
    try:
        steps = np.diff(_in_seconds(clock, clock.read(), 1e-4, 0.1))
        if len(steps) != count - 1 or (steps < 0).any():
            raise StressbenchError(
                f"Column '{clock.name}' runs backwards at row {np.argmin(steps >= 0) + 2} of the "
                "data. Sort the rows, or give the sampling rate to ignore that column."
            )
    except StressbenchError:
        if hints.rate:
            return None, None
        raise
    # Coarse stamps repeat and then jump; only a step well beyond their usual one is a gap.
    lost = steps > 1.6 * np.percentile(steps[steps > 0], 98, method="lower")
    period = steps[~lost].mean()
    if not lost.any():
        return None, float(f"{1 / period:.6g}")
    check_samples(steps.sum() / period)
    places = np.r_[0, np.cumsum(np.where(lost, np.rint(steps / period), 1))].astype(int)
    return places, float(f"{1 / period:.6g}")


def _stamp_seconds(table: Columns, column: int) -> np.ndarray:
    """Seconds from a column of times of day; the date is ignored and midnight may pass."""
    cells = pd.Series([cell for _, cell in table.cells(column)])
    parts = cells.str.replace(",", ".").str.extract(r"(?:(\d+):)?(\d+):(\d\d(?:\.\d+)?)")
    seconds = parts.fillna({0: "0"}).astype(float).to_numpy() @ [3600.0, 60.0, 1.0]
    return seconds + 86_400 * np.r_[0, np.cumsum(np.diff(seconds) < -80_000)]


def _stated(preamble: list[str]) -> tuple[float | None, str | None]:
    """Find ``Sample rate: 512`` and ``Unit: uV`` above the data."""
    text = "\n".join(line[:200] for line in preamble)
    label = r"(?:sampl\w*[ _]?(?:rate|freq\w*)|\bfs)(?: ?[\[(]hz[\])])?"
    rate = re.search(label + r'[ "]*[:=,;\t][ "]*(\d+(?:[.,]\d+)?) ?(k?)', text, re.IGNORECASE)
    unit = re.search(r'\bunits?[ "]*[:=,;\t][ "]*(\w+)', text, re.IGNORECASE)
    hertz = parse_number(rate[1]) * (1000 if rate[2] else 1) if rate else None
    return hertz, unit_key(unit[1]) if unit else None


def _read_opensignals(table: Columns, hints: Hints) -> Signals:
    try:
        line = next(line for line in table.preamble if "{" in line)
        devices = json.loads(line[line.index("{") : line.rindex("}") + 1]).values()
        sources, base, clock = [], 0, None
        for device in devices:
            first = len(device["column"]) - len(device["sensor"])
            for i, sensor in enumerate(device["sensor"]):
                bits = int(device["resolution"][i - len(device["sensor"])])
                read = partial(_counts_to_mv, table, base + first + i, min(bits, 32))
                converted = "convertedValues" in device and int(device["convertedValues"])
                if converted or not is_ecg(sensor):
                    read = partial(table.values, base + first + i)
                name = f"{sensor} {device['column'][first + i]}"
                unit = "mV" if is_ecg(sensor) else None
                sources.append(Source(name, read, float(device["sampling rate"]), unit))
            base += len(device["column"])
            with suppress(KeyError, ValueError):
                stamp = f"{device['date']} {device['time']}"
                clock = clock or datetime.strptime(stamp, "%Y-%m-%d %H:%M:%S.%f")
    except (StopIteration, ValueError, KeyError, TypeError, IndexError, AttributeError) as error:
        raise StressbenchError(f"The OpenSignals header is damaged ({error!r}).") from None
    if base > len(table.names):
        raise StressbenchError(
            f"The header names {base} columns; the rows have {len(table.names)}."
        )
    return assemble(sources, hints, clock)


def _counts_to_mv(table: Columns, column: int, bits: int) -> np.ndarray:
    """PLUX ECG sensors span 3 mV, whatever the resolution."""
    return 3 * (table.values(column) / 2**bits - 0.5)
