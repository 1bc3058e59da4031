"""Telling files and libraries apart: whose they are, and whether a method depends on them."""

import os
import re
import sysconfig
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import FrameType

from stressbench.execution.code import installed_folders

# Importing these starts nothing that a fork would break, and we can see which files they open.
KNOWN_LIBRARIES = frozenset(
    """numpy scipy pandas sklearn joblib threadpoolctl xgboost imblearn optuna numba shap captum
    torch lightning pytorch_lightning safetensors stressbench""".split()  # noqa: SIM905
)
_OURS = f"{Path(__file__).parents[2]}{os.sep}"
_STANDARD = sysconfig.get_paths()["stdlib"] + os.sep
_PROGRAMS = ("/bin/", "/sbin/", "/usr/bin/", "/usr/sbin/")  # libraries run ldconfig, for one
_SYSTEM = ("/proc/", "/sys/", "/dev/", "/etc/", "/usr/share/", *_PROGRAMS, _OURS)
_CODE = (".py", ".pyc", ".pyi", ".so", ".dll", ".dylib", ".pyd", ".nbi", ".nbc")
_TOOLS: tuple[str, ...] = (
    "__pycache__",
    "matplotlib",
    "torch_extensions",
    ".triton",
    ".nv",
    "keras.json",
)
_TOOLS += (".gitignore", "CACHEDIR.TAG")  # with which libraries mark their cache folders
_VERSIONED_LIBRARY = re.compile(r"\.so(\.\d+)+$")
_DOWNLOADS = ("/huggingface/", "/models--", "/hub/checkpoints/", "/.keras/models/")
_WEIGHTS = (".pt", ".pth", ".ckpt", ".safetensors", ".onnx", ".h5", ".npz", ".npy", ".pkl")


def is_ignored(path: str) -> bool:
    """Tell code, system files and the caches of compilers from files that could hold data."""
    if path.startswith(_SYSTEM) or path.endswith(_CODE) or ".dist-info" in path:
        return True
    if _VERSIONED_LIBRARY.search(path):
        return True
    return any(part in _TOOLS for part in path.split(os.sep))  # noqa: PTH206


def is_download(path: str) -> bool:
    """Tell whether a model hub keeps this file. The first fold may fetch it for the others."""
    return any(part in path.replace(os.sep, "/") for part in _DOWNLOADS)


def is_part_of_method(path: str) -> bool:
    """Of all that is installed or downloaded, only weights belong to a method."""
    if path.startswith(installed_folders()):
        return path.endswith(_WEIGHTS) and package_of(path) not in KNOWN_LIBRARIES
    return not is_download(path) or path.endswith(_WEIGHTS) or Path(path).parent.name == "blobs"


@cache
def package_of(file: str) -> str | None:
    """Return the package that holds a file: "" for Python's own, and None for a user's file."""
    if file.startswith(_OURS):
        return "stressbench"
    for folder in installed_folders():
        if file.startswith(folder) and Path(folder).name.endswith("-packages"):
            return Path(file[len(folder) :]).parts[0].partition(".")[0]
    return "" if file.startswith((_STANDARD, "<frozen")) else None


def library_frames(frame: FrameType | None) -> Iterator[tuple[str, str]]:
    """Yield the package and function of each call in a library, back to the user's code or ours."""
    while frame is not None:
        package = package_of(frame.f_code.co_filename)
        if package is None or (package == "stressbench" and "isolation" not in _module(frame)):
            return
        if package not in ("", "stressbench"):
            yield package, frame.f_code.co_name
        frame = frame.f_back


def _module(frame: FrameType) -> str:
    return frame.f_globals.get("__name__", "")


def is_users_call(frame: FrameType | None) -> bool:
    """Tell whether Python's own code is working for the user, and not for us or for an import."""
    while frame is not None and "importlib" not in _module(frame):
        if (package := package_of(frame.f_code.co_filename)) != "":
            return package != "stressbench"
        frame = frame.f_back
    return False
