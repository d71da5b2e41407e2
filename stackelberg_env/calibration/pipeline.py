"""`calibrate`: read the files, fit the usage and the meter, and assemble a scenario."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import tomli_w

from stackelberg_env.calibration.assembly import Device, assemble
from stackelberg_env.calibration.channels import Channel, Selection, read_channels
from stackelberg_env.calibration.energy import GAPS, Days, daily_energy, joined
from stackelberg_env.calibration.nilm import Errors, fit_errors
from stackelberg_env.calibration.usage import PERIOD_DAYS, fit_usage, whole_days, with_remainder
from stackelberg_env.io import checks
from stackelberg_env.io.files import check_output, write_text
from stackelberg_env.io.tables.reader import Dialect, fold, read_table, split_unit
from stackelberg_env.io.tables.times import DAY
from stackelberg_env.io.terminal import printable
from stackelberg_env.scenarios.loading import load_scenario
from stackelberg_env.scenarios.settings import ELASTICITY_RANGE

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
REMAINDER = "Unmetered"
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
    aggregate: str,
    unit: str | None = None,
    units: Mapping[str, str] | None = None,
    appliances: Sequence[str] = (),
    cumulative: bool | Sequence[str] = False,
    gaps: str | None = None,
    time: str | Sequence[str] = (),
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
    """Fit a scenario to sub-metered data. Each file or DataFrame is one home, unless ``same_home``.

    ``unit`` is the default unit, and ``units`` gives single columns their own. ``energy_cost`` is twice
    the price by default. The other arguments are the flags of ``incentive-design calibrate``.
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
    selection = Selection(aggregate, _listed(appliances), all_units, _listed(time))
    if not (sources := _listed(files)):
        raise ValueError("calibrate needs at least one file of meter readings.")
    if gaps is not None:
        checks.one_of("--gaps", gaps, GAPS)
    if nilm_house and nilm is None:
        raise ValueError("--nilm-house chooses a house in the --nilm file. Pass that too.")

    notes: list[str] = []
    errors = None
    if nilm is not None:
        table = read_table(nilm, Dialect(encoding, decimal, date_order))
        errors = fit_errors(table, period, nilm_house)
        notes += [f"{table.origin}: {note}" for note in table.notes]
    spelled: dict[str, str] = {}
    homes, read = zip(
        *(_read_home(s, dialect, selection, cumulative, gaps, spelled, notes) for s in sources), strict=True
    )
    if same_home:
        homes = (joined(homes),)
    if (covered := sum(home.seconds.iloc[:, 0].sum() for home in homes) / DAY) < 0.5:
        raise ValueError(f"The readings cover only {24 * covered:.1f} hours. Give at least a day, and better months.")

    mains, *names = spelled.values()
    remainder = REMAINDER if fold(REMAINDER) not in spelled else f"{REMAINDER} rest"
    homes = tuple(with_remainder(home, remainder) for home in homes)
    devices = _fit_devices(homes, names, remainder, errors, assumed, notes)
    scenario = assemble(devices, period, price, assumed["energy_cost"], assumed["beta"])
    load_scenario(scenario)
    described = {name: _describe(device, period) for name, device in devices.items()}
    report = {
        "files": list(read),
        "aggregate": {"column": mains, "daily_kwh": fit_usage(homes, mains, period, []).daily_kwh},
        "devices": {name: found for name, found in described.items() if name != remainder},
        "remainder": described.get(remainder),
        "assumed": assumed,
        "notes": list(dict.fromkeys(notes)),
    }
    return Calibration(scenario, report)


def _listed(value: Any) -> list[Any]:
    return [value] if isinstance(value, str | os.PathLike | pd.DataFrame) else list(value)


