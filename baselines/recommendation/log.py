"""Reading a log of past incentives and usage."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from baselines.policies.response_fit.fitting import ROW
from stackelberg_env.model.jit import Array
from stackelberg_env.tables.table import DEVICE, HOUSEHOLD, Table, fold
from stackelberg_env.tables.times import parse_times, time_columns

_FIELDS = {"xi1": ("xi1", "ξ1", "ξ₁"), "xi2": ("xi2", "ξ2", "ξ₂"), "usage": ("usage",), "enrolled": ("enrolled",)}
_FLAGS = dict.fromkeys(("1", "1.0", "1,0", "true", "yes", "y", "wahr", "vrai", "ja", "oui"), True)
_FLAGS |= dict.fromkeys(("0", "0.0", "0,0", "false", "no", "n", "falsch", "faux", "nein", "non"), False)
_MOST_CONFLICTS = 0.05


class Log(NamedTuple):
    """Series i, one device of one household, is ``rows[starts[i]:starts[i + 1]]``, oldest first."""

    rows: Array
    starts: Array
    households: list[str | None]
    devices: list[str | None]


def read_log(table: Table, needs_order: bool) -> Log:
    """``needs_order`` says whether periods that are written as dates must be parsed and put in order."""
    if not table.find(*_FIELDS["xi1"]):
        table = table.stacked(_FIELDS)
    frame = pd.DataFrame({name: table.numbers(table.require(*_FIELDS[name])) for name in ("xi1", "xi2")})
    frame["usage"], frame["enrolled"] = _usage(table), _enrolled(table)
    names = {}
    for key, spellings in (("household", HOUSEHOLD), ("device", DEVICE)):
        frame[key], names[key] = _identifiers(table, table.find(*spellings), merge_case=key == "device")
    periods = _periods(table, needs_order)
    frame["period"] = np.arange(len(frame)) if periods is None else periods

    if incomplete := int(frame.isna().any(axis=1).sum()):
        table.notes.append(f"Dropped {incomplete:,} rows with a missing value.")
        frame = frame.dropna()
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
    column = table.require("usage", "usage_kwh", "usage_wh")
    usage, unit = table.numbers(column), (table.units[column] or "kWh").lower()
    if len(negative := np.flatnonzero(usage < 0)):
        raise table.error(column, negative[0], "is negative, which usage cannot be. Mend it, or leave the cell empty.")
    if unit not in ("wh", "kwh"):
        raise ValueError(
            f"{table.origin}: usage is energy per period, but is in {table.units[column]}. Give Wh or kWh."
        )
    if unit == "wh":
        table.notes.append("Converted usage from Wh to kWh. The price, xi1 and xi2 are taken to be in kWh.")
    return usage / 1000 if unit == "wh" else usage


def _enrolled(table: Table) -> Array:
    if not (column := table.find("enrolled")):
        return np.ones(len(table.frame))
    codes, words = table.labels(column)
    for i, word in enumerate(words):
        if word.lower() not in (*_FLAGS, "?", "-"):
            raise table.error(column, int(np.argmax(codes == i)), "is not 1, 0, true, false, yes or no. Mend it.")
    return np.array([*(_FLAGS.get(word.lower(), np.nan) for word in words), np.nan], float)[codes]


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
    if not (column := table.find("period")):
        if not table.find("date", "time", "datetime", "timestamp"):
            return None
        columns = time_columns(table)
    elif table.is_numeric(column):
        return table.numbers(column)
    else:
        columns = [column]
    if needs_order:
        return parse_times(table, columns).instant
    groups = table.frame.groupby(columns, sort=False, observed=True).ngroup().to_numpy(float)
    return np.where(groups < 0, np.nan, groups)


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
