"""The machine and the library versions that a result came from."""

import os
import platform
from importlib import metadata

_LIBRARIES = (
    "stackelberg-env", "cvxpy", "gymnasium", "llvmlite", "numba", "numpy", "sb3-contrib", "scipy", "stable-baselines3",
    "torch",
)  # fmt: skip


def library_versions() -> dict[str, str]:
    """The versions of Python and of the installed libraries that results depend on."""
    installed = {name: next(iter(metadata.distributions(name=name)), None) for name in _LIBRARIES}
    return {"python": platform.python_version()} | {name: d.version for name, d in installed.items() if d}


def describe_machine() -> str:
    return f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores"
