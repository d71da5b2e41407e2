"""Getting a user's factory to a worker that cannot import it."""

import functools
import pickle
import site
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from baselines import registry
from baselines.benchmark.software import PACKAGES

_LIBRARY_FOLDERS = [
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    *site.getsitepackages(),
    site.getusersitepackages(),
    *(folder for package in PACKAGES for folder in sys.modules[package].__path__),
]
_KEPT_LOADED = ("sb3_contrib", "stable_baselines3")
"""Our modules hold on to these, which a user may have as a checkout."""


@functools.cache
def is_local(file: str) -> bool:
    """Whether a file of code is the user's own, and not Python's, an installed library's or ours."""
    return not file.startswith("<") and not any(map(Path(file).absolute().is_relative_to, _LIBRARY_FOLDERS))


def source_of(module: Any) -> str:
    """The file that a module was loaded from, or "" if there is none."""
    file = vars(module).get("__file__") if isinstance(module, ModuleType) else None
    return str(Path(file).absolute()) if isinstance(file, str) else ""


def pack(spec: str) -> bytes:
    """The factory as bytes. A module that is not installed travels with it, with all that it loaded at import."""
    factory = registry.import_factory(spec)
    module = sys.modules[spec.partition(":")[0]]
    if by_value := is_local(source_of(module)) or not source_of(module):
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(factory)
    except (pickle.PicklingError, RuntimeError, TypeError) as error:
        raise ValueError(f"{spec} cannot be sent to a worker: {error}. Create that inside the factory.") from None
    finally:
        if by_value:
            cloudpickle.unregister_pickle_by_value(module)


@contextmanager
def passing_imports() -> Iterator[None]:
    """Forget the local modules that the block imports, so that a long-lived process sees the next edit."""
    before = set(sys.modules)
    try:
        yield
    finally:
        new = {name: source_of(module) for name, module in sys.modules.copy().items() if name not in before}
        # Compiled modules cannot be loaded twice.
        fixed = {
            name.partition(".")[0] for name, file in new.items() if file and not (is_local(file) and file[-3:] == ".py")
        }
        local = {name.partition(".")[0] for name, file in new.items() if file} - fixed - {*_KEPT_LOADED, *before}
        for name in new:
            if name.partition(".")[0] in local:
                del sys.modules[name]
