"""Files that the release c3f352d read correctly, and that leave some doubt, still give what it gave.

`first_release.json` holds that release's kWh a day. With its source on the path, running this file prints them.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from stackelberg_env.calibration import calibrate
from tests.meter_data import metered

M = metered()
HOME = 1000 * M[["use", "fridge", "oven"]]
HOUR, DAY, WEEKDAY = M.index.hour, np.arange(len(M)) // 48, M.index.day_of_week
NOISE = np.random.default_rng(1).normal(size=len(M))


def with_appliance(watts, late=0):
    return HOME.assign(use=HOME["use"] + watts, x=np.roll(watts, late))


def lost(rows, columns=("use", "fridge", "oven"), value=0.0):
    return HOME.assign(**{column: HOME[column].mask(rows, value) for column in columns})


FILES = {
    "the mains' clamp fails": lost((DAY > 5) & (DAY < 10), ["use"]),
    "the clamp is turned round for days": lost((DAY > 5) & (DAY < 9), ["use"], -HOME["use"]),
    "the clamp is off on Sundays": lost(WEEKDAY == 6, ["use"]),
    "the logger restarts weekly": lost((WEEKDAY == 2) & (HOUR == 3)),
    "the logger restarts each noon": lost(HOUR == 12, ["use"]),
    "the logger is serviced on Mondays": lost((WEEKDAY == 0) & (HOUR >= 9) & (HOUR < 15)),
    "the logger rests two hours a day": lost((HOUR == 0) | (HOUR == 1), value=np.nan),
    "the logger is off at weekends": HOME[WEEKDAY < 5],
    "the logger wakes for ten minutes an hour": HOME.resample("2min").ffill()[lambda x: x.index.minute < 10],
    "the plan changes": HOME.assign(Plan=np.where(DAY < 12, "Fixed", "Flex")),
    "the meter is replaced": HOME.assign(Serial=np.where(DAY < 12, "A123", "B456")),
    "a season doubles the use": HOME.mul(1 + (DAY > 12), axis=0).assign(Saison=np.where(DAY > 12, "hiver", "été")),
    "two exports overlap": pd.concat([HOME[:900].assign(Batch="x"), HOME[500:].assign(Batch="y")]),
    "a steady appliance": with_appliance(45 + NOISE),
    "a constant appliance": with_appliance(np.full(len(M), 12.0)),
    "a drifting appliance": with_appliance(120 + 10 * np.sin(DAY / 4) + NOISE),
    "an appliance on a timer": with_appliance(8 + 60.0 * ((HOUR > 8) & (HOUR < 20))),
    "an appliance that dwarfs the rest": with_appliance(3000 + 900 * NOISE.clip(-3)),
    "a circuit that keeps in step": with_appliance(HOME["use"] * (0.65 + 0.05 * NOISE)),
    "a small pump in the sun": with_appliance(40 * M["sun"]),
    "an appliance on another clock": with_appliance(1800.0 * (NOISE > 1.6), late=2),
    "a circuit that is numbered like the mains": with_appliance(400 + 120 * NOISE.clip(-3)).rename(
        columns={"use": "CT1", "x": "CT2"}
    ),
}


def daily_kwh(name):
    report = calibrate(FILES[name], aggregate=FILES[name].columns[0], unit="W").report
    return {"mains": report["aggregate"]["daily_kwh"]} | {n: d["daily_kwh"] for n, d in report["devices"].items()}


@pytest.mark.parametrize("name", FILES)
def test_what_the_first_release_read_is_read_alike(name):
    recorded = json.loads(Path(__file__).with_name("first_release.json").read_text())
    assert daily_kwh(name) == pytest.approx(recorded[name], abs=1e-6)


if __name__ == "__main__":
    rows = (f'  "{name}": {json.dumps({k: round(v, 6) for k, v in daily_kwh(name).items()})}' for name in FILES)
    print("{\n" + ",\n".join(rows) + "\n}")
