"""NumPy and MATLAB arrays, and Biopac files."""

import warnings
from functools import cache, partial
from pathlib import Path

import numpy as np

from stressbench.common.errors import StressbenchError, reported_as
from stressbench.common.files import check_size, open_zip
from stressbench.datasets.readers.channels import Hints, Source, assemble, check_samples
from stressbench.datasets.readers.choosing import Table
from stressbench.datasets.readers.evidence import read_columns
from stressbench.datasets.readers.names import unit_in
from stressbench.datasets.readers.signatures import RECIPE
from stressbench.datasets.schema import Signals

MAX_ARRAY_BYTES = 2 * 2**30
_RATE_NAMES = {"fs", "sr", "rate", "srate", "sfreq", "hz", "samplingrate", "samplerate"}


def _load(path: Path) -> dict[str, np.ndarray]:
    suffix = path.suffix.lower()
    if suffix == ".npy":
        return {"": np.load(path, mmap_mode="r", allow_pickle=False)}
    if suffix == ".npz":
        with open_zip(path, MAX_ARRAY_BYTES), np.load(path, allow_pickle=False) as archive:
            return dict(archive)
    from scipy.io import loadmat, matlab, whosmat

    if matlab.matfile_version(path)[0] > 1:
        raise StressbenchError("MATLAB's v7.3 format is not read. Save it with '-v7'.")
    for _, shape, _ in whosmat(path):
        check_samples(np.prod(shape, dtype=float))
    found: dict[str, np.ndarray] = {}
    for name, value in loadmat(path, simplify_cells=True).items():
        fields = value if isinstance(value, dict) else {name: value}  # a struct, or one array
        found |= {key: np.asarray(v) for key, v in fields.items() if not key.startswith("__")}
    return found


def read_arrays(path: Path, hints: Hints) -> Signals:
    """Read ``.npy``, ``.npz`` or ``.mat``. A scalar such as ``fs`` gives the rate."""
    check_size(path, path.stat().st_size, MAX_ARRAY_BYTES)
    with reported_as("Truncated or damaged, or it holds Python objects, which are refused ({})."):
        arrays = _load(path)
    if np.size(arrays.get("datastart", 0)) > 1:  # as LabChart exports them
        raise StressbenchError(
            "Its channels or blocks are stored end to end in one array, cut by 'datastart'. "
            f"Export it as text, or take out the ECG yourself. {RECIPE}"
        )
    rate = unit = None
    columns: dict[str, np.ndarray] = {}
    for name, array in arrays.items():
        array = np.squeeze(array)
        key = name.lower().replace("_", "")
        if array.ndim == 0 and key in ("unit", "units"):
            unit = str(array)
        elif array.dtype.kind not in "biuf" or not array.size:
            continue
        elif array.ndim == 0 and key in _RATE_NAMES:
            rate = float(array)
        elif array.ndim == 1:
            columns[name or "0"] = array
        elif array.ndim == 2 and min(array.shape) <= 256:
            rows = array.T if array.shape[0] > array.shape[1] else array
            columns |= {f"{name} {index}".strip(): row for index, row in enumerate(rows)}
    if not columns:
        raise StressbenchError("It holds no numeric array of one or two dimensions.")
    check_samples(max(map(len, columns.values())))
    sources = [
        Source(name, cache(partial(np.asarray, values, float)), rate, unit_in(name) or unit)
        for name, values in columns.items()
    ]
    return read_columns(Table(sources, sources, width=len(sources)), hints)


def read_biopac(path: Path, hints: Hints) -> Signals:
    """Read an AcqKnowledge ``.acq`` file; each channel keeps its own rate."""
    import bioread

    check_size(path, path.stat().st_size, MAX_ARRAY_BYTES)
    with reported_as("Truncated, or not a Biopac file ({})."):
        with warnings.catch_warnings(), path.open("rb") as file:
            warnings.simplefilter("ignore")
            for channel in bioread.read_headers(file).channels:
                check_samples(channel.point_count)
            file.seek(0)
            channels = [(c, np.asarray(c.data, float)) for c in bioread.read(file).channels]
        if any(data.shape != (channel.point_count,) for channel, data in channels):
            raise EOFError("samples are missing")
    sources = [Source(c.name, data.copy, c.samples_per_second, c.units) for c, data in channels]
    return assemble(sources, hints)
