"""Crosstalk: the disaggregator credits a share of each device's usage to one other device. Energy is conserved."""

from stackelberg_env.compiling.decorators import inlined


@inlined
def partner(device: int, n_devices: int, uniform: float) -> int:
    """The device that gets the share, given a draw from U(0, 1). Every other device is as likely."""
    return (device + 1 + int(uniform * (n_devices - 1))) % n_devices


@inlined
def credits(usage: float, leak: float) -> tuple[float, float]:
    """What is credited to the device itself, and to its partner."""
    return usage - leak * usage, leak * usage
