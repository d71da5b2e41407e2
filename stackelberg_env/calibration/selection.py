"""The user's choices about the columns of a meter table."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from stackelberg_env.io.tables.reader import fold
from stackelberg_env.io.tables.units import split_unit

GAPS = ("skip", "zero", "hold")
ZEROS = ("keep", "drop")


@dataclass(frozen=True)
class Selection:
    """The flags of the same names. ``units`` maps names to units, with the key None for the default."""

    aggregate: Sequence[str]
    export: Sequence[str]
    generation: Sequence[str]
    appliances: Sequence[str]
    ignore: Sequence[str]
    units: Mapping[str | None, str]
    cumulative: bool | Sequence[str]
    gaps: str | None
    zeros: str | None
    time: Sequence[str]
    home_column: str | None
    homes: Sequence[str]

    def own_unit(self, name: str) -> str | None:
        return next((unit for key, unit in self.units.items() if key and is_among(name, [key])), None)

    def is_register(self, name: str) -> bool:
        return self.cumulative if isinstance(self.cumulative, bool) else is_among(name, self.cumulative)


def is_among(name: str, typed: Sequence[str]) -> bool:
    """Whether the user typed this column's name, in any letter case and with or without its unit."""
    return any(fold(name) in (fold(text), fold(split_unit(text)[0])) for text in typed)


def flag(option: str, *names: str) -> str:
    """A flag as it can be pasted into a shell."""
    return shlex.join([f"--{option}", *names])