def _read_home(
    source: Source, dialect: Dialect, selection: Selection, cumulative: bool | Sequence[str],
    gaps: str | None, spelled: dict[str, str], notes: list[str],
) -> tuple[Days, dict[str, Any]]:  # fmt: skip
    """One file's days and its description. ``spelled`` keeps the first spelling of each meter's name."""
    table = read_table(source, dialect)
    channels = read_channels(table, selection)
    days = daily_energy(table.origin, channels, _registers(channels, cumulative), gaps, table.notes)
    means = days.kwh.sum() / days.seconds.sum().clip(lower=1.0) * DAY
    if means.iloc[1:].sum() > 1.05 * means.iloc[0]:
        raise ValueError(
            f"{table.origin}: the appliances use {means.iloc[1:].sum():,.4g} kWh a day, more than the mains' "
            f"{means.iloc[0]:,.4g}; the largest is {means.iloc[1:].idxmax()!r}. Check --unit and --aggregate, "
            "choose the columns with --appliances, name registers with --cumulative, or see --gaps."
        )
    if not 0.5 <= means.iloc[0] <= 300:
        table.notes.append(f"The mains use {means.iloc[0]:,.4g} kWh a day, which is odd for a home. Check --unit.")
    notes += [f"{table.origin}: {note}" for note in table.notes]
    description = {
        "file": table.origin,
        "rows": len(table.frame),
        "first_day": str(np.datetime64(int(days.kwh.index[0]), "D")),
        "last_day": str(np.datetime64(int(days.kwh.index[-1]), "D")),
        "whole_days": int(whole_days(days).iloc[:, 0].count()),
        "units": {channel.name: channel.unit for channel in channels},
    }
    names = [spelled.setdefault(fold(channel.name), channel.name) for channel in channels]
    return Days(*(frame.set_axis(names, axis=1) for frame in days)), description


def _registers(channels: Sequence[Channel], cumulative: bool | Sequence[str]) -> list[str]:
    names = {fold(channel.name): channel.name for channel in channels}
    if isinstance(cumulative, bool):
        return list(names) if cumulative else []
    for name in _listed(cumulative):
        if fold(split_unit(name)[0]) not in names:
            checks.one_of("--cumulative column", name, names.values())
    return [fold(split_unit(name)[0]) for name in _listed(cumulative)]


def _fit_devices(
    homes: Sequence[Days], names: Sequence[str], remainder: str, errors: Mapping[str, Errors] | None,
    assumed: Mapping[str, Any], notes: list[str],
) -> dict[str, Device]:  # fmt: skip
    devices = {}
    for name in names:
        if not any(name in home.kwh and home.kwh[name].sum() > 0 for home in homes):
            notes.append(f"Left out {name!r}: it never uses anything.")
            continue
        if errors is not None and fold(name) not in errors:
            notes.append(f"The --nilm file has no usable rows for {name!r}, so its meter is assumed exact.")
        if errors and errors.get(fold(name), _EXACT).bias < 1e-3:
            raise ValueError(f"The --nilm file never detects {name!r}. Leave it out with --appliances.")
        usage = fit_usage(homes, name, assumed["period"], notes)
        devices[name] = Device(usage, (errors or {}).get(fold(name), _EXACT), assumed["elasticity"], True)
    if not devices:
        raise ValueError("No appliance uses anything. Check --appliances.")
    if errors is None:
        notes.append("The meter is assumed exact. To fit a disaggregator's errors, pass --nilm.")
    elif not any(fold(name) in errors for name in devices):
        raise ValueError(f"The --nilm file names none of {', '.join(devices)}. Spell the appliances alike in both.")

    # What the disaggregator wrongly gives to an appliance, it takes from the remainder.
    with_rest = [home for home in homes if home.kwh[remainder].sum() > 0.01 * home.kwh.iloc[:, 0].sum()]
    if with_rest:
        usage = fit_usage(with_rest, remainder, assumed["period"], notes)
        error = np.hypot.reduce([device.errors.spread * device.usage.daily_kwh for device in devices.values()])
        devices[remainder] = Device(usage, Errors(1.0, min(error / usage.daily_kwh, 0.5)), assumed["elasticity"], False)
    return devices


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
