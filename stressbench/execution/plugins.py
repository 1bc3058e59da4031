"""Loading a user's code from ``file.py:name``, ``package.module:name`` or an entry point."""

import hashlib
import os
import pickle
import re
import sys
import tempfile
import traceback
import types
from collections.abc import Container, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib import import_module, metadata
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import find_spec, spec_from_file_location
from pathlib import Path
from typing import Any

from stressbench.common.errors import StressbenchError, require, unknown
from stressbench.common.seeding import SAFE_GPU_CHECK, seed_everything
from stressbench.execution.code import contents, installed_package, snapshot
from stressbench.execution.isolation import listening

OBJECT = "<object> "  # starts the description of what was passed in Python and has no name
_PARTS = ("features", "pretrain")  # of a `Model`, which a file may supply beside its estimator
_FILE_SPEC = re.compile(r"(?P<path>.+\.py)(?::(?P<name>[^:/\\]*))?", re.DOTALL)
_MODULE_SPEC = re.compile(r"(?P<module>\w+(\.\w+)*):(?P<name>\w+)")


@dataclass(frozen=True, eq=False)
class SourceFile:
    """A user's file as it was when the run began, so that later edits do not reach the run.

    ``helpers`` holds the path and text of each module that it imported from its own folder or
    package. ``reads`` is what it read when it was first run.
    """

    path: Path
    name: str
    text: bytes
    helpers: dict[str, tuple[str, bytes]] = field(default_factory=dict)
    reads: listening.Reads | None = None

    @property
    def module(self) -> str:
        """The name that it runs under, which no other module has."""
        return f"_stressbench_user_{hashlib.sha256(self.text).hexdigest()[:12]}"

    @cached_property
    def root(self) -> Path:
        """The folder that holds its package, or its own folder if it is in none."""
        dots = re.findall(rb"(?m)^\s*from\s+(\.+)", self.text)  # a package needs no __init__.py
        folder = self.path.parents[min(max(map(len, dots), default=0), len(self.path.parents) - 1)]
        while (folder / "__init__.py").is_file() and folder != folder.parent:
            folder = folder.parent
        return folder

    @property
    def folders(self) -> list[Path]:
        """Where its neighbours are imported from."""
        return [self.root, self.path.parent]

    @property
    def package(self) -> str:
        """The package that its relative imports start from, or ''."""
        return ".".join(self.path.parent.relative_to(self.root).parts)

    def make_importable(self) -> None:
        """Let this process, and any that it spawns, import the file and its neighbours."""
        folder = Path(tempfile.mkdtemp())
        (folder / f"{self.module}.py").write_text(
            f"__file__, __package__, __spec__ = {str(self.path)!r}, {self.package!r}, None\n"
            f"exec(compile({self.text!r}, __file__, 'exec'))\n",
            encoding="utf-8",
        )
        sys.path[:] = [str(self.root), *sys.path, str(self.path.parent), str(folder)]

    @property
    def digest(self) -> str:
        """Digests all its text, which is the same on every machine."""
        texts = [self.text, self.name.encode(), *(text for _, text in self.helpers.values())]
        return hashlib.sha256(b"".join(texts)).hexdigest()[:32]

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        """Let Python import the helpers from their kept text."""
        if name not in self.helpers or not self.helpers[name][0].endswith(".py"):
            return None
        loader = _KeptText(name, self.helpers[name][0])
        loader.frozen = self.helpers[name][1]
        return spec_from_file_location(name, loader.path, loader=loader)


class _KeptText(SourceFileLoader):
    frozen: bytes

    def get_code(self, fullname: str) -> types.CodeType:
        return self.source_to_code(self.frozen, self.path)


@dataclass(frozen=True)
class _LateImports:
    """Tells the listener of modules in ``folders`` that a function imports when it is called.

    The text of the ``known`` ones is already part of the method.
    """

    folders: Sequence[Path]
    known: Container[str] = ()

    def find_spec(self, name: str, path: Any = None, *_: Any) -> None:
        searched = path or list(map(str, self.folders))
        found = None if name in self.known else PathFinder.find_spec(name, searched)
        if found and found.origin and _is_beside(name, found.origin, self.folders):
            listening.imported(found.origin)


