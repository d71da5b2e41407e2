"""The manual as a site: these pages, the README as its home, and a page for every public name."""

import importlib
import inspect
import re
import shutil
from pathlib import Path
from typing import Any

project = html_title = "stackelberg-env"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_copyright = html_show_sphinx = False
default_role = "code"
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_inherit_docstrings = False

_PACKAGES = (
    "stackelberg_env",
    "stackelberg_env.wrappers",
    "stackelberg_env.multiagent",
    "stackelberg_env.calibration",
    "baselines",
)
_REACHED = ("env.IncentiveDesignEnv", "vector.IncentiveDesignVectorEnv", "game.Observation")
_REACHED += ("game.Meter", "game.Day", "game.Rebound", "game.Feeder")
"""What users get from `gym.make` and from a game, without importing it."""


def _write_reference(app: Any) -> None:
    folder = Path(app.srcdir, "reference")
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for package in _PACKAGES:
        names = [*importlib.import_module(package).__all__, *_REACHED * (package == "stackelberg_env")]
        paths = [f"{package}.{name}" for name in names]
        entries = "".join(f"   {path}\n" for path in paths)
        (folder / f"{package}.rst").write_text(f"{_title(package)}.. toctree::\n   :maxdepth: 1\n\n{entries}")
        for path in paths:
            module, _, name = path.rpartition(".")
            directive = f".. autofunction:: {path}\n"
            if inspect.isclass(getattr(importlib.import_module(module), name)):
                directive = f".. autoclass:: {path}\n   :members:\n"
                directive += "   :inherited-members: tuple\n" * (name == "Observation")
                directive += "   :undoc-members:\n" * module.endswith(("game", "stackelberg_env"))
            (folder / f"{path}.rst").write_text(_title(name) + directive)


def _title(text: str) -> str:
    return f"{text}\n{'=' * len(text)}\n\n"


def _read_headings(*arguments: Any) -> None:
    """As in Gymnasium, an environment's docstring has Markdown headings."""
    lines = arguments[-1]
    lines[:] = re.sub(r"^## (.*)", r".. rubric:: \1\n", "\n".join(lines), flags=re.MULTILINE).split("\n")


def _link_home(app: Any, page: str, source: list[str]) -> None:
    source[0] = source[0].replace("](../README.md", "](index.md")


def setup(app: Any) -> None:
    app.connect("builder-inited", _write_reference)
    app.connect("autodoc-process-docstring", _read_headings)
    app.connect("source-read", _link_home)
