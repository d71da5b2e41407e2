"""The day: a shape of usage and of costs that repeats, and weather.

The weather w scales all usage by exp(w). It holds for a day, and follows a stationary AR(1) process from day to day.
"""

import math

from stackelberg_env.compiling.decorators import inlined

WEATHER_LIMIT = 6.0
"""In standard deviations. It gives the forecast a bound, and is passed too rarely to change anything else."""


@inlined
def first_weather(deviation: float, shock: float) -> float:
    """A draw from the stationary distribution, given a shock of variance 1."""
    return deviation * shock


@inlined
def next_weather(weather: float, deviation: float, persistence: float, shock: float) -> float:
    """The weather one day later."""
    weather = persistence * weather + deviation * math.sqrt(1.0 - persistence * persistence) * shock
    return min(max(weather, -WEATHER_LIMIT * deviation), WEATHER_LIMIT * deviation)
