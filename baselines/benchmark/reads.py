"""What a user's factory reads, so that its result is kept only as long as all of that stays the same.

Python reports each file that it opens to an audit hook. Compiled code does not, so a factory that may read
through any, or from another process or the network, has no record, and is run again each time.
"""

import ast
import hashlib
import os
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import FrameType
from typing import Any
from unittest import mock

from baselines.benchmark.factories import is_local, source_of
from baselines.benchmark.software import PACKAGES, digest, imported_names

_TRANSPARENT = {*PACKAGES, "gymnasium", "numba", "numpy", "sb3_contrib", "scipy", "stable_baselines3", "torch"}
"""Libraries that open a file, or at least look for it, through Python."""
_OPAQUE_NAMES = {"_C", "_inductor", "export", "from_file", "load_library", "import_module", "__import__"}
"""Their ways to read without Python, and the ways to import a library without naming it."""
_OPAQUE_EVENTS = {
    "_winapi.CreateProcess", "ctypes.dlopen", "os.fork", "os.posix_spawn", "os.spawn", "os.system", "socket.connect",
    "sqlite3.connect", "subprocess.Popen",
}  # fmt: skip
_OPAQUE_MODULES = {"concurrent", "ctypes", "dbm", "multiprocessing", "shelve"}
_HOUSEKEEPING = ("numba", "stackelberg_env.model", "importlib.metadata")
"""What these read is compiled code and lists of versions, and no input."""

Reads = Mapping[str, str]
"""A digest for each "file PATH", "folder PATH" and "variable NAME"."""


def unchanged(reads: Reads) -> bool:
    """Whether all that was read would read the same now."""
    return all(_look(*key.split(" ", 1)) == seen for key, seen in reads.items())


def _look(kind: str, name: str) -> str:
    if kind == "variable":
        return digest(os.environ.get(name))
    path = Path(name)
    try:
        if kind == "folder":
            return digest(sorted(child.name for child in path.iterdir()))
        if not path.is_file():
            return "no file" if path.exists() else "missing"
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    except (OSError, ValueError):
        return "missing"


class Recorder:
    """The reads of one process. They add up over its jobs, since a module can keep what an earlier job read."""

    def __init__(self) -> None:
        self._reads: dict[str, str] = {}
        self._complete, self._on = True, False
        self._looking = threading.local()
        sys.addaudithook(self._hear)

    @contextmanager
    def recording(self) -> Iterator[None]:
        """Record the block. Asking whether a file exists, or for a variable, raises no audit event of its own."""
        stat, get = os.stat, type(os.environ).__getitem__

        def heard_stat(path: Any, **options: Any) -> os.stat_result:
            self._hear("open", (path, "r", os.O_RDONLY))
            return stat(path, **options)

        def heard_get(environ: Any, name: Any) -> Any:
            self._hear("variable", (name,))
            return get(environ, name)

        with mock.patch.object(os, "stat", heard_stat), mock.patch.object(type(os.environ), "__getitem__", heard_get):
            self._on = True
            try:
                yield
            finally:
                self._on = False

    def reads(self, module: str) -> dict[str, str] | None:
        """All that the factory in ``module`` may have read, or None if that cannot be known."""
        top = module.partition(".")[0]
        names = {top}
        for path in [Path(key[5:]) for key in self._reads if key.startswith("file ") and key.endswith(".py")]:
            try:
                tree = ast.parse(path.read_bytes())
            except (OSError, SyntaxError, ValueError):
                continue  # It was not imported.
            imports = [name.split(".") for name in imported_names(tree, top)]
            words = {getattr(node, "attr", None) or getattr(node, "id", None) for node in ast.walk(tree)}
            if _OPAQUE_NAMES & words.union(*imports):
                return None
            names |= {parts[0] for parts in imports}
        if not self._complete or not all(map(self._saw_through, names)):
            return None
        absent = [str(Path.cwd() / f"{name}.py") for name in names if name not in sys.modules]
        return {f"file {path}": _look("file", path) for path in absent} | self._reads

    def _saw_through(self, package: str) -> bool:
        """Whether a top-level package is known to be transparent, or all its code is on record."""
        if package in sys.stdlib_module_names:
            return package not in _OPAQUE_MODULES
        files = [source_of(module) for name, module in sys.modules.copy().items() if name.partition(".")[0] == package]
        return all(
            file.endswith(".py") and f"file {file}" in self._reads if is_local(file) else package in _TRANSPARENT
            for file in filter(None, files)
        )

    def _hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        wanted = event in ("open", "os.listdir", "os.scandir", "variable") or event in _OPAQUE_EVENTS
        if not (self._on and wanted) or getattr(self._looking, "now", False):
            return
        self._looking.now = True
        try:
            self._note(event, arguments, _callers(sys._getframe(1)))
        finally:
            self._looking.now = False

    def _note(self, event: str, arguments: tuple[Any, ...], callers: list[FrameType]) -> None:
        modules = [str(frame.f_globals.get("__name__")) for frame in callers]
        # What a library reads as it is imported goes with its version.
        importing = any(f.f_code.co_name == "<module>" and f.f_code.co_filename != "<string>" for f in callers)
        if importing or any(module.startswith(_HOUSEKEEPING) for module in modules):
            return
        if event in _OPAQUE_EVENTS:
            self._complete = False
        elif event == "variable":
            if all(module.partition(".")[0] in sys.stdlib_module_names for module in modules):
                self._add("variable", os.fsdecode(arguments[0]))
        elif not isinstance(arguments[0], int):  # A descriptor was heard when it was opened.
            path = str(Path(os.fsdecode(arguments[0] or ".")).absolute())
            if modules and modules[0].startswith(("importlib._bootstrap", "_frozen_importlib", "zipimport")):
                if event == "open" and is_local(path) and "__pycache__" in path:
                    # Bytecode is checked by size and whole seconds, so it can be stale. Python now reads the source.
                    raise FileNotFoundError(path)
                if event == "open" and is_local(path):
                    self._add("file", path)
            elif event != "open":
                self._add("folder", path)
            elif not arguments[2] & (os.O_WRONLY | os.O_TRUNC | os.O_EXCL):
                self._add("file", path)

    def _add(self, kind: str, name: str) -> None:
        if f"{kind} {name}" not in self._reads:
            self._reads[f"{kind} {name}"] = _look(kind, name)


def _callers(frame: FrameType | None) -> list[FrameType]:
    """The frames of library code from ``frame`` outward, up to the user's code or the start of the job."""
    found = []
    while frame and not is_local(frame.f_code.co_filename):
        if (module := frame.f_globals.get("__name__")) == "baselines.benchmark.jobs":
            break
        if module != __name__:
            found.append(frame)
        frame = frame.f_back
    return found
