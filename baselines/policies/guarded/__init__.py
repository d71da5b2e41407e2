"""``guarded``: for households that may err, or game the leader. It is not told which."""

from baselines.policies.base import NotApplicableError, Policy
from baselines.policies.guarded.budgeted import Budgeted
from baselines.policies.guarded.ratchet import Ratchet
from stackelberg_env.game import Game, device_changes, meter_leaks, shifts_load


def guarded(game: Game) -> Policy:
    """The rule that fits ``game``."""
    for applies, reason in (
        (not game.tracking_weight.any(), "the leader tracks a reference"),
        (game.feeder or not shifts_load(game), "where load shifts, it checks usage against a feeder's size"),
        (game.feeder or not device_changes(game).any(), "households change, and it holds them to a fixed baseline"),
        (not game.feeder or game.voluntary, "on a feeder, it bids for households that may decline"),
        (not game.feeder or not meter_leaks(game), "on a feeder, it takes each reading to be of its own device"),
    ):
        if not applies:
            raise NotApplicableError(f"guarded does not apply here: {reason}.")
    return Budgeted(game) if game.feeder else Ratchet(game)
