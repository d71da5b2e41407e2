"""Reading a log of past incentives and usage."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from baselines.policies.response_fit.fitting import ROW
from stackelberg_env.io.tables.numbers import MISSING
from stackelberg_env.io.tables.reader import DEVICE, HOUSEHOLD, Table, fold
from stackelberg_env.io.tables.times import parse_times, time_columns
from stackelberg_env.io.tables.wide import stacked
from stackelberg_env.model.jit import Array

_FIELDS = {"xi1": ("xi1", "ξ1", "ξ₁"), "xi2": ("xi2", "ξ2", "ξ₂"), "usage": ("usage",), "enrolled": ("enrolled",)}
_FLAGS = dict.fromkeys(("1", "1.0", "1,0", "true", "yes", "y", "wahr", "vrai", "ja", "oui"), True)
_FLAGS |= dict.fromkeys(("0", "0.0", "0,0", "false", "no", "n", "falsch", "faux", "nein", "non"), False)
_USAGE = ("usage", "usage_kwh", "usage_wh")
_HOUSEHOLD = (*HOUSEHOLD, "meter", "meter_id", "LCLid")
_PERIOD = ("period", "week", "month")
_STAMP = ("date", "time", "datetime", "timestamp")
_YEAR_AND_NUMBER = re.compile(r"(\d{4})[-/ ]?[WMQ]?(\d{1,2})", re.IGNORECASE)
_MOST_CONFLICTS = 0.05


class Log(NamedTuple):
    """Series i, one device of one household, is ``rows[starts[i]:starts[i + 1]]``, oldest first."""

    rows: Array
    starts: Array
    households: list[str | None]
    devices: list[str | None]


def read_log(table: Table, needs_order: bool) -> Log:
    """``needs_order`` says whether periods that are written as dates must be parsed and put in order."""
    if not (table.find(*_FIELDS["xi1"]) and table.find(*_USAGE)):
        table = stacked(table, _FIELDS)
    _note_unused(table)
    frame = pd.DataFrame({name: table.numbers(table.require(*_FIELDS[name])) for name in ("xi1", "xi2")})
    frame["usage"], frame["enrolled"] = _usage(table), _enrolled(table)
    names = {}
    for key, spellings in (("household", _HOUSEHOLD), ("device", DEVICE)):
        frame[key], names[key] = _identifiers(table, table.find(*spellings), merge_case=key == "device")
    periods = _periods(table, needs_order)
    if needs_order and periods is None:
        table.notes.append("There is no period column, so the last rows are taken to be the latest.")
    frame["period"] = np.arange(len(frame)) if periods is None else periods

    if incomplete := int(frame.isna().any(axis=1).sum()):
        before, frame = frame.groupby(["household", "device"]).ngroups, frame.dropna()
        lost = before - frame.groupby(["household", "device"]).ngroups
        emptied = f" That leaves {lost:,} of the households' devices with no rows, and so no result." if lost else ""
        table.notes.append(f"Dropped {incomplete:,} rows with a missing value.{emptied}")
    if frame.empty:
        raise ValueError(f"{table.origin} has no row with all of xi1, xi2 and usage. Write 0 for no incentive.")
    frame = frame.take(np.lexsort([frame[key].to_numpy() for key in ("period", "device", "household")]))
    frame = _without_repeats(table, frame)

    rows = np.zeros(len(frame), ROW)
    for name in _FIELDS:
        rows[name] = frame[name]
    keys = frame[["household", "device"]].to_numpy()
    starts = np.flatnonzero(np.append(True, (keys[1:] != keys[:-1]).any(axis=1)))
    households, devices = ([names[key][i] for i in keys[starts, k]] for k, key in enumerate(names))
    return Log(rows, np.append(starts, len(rows)), households, devices)


def _usage(table: Table) -> Array:
    column = table.require(*_USAGE)
    usage = table.numbers(column)
    if len(negative := np.flatnonzero(usage < 0)):
        raise table.error(column, negative[0], "is negative, which usage cannot be. Mend it, or leave the cell empty.")
    codes, units = table.labels(stated) if (stated := table.find("unit")) else (np.full(len(usage), -1), [])
    units = [*units, table.units[column] or "kWh"]
    if wrong := [unit for unit in units if unit.lower() not in ("wh", "kwh")]:
        raise ValueError(f"{table.origin}: usage is energy per period, but is in {wrong[0]}. Give Wh or kWh.")
    in_wh = np.array([unit.lower() == "wh" for unit in units])[codes]
    if in_wh.any():
        table.notes.append("Converted usage from Wh to kWh. The price, xi1 and xi2 are taken to be in kWh.")
    return np.where(in_wh, usage / 1000, usage)


def _enrolled(table: Table) -> Array:
    if not (column := table.find("enrolled")):
        return np.ones(len(table.frame))
    codes, words = table.labels(column)
    for i, word in enumerate(words):
        if word.lower() not in (*_FLAGS, *MISSING):
            raise table.error(column, int(np.argmax(codes == i)), "is not 1, 0, true, false, yes or no. Mend it.")
    flags = pd.Series(np.array([*(_FLAGS.get(word.lower(), np.nan) for word in words), np.nan], float)[codes])
    device = table.find(*DEVICE)
    stated = flags.notna().groupby(table.labels(device)[0] if device else np.zeros(len(flags))).transform("any")
    return flags.where(stated, 1.0).to_numpy()  # A device with no entry at all was never asked.


def _identifiers(table: Table, column: str | None, merge_case: bool) -> tuple[Array, list[str | None]]:
    """Codes in the natural order of the names, so that the order of the rows does not matter."""
    if column is None:
        return np.zeros(len(table.frame), np.int64), [None]
    codes, names = table.labels(column)
    if (codes < 0).any():
        raise table.error(column, int(np.argmin(codes)), "stands where a name is needed. Fill in every row.")
    first: dict[str, str] = {}
    names = [first.setdefault(name.casefold(), name) if merge_case else name for name in names]
    ordered = sorted(set(names), key=lambda name: (fold(name.rstrip("0123456789")), len(name), name))
    rank = {name: i for i, name in enumerate(ordered)}
    return np.array([rank[name] for name in names])[codes], list(ordered)


def _periods(table: Table, needs_order: bool) -> Array | None:
    column = table.find("period") or (None if table.find(*_STAMP, "year") else table.find(*_PERIOD))
    if column is None:
        if not table.find(*_STAMP):
            return None
        columns = time_columns(table)
    elif table.is_numeric(column):
        return table.numbers(column)
    elif (numbered := _numbered_periods(table, column)) is not None:
        return numbered
    else:
        columns = [column]
    if needs_order:
        return parse_times(table, columns).instant
    groups = table.frame.groupby(columns, sort=False, observed=True).ngroup().to_numpy(float)
    return np.where(groups < 0, np.nan, groups)


def _numbered_periods(table: Table, column: str) -> Array | None:
    """Periods such as 2022-01 or 2021-W52 as numbers in the same order, or None if they are not all so."""
    codes, names = table.labels(column)
    matches = [match for name in names if (match := _YEAR_AND_NUMBER.fullmatch(name))]
    if len(matches) < len(names):
        return None
    return np.array([*(100 * int(match[1]) + int(match[2]) for match in matches), np.nan])[codes]


def _note_unused(table: Table) -> None:
    groups = (*_FIELDS.values(), _USAGE, _HOUSEHOLD, DEVICE, _PERIOD, ("unit",), *([name] for name in _STAMP))
    used = {table.find(*names) for names in groups}
    if unused := [column for column in table.columns if column not in used]:
        table.notes.append(
            f"Ignored the columns {', '.join(unused)}. "
            "If one tells homes or devices apart, name it household or device."
        )


def _without_repeats(table: Table, frame: pd.DataFrame) -> pd.DataFrame:
    """Drop copies of a row. A few periods with two different rows, as when clocks go back, keep both."""
    keys = ["household", "device", "period"]
    if not (np.diff(frame[keys].to_numpy(), axis=0) == 0).all(axis=1).any():
        return frame
    unique = frame.drop_duplicates()
    if len(unique) < len(frame):
        table.notes.append(f"Dropped {len(frame) - len(unique):,} repeated rows.")
    conflicts = unique.index[unique.duplicated(keys)]
    if len(conflicts) > _MOST_CONFLICTS * len(unique):
        raise ValueError(
            f"{table.origin}, line {table.frame.index[conflicts[0]]}: a period has differing rows, as have "
            f"{len(conflicts) - 1:,} more. Tell them apart with columns named household and device."
        )
    if len(conflicts):
        table.notes.append(f"Kept {len(conflicts):,} rows that repeat a period with other values.")
    return unique
