"""How many processes may use GPUs at once."""

import shutil
import sys


def most_processes(device: str) -> int | None:
    """Return the number of GPUs that networks will run on, or None if that sets no limit."""
    # Importing torch takes seconds, so first see whether there can be a GPU at all.
    if not ("torch" in sys.modules or sys.platform == "darwin" or shutil.which("nvidia-smi")):
        return None
    try:
        from stressbench.models.deep.devices import most_workers
    except ImportError:  # an encoder need not use torch
        return None
    return most_workers(device)
