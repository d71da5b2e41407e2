"""Values as people type them on a command line."""

import tomllib
from typing import Any


def parse_value(text: str) -> Any:
    """A value that is written as in TOML or Python, or is a bare word."""
    for candidate in (text, text.lower().replace("(", "[").replace(")", "]")):  # Python's True and tuples too
        try:
            return tomllib.loads(f"value = {candidate}")["value"]
        except tomllib.TOMLDecodeError:
            continue
    try:
        return float(text)  # TOML has no .5
    except ValueError:
        return text
