"""What a user's object is made of: all the code and data that can be reached from it."""

import dis
import functools
import hashlib
import io
import os
import random
import re
import sys
import sysconfig
import types
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from stressbench.common.hashing import digest
from stressbench.execution.fitted import LABELS_GIVEN, count_labelled_rows, is_fitted

# Their objects compute from what they hold, and read no file or setting of their own accord.
_SELF_CONTAINED = {
    *("builtins", "collections", "copyreg", "functools", "operator", "math", "abc", "typing"),
    *("numpy", "scipy", "sklearn", "xgboost", "imblearn", "torch", "stressbench"),
}
# Importing these starts nothing that a fork would break, and they ship no pretrained weights.
KNOWN_LIBRARIES = frozenset(
    """numpy scipy pandas sklearn joblib threadpoolctl xgboost imblearn optuna numba shap captum
    torch lightning pytorch_lightning safetensors stressbench""".split()  # noqa: SIM905
)
_STANDARD = sysconfig.get_paths()["stdlib"] + os.sep
_NOT_STATE = {
    "__dict__",
    "__weakref__",
    "__module__",
    "__slotnames__",
    "_abc_impl",
    "_sklearn_version",
}
_PATH = re.compile(r"[^\n]{1,250}\.[A-Za-z]\w{0,11}")
GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)


def installed_package(path: str) -> str | None:
    """Return the package that holds a file: "python" for Python's own, and None for a user's."""
    for folder in filter(_holds_packages, sys.path):
        if path.startswith(f"{folder}{os.sep}"):
            return Path(path).relative_to(folder).parts[0].partition(".")[0]
    return "python" if path.startswith(_STANDARD) else None


@cache
def _holds_packages(folder: str) -> bool:
    """Tell whether pip has installed into a folder, as ``--target`` does into any."""
    return folder.endswith("-packages") or bool(folder and any(Path(folder).glob("*.dist-info")))


def _is_users(name: str | None) -> bool:
    top = (name or "").partition(".")[0]
    if top in _SELF_CONTAINED or top in sys.builtin_module_names:
        return False
    file = getattr(sys.modules.get(name or ""), "__file__", None)
    return name == "__main__" or not (file and installed_package(file))


@dataclass(frozen=True)
class Contents:
    """``digest`` covers the code and data, and ``settings`` the environment variables it names.

    An object is ``self_contained`` if it is built from known libraries alone, so that the digest
    is all that its answers depend on. Any other code could read anything. ``paths`` is the text in
    it that looks like the name of a file, and ``fitted`` names the trained models in it.
    ``people`` are those whose labels it holds, as ``get_data`` gave them, and ``labelled_rows``
    counts any other labelled data. ``without_files`` is ``digest``, but with each ``Path`` of the
    user's by its name: it may be a log that grows.
    """

    digest: str
    settings: str
    self_contained: bool
    modules: tuple[str, ...]
    has_generators: bool
    paths: tuple[str, ...]
    without_files: str = ""
    fitted: tuple[str, ...] = ()
    people: tuple[tuple[str, str], ...] = ()
    labelled_rows: int = 0


