"""Where `calibrate` stops to ask, its message leads to the right result. The columns' names tell nothing."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

from tests.meter_data import metered

M = metered()
USE, SUN, DAYTIME = M["use"], 3 * M["sun"], M["daytime"]
WEEKDAY, FAILED = M.index.day_of_week < 5, M.index.day.isin([9, 10, 11])
SHARES = np.random.default_rng(0).dirichlet([3, 3], len(M))[:, 0]
FLAGS = "--aggregate a --unit kW"


def table(**columns):
    return pd.DataFrame({"f": M["fridge"]} | columns)


def follow(cli, frame, flags):
    """The report after taking the first advice on each line of each message, and the flags that this added."""
    frame.round(4).to_csv("meter.csv")
    added = []
    while (result := cli("calibrate", "meter.csv", *shlex.split(flags), *added, "--json")).status:
        advice = re.findall(r"^.*?(?:[Aa]dd|[Pp]ass|likely) (--.*?)(?: to |\. |\.?$)", result.err, re.MULTILINE)
        assert advice, result.err
        assert len(added) < 12, result.err
        added += shlex.split(" ".join(advice))
    return result.data, " ".join(added)


STOPS = {
    "a net meter": (table(a=USE - SUN, b=SUN), "--generation b"),
    "solar written as negative": (table(a=USE - SUN, b=-SUN), "--generation b"),
    "solar that never covers the home": (table(a=USE - SUN / 20, b=SUN / 20), "--generation b"),
    "import and export": (table(a=(USE - SUN).clip(0), b=(SUN - USE).clip(0), c=SUN), "--export b --generation c"),
    "an inverter that sleeps": (table(a=USE - SUN, b=SUN.mask(SUN == 0)), "--generation b --gaps zero"),
    "import that idles just above zero": (
        table(a=(USE - SUN).clip(0) + 1e-4, b=(SUN - USE).clip(0) + 1e-4, c=SUN),
        "--export b --generation c",
    ),
    "solar by the day": (table(a=USE - SUN / 2, b=SUN / 2).resample("D").mean(), "--generation b"),
    "day and night": (table(a=USE * DAYTIME, b=USE * ~DAYTIME), "--aggregate b"),
    "tariffs with empty cells": (table(a=USE.where(DAYTIME), b=USE.mask(DAYTIME)), "--aggregate b"),
    "a weekend tariff": (table(a=USE * WEEKDAY, b=USE * ~WEEKDAY), "--aggregate b"),
    "a tariff that changes once": (table(a=USE * ~FAILED, b=USE * FAILED), "--aggregate b"),
    "two phases": (table(a=USE * SHARES, b=USE * (1 - SHARES)), "--aggregate b"),
    "a failed clamp": (table(a=USE * ~FAILED), "--zeros drop"),
    "gas": (table(a=USE, b=M["gas"]), "--ignore b"),
    "frost": (table(a=USE, b=M["temperature"] - 9), "--ignore b"),
    "a price": (table(a=USE, b=0.15 + 0.1 * DAYTIME), "--ignore b"),
    "a cost": (table(a=USE, b=0.25 * USE), "--ignore b"),
    "a small id": (table(a=USE, b=2), "--ignore b"),
}


@pytest.mark.parametrize("name", STOPS)
def test_the_advice_leads_to_the_homes_use(name, cli):
    frame, expected = STOPS[name]
    report, added = follow(cli, frame, FLAGS)
    truth = M[~FAILED] if "drop" in expected else M
    assert added == expected
    assert report["aggregate"]["daily_kwh"] == pytest.approx(24 * truth["use"].mean(), rel=1e-3)
    assert {name: found["daily_kwh"] for name, found in report["devices"].items()} == pytest.approx(
        {"f": 24 * truth["fridge"].mean()}, rel=1e-3
    )


def test_with_no_aggregate_the_likely_one_is_named(cli):
    report, added = follow(cli, table(b=M["oven"], a=USE, n=661), "--unit kW")
    assert (added, list(report["devices"])) == ("--aggregate a", ["f", "b"])
    assert "t, f, b, a, n" in cli("calibrate", "meter.csv").err


def test_a_long_table_leads_to_both_tariffs(cli):
    frame = pd.DataFrame({"Zähler": np.where(DAYTIME, "Bezug Tag", "Bezug Nacht"), "Menge": USE / 2, "Einheit": "kWh"})
    report, added = follow(cli, pd.concat([frame, frame.assign(Zähler="Einspeisung", Menge=0.0)]), "")
    assert added.count("--aggregate") == 2
    assert report["devices"]["Whole home"]["daily_kwh"] == pytest.approx(24 * USE.mean(), rel=1e-3)


def test_a_net_register_leads_to_the_homes_use(cli):
    frame = pd.DataFrame({"a": 5000 + (USE - SUN / 2).cumsum() / 2, "b": SUN.cumsum() / 4})
    report, added = follow(cli, frame, "--aggregate a --unit kWh")
    assert added == "--cumulative a --generation b"
    assert report["aggregate"]["daily_kwh"] == pytest.approx(24 * USE.mean(), rel=0.005)


def test_a_failed_phase_is_not_low_usage(cli):
    report, added = follow(cli, table(a=USE / 2, b=USE / 2 * ~FAILED), f"{FLAGS} --aggregate b")
    assert added == "--zeros drop"
    assert report["aggregate"]["daily_kwh"] == pytest.approx(24 * USE[~FAILED].mean(), rel=1e-3)


@pytest.mark.parametrize("digits", [1, 3])
def test_import_alone_is_counted_whole_or_not_at_all(digits, cli):
    bought = (USE - SUN).clip(0).round(digits)
    report, added = follow(cli, bought.to_frame("a"), FLAGS)
    assert added == "--zeros keep"
    assert report["aggregate"]["daily_kwh"] == pytest.approx(24 * bought.mean(), rel=1e-3)
    assert cli("calibrate", "meter.csv", *FLAGS.split(), "--zeros", "drop").status == 2


def test_a_column_in_doubt_can_be_kept(cli):
    table(a=USE, b=0.02).to_csv("meter.csv")
    advice = re.search(r"--appliances [^.]*", cli("calibrate", "meter.csv", *FLAGS.split()).err)[0]
    devices = cli("calibrate", "meter.csv", *FLAGS.split(), *advice.split(), "--json").data["devices"]
    assert (list(devices), devices["b"]["daily_kwh"]) == (["f", "b"], pytest.approx(0.48))


@pytest.mark.parametrize("later", ["0s", "7s", "28D"])
def test_two_homes_never_merge(later, cli):
    second = table(x=9, a=2 * USE).shift(freq=later)
    report, added = follow(cli, pd.concat([table(x=5, a=USE), second]).sort_index(), FLAGS)
    assert added == "--home-column x"
    assert {file["home"]: file["daily_kwh"] for file in report["files"]} == pytest.approx(
        {"5": 24 * USE.mean(), "9": 48 * USE.mean()}, rel=1e-3
    )


def test_numbered_half_hours_are_no_homes(cli):
    frame = pd.DataFrame({"p": np.arange(len(M)) % 48 + 1, "a": USE}).set_axis(M.index.normalize())
    report, added = follow(cli, frame, FLAGS)
    assert (added, report["aggregate"]["daily_kwh"]) == ("--time t p", pytest.approx(24 * USE.mean(), rel=1e-3))


@pytest.mark.parametrize("delay", ["0s", "40s"])
def test_an_appliance_that_is_logged_only_while_on_takes_gaps_zero(delay, cli):
    oven = M["oven"][M["oven"] > 0].shift(freq=delay)
    frame = pd.concat({"a": USE, "b": oven}, names=["meter"]).reset_index("meter", name="value")
    frame.to_csv("meter.csv")
    assert "--gaps zero" in cli("calibrate", "meter.csv", *FLAGS.split()).err
    devices = cli("calibrate", "meter.csv", *FLAGS.split(), "--gaps", "zero", "--json").data["devices"]
    assert devices["b"]["daily_kwh"] == pytest.approx(24 * M["oven"].mean(), rel=1e-3)
