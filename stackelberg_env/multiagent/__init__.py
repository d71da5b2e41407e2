"""The game for several agents, on PettingZoo. It needs the extra ``multiagent``."""

from importlib.util import find_spec as _find_spec

if _find_spec("pettingzoo") is None:
    raise ModuleNotFoundError(
        'stackelberg_env.multiagent needs PettingZoo. In the checkout, run pip install ".[multiagent]", '
        "or anywhere pip install pettingzoo.",
        name="pettingzoo",
    )

from stackelberg_env.multiagent.devices import devices_env
from stackelberg_env.multiagent.two_player import two_player_env

__all__ = ["devices_env", "two_player_env"]
