"""Text formats that are more than a table: OpenSignals, Polar's ``.hrm`` and BIDS."""

import json
import re
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from stressbench.common.errors import StressbenchError, located, reported_as
from stressbench.datasets.readers.channels import Hints, Source, assemble, with_gaps
from stressbench.datasets.readers.columns import Columns, sniff
from stressbench.datasets.readers.intervals import from_intervals
from stressbench.datasets.readers.names import is_ecg, unit_key
from stressbench.datasets.readers.preamble import Stated
from stressbench.datasets.readers.text import read_text
from stressbench.datasets.schema import Signals

_BIDS = re.compile(r"(.*_physio)\.tsv(\.gz)?", re.IGNORECASE)


def read_opensignals(table: Columns, hints: Hints) -> Signals:
    """Read PLUX's text format. A jump in a device's ``nSeq`` is a gap."""
    with reported_as("The OpenSignals header is damaged ({})."):
        line = next(line for line in table.preamble if "{" in line)
        devices = json.loads(line[line.index("{") : line.rindex("}") + 1]).values()
        sources, base, clock = [], 0, None
        for device in devices:
            first = len(device["column"]) - len(device["sensor"])
            counter = base if device["column"][0] == "nSeq" else None
            converted = bool(int(device.get("convertedValues", 0)))
            for i, sensor in enumerate(device["sensor"]):
                bits = min(int(device["resolution"][i - len(device["sensor"])]), 32)
                span = bits if is_ecg(sensor) and not converted else None
                read = partial(_sensor, table, base + first + i, counter, span)
                name = f"{sensor} {device['column'][first + i]}"
                unit = "mV" if is_ecg(sensor) else None
                sources.append(Source(name, read, float(device["sampling rate"]), unit))
            base += len(device["column"])
            with suppress(KeyError, ValueError):
                stamp = f"{device['date']} {device['time']}"
                clock = clock or datetime.strptime(stamp, "%Y-%m-%d %H:%M:%S.%f")
    if base > len(table.names):
        raise StressbenchError(f"The header names {base} columns; rows have {len(table.names)}.")
    return assemble(sources, hints, clock)


def _sensor(table: Columns, column: int, counter: int | None, bits: int | None) -> np.ndarray:
    """Read a sensor; with ``bits``, in mV, since PLUX's ECG sensors span 3 mV."""
    values = table.values(column)
    values = 3 * (values / 2**bits - 0.5) if bits else values
    count = table.values(counter) if counter is not None else values[:0]
    if len(count) != len(values) or not np.isfinite(count).all():
        return values
    # A BITalino counts to 15 and starts again, so a longer gap is known only in part.
    turn = 2 ** max(4, int(np.ceil(np.log2(abs(count.max()) + 1))))
    steps = (np.diff(count) - 1) % turn + 1
    if np.mean(steps == 1) < 0.5 or (steps == 1).all():
        return values
    return with_gaps(values, np.r_[0, np.cumsum(steps)].astype(int))


def read_polar(text: str, hints: Hints) -> Signals:
    """Read the intervals of a ``.hrm`` file; ``Interval=238`` marks a recording of each beat."""
    settings = dict(re.findall(r"(?m)^ *(\w+) *= *(\S*)", text[:2000].lower()))
    if settings.get("interval") != "238":
        raise StressbenchError(
            f"This Polar file holds a heart rate every {settings.get('interval', '?')[:9]} s, and "
            "no beats. Record in the watch's R-R mode."
        )
    body = re.search(r"(?is)\[HRData\](.*?)(?:\n *\[|\Z)", text)
    if not body:
        raise StressbenchError("This Polar file has no [HRData]. It may be truncated.")
    above = "\n" * text.count("\n", 0, body.start(1))  # so that messages give the true line
    signals = from_intervals(sniff(above + body[1]).values(0), hints.unit or "ms")
    with suppress(KeyError, ValueError):
        stamp = f"{settings['date']} {settings['starttime'].partition('.')[0]}"
        signals = replace(signals, clock=datetime.strptime(stamp, "%Y%m%d %H:%M:%S"))
    return replace(signals, reading=f"Polar {signals.reading}")


def is_bids(file: str) -> bool:
    """Tell whether a file is named as a BIDS recording is."""
    return bool(_BIDS.fullmatch(file))


def bids_sidecars(path: Path) -> list[Path]:
    """Return the JSON files that describe a BIDS recording, the most general first."""
    if not (match := _BIDS.fullmatch(path.name)):
        return []
    entities, found = set(match[1].split("_")), []
    for folder in path.absolute().parents[:4]:  # datatype, session, subject, dataset
        near = [p for p in folder.glob("*physio.json") if set(p.stem.split("_")) <= entities]
        found += sorted(near, key=lambda p: -len(p.stem))
        if (folder / "dataset_description.json").exists():
            break
    return found[::-1]


def read_bids(sidecars: list[Path]) -> tuple[Stated, float]:
    """Return what the JSON states, and ``StartTime``, the first sample's seconds in the run."""
    found: dict[str, Any] = {}
    for path in sidecars:
        with located(path.name), reported_as("Not a JSON object ({})."):
            found |= json.loads(read_text(path, 2**20))
    with reported_as(f"{sidecars[-1].name} must give SamplingFrequency and Columns ({{}})."):
        columns = [str(name) for name in found["Columns"]]
        units = [unit_key(found.get(name, {}).get("Units")) for name in columns]
        # BIDS calls any measure of the heart 'cardiac', a pulse wave too.
        about = json.dumps(found.get("cardiac", "")).lower()
        other = r"ppg|pleth|oximet" if is_ecg(about) else r"ppg|pleth|oximet|pulse|pressure"
        pulse = re.search(other, about) or any(map(is_ecg, columns))
        names = ["cardiac ecg" if c == "cardiac" and not pulse else c for c in columns]
        names = ["cardiac (pulse)" if name == "cardiac" else name for name in names]
        stated = Stated(float(found["SamplingFrequency"]), None, names, units)
        return stated, float(found.get("StartTime", 0))
