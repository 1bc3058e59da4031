"""Training state on disk: tensors and plain data only, behind a checksum."""

import hashlib
import io
from pathlib import Path
from typing import Any

import torch

from stressbench.common import cache
from stressbench.common.files import atomic_file


def save(path: Path | None, state: dict[str, Any]) -> None:
    """Write a checkpoint, if there is a place for one."""
    if path is not None:
        buffer = io.BytesIO()
        torch.save(state, buffer)
        with atomic_file(path) as draft:
            draft.write_bytes(hashlib.sha256(buffer.getvalue()).digest() + buffer.getvalue())


def load(path: Path | None) -> dict[str, Any] | None:
    """Return a checkpoint, or None if it is absent or damaged."""
    data = path.read_bytes() if path and cache.is_current(path) else b""
    if hashlib.sha256(data[32:]).digest() != data[:32]:
        return None
    return torch.load(io.BytesIO(data[32:]), map_location="cpu", weights_only=True)
