"""One entry to every signal reader."""

from pathlib import Path

from stressbench.common.errors import StressbenchError, located
from stressbench.datasets.readers.arrays import read_arrays, read_biopac
from stressbench.datasets.readers.channels import Hints
from stressbench.datasets.readers.delimited import read_delimited
from stressbench.datasets.readers.edf import read_edf
from stressbench.datasets.readers.physionet import read_wfdb, record_files
from stressbench.datasets.readers.poly5 import read_poly5
from stressbench.datasets.schema import Signals

_READERS = {
    ".edf": read_edf,
    ".bdf": read_edf,
    ".hea": read_wfdb,
    ".npy": read_arrays,
    ".npz": read_arrays,
    ".mat": read_arrays,
    ".acq": read_biopac,
    ".s00": read_poly5,
    ".poly5": read_poly5,
}


def main_file(path: Path) -> Path:
    """Return the file to read: the header of a WFDB record, however it was named."""
    if path.is_dir() and (path / "IBI.csv").is_file():
        return path / "IBI.csv"
    header = path.with_suffix(".hea") if path.suffix == ".dat" else Path(f"{path}.hea")
    if header.is_file():
        return header
    if not path.is_file():
        cause = "this is a folder; name a file in it" if path.is_dir() else "no such file"
        raise StressbenchError(f"{path}: {cause}. Check the path.")
    return path


def files_of(path: Path) -> tuple[Path, ...]:
    """Return every file that reading ``path`` opens."""
    path = main_file(path)
    return record_files(path) if path.suffix == ".hea" else (path,)


def read_signals(
    path: str | Path,
    rate: float | None = None,
    channel: str | None = None,
    unit: str | None = None,
    resp_channel: str | None = None,
) -> Signals:
    """Read ECG or beats from any supported file (docs/your-data.md).

    Give ``rate`` (Hz), ``channel`` and ``unit`` only where the file does not say.
    """
    file = main_file(Path(path))
    with located(file):
        hints = Hints(rate, channel, unit, resp_channel)
        try:
            return _READERS.get(file.suffix.lower(), read_delimited)(file, hints)
        except OSError as error:
            raise StressbenchError(f"Cannot read it: {error.strerror or error}.") from error
