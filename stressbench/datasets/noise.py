"""Real noise, from the MIT-BIH Noise Stress Test Database (Moody et al. 1984)."""

from functools import lru_cache
from pathlib import Path

import numpy as np

from stressbench.common.errors import StressbenchError, UnsupportedError
from stressbench.datasets import inventory, pins, registry
from stressbench.datasets.schema import Channel

NAME, RATE = "nstdb", 360.0  # Hz
FILES = {"motion": "em.dat", "muscle": "ma.dat", "wander": "bw.dat"}


def find() -> dict[str, Path]:
    """Return the file of each kind of noise, checked against our pins."""
    folder = registry.find(NAME)
    if folder is None or folder.is_file():
        raise UnsupportedError(f"The noise is not here. Fetch it with: stressbench download {NAME}")
    paths = inventory.locate(NAME, folder, FILES.values())
    for name, pin in pins.file_pins(NAME).items():
        if not (paths[name].is_file() and pin.accepts(paths[name])):
            raise StressbenchError(
                f"{paths[name]} is missing or damaged. Remove it, and run: stressbench download "
                f"{NAME}"
            )
    return {kind: paths[name] for kind, name in FILES.items()}


@lru_cache(maxsize=len(FILES))
def read(file: Path) -> Channel:
    """Return the first of a record's two channels, in no unit.

    Copies of the database differ in their headers, so the samples are read without them: WFDB's
    format 212 packs the two channels' 12-bit samples into three bytes.
    """
    low, shared, _ = np.fromfile(file, np.uint8).reshape(-1, 3).astype(np.int16).T
    unsigned = low | (shared & 0x0F) << 8
    return Channel(np.where(unsigned < 2048, unsigned, unsigned - 4096), RATE, in_units=False)