class _Walk:
    def __init__(self) -> None:
        self.state, self.without_files = hashlib.sha256(), hashlib.sha256()
        self.seen: dict[int, tuple[int, Any]] = {}  # holding each object keeps its id from reuse
        self.self_contained = True
        self.modules: set[str] = set()
        self.words: set[str] = set()
        self.generators: list[Any] = []
        self.fitted: list[str] = []
        self.people: set[tuple[str, str]] = set()
        self.arrays: list[np.ndarray] = []

    def visit(self, value: Any) -> None:
        if isinstance(value, str | Path):
            self.words.add(str(value))
        if (
            value is None
            or isinstance(value, str | bytes | int | float | np.generic | Path)
            or (isinstance(value, np.ndarray) and value.dtype != object)
        ):
            found = digest(value)
            is_own_file = isinstance(value, Path) and not installed_package(str(value))
            self._feed(found, str(value) if is_own_file else found)
            self.people.update(LABELS_GIVEN.get(found, ()))
            if isinstance(value, np.ndarray) and found not in LABELS_GIVEN:
                self.arrays.append(value)
        elif id(value) in self.seen:
            self.visit(self.seen[id(value)][0])
        else:
            if not isinstance(value, tuple | frozenset):  # whether those are shared is an accident
                self.seen[id(value)] = (len(self.seen), value)
            parts = self._parts(value)
            self._feed(*[f"{type(value).__name__}{len(parts)}("] * 2)
            for part in parts:
                self.visit(part)

    def _feed(self, text: str, without_files: str) -> None:
        self.state.update(text.encode())
        self.without_files.update(without_files.encode(errors="backslashreplace"))

    def _parts(self, value: Any) -> list[Any]:
        if isinstance(value, GENERATORS):
            self.generators.append(value)
        if type(value) in (list, tuple):
            return list(value)
        if type(value) in (set, frozenset):
            return sorted(value, key=repr)
        if type(value) in (dict, types.MappingProxyType):
            return [pair for pair in value.items() if not _is_bookkeeping(pair[0])]
        if isinstance(value, types.CodeType):
            # Parameters count by name, since we fill in those called ``groups`` and the like.
            named = value.co_varnames[: value.co_argcount + value.co_kwonlyargcount]
            return [value.co_code, value.co_consts, value.co_names, named]
        if isinstance(value, types.ModuleType):
            return self._origin(value.__name__, "")
        if isinstance(value, types.FunctionType):
            return self._function(value)
        if isinstance(value, type):
            own = [value.__bases__, vars(value)] if _is_users(value.__module__) else []
            return self._origin(value.__module__, value.__qualname__) + own
        if isinstance(value, staticmethod | classmethod):
            return [value.__func__]
        if isinstance(value, property):
            return [value.fget, value.fset]
        if is_fitted(value):
            self.fitted.append(type(value).__name__)
        return self._instance(value)

    def _origin(self, module: str | None, name: str) -> list[Any]:
        if (module or "").partition(".")[0] in _SELF_CONTAINED:
            return [module, name]
        self.self_contained = False
        if _is_users(module):
            self.modules.add(module or "")
            return [name]
        file = getattr(sys.modules.get(module or ""), "__file__", None)
        return [module, name, Path(file) if file else None]

    def _function(self, function: types.FunctionType) -> list[Any]:
        parts = self._origin(function.__module__, function.__qualname__)
        users = _is_users(function.__module__)
        if users or "<locals>" in function.__qualname__:
            for cell in function.__closure__ or ():
                with suppress(ValueError):  # a variable that is not assigned yet
                    parts.append(cell.cell_contents)
        if users:
            names = sorted(_names(function.__code__))
            scope = function.__globals__
            used = [scope[name] for name in sorted(_globals(function.__code__)) if name in scope]
            for module in [found for found in used if isinstance(found, types.ModuleType)]:
                if _is_users(module.__name__):
                    used += [vars(module)[name] for name in names if name in vars(module)]
            parts += [function.__code__, function.__defaults__, function.__kwdefaults__]
            parts += [vars(function), used]
        return parts

    def _instance(self, value: Any) -> list[Any]:
        try:
            torch = sys.modules.get("torch")
            if torch and isinstance(value, torch.Tensor):  # its pickle holds a memory address
                return [
                    str(value.dtype),
                    value.requires_grad,
                    value.detach().cpu().double().numpy(),
                ]
            reduced = value.__reduce_ex__(4)
            if isinstance(reduced, str):  # a global, such as a ufunc or a memoised function
                origin = self._origin(getattr(value, "__module__", type(value).__module__), reduced)
                return [*origin, getattr(value, "__wrapped__", None)]
            return [*reduced[:3], *(list(items or ()) for items in reduced[3:5])]
        except Exception:
            self.self_contained = False
            return [type(value), getattr(value, "func", None)]


def _is_bookkeeping(key: Any) -> bool:
    return isinstance(key, str) and key in _NOT_STATE


def _names(code: types.CodeType) -> set[str]:
    inner = [const for const in code.co_consts if isinstance(const, types.CodeType)]
    return set(code.co_names).union(*map(_names, inner))


def _globals(code: types.CodeType) -> set[str]:
    """Return the names that are looked up as variables, and not as attributes."""
    inner = [const for const in code.co_consts if isinstance(const, types.CodeType)]
    steps = dis.get_instructions(code)
    own = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    return own.union(*map(_globals, inner))


def _walk(value: Any) -> _Walk:
    walk = _Walk()
    try:
        walk.visit(value)
    except RecursionError:
        walk.self_contained = False
        walk.visit(os.urandom(16))  # too deep to know, so it equals nothing
    return walk


def contents(value: Any) -> Contents:
    """Digest an object, the functions that it calls, and the data that they name."""
    walk = _walk(value)
    named = {name: os.environ[name] for name in walk.words.intersection(os.environ)}
    return Contents(
        walk.state.hexdigest()[:32],
        digest(named),
        walk.self_contained,
        tuple(sorted(walk.modules)),
        bool(walk.generators),
        tuple(sorted(word for word in walk.words if _PATH.fullmatch(word))[:500]),
        walk.without_files.hexdigest()[:32],
        tuple(dict.fromkeys(walk.fitted)),
        tuple(sorted(walk.people)),
        count_labelled_rows(walk.arrays),
    )


def generators_of(value: Any) -> list[Any]:
    """Return the random generators that an object can reach."""
    return _walk(value).generators


def _memoised(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def snapshot(value: Any, modules: tuple[str, ...]) -> bytes:
    """Pickle an object with its own copy of the user's ``modules``, classes included."""
    import cloudpickle

    class Detached(cloudpickle.Pickler):
        def reducer_override(self, obj: Any) -> Any:
            if isinstance(obj, functools._lru_cache_wrapper) and _is_users(obj.__module__):
                return _memoised, (obj.__wrapped__, obj.cache_parameters())
            found = super().reducer_override(obj)
            if (
                isinstance(found, tuple)
                and getattr(found[0], "__name__", "") == "_make_skeleton_class"
            ):
                # Without its tracking id, loading makes a new class and leaves the original alone.
                return found[0], (*found[1][:4], None, *found[1][5:]), *found[2:]
            return found

    registered = cloudpickle.list_registry_pickle_by_value()
    added = [sys.modules[n] for n in modules if n in sys.modules and n not in registered]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        buffer = io.BytesIO()
        Detached(buffer).dump(value)
        return buffer.getvalue()
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)
