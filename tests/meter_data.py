"""A small made-up home with known usage, for the tests of tables and calibration."""

import numpy as np
import pandas as pd

from stackelberg_env.calibration import calibrate


def home(days=21, start="2024-03-04", seed=0):
    """Watts by the half hour. The dates run past the 12th, so their order can be told."""
    rng = np.random.default_rng(seed)
    times = pd.date_range(start, periods=48 * days, freq="30min")
    fridge, oven = rng.uniform(20, 80, len(times)).round(1), (rng.random(len(times)) < 0.05) * 1500.0
    return pd.DataFrame({"Time": times, "Mains": fridge + oven + 200.5, "Fridge": fridge, "Café oven": oven})


def fitted(source, **options):
    """Each appliance's mean and variation, by lower-case name."""
    report = calibrate(source, **{"aggregate": "Mains", "unit": "W", "period": "day"} | options).report
    return {
        (name.lower(), key): found[key]
        for name, found in report["devices"].items()
        for key in ("daily_kwh", "variation")
    }


def metered(days=28, seed=0):
    """kW by the half hour of a home and its surroundings, from which the tests put together exports."""
    rng = np.random.default_rng(seed)
    times = pd.date_range("2023-04-03", periods=48 * days, freq="30min", name="t")
    hour, n = np.arange(len(times)) % 48 / 2, len(times)
    fridge, oven = rng.uniform(0.03, 0.09, n), (rng.random(n) < 0.04) * rng.uniform(1, 2, n)
    clouds = rng.uniform(0.2, 1, days).repeat(48) * rng.uniform(0.8, 1, n)
    weather = np.interp(np.arange(n) / 48, np.arange(days), rng.normal(0, 3, days)) + rng.normal(0, 0.3, n)
    columns = {
        "use": fridge + oven + 0.15 + rng.gamma(2, 0.1, n) + 0.3 * ((hour > 17) & (hour < 22)),
        "fridge": fridge,
        "oven": oven,
        "sun": np.sin((hour - 6) / 13 * np.pi).clip(0) * (hour > 6) * clouds,
        "temperature": 10 + 5 * np.sin((hour - 9) / 12 * np.pi) + weather,
        "gas": (rng.random(n) < 0.2) * rng.gamma(2, 0.2, n),
        "daytime": (hour >= 7) & (hour < 23),
    }
    return pd.DataFrame(columns, times)
