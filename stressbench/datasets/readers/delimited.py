"""Signals in text files, workbooks and Parquet files."""

import re
import unicodedata
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np

from stressbench.common.errors import StressbenchError, located, reported_as
from stressbench.common.files import check_size
from stressbench.datasets.readers import devices, e4, labels, names, stamps
from stressbench.datasets.readers.channels import Hints, Reading, Source, check_samples
from stressbench.datasets.readers.choosing import Table
from stressbench.datasets.readers.clocks import Clock
from stressbench.datasets.readers.columns import Columns, sniff
from stressbench.datasets.readers.evidence import read_columns
from stressbench.datasets.readers.preamble import Stated, read_preamble
from stressbench.datasets.readers.signatures import check_not_json
from stressbench.datasets.readers.table import sheets
from stressbench.datasets.readers.text import read_text
from stressbench.datasets.schema import Signals

MAX_TEXT_BYTES = 2**30
_NUMBER = re.compile(r"[-+\d.,e]+")
_BIOPAC_COUNTS = re.compile(r"(CH\d+[\t, ]*\n)[\t, ]*(\d+( samples)?\b[\t, ]*)+\n")


def read_delimited(path: Path, hints: Hints) -> Signals:
    """Read a text file, which may be gzipped."""
    text = read_text(path, MAX_TEXT_BYTES)
    if sidecars := devices.bids_sidecars(path):
        stated, origin = devices.read_bids(sidecars)
        return replace(_read_table(sniff(text), hints, stated), origin=origin)
    return _read(text, hints)


def read_workbook(path: Path, hints: Hints) -> Signals:
    """Read the first sheet that holds a signal; a short one is tried last, as it may be notes."""
    found = [(number, rows) for number, rows in enumerate(sheets(path).values(), 1) if rows]
    found.sort(key=lambda one: sum(any(map(_NUMBER.fullmatch, c)) for _, c in one[1][:200]) < 30)
    faults = []
    for number, rows in found:
        try:
            with located(f"sheet {number}"):
                signals = _read("\n".join("\t".join(cells) for _, cells in rows), hints)
            return replace(signals, reading=f"sheet {number} of {len(found)}, {signals.reading}")
        except StressbenchError as error:
            faults.append(error)
    raise faults[0] if faults else StressbenchError("The workbook is empty.")


def read_parquet(path: Path, hints: Hints) -> Signals:
    """Read a Parquet table as its CSV would be read."""
    from pyarrow import parquet

    with reported_as("The Parquet file is truncated or damaged ({})."):
        about = parquet.read_metadata(path)
        check_size(path, 16 * about.num_rows * about.num_columns, MAX_TEXT_BYTES)
        frame = parquet.read_table(path).to_pandas()
    if frame.index.name or frame.index.dtype.kind in "fmM":
        frame = frame.reset_index(names=frame.index.name or "time", allow_duplicates=True)
    for name in frame.select_dtypes("timedelta"):
        frame[name] = frame[name].dt.total_seconds()
    return _read(frame.to_csv(index=False, lineterminator="\n"), hints)


def _read(text: str, hints: Hints) -> Signals:
    text = unicodedata.normalize("NFKC", text)  # full-width digits
    check_not_json(text)
    if "msec/sample" in text[:1000]:  # Biopac's row of sample counts would pass for data
        text = _BIOPAC_COUNTS.sub(r"\1\n", text, count=1)
    if e4.is_e4(text):
        return e4.read_e4(text)
    if text[:200].lstrip().lower().startswith("[params]"):
        return devices.read_polar(text, hints)
    if "opensignals" in text[:100].lower():
        return devices.read_opensignals(sniff(text), hints)
    if text.startswith("Interval=") and "\nInterval=" in text:
        blocks = re.split(r"\n(?=Interval=)", text)
        return _joined([_read(block, hints) for block in blocks])
    table = sniff(text)
    return _read_table(table, hints, read_preamble(table.preamble))


