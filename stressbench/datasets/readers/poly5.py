"""TMSi Poly5 files (``.S00``), versions 2.03 and 2.04."""

import struct
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np

from stressbench.common.errors import StressbenchError
from stressbench.datasets.readers.channels import Hints, Source, assemble, check_samples, with_gaps
from stressbench.datasets.readers.text import decode
from stressbench.datasets.schema import Signals

MAX_CHANNELS = 256
_HEADER = struct.Struct("<h81shhBhi4x7hiHHh64x")
_DESCRIPTOR = struct.Struct("<41p4x11p4f64x")
_BLOCK_HEAD = 86


def poly5_sources(path: Path) -> tuple[list[Source], datetime | None, tuple[str, ...]]:
    """Return the channels, the start time and any notes. Lost blocks become NaN."""
    with path.open("rb") as file:
        head = file.read(32 + _HEADER.size + 2 * MAX_CHANNELS * _DESCRIPTOR.size)
    if not head.startswith(b"POLY SAMPLE FILE") or len(head) < 32 + _HEADER.size:
        raise StressbenchError("Not a Poly5 file, or truncated inside its header.")
    offset = 31 if struct.unpack_from("<h", head, 31)[0] == 203 else 32
    version, _, rate, _, _, descriptors, total, *when, _, per_block, size, packed = (
        _HEADER.unpack_from(head, offset)
    )
    count = descriptors // 2
    if version != 172 + offset or packed:
        raise StressbenchError("Only uncompressed Poly5 of version 2.03 or 2.04 can be read.")
    if not 0 < count <= MAX_CHANNELS:
        raise StressbenchError(f"The header claims {count} channels; the limit is {MAX_CHANNELS}.")
    if min(rate, total) <= 0 or not size or size != 2 * per_block * descriptors or descriptors % 2:
        raise StressbenchError("Not a valid Poly5 header: its sizes do not fit 32-bit channels.")
    check_samples(total)
    first = offset + _HEADER.size
    start = first + descriptors * _DESCRIPTOR.size
    whole, rest = divmod(path.stat().st_size - start, _BLOCK_HEAD + size)
    if whole < 1:
        raise StressbenchError("Truncated: it holds no whole block of samples.")
    whole = min(whole, -(-total // per_block))
    tail = max(0, min((rest - _BLOCK_HEAD) // (4 * count), total - whole * per_block))
    layout = np.dtype([("index", "<i4"), ("head", "V82"), ("frames", "<f4", (per_block, count))])

    def read(channel: int, low: float, high: float, floor: float, ceiling: float) -> np.ndarray:
        blocks = np.memmap(path, layout, "r", start, (whole,))
        values = np.array(blocks["frames"][:, :, channel])
        positions = np.array(blocks["index"], np.int64) - int(blocks["index"][0])
        lost = int(positions[-1]) - (whole - 1) * per_block
        end = total
        if lost > 0 and (np.diff(positions) >= per_block).all():
            values = with_gaps(values.ravel(), (positions[:, None] + np.arange(per_block)).ravel())
            end += lost
        last = np.fromfile(path, "<f4", tail * count, offset=start + whole * layout.itemsize + 86)
        with np.errstate(all="ignore"):
            samples = np.r_[values.ravel(), last[channel::count]][:end].astype(float)
            if ceiling == floor or high == low:
                return samples
            return (samples - floor) / (ceiling - floor) * (high - low) + low

    sources = []
    for channel in range(count):
        name, unit, *scale = _DESCRIPTOR.unpack_from(head, first + (2 * channel + 1) * 136)
        label = name.decode("latin-1").removeprefix("(Hi) ").strip()
        unit = decode(unit.partition(b"\0")[0])
        sources.append(Source(label, partial(read, channel, *scale), rate, unit))
    held = whole * per_block + tail
    notes = (f"{path.name} is truncated: {held:,} of {total:,} samples",) if held < total else ()
    with suppress(ValueError):  # the date may be impossible
        return sources, datetime(*when[:3], *when[4:]), notes
    return sources, None, notes


def read_poly5(path: Path, hints: Hints) -> Signals:
    """Read the ECG and respiration."""
    sources, clock, notes = poly5_sources(path)
    signals = assemble(sources, hints, clock)
    return replace(signals, notes=signals.notes + notes)
