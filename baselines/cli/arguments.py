"""Flags that several commands share, and the parsing of KEY=VALUE."""

import argparse
import tomllib
from typing import Any

ENV_HELP = "an environment id or the path of a scenario file"


def add_assignments(parser: argparse.ArgumentParser, flag: str, text: str) -> None:
    """A repeatable flag whose values ``dict()`` turns into settings."""
    parser.add_argument(flag, type=assignment, action="extend", nargs="+", default=[], metavar="KEY=VALUE", help=text)


def add_env_arguments(parser: argparse.ArgumentParser) -> None:
    add_assignments(parser, "--env-arg", "a keyword argument of the environment, such as epsilon=0.2")


def assignment(text: str) -> tuple[str, Any]:
    """KEY=VALUE, where the value is written as in TOML, or is a bare word."""
    key, value = _split(text, "epsilon=0.2")
    return key, _value(value)


def sweep(text: str) -> tuple[str, list[Any]]:
    """KEY=VALUE,VALUE,…"""
    key, values = _split(text, "epsilon=0,0.1,0.3")
    parsed = _value(f"[{values}]")
    return key, parsed if isinstance(parsed, list) else [_value(value) for value in values.split(",")]


def _split(text: str, example: str) -> tuple[str, str]:
    key, _, value = (part.strip() for part in text.partition("="))
    if not key or not value:
        raise argparse.ArgumentTypeError(f"write a name, = and a value, as in {example}; got {text!r}")
    return key, value


def _value(text: str) -> Any:
    for candidate in (text, text.lower().replace("(", "[").replace(")", "]")):  # Python's True and tuples too
        try:
            return tomllib.loads(f"value = {candidate}")["value"]
        except tomllib.TOMLDecodeError:
            continue
    try:
        return float(text)  # TOML has no .5
    except ValueError:
        return text