def _read_table(table: Columns, hints: Hints, stated: Stated) -> Signals:
    titles, units = table.names, [names.unit_in(name) for name in table.names]
    spare = len(titles) - len(stated.names)
    if stated.names and spare >= 0:
        titles = ["time"] * spare + stated.names
        units = [None] * spare + (stated.units or [names.unit_in(n) for n in stated.names])
    elif stated.names and not any(map(names.is_ecg, titles)):
        raise StressbenchError(
            f"The header names {len(stated.names)} columns; the rows have {len(titles)}."
        )
    if hints.channel is not None and any(map(names.is_time, titles)):
        used = [names.is_time(title) or names.is_respiration(title) for title in titles]
        table = replace(table, spare=tuple(i for i in range(len(titles)) if not used[i]))
    columns = [
        Source(
            name,
            cache(partial(table.values, i)),
            stated.rate,
            unit or (None if names.is_time(name) and len(titles) > 1 else stated.unit),
            partial(_cells, table, i),
        )
        for i, (name, unit) in enumerate(zip(titles, units, strict=True))
    ]
    numeric = [source for source, ok in zip(columns, table.numeric, strict=True) if ok]
    # A column of markers may be blank in nearly every row, and so stand only in the header.
    rest = enumerate(table.titles[len(columns) :], len(columns))
    columns += [
        Source(name, partial(table.values, i), cells=partial(_cells, table, i))
        for i, name in rest
        if name
    ]
    timing = _timing_columns(table)
    found = Table(
        columns,
        numeric,
        cache(partial(_stamps, table, timing, titles[timing[-1]])) if timing else None,
        lambda source: table.lists(columns.index(source)),
        partial(labels.non_beats, table),
        max(len(titles), sum(map(bool, table.titles))) - len(timing),
    )
    if hints.marker is None and not any(map(names.is_heart, titles)):
        labels.check_one_measure(table)
    signals = read_columns(found, hints)
    return replace(signals, clock=signals.clock or stated.clock)


def _cells(table: Columns, column: int) -> list[str]:
    return [cell for _, cell in table.cells(column)]


def _timing_columns(table: Columns) -> list[int]:
    """Return the columns of text that together tell the time: date, time of day, AM or PM."""
    text = {i: cells[0] for i, cells in table.texts.items() if cells}
    days = [i for i, cell in text.items() if stamps.DAY.fullmatch(cell)]
    times = [i for i, cell in text.items() if i not in days[:1] and stamps.is_stamp(cell)]
    times = times or [
        i for i, cell in text.items() if names.is_time(table.names[i]) and re.search(r"\d", cell)
    ]
    if not times:
        return []
    halves = [i for i, cell in text.items() if cell.lower() in ("am", "pm")]
    bare = len(re.findall(r"\d+", text[times[0]])) <= 4 and times[0] not in days
    return [*days[:bare], times[0], *halves[:1]]


def _stamps(table: Columns, columns: list[int], name: str, rows: int | None) -> Clock:
    def cells(column: int) -> list[str]:
        if rows:
            return [row[column] if row[column:] else "" for row in table.sample[:rows]]
        return _cells(table, column)

    parts = zip(*map(cells, columns), strict=True)
    try:
        seconds, midnight = stamps.read_stamps([" ".join(cells).strip() for cells in parts])
    except StressbenchError as error:
        raise StressbenchError(
            f"Column '{name}' looks like a clock, but {error} Without it gaps would be lost: "
            "write times like 2024-03-01 14:05:00.5, or remove the column."
        ) from None
    return Clock(name, seconds, 1.0, midnight)


def _joined(blocks: list[Signals]) -> Signals:
    """Join LabChart's blocks, with the pause before each as a gap."""
    first = blocks[0]
    channels = {}
    for kind in ("ecg", "respiration"):
        if (head := getattr(first, kind)) is None:
            continue
        parts, length = [], 0
        for block in blocks:
            channel = getattr(block, kind)
            if not (channel and channel.rate == head.rate and block.clock and first.clock):
                raise StressbenchError(
                    "Its blocks differ in rate or channels, or have no start time. Export each "
                    "block to a file of its own."
                )
            start = round((block.clock - first.clock).total_seconds() * head.rate)
            check_samples(start)
            parts += [np.full(max(start - length, bool(length)), np.nan), channel.samples]
            length += len(parts[-2]) + len(parts[-1])
        channels[kind] = replace(head, samples=np.concatenate(parts))
    if not channels:
        raise StressbenchError("It holds several blocks. Export each to a file of its own.")
    joined = replace(first, ecg=channels["ecg"], respiration=channels.get("respiration"))
    return Reading.of(joined, sources=(), row_seconds=None)  # those are of the first block alone
