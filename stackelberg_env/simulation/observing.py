"""The last stage: what the leader sees."""

from stackelberg_env.game import ENROLLED, PER_DEVICE, REFERENCE, USAGE, XI1, XI2
from stackelberg_env.model.jit import Array, copying_stage
from stackelberg_env.simulation.state import Cohort, lanes


@copying_stage
def observe(c: Cohort, period: int, observations: Array) -> None:
    """What the leader sees before ``period``, in the layout that `Game.decode` reads."""
    h, rows, end = c.households, observations[c.first_row :], PER_DEVICE * len(c.rules)
    elapsed = period / c.setup.horizon
    for n in lanes(c):
        row = rows[n]
        for d in range(len(c.devices)):
            device, seen = c.devices[d], row[d * PER_DEVICE :]
            seen[REFERENCE], seen[ENROLLED], seen[USAGE] = device.reference[n], device.enrolled[n], device.reading[n]
            seen[XI1], seen[XI2] = device.xi1[n], device.xi2[n]
        row[end], row[end + 1] = h.total[n], elapsed
