"""Where a network trains, and making that repeatable. No part of this has been run on a GPU."""

import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from typing import Any

import torch

from stressbench.common import cache
from stressbench.common.errors import StressbenchError
from stressbench.common.seeding import SAFE_GPU_CHECK


def _usable() -> list[str]:
    os.environ.update(SAFE_GPU_CHECK)
    present = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available()}
    return [*(kind for kind in present if present[kind]), "cpu"]


def _chosen(name: str) -> str:
    if name == "auto":
        name = os.environ.get("STRESSBENCH_DEVICE") or name
    return _usable()[0] if name == "auto" else name


def most_workers(name: str) -> int | None:
    """Return how many networks may train at once: one a GPU. One that is named is shared."""
    return {"cuda": max(torch.cuda.device_count(), 1), "mps": 1}.get(_chosen(name))


@lru_cache(maxsize=1)
def _claim_gpu(pid: int) -> tuple[int, Any]:
    """Return a GPU that no other worker on this machine has, and the lock that keeps it ours."""
    count, visible = torch.cuda.device_count(), os.environ.get("CUDA_VISIBLE_DEVICES", "")
    for index in range(count):
        with suppress(OSError):  # a held lock raises a kind of OSError
            (lock := cache.lock("gpu", platform.node(), visible, index)).acquire(timeout=0)
            return index, lock
    return pid % count, None  # all are taken, so share them evenly


def check_device(name: str) -> None:
    """Refuse a device that this machine lacks."""
    kind, _, index = _chosen(name).partition(":")
    known_index = index.isdecimal() and int(index) < torch.cuda.device_count()
    if kind not in _usable() or (index and not known_index):
        raise StressbenchError(
            f"Device '{_chosen(name)}' is not available. Choose from: auto, {', '.join(_usable())}."
        )


def pick_device(name: str) -> torch.device:
    """Return the named device; ``auto`` takes CUDA, then MPS, then the CPU."""
    check_device(name)
    kind, _, index = _chosen(name).partition(":")
    if kind == "cuda":
        return torch.device(kind, int(index) if index else _claim_gpu(os.getpid())[0])
    return torch.device(kind)


@contextmanager
def repeatable(device: torch.device, threads: int = 1) -> Iterator[None]:
    """Make torch's sums come out the same every time. They depend on the number of ``threads``."""
    before = torch.get_num_threads()
    torch.set_num_threads(threads)
    try:
        with _deterministic(device):
            yield
    finally:
        torch.set_num_threads(before)


@contextmanager
def _deterministic(device: torch.device) -> Iterator[None]:
    """On CUDA, use only algorithms that give the same sums every time. One that cannot, warns."""
    if device.type != "cuda":
        yield
        return
    os.environ.setdefault("CUBLAS_WORKSPACE_CONFIG", ":4096:8")
    was_on = torch.are_deterministic_algorithms_enabled()
    warned = torch.is_deterministic_algorithms_warn_only_enabled()
    timed = torch.backends.cudnn.benchmark
    torch.use_deterministic_algorithms(True, warn_only=True)
    torch.backends.cudnn.benchmark = False
    try:
        with torch.cuda.device(device):  # so that a user's own .cuda() means this GPU
            yield
    finally:
        torch.use_deterministic_algorithms(was_on, warn_only=warned)
        torch.backends.cudnn.benchmark = timed


def processor(device: torch.device) -> str:
    """Name the kind of processor, on which a network's rounding and so its training depend."""
    if device.type == "cuda":
        return torch.cuda.get_device_name(device)
    kind = torch.backends.cpu.get_cpu_capability() if device.type == "cpu" else device.type
    return f"{platform.machine()} {kind}"
