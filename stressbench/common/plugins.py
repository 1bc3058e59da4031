"""Loading a user's code from ``path/to/file.py:name`` or from an entry point."""

import hashlib
import re
import sys
import traceback
import types
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

from stressbench.common.code import Contents, contents
from stressbench.common.errors import StressbenchError, unknown
from stressbench.common.seeding import seed_everything

OBJECT = "<object> "  # starts the description of what was passed in Python and has no name
_FILE_SPEC = re.compile(r"(?P<path>.+\.py)(?::(?P<name>[^:/\\]*))?", re.DOTALL)


@dataclass(frozen=True)
class Plugin:
    """A user's object, with a digest of its source files if it came from a file."""

    target: Any
    source: str | None = None
    contents: Contents = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "contents", contents(self.target))  # before any call changes it

    @property
    def code_digest(self) -> str:
        """Digests its files if it has any, which is the same on every machine."""
        return self.source or self.contents.digest

    def cache_identity(self) -> Any:
        """Return what must change for cached work to be void."""
        return self.source, self.contents.digest, self.contents.settings


def split_file_spec(spec: object) -> tuple[Path, str] | None:
    """Return the file and name in ``file.py:name``, or None for any other value."""
    match = _FILE_SPEC.fullmatch(spec) if isinstance(spec, str) else None
    return (Path(match["path"]).expanduser(), match["name"] or "") if match else None


def entry_points(group: str) -> dict[str, metadata.EntryPoint]:
    """Return what other packages registered under ``stressbench.<group>``."""
    return {point.name: point for point in metadata.entry_points(group=f"stressbench.{group}")}


def load_plugin(spec: str, group: str, built_in: list[str]) -> Plugin:
    """Load ``spec``, which is not one of the ``built_in`` names of its ``group``."""
    if parts := split_file_spec(spec):
        had_torch = "torch" in sys.modules
        plugin = _load_file(*parts)
        if not had_torch and "torch" in sys.modules:  # it may have drawn weights, unseeded
            plugin = _load_file(*parts)
        return plugin
    points = entry_points(group)
    if spec not in points:
        raise unknown(group.removesuffix("s"), spec, [*built_in, *points])
    try:
        return Plugin(points[spec].load())
    except Exception as error:
        raise StressbenchError(f"Entry point '{spec}' failed to load: {describe(error)}") from error


def describe(error: BaseException) -> str:
    """Word an exception in a user's code, with the last line of theirs that ran."""
    ours = (str(Path(__file__).parents[1]), sys.prefix, sys.base_prefix, "<")
    frames = [
        f for f in traceback.extract_tb(error.__traceback__) if not f.filename.startswith(ours)
    ]
    place = f" ({frames[-1].filename}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {' '.join(str(error).split())[:500]}{place}"


def _load_file(path: Path, name: str) -> Plugin:
    import cloudpickle

    if not path.is_file():
        raise StressbenchError(f"{path}: no such file. Give the path as path/to/file.py:name.")
    path = path.resolve()
    source = path.read_bytes()
    module = types.ModuleType(f"_stressbench_user_{hashlib.sha256(source).hexdigest()[:12]}")
    module.__file__ = str(path)
    _forget_helpers()
    before = set(sys.modules)
    sys.modules[module.__name__] = module
    sys.path.insert(0, str(path.parent))
    seed_everything(0)
    try:
        exec(compile(source, str(path), "exec"), module.__dict__)
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name in ("torch", "lightning"):
            from stressbench.common.errors import require

            require(error.name, "deep", str(path))
        raise StressbenchError(f"{path} failed to load: {describe(error)}") from error
    finally:
        sys.path.remove(str(path.parent))
    if not hasattr(module, name):
        public = ", ".join(key for key in vars(module) if not key.startswith("_"))
        raise StressbenchError(
            f"{path} defines no '{name}'. Write {path.name}:NAME with: {public}."
        )

    helpers = [m for n in sorted(set(sys.modules) - before) if (m := _beside(n, path))]
    _helpers.update(helper.__name__ for helper in helpers)
    state = hashlib.sha256(source + name.encode())
    for helper in helpers:
        state.update(Path(str(helper.__file__)).read_bytes())
    for loaded in (module, *helpers):
        cloudpickle.register_pickle_by_value(loaded)  # workers need not see the files
    return Plugin(getattr(module, name), state.hexdigest()[:32])


# Modules that users' files imported from their own folders.
_helpers: set[str] = set()


def _forget_helpers() -> None:
    """Have helper modules imported afresh, so that an edit to one is seen."""
    while _helpers:
        sys.modules.pop(_helpers.pop(), None)


def _beside(name: str, path: Path) -> types.ModuleType | None:
    """Return the module ``name`` if it was imported from the folder of ``path``."""
    module = sys.modules[name]
    file = getattr(module, "__dict__", {}).get("__file__")
    top = path.parent / name.partition(".")[0]
    if not file or top.name == "stressbench":
        return None
    return module if Path(file) == top.with_suffix(".py") or top in Path(file).parents else None
