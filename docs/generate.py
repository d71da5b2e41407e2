"""The pages of the site that are not files: the README as its home, and a page for every public name."""

import importlib
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

PACKAGES = ("stackelberg_env", "stackelberg_env.wrappers", "stackelberg_env.calibration", "baselines")
REACHED = {
    "stackelberg_env": (
        "env.IncentiveDesignEnv",
        "vector.IncentiveDesignVectorEnv",
        "game.Observation",
        "game.Meter",
        "game.Day",
        "game.Rebound",
        "game.Feeder",
    )
}
"""What users get from `gym.make` and from a game, without importing it."""

NAMES = {
    package: [f"{package}.{name}" for name in (*importlib.import_module(package).__all__, *REACHED.get(package, ()))]
    for package in PACKAGES
}


def on_config(config: Any) -> None:
    sections = [
        {package: [{name.rpartition(".")[2]: f"reference/{name}.md"} for name in names]}
        for package, names in NAMES.items()
    ]
    config.nav.append({"Reference": sections})


def on_files(files: Files, config: Any) -> None:
    readme = Path(config.docs_dir).with_name("README.md").read_text("utf-8")
    files.append(File.generated(config, "index.md", content=readme.replace("](docs/", "](")))
    for names in NAMES.values():
        for name in names:
            files.append(File.generated(config, f"reference/{name}.md", content=f"::: {name}\n"))


def on_page_markdown(markdown: str, config: Any, **_: Any) -> str:
    """The site does not hold the source, so a link to it becomes text. A broken one stays, and fails the build."""

    def unlinked(link: re.Match[str]) -> str:
        return link[1] if Path(config.docs_dir, link[2]).exists() else link[0]

    return re.sub(r"\[([^]]+)\]\((\.\./[^)]+)\)", unlinked, markdown.replace("](../README.md", "](index.md"))
