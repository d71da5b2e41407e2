"""Meters and loggers as they really behave. None may shift the mean unnoticed."""

import numpy as np
import pandas as pd
import pytest

from tests.meter_data import fitted, home

HOME = home().set_index("Time")
KWH = HOME / 2000
REGISTER = KWH.cumsum() + 900
OVEN = ("café oven", "daily_kwh")
TRUTH = KWH["Café oven"].mean() * 48


def changed(frame, rows, column, value):
    frame = frame.copy()
    frame.loc[frame.index[rows], column] = value
    return frame


def long(frame):
    return frame.reset_index().melt("Time", var_name="Meter").dropna()


NOISE = np.random.default_rng(0).normal(0, 0.5, len(HOME))
CASES = {
    "a register that restarts at midnight": (KWH.groupby(KWH.index.date).cumsum(), {"unit": "kWh"}),
    "a register in whole kWh": (REGISTER.round(), {"unit": "kWh"}),
    "a register with a dip": (changed(REGISTER, [300], "Café oven", 880.0), {"unit": "kWh"}),
    "a register that shows 0 off line": (changed(REGISTER, slice(300, 305), "Café oven", 0.0), {"unit": "kWh"}),
    "a register with rows missing": (REGISTER.sample(frac=0.9, random_state=0), {"unit": "kWh"}),
    "mains rounded to 0 when idle": (KWH[["Café oven"]].assign(Mains=KWH["Mains"].round()), {"unit": "kWh"}),
    "noise around zero": (HOME.assign(**{"Café oven": HOME["Café oven"] + NOISE}), {}),
    "a sentinel value": (changed(HOME, [300], "Café oven", 65535.0), {}),
}
SPARSE = {
    "zero": HOME.mask(HOME == 0),
    "hold": long(HOME.assign(**{"Café oven": HOME["Café oven"].mask(HOME["Café oven"].diff() == 0)})),
}


@pytest.mark.parametrize("name", CASES)
def test_the_mean_survives(name):
    frame, options = CASES[name]
    assert fitted(frame, **options)[OVEN] == pytest.approx(TRUTH, rel=0.03)


@pytest.mark.parametrize("gaps", SPARSE)
def test_sparse_readings_need_the_flag(gaps):
    assert OVEN not in fitted(SPARSE[gaps])
    with pytest.raises(ValueError, match="--gaps"):
        fitted(SPARSE[gaps], appliances="Café oven")
    assert fitted(SPARSE[gaps], gaps=gaps)[OVEN] == pytest.approx(TRUTH)


def test_overlapping_parts_count_once():
    assert fitted([HOME[: 48 * 15], HOME[48 * 5 :]], same_home=True) == pytest.approx(fitted(HOME))


def test_a_two_digit_year_that_comes_first_needs_the_flag():
    frame = HOME.set_axis(pd.Index(HOME.index.strftime("%y-%m-%d %H:%M"), name="Time"))
    with pytest.raises(ValueError, match="year-first"):
        fitted(frame)
    assert fitted(frame, date_order="year-first") == fitted(HOME)
