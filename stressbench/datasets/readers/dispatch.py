"""One entry to every signal reader."""

from collections.abc import Callable
from dataclasses import fields
from pathlib import Path

from stressbench.common.checking import checked
from stressbench.common.errors import StressbenchError, located
from stressbench.datasets.readers import physionet
from stressbench.datasets.readers.arrays import read_arrays, read_biopac
from stressbench.datasets.readers.channels import Hints, Reading
from stressbench.datasets.readers.delimited import read_delimited, read_parquet, read_workbook
from stressbench.datasets.readers.devices import bids_sidecars
from stressbench.datasets.readers.edf import read_edf
from stressbench.datasets.readers.poly5 import read_poly5
from stressbench.datasets.readers.signatures import check_signature
from stressbench.datasets.schema import Signals

_READERS: dict[str, Callable[[Path, Hints], Signals]] = {
    ".edf": read_edf,
    ".bdf": read_edf,
    ".hea": physionet.read_wfdb,
    ".npy": read_arrays,
    ".npz": read_arrays,
    ".mat": read_arrays,
    ".xlsx": read_workbook,
    ".acq": read_biopac,
    ".s00": read_poly5,
    ".poly5": read_poly5,
}


def main_file(path: Path) -> Path:
    """Return the file to read: the header of a WFDB record, however it was named."""
    if path.is_dir() and (path / "IBI.csv").is_file():
        return path / "IBI.csv"
    header = path.with_suffix(".hea") if path.suffix == ".dat" else Path(f"{path}.hea")
    header = path if path.suffix == ".hea" else header
    if header.is_file():
        return physionet.annotations_for(header) or header
    if not path.is_file():
        cause = "this is a folder; name a file in it" if path.is_dir() else "no such file"
        raise StressbenchError(f"{path}: {cause}. Check the path.")
    return path


def files_of(path: Path) -> tuple[Path, ...]:
    """Return every file that reading ``path`` opens."""
    path = main_file(path)
    if physionet.is_annotation(path) and path.with_suffix(".hea").is_file():
        return path, path.with_suffix(".hea")
    return physionet.record_files(path) if path.suffix == ".hea" else (path, *bids_sidecars(path))


@checked
def read_signals(
    path: str | Path,
    rate: float | None = None,
    channel: str | int | None = None,
    unit: str | None = None,
    resp_channel: str | int | None = None,
) -> Signals:
    """Read an ECG or beats from a file (docs/your-data.md lists the formats).

    What you give wins over what the file says, and ``notes`` reports a contradiction.

    Parameters
    ----------
    path : str or Path
        The file.
    rate : float, optional
        The sampling rate in Hz.
    channel : str or int, optional
        The name of the channel or column, or its position from 0.
    unit : {"V", "mV", "uV", "counts", "s", "ms", "samples"}, optional
        The unit of an ECG, or of intervals or beat times.
    resp_channel : str or int, optional
        The channel that holds respiration.

    Returns
    -------
    Signals

    Raises
    ------
    StressbenchError
        If the file is damaged, holds no heartbeats, or could be read in more than one way.

    Examples
    --------
    >>> import pathlib, stressbench
    >>> _ = pathlib.Path("rr.csv").write_text("rr_ms\\n800\\n820\\n790\\n810\\n")
    >>> stressbench.read_signals("rr.csv").beats.times.round(2).tolist()
    [0.0, 0.8, 1.62, 2.41, 3.22]
    """
    ecg, breath = (None if name is None else str(name) for name in (channel, resp_channel))
    with located(main_file(Path(path))):
        found = read_file(Path(path), Hints(rate, ecg, unit, breath))
    return Signals(**{field.name: getattr(found, field.name) for field in fields(Signals)})


def read_file(path: Path, hints: Hints) -> Reading:
    """Read a file's signals, and keep its other channels at hand."""
    file = main_file(path)
    with located(file):
        try:
            with file.open("rb") as opened:
                check_signature(head := opened.read(16))
            reader = _READERS.get(file.suffix.lower(), read_delimited)
            if head.startswith(b"PAR1"):
                reader = read_parquet
            elif physionet.is_annotation(file):
                reader = physionet.read_annotations
            return Reading.of(reader(file, hints))
        except OSError as error:
            raise StressbenchError(f"Cannot read it: {error.strerror or error}.") from error