def _folders_of(modules: Iterable[str]) -> list[Path]:
    """Return where a script's or a notebook's own modules lie."""
    files = (getattr(sys.modules.get(name), "__file__", None) for name in modules)
    return [*(Path(file).absolute().parent for file in files if file), Path.cwd()]


class Plugin:
    """A user's object. Another process makes its own copy, when it first asks for ``target``.

    If the object came from a ``file``, that is run again; ``attribute`` then picks the object out
    of a ``Model``. ``declared`` lists the files that the user says that it reads.
    """

    def __init__(
        self,
        target: Any,
        file: SourceFile | None = None,
        attribute: str | None = None,
        declared: list[str] | None = None,
    ) -> None:
        self.target, self.file, self.attribute, self.declared = target, file, attribute, declared
        self.contents = contents(target)
        self.folders = file.folders if file else _folders_of(self.contents.modules)
        self.source = file and file.digest + (f" {attribute}" if attribute in _PARTS else "")

    @property
    def code_digest(self) -> str:
        """Digests its files if it has any, which is the same on every machine."""
        return self.source or self.contents.digest

    def cache_identity(self) -> Any:
        """Return what must change for cached work to be void."""
        return self.source, self.contents.digest, self.contents.settings, self.declared

    def reachable_code(self) -> Any:
        """Return the same for work that notes the files that it reads, and so may be kept.

        Whatever else its file holds does not count.
        """
        return self.contents.without_files, self.contents.settings, self.declared

    @cached_property
    def target(self) -> Any:
        """The object."""
        if listening.is_on():  # so this is a task's own process
            folder = self.file.path.parent if self.file else None
            listening.expect(self.declared or (), self.contents.paths, folder)
            sys.meta_path.insert(
                0, _LateImports(self.folders, self.file.helpers if self.file else ())
            )
            if self.file:
                self.file.make_importable()
        return self.new_copy()

    @cached_property
    def _pickle(self) -> bytes:
        return b"" if self.file else snapshot(self.target, self.contents.modules)

    def new_copy(self) -> Any:
        """Return the object as it was before any call."""
        if not self.file:
            return pickle.loads(self._pickle)
        found = _run_seeded(self.file)[0]
        return getattr(found, self.attribute) if self.attribute else found

    def __getstate__(self) -> dict[str, Any]:
        state = vars(self) | {"_pickle": self._pickle}
        return {name: value for name, value in state.items() if name != "target"}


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
        path, name = parts
        if not path.is_file():
            raise StressbenchError(f"{path}: no such file. Give the path as path/to/file.py:name.")
        return _load_file(path, name)
    if match := _MODULE_SPEC.fullmatch(spec):
        return _load_module(match["module"], match["name"])
    points = entry_points(group)
    if spec not in points:
        raise unknown(group.removesuffix("s"), spec, [*built_in, *points])
    try:
        return Plugin(points[spec].load())
    except Exception as error:
        raise StressbenchError(f"Entry point '{spec}' failed to load: {describe(error)}") from error


def _load_file(path: Path, name: str) -> Plugin:
    os.environ.update(SAFE_GPU_CHECK)
    with listening.listening():
        target, file = _run_seeded(SourceFile(path.resolve(), name, path.read_bytes()))
        return Plugin(target, replace(file, reads=listening.reads()))


def _load_module(module: str, name: str) -> Plugin:
    """Load from an installed library, or else from the file that the working folder has."""
    top, *parts = module.split(".")
    _forget_helpers()
    found = PathFinder.find_spec(top, [str(Path.cwd())])
    with suppress(ValueError):  # a module without a spec
        found = found if found and found.origin else find_spec(top) or found
    bases = list(found.submodule_search_locations or [found.origin or ""]) if found else []
    for base in (Path(base, *parts) for base in bases):
        for path in (base.with_suffix(".py"), base / "__init__.py"):
            if path.is_file() and not installed_package(str(path)):
                return _load_file(path, name)
    try:
        return Plugin(getattr(import_module(module), name))
    except Exception as error:
        raise StressbenchError(
            f"{module}:{name} failed to load: {describe(error)}. Run it from the folder above the "
            "package, or give the file as path/to/file.py:name."
        ) from error


