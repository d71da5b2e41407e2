"""Where `calibrate` stops, it shows every reading, and each command that it offers gives what it says."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.meter_data import metered

M = metered()
USE, SUN, DAYTIME = M["use"], 3 * M["sun"], M["daytime"]
BOUGHT, SOLD = (USE - SUN).clip(0), (SUN - USE).clip(0)
PEAK, FAILED = DAYTIME & (M.index.day_of_week < 5), M.index.day.isin([9, 10, 11])
SHARES = np.random.default_rng(0).dirichlet([3, 3], len(M))[:, 0]
FLAGS = "--aggregate a --unit kW"


def table(**columns):
    return pd.DataFrame({"f": M["fridge"]} | columns)


def offered(cli, frame, flags=FLAGS):
    """The report of each offered command, by its flags on the data."""
    frame.round(4).to_csv("my meter.csv")
    result = cli("calibrate", "my meter.csv", *shlex.split(flags), "--json")
    readings = re.findall(r"^  ([\d.,]+) kWh a day: .*\n    incentive-design (.*)$", result.err, re.MULTILINE)
    assert (result.status, bool(readings)) == (2, True), result.err
    reports = {}
    for kwh, command in readings:
        report = cli(*shlex.split(command)).data
        assert f"{report['aggregate']['daily_kwh']:,.3f}" == kwh
        reports[command.removeprefix("calibrate 'my meter.csv' ").removesuffix(" --json")] = report
    return reports


def read(cli, frame, flags=FLAGS):
    """The mains' and the devices' kWh a day, and the notes, of a run that must not stop."""
    frame.round(4).to_csv("meter.csv")
    result = cli("calibrate", "meter.csv", *shlex.split(flags), "--json")
    assert result.status == 0, result.err
    return daily_kwh(result.data), " ".join(result.data["notes"])


def daily_kwh(report):
    return {"mains": report["aggregate"]["daily_kwh"]} | {n: d["daily_kwh"] for n, d in report["devices"].items()}


def truth(rows=M, mains=None):
    return pytest.approx({"mains": 24 * (mains or rows["use"].mean()), "f": 24 * rows["fridge"].mean()}, rel=2e-3)


STOPS = {
    "a net meter": (table(a=USE - SUN, b=SUN), "--generation b"),
    "solar written as negative": (table(a=USE - SUN, b=-SUN), "--generation b"),
    "solar that never covers the home": (table(a=USE - SUN / 20, b=SUN / 20), "--generation b"),
    "import and export": (table(a=BOUGHT, b=SOLD, c=SUN), "--export b --generation c"),
    "an inverter that sleeps": (table(a=USE - SUN, b=SUN.mask(SUN == 0)), "--gaps zero --generation b"),
    "import that idles just above zero": (table(a=BOUGHT + 1e-4, b=SOLD + 1e-4, c=SUN), "--export b --generation c"),
    "solar by the day": (table(a=USE - SUN / 2, b=SUN / 2).resample("D").mean(), "--generation b"),
    "import by the day, beside the load": (
        table(a=BOUGHT, b=SOLD, c=SUN, d=USE).resample("D").mean(),
        "--export b --generation c",
    ),
    "day and night": (table(a=USE * DAYTIME, b=USE * ~DAYTIME), "--aggregate b"),
    "tariffs with empty cells": (table(a=USE.where(DAYTIME), b=USE.mask(DAYTIME)), "--aggregate b"),
    "a weekday tariff by the day": (table(a=USE * ~PEAK, b=USE * PEAK).resample("D").mean(), "--aggregate b"),
    "two phases": (table(a=USE * SHARES, b=USE * (1 - SHARES)), "--aggregate b"),
}


@pytest.mark.parametrize("name", STOPS)
def test_the_first_reading_of_a_stop_is_the_homes_use(name, cli):
    frame, added = STOPS[name]
    flags, report = next(iter(offered(cli, frame).items()))
    assert (flags, daily_kwh(report)) == (f"--aggregate a {added} --unit kW", truth())


def test_one_stop_settles_the_mains_the_unit_and_the_dates(cli):
    frame = table(b=M["oven"], a=USE, n=661)[: 48 * 8]
    reports = offered(cli, frame.set_axis(frame.index.strftime("%d/%m/%Y %H:%M")), "")
    found = daily_kwh(reports["--aggregate a --date-order day-first --unit kW"])
    assert (list(found), found["mains"]) == (["mains", "f", "b"], pytest.approx(24 * frame["a"].mean(), rel=1e-3))


def test_an_offered_command_keeps_the_other_flags(cli):
    flags = f"{FLAGS} --elasticity -0.2 --beta 0 --credit 'my home' --credit=-x --output home.toml --overwrite"
    reports = offered(cli, table(a=USE * DAYTIME, **{"-b": USE * ~DAYTIME}), flags)
    assert {(r["assumed"]["elasticity"], r["assumed"]["beta"]) for r in reports.values()} == {(-0.2, 0)}
    assert "# my home\n# -x\n" in Path("home.toml").read_text()


def test_of_two_columns_with_one_title_each_is_offered(cli):
    frame = pd.concat([USE.rename("x"), M["oven"].rename("x")], axis=1)
    assert daily_kwh(
        offered(cli, frame, "--aggregate x --unit kW")["--aggregate 'x (first)' --unit kW"]
    ) == pytest.approx({"mains": 24 * USE.mean(), "x (repeat 1)": 24 * M["oven"].mean()}, rel=1e-3)


def test_a_long_table_leads_to_both_tariffs(cli):
    frame = pd.DataFrame({"Zähler": np.where(DAYTIME, "Bezug Tag", "Bezug Nacht"), "Menge": USE / 2, "Einheit": "kWh"})
    report, *_ = offered(cli, pd.concat([frame, frame.assign(Zähler="Einspeisung", Menge=0.0)]), "").values()
    assert report["devices"]["Whole home"]["daily_kwh"] == pytest.approx(24 * USE.mean(), rel=1e-3)


def test_a_net_register_leads_to_the_homes_use(cli):
    frame = pd.DataFrame({"a": 5000 + (USE - SUN / 2).cumsum() / 2, "b": SUN.cumsum() / 4})
    report = offered(cli, frame, "--aggregate a --unit kWh")["--aggregate a --cumulative a --generation b --unit kWh"]
    assert report["aggregate"]["daily_kwh"] == pytest.approx(24 * USE.mean(), rel=0.005)


def test_a_failed_phase_is_not_low_usage(cli):
    report, *_ = offered(cli, table(a=USE / 2, b=USE / 2 * ~FAILED), f"{FLAGS} --aggregate b").values()
    assert daily_kwh(report) == truth(M[~FAILED])


@pytest.mark.parametrize("flags", [FLAGS, f"{FLAGS} --zeros drop"])
def test_import_alone_is_counted_whole_or_not_at_all(flags, cli):
    (report,) = offered(cli, table(a=BOUGHT), flags).values()
    assert daily_kwh(report) == truth(mains=BOUGHT.mean())


@pytest.mark.parametrize(("step", "more"), [("30min", ""), ("30min", "--zeros keep"), ("1h", "")])
def test_export_is_refused_as_generation(step, more, cli):
    frame = table(a=BOUGHT, b=SOLD).resample(step).mean()
    (report,) = offered(cli, frame, f"{FLAGS} --generation b {more}").values()
    assert daily_kwh(report) == truth(mains=BOUGHT.mean())


@pytest.mark.parametrize("title", ["b", "Production", "Returned"])
def test_with_export_and_no_generation_the_figure_is_what_the_home_buys(title, cli):
    found, notes = read(cli, table(a=BOUGHT, **{title: -SOLD}))
    assert (found, "what the home buys" in notes) == (truth(mains=BOUGHT.mean()), True)


NOTES = {
    "gas": M["gas"],
    "frost": M["temperature"] - 9,
    "a price": 0.15 + 0.1 * DAYTIME,
    "a cost": 0.25 * USE,
    "a small id": 2,
    "a voltage": 230 + SHARES,
}


@pytest.mark.parametrize("name", NOTES)
def test_what_is_no_appliance_is_left_out_with_a_note(name, cli):
    found, notes = read(cli, table(a=USE, b=NOTES[name]))
    assert (found, "Left out 'b'" in notes) == (truth(), True)


def test_readings_that_agree_give_a_note(cli):
    found, notes = read(
        cli, table(a=USE - SUN / 100, Solar=SUN / 100).rename(columns={"a": "Grid"}), "--aggregate Grid --unit kW"
    )
    assert (found, "moves by under 3%" in notes) == (truth(mains=(USE - SUN / 100).mean()), True)


def test_a_named_appliance_is_kept_whatever_it_looks_like(cli):
    assert read(cli, table(a=USE, b=0.25 * USE), f"{FLAGS} --appliances b")[0]["b"] == pytest.approx(
        6 * USE.mean(), 1e-3
    )


@pytest.mark.parametrize("later", ["0s", "7s", "28D"])
def test_two_homes_never_merge(later, cli):
    second = table(x=9, a=2 * USE).shift(freq=later)
    report = offered(cli, pd.concat([table(x=5, a=USE), second]).sort_index())[
        "--aggregate a --home-column x --unit kW"
    ]
    assert {file["home"]: file["daily_kwh"] for file in report["files"]} == pytest.approx(
        {"5": 24 * USE.mean(), "9": 48 * USE.mean()}, rel=1e-3
    )


def test_numbered_half_hours_are_no_homes(cli):
    frame = pd.DataFrame({"p": np.arange(len(M)) % 48 + 1, "a": USE}).set_axis(M.index.normalize())
    report = offered(cli, frame)["--aggregate a --time t p --unit kW"]
    assert report["aggregate"]["daily_kwh"] == pytest.approx(24 * USE.mean(), rel=1e-3)


@pytest.mark.parametrize("delay", ["0s", "40s"])
def test_an_appliance_that_is_logged_only_while_on_takes_gaps_zero(delay, cli):
    oven = M["oven"][M["oven"] > 0].shift(freq=delay)
    frame = pd.concat({"a": USE, "b": oven}, names=["meter"]).reset_index("meter", name="value")
    found, notes = read(cli, frame)
    assert ("b" in found, "--gaps" in notes) == (False, True)
    assert read(cli, frame, f"{FLAGS} --gaps zero")[0]["b"] == pytest.approx(24 * M["oven"].mean(), rel=1e-3)
