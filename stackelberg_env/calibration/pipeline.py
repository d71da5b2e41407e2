"""`calibrate`: read the files, fit the usage and the meter, and assemble a scenario."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import tomli_w

from stackelberg_env.calibration.assembly import Device, assemble
from stackelberg_env.calibration.channels import Home, read_homes
from stackelberg_env.calibration.days import Days, joined
from stackelberg_env.calibration.energy import daily_energy
from stackelberg_env.calibration.nilm import Errors, fit_errors
from stackelberg_env.calibration.selection import GAPS, ZEROS, Selection
from stackelberg_env.calibration.usage import PERIOD_DAYS, fit_usage, whole_days, with_remainder
from stackelberg_env.io import checks
from stackelberg_env.io.files import check_output, write_text
from stackelberg_env.io.tables.reader import Dialect, fold, read_table
from stackelberg_env.io.tables.times import DAY
from stackelberg_env.io.terminal import printable
from stackelberg_env.scenarios.loading import load_scenario
from stackelberg_env.scenarios.settings import ELASTICITY_RANGE

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
REMAINDER = "Unmetered"
WHOLE_HOME = "Whole home"
_EXACT = Errors(bias=1.0, spread=0.0)


@dataclass(frozen=True)
class Calibration:
    """The result of `calibrate`."""

    scenario: dict[str, Any]
    """The contents of the scenario file. It can be passed as ``scenario=`` as it is."""
    report: dict[str, Any]
    """What was read, fitted, assumed and dropped: what ``calibrate --json`` prints."""

    def save(self, path: str | os.PathLike[str], *, credit: str = "", overwrite: bool = False) -> None:
        """Write the scenario file, headed by ``credit`` and the assumptions as comments."""
        check_output(Path(path), overwrite)
        assumed = self.report["assumed"]
        comments = [
            f"Fitted to meter data by `incentive-design calibrate`. Usage is in kWh per {assumed['period']}.",
            "The elasticity, price, energy cost and beta are assumptions: meter data cannot give them.",
            *credit.splitlines(),
        ]
        write_text(Path(path), "".join(f"# {printable(line)}\n" for line in comments) + tomli_w.dumps(self.scenario))


def calibrate(
    files: Source | Sequence[Source],
    *,
    aggregate: str | Sequence[str] = (),
    export: str | Sequence[str] = (),
    generation: str | Sequence[str] = (),
    unit: str | None = None,
    units: Mapping[str, str] | None = None,
    appliances: Sequence[str] = (),
    ignore: Sequence[str] = (),
    cumulative: bool | Sequence[str] = False,
    gaps: str | None = None,
    zeros: str | None = None,
    time: str | Sequence[str] = (),
    home_column: str | None = None,
    homes: Sequence[str] = (),
    same_home: bool = False,
    period: str = "week",
    elasticity: float = -0.3,
    price: float = 0.25,
    energy_cost: float | None = None,
    beta: float = 0.75,
    nilm: Source | None = None,
    nilm_house: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    sheet: str | None = None,
) -> Calibration:
    """Fit a scenario to meter data. With the mains alone, it has one device.

    A home's use is the sum of every `aggregate`, less every `export`, plus every `generation`.

    Args:
        files: Paths or DataFrames. Each is one home, or several if it has a column of their ids.
        aggregate: The mains: one column, or several such as phases or tariff registers.
        export: What the home sends to the grid.
        generation: What the home makes itself, as with solar panels.
        unit: W, kW, Wh or kWh, for the columns whose header gives none.
        units: Units for single columns, which win over their headers.
        appliances: The columns that are appliances. By default, all that look like one.
        ignore: Columns to leave out.
        cumulative: The columns that are registers, or True for all. Most are told from their readings.
        gaps: What a meter uses where it has no reading: "zero", "hold" or "skip".
        zeros: Where zero or negative mains are in doubt, "keep" them as readings or "drop" them as an outage.
        time: The column of timestamps, or those of the date and the time.
        home_column: The column that says which home a row is from.
        homes: The homes of that column to use. By default, all.
        same_home: Whether the files are parts of one record.
        period: The billing period: "day", "week" or "month".
        elasticity: The assumed elasticity of usage to price.
        price: The assumed price per kWh.
        energy_cost: The utility's cost per kWh. By default, twice the price.
        beta: The weight of the household's satisfaction.
        nilm: A table of true against estimated usage, to fit the meter's errors.
        nilm_house: The one house of that table to use.
        encoding: The text's code page, such as "cp1251".
        decimal: The decimal mark, where 1,234 may be a fraction or thousands.
        date_order: "day-first", "month-first" or "year-first", where the dates fit several.
        sheet: The sheet of a workbook that has several.

    Raises:
        ValueError: If the data is ambiguous. The message names the flag of `incentive-design calibrate` that settles
            it, which is the argument of the same name.
    """
    price = checks.number("price", price, 0.0, above=True)
    assumed: dict[str, Any] = {
        "period": checks.one_of("period", period, PERIOD_DAYS),
        "elasticity": checks.number("elasticity", elasticity, *ELASTICITY_RANGE),
        "price": price,
        "energy_cost": 2 * price if energy_cost is None else checks.number("energy_cost", energy_cost, 0.0),
        "beta": checks.number("beta", beta, 0.0),
    }
    dialect = Dialect(encoding, decimal, date_order, sheet)
    all_units: dict[str | None, str] = {**({None: unit} if unit else {}), **(units or {})}  # type: ignore[dict-item]
    selection = Selection(
        _listed(aggregate), _listed(export), _listed(generation), _listed(appliances), _listed(ignore), all_units,
        cumulative if isinstance(cumulative, bool) else _listed(cumulative), gaps, zeros, _listed(time), home_column,
        [str(home) for home in _listed(homes)],
    )  # fmt: skip
    if not (sources := _listed(files)):
        raise ValueError("calibrate needs at least one file of meter readings.")
    if gaps is not None:
        checks.one_of("--gaps", gaps, GAPS)
    if zeros is not None:
        checks.one_of("--zeros", zeros, ZEROS)
    if nilm_house and nilm is None:
        raise ValueError("--nilm-house chooses a house in the --nilm file. Pass that too.")

    notes: list[str] = []
    errors = None
    if nilm is not None:
        table = read_table(nilm, Dialect(encoding, decimal, date_order))
        errors = fit_errors(table, period, nilm_house)
        notes += [f"{table.origin}: {note}" for note in table.notes]
    spelled: dict[str, str] = {}
    found = [home for source in sources for home in _read_file(source, dialect, selection, spelled, notes)]
    records, read = [days for days, _ in found], [description for _, description in found]
    if same_home:  # Files that each hold several homes are joined home by home.
        keys = [description["home"] if len(read) > len(sources) else None for description in read]
        records = [
            joined([d for d, own in zip(records, keys, strict=True) if own == key]) for key in dict.fromkeys(keys)
        ]
    if (covered := sum(home.seconds.iloc[:, 0].sum() for home in records) / DAY) < 0.5:
        raise ValueError(f"The readings cover only {24 * covered:.1f} hours. Give at least a day, and better months.")

    mains, *names = spelled.values()
    remainder = REMAINDER if fold(REMAINDER) not in spelled else f"{REMAINDER} rest"
    records = [with_remainder(home, remainder) for home in records]
    idle = [name for name in names if not any(name in home.kwh and home.kwh[name].sum() > 0 for home in records)]
    notes += [f"Left out {name!r}: it never uses anything." for name in idle]
    if names := [name for name in names if name not in idle]:
        devices = _fit_devices(records, names, errors, assumed, notes)
        devices |= _fit_remainder(records, remainder, devices, assumed, notes)
    elif idle and selection.appliances:
        raise ValueError("No appliance uses anything. Check --appliances.")
    else:
        notes.append("There are no appliances, so the whole home is one device.")
        one_column = len([*selection.aggregate, *selection.export, *selection.generation]) <= 1
        devices = {mains if one_column else WHOLE_HOME: _fit_devices(records, [mains], errors, assumed, notes)[mains]}
    scenario = assemble(devices, period, price, assumed["energy_cost"], assumed["beta"])
    load_scenario(scenario)
    described = {name: _describe(device, period) for name, device in devices.items()}
    report = {
        "files": read,
        "aggregate": {"column": mains, "daily_kwh": fit_usage(records, mains, period, []).daily_kwh},
        "devices": {name: found for name, found in described.items() if name != remainder},
        "remainder": described.get(remainder),
        "assumed": assumed,
        "notes": list(dict.fromkeys(notes)),
    }
    return Calibration(scenario, report)


def _listed(value: Any) -> list[Any]:
    return [value] if isinstance(value, str | int | os.PathLike | pd.DataFrame) else list(value)


def _read_file(
    source: Source, dialect: Dialect, selection: Selection, spelled: dict[str, str], notes: list[str]
) -> Iterator[tuple[Days, dict[str, Any]]]:
    """Each home's days and its description. ``spelled`` keeps the first spelling of each meter's name."""
    table = read_table(source, dialect)
    for home in read_homes(table, selection):
        own: list[str] = []
        try:
            days, description = _read_home(home, selection, own)
        except ValueError as error:
            if home.origin == table.origin:
                raise
            raise ValueError(f"{error}\nTo go on without this home, list the others in --homes.") from None
        notes += [*(f"{table.origin}: {note}" for note in table.notes), *(f"{home.origin}: {note}" for note in own)]
        names = [spelled.setdefault(fold(name), name) for name in days.kwh.columns]
        yield Days(*(frame.set_axis(names, axis=1) for frame in days)), {"file": table.origin} | description


def _read_home(home: Home, selection: Selection, notes: list[str]) -> tuple[Days, dict[str, Any]]:
    days, channels = daily_energy(home, selection, notes)
    means = days.means
    if means.iloc[0] < 0:
        raise ValueError(f"{home.origin}: the home exports more than it imports. Its use needs its --generation too.")
    if means.iloc[1:].sum() > 1.05 * means.iloc[0]:
        raise ValueError(
            f"{home.origin}: the appliances use {means.iloc[1:].sum():,.4g} kWh a day, more than the mains' "
            f"{means.iloc[0]:,.4g}; the largest is {means.iloc[1:].idxmax()!r}. Check --unit and --aggregate, "
            "choose the columns with --appliances, name registers with --cumulative, or see --gaps."
        )
    if not 0.5 <= means.iloc[0] <= 300:
        notes.append(f"The mains use {means.iloc[0]:,.4g} kWh a day, which is odd for a home. Check --unit.")
    return days, {
        "home": home.name,
        "rows": home.rows,
        "daily_kwh": float(means.iloc[0]),
        "first_day": str(np.datetime64(int(days.kwh.index[0]), "D")),
        "last_day": str(np.datetime64(int(days.kwh.index[-1]), "D")),
        "whole_days": int(whole_days(days).iloc[:, 0].count()),
        "units": {channel.name: channel.unit for channel in channels},
    }


def _fit_devices(
    homes: Sequence[Days], names: Sequence[str], errors: Mapping[str, Errors] | None, assumed: Mapping[str, Any],
    notes: list[str],
) -> dict[str, Device]:  # fmt: skip
    devices = {}
    for name in names:
        if errors is not None and fold(name) not in errors:
            notes.append(f"The --nilm file has no usable rows for {name!r}, so its meter is assumed exact.")
        if errors and errors.get(fold(name), _EXACT).bias < 1e-3:
            raise ValueError(f"The --nilm file never detects {name!r}. Leave it out with --appliances.")
        usage = fit_usage(homes, name, assumed["period"], notes)
        devices[name] = Device(usage, (errors or {}).get(fold(name), _EXACT), assumed["elasticity"], True)
    if errors is None:
        notes.append("The meter is assumed exact. To fit a disaggregator's errors, pass --nilm.")
    elif not any(fold(name) in errors for name in devices):
        raise ValueError(f"The --nilm file names none of {', '.join(devices)}. Spell the appliances alike in both.")
    return devices


def _fit_remainder(
    homes: Sequence[Days], name: str, devices: Mapping[str, Device], assumed: Mapping[str, Any], notes: list[str]
) -> dict[str, Device]:
    """What the disaggregator wrongly gives to an appliance, it takes from the remainder."""
    with_rest = [home for home in homes if home.kwh[name].sum() > 0.01 * home.kwh.iloc[:, 0].sum()]
    if not with_rest:
        return {}
    usage = fit_usage(with_rest, name, assumed["period"], notes)
    error = np.hypot.reduce([device.errors.spread * device.usage.daily_kwh for device in devices.values()])
    return {name: Device(usage, Errors(1.0, min(error / usage.daily_kwh, 0.5)), assumed["elasticity"], False)}


def _describe(device: Device, period: str) -> dict[str, float]:
    usage = device.usage
    return {
        "daily_kwh": usage.daily_kwh,
        "period_kwh": usage.daily_kwh * PERIOD_DAYS[period],
        "variation": usage.variation,
        "persistence": usage.persistence,
        "periods": usage.periods,
        "meter_bias": device.errors.bias,
        "meter_spread": float(device.errors.spread),
    }