def describe(error: BaseException) -> str:
    """Word an exception in a user's code, with the last line of theirs that ran."""
    ours = (str(Path(__file__).parents[1]), sys.prefix, sys.base_prefix, "<")
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not (frame.filename.startswith(ours) or installed_package(frame.filename))
    ]
    if os.environ.get("STRESSBENCH_DEBUG"):
        traceback.print_exception(error)
    place = f" ({frames[-1].filename}, line {frames[-1].lineno})" if frames else ""
    if isinstance(error, SystemExit):
        return f"It called sys.exit({'' if error.code is None else repr(error.code)}){place}"
    if type(error).__name__ == "BdbQuit":
        return f"It reached a breakpoint{place}, which works only with `debug`"
    return f"{type(error).__name__}: {' '.join(str(error).split())[:500]}{place}"


@contextmanager
def importing_beside(file: SourceFile | None) -> Iterator[list[types.ModuleType]]:
    """Let code import from a file's folder and package. The list then gets what it imported."""
    before, imported = set(sys.modules), list[types.ModuleType]()
    if file is None:
        yield imported
        return
    # Inside a package, a file's neighbours must not hide libraries of the same name.
    sys.path[:] = [str(file.root), *sys.path, str(file.path.parent)]
    sys.meta_path.insert(0, file)
    try:
        yield imported
    finally:
        sys.meta_path.remove(file)
        for folder in file.folders:
            with suppress(ValueError):
                sys.path.remove(str(folder))
        for name in sorted(set(sys.modules) - before):
            origin = getattr(sys.modules[name], "__dict__", {}).get("__file__")
            if isinstance(origin, str) and _is_beside(name, origin, file.folders):
                imported.append(sys.modules[name])
            elif origin is None and name == file.package:  # one without __init__.py
                _helpers.add(name)
        _helpers.update(module.__name__ for module in imported)


def _run_seeded(file: SourceFile) -> tuple[Any, SourceFile]:
    had_torch = "torch" in sys.modules
    found = _run(file)
    if not had_torch and "torch" in sys.modules:  # it may have drawn weights, unseeded
        found = _run(file)
    return found


def _run(file: SourceFile) -> tuple[Any, SourceFile]:
    """Run a file. Return the object that it names, and the file with the text of its helpers."""
    import cloudpickle

    path, name = file.path, file.name
    module = types.ModuleType(file.module)
    module.__file__, module.__package__ = str(path), file.package
    _forget_helpers()
    sys.modules[module.__name__] = module
    seed_everything(0)
    try:
        with importing_beside(file) as helpers:
            exec(compile(file.text, str(path), "exec"), module.__dict__)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and error.name in ("torch", "lightning"):
            require(error.name, "deep", str(path))
        raise StressbenchError(f"{path} failed to load: {describe(error)}") from error
    if not hasattr(module, name):
        public = ", ".join(key for key in vars(module) if not key.startswith("_"))
        raise StressbenchError(
            f"{path} defines no '{name}'. Write {path.name}:NAME with: {public}."
        )
    for loaded in (module, *helpers):
        cloudpickle.register_pickle_by_value(loaded)  # workers need not see the files
    texts = file.helpers or {
        m.__name__: (str(m.__file__), Path(str(m.__file__)).read_bytes()) for m in helpers
    }
    return getattr(module, name), replace(file, helpers=texts)


# Modules that users' files imported from their own folders.
_helpers: set[str] = set()


def _forget_helpers() -> None:
    """Have helper modules imported afresh, so that an edit to one is seen."""
    while _helpers:
        sys.modules.pop(_helpers.pop(), None)


def _is_beside(name: str, origin: str, folders: Sequence[Path]) -> bool:
    """Tell whether the module ``name`` comes from one of some folders, and is the user's."""
    if (top := name.partition(".")[0]) == "stressbench" or installed_package(origin):
        return False
    tops = [folder / top for folder in folders]
    return any(
        Path(origin) == top.with_suffix(".py") or top in Path(origin).parents for top in tops
    )
