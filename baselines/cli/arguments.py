"""Flags that several commands share, and the parsing of KEY=VALUE."""

import argparse
from collections.abc import Iterable
from typing import Any

from stackelberg_env.io.values import parse_value
from stackelberg_env.wrappers.anchored_id import plain_id

ENV_HELP = "an environment id or the path of a scenario file"


def env_source(text: str) -> str:
    """Commands play whole households, so ``anchored/<id>`` stands for ``<id>``."""
    return str(plain_id(text) or text)


def add_assignments(parser: argparse.ArgumentParser, flag: str, text: str) -> None:
    """A repeatable flag whose values ``dict()`` turns into settings."""
    parser.add_argument(flag, type=assignment, action="extend", nargs="+", default=[], metavar="KEY=VALUE", help=text)


def add_env_arguments(parser: argparse.ArgumentParser) -> None:
    add_assignments(
        parser, "--env-arg", "a keyword argument of the environment, such as epsilon=0.2 or 'variation={season=0.2}'"
    )


def add_table_arguments(group: Any) -> None:
    """The flags that settle an ambiguous file."""
    group.add_argument("--date-order", help="day-first, month-first or year-first, where the dates fit several")
    group.add_argument("--decimal", metavar="MARK", help=". or , where 1,234 may be a fraction or thousands")
    group.add_argument("--encoding", help="a code page such as cp1251 (default: UTF-8 or UTF-16, or else cp1252)")
    group.add_argument("--sheet", help="the sheet of a workbook that has several")


def given(options: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    """The flags among ``names`` that the user set. The rest keep the defaults of the function that gets them."""
    return {name: value for name in names if (value := getattr(options, name)) is not None}


def recipe_overrides(options: argparse.Namespace) -> dict[str, Any]:
    """--set and --steps together."""
    return dict(options.set) | given(options, ["steps"])


def assignment(text: str) -> tuple[str, Any]:
    """KEY=VALUE, where the value is written as in TOML, or is a bare word."""
    key, value = _split(text, "epsilon=0.2")
    return key, parse_value(value)


def sweep(text: str) -> tuple[str, list[Any]]:
    """KEY=VALUE,VALUE,…"""
    key, values = _split(text, "epsilon=0,0.1,0.3")
    parsed = parse_value(f"[{values}]")
    return key, parsed if isinstance(parsed, list) else [parse_value(value) for value in values.split(",")]


def _split(text: str, example: str) -> tuple[str, str]:
    key, _, value = (part.strip() for part in text.partition("="))
    if not key or not value:
        raise argparse.ArgumentTypeError(f"write a name, = and a value, as in {example}; got {text!r}")
    return key, value
