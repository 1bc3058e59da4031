"""Telling files that may hold what a model has learnt from code, logs and settings."""

import re
from pathlib import Path

_SUFFIXES = (".pt", ".pth", ".ckpt", ".safetensors", ".onnx", ".h5", ".npz", ".npy", ".pkl")
_MORE_SUFFIXES = (
    ".joblib",
    ".pickle",
    ".ubj",
    ".cbm",
    ".tflite",
    ".pb",
    ".msgpack",
    ".mat",
    ".bin",
)
# A pickle, a zip (torch, Keras, skops), numpy, HDF5, Parquet, safetensors, or boosted trees.
_START = re.compile(
    rb'\x80[\x02-\x05]|PK\x03\x04|\x93NUMPY|\x89HDF|PAR1|.{4}\0{4}\{"|\{.{0,9}"?learner|tree\r?\n',
    re.DOTALL,
)
_ARRAY_OF_INDICES = re.compile(rb"\x93NUMPY.{4,6}\{'descr': '.[iubU]", re.DOTALL)  # or names
_MOST_INDEX_BYTES = 2048  # a list of columns fits, and a dataset's labels do not
_NUMBER = re.compile(rb"\d\.\d{5}")
_ONLY_NUMBERS = re.compile(rb"[-+\d.eE,;\s]+")
_HUB_FILE = re.compile(r"[/\\](models--[^/\\]+[/\\](blobs|snapshots)|hub[/\\]checkpoints)[/\\]")


def is_named_as_weights(path: str) -> bool:
    """Tell by the ending alone."""
    return path.lower().endswith(_SUFFIXES)


def is_download(path: str) -> bool:
    """Tell whether a model hub keeps this file. The first fold may fetch it for the others."""
    return bool(_HUB_FILE.search(path))


def hub_name(path: str) -> str | None:
    """Name the Hugging Face model that a file belongs to. The hub names files by their hashes."""
    found = re.search(r"[/\\]models--([^/\\]+)[/\\]blobs[/\\]", path)
    return found[1].replace("--", "/") if found else None


def holds_weights(path: str) -> bool:
    """Tell by the ending or the content. Text counts if it holds many numbers, or only such."""
    with Path(path).open("rb") as file:
        start = file.read(2**16)
    if _ARRAY_OF_INDICES.match(start) and len(start) < _MOST_INDEX_BYTES:
        return False
    if path.lower().endswith((*_SUFFIXES, *_MORE_SUFFIXES)):
        return True
    numbers = len(_NUMBER.findall(start))
    if _ONLY_NUMBERS.fullmatch(start):
        return numbers >= 5
    return bool(_START.match(start)) or numbers >= (20 if path.endswith(".json") else 1000)
