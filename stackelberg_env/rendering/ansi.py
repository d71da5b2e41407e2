"""The ``ansi`` frame."""

from collections.abc import Sequence

from stackelberg_env.game import Game, device_name
from stackelberg_env.io.terminal import format_table
from stackelberg_env.simulation.period import Period


def headline(game: Game, regrets: Sequence[float]) -> str:
    """Where the episode stands."""
    if not regrets:
        return f"Period 0 of {game.horizon}: no incentive has been issued yet"
    return f"Period {len(regrets)} of {game.horizon}: regret {regrets[-1]:.4g}, regret so far {sum(regrets):.4g}"


def text_frame(game: Game, period: Period | None, regrets: Sequence[float]) -> str:
    """The last period of one household, beside what the oracle would have done."""
    if period is None:
        return headline(game, regrets) + "\n"
    columns = {
        "xi1": period.seen.coefficients[0, :, 0],
        "xi2": period.seen.coefficients[0, :, 1],
        "Oracle xi1": period.oracle_coefficients[0, :, 0],
        "Oracle xi2": period.oracle_coefficients[0, :, 1],
        "Usage": period.step.usage[0],
        "Metered": period.seen.usage[0],
        "Oracle usage": period.oracle_usage[0],
        "Payment": period.step.payment[0],
    }
    rows = [
        [device_name(game, d), *(f"{c[d]:z.3f}" for c in columns.values()), "yes" if enrolled else "no"]
        for d, enrolled in enumerate(period.seen.enrolled[0])
    ]
    return f"{headline(game, regrets)}\n{format_table(['Device', *columns, 'Enrolled'], rows)}\n"
