"""A scenario is fixed once its environment is made. Attempts to change it later must not pass in silence."""

import warnings
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from stackelberg_env.game import Game

_FIXED = frozenset({*(field.name for field in fields(Game)), "household", "follower", "scenario"})
_MEND = "Pass settings to gym.make, and make a new environment to change them."


class FixedSettings:
    """Refuses ``env.epsilon = ...``, and so ``set_attr``, which would read back as set and change nothing.

    A user's subclass may have attributes of those names.
    """

    def __setattr__(self, name: str, value: Any) -> None:
        fixed = name in _FIXED or (name == "game" and hasattr(self, name))
        if fixed and type(self).__module__.partition(".")[0] == "stackelberg_env":
            raise _refusal(name)
        super().__setattr__(name, value)

    def set_wrapper_attr(self, name: str, value: Any, *, force: bool = True) -> bool:
        """As in Gymnasium, where the outermost wrapper takes an attribute that no layer has."""
        if name in _FIXED and not hasattr(self, name):
            raise _refusal(name)
        return super().set_wrapper_attr(name, value, force=force)  # type: ignore[misc]


def _refusal(name: str) -> AttributeError:
    return AttributeError(f"{name} is fixed once the environment is made. {_MEND}")


def warn_of_options(options: Mapping[str, Any] | None, *known: str) -> None:
    """Warn of the options of a ``reset`` that have no effect."""
    if options and (unknown := [name for name in options if name not in known]):
        warnings.warn(f"reset ignores the unknown options {unknown}. {_MEND}", stacklevel=3)
