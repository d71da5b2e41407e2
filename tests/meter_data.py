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
