"""Which rows of a meter table belong to which home. Two homes never merge unasked."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from stackelberg_env.arrays import Array
from stackelberg_env.calibration.names import Kind, is_home, is_id, kind_of
from stackelberg_env.calibration.selection import Selection, flag
from stackelberg_env.calibration.usage import period_numbers
from stackelberg_env.io import checks
from stackelberg_env.io.tables.reader import Table
from stackelberg_env.io.tables.times import DAY, PER_DAY, Times

_MOST_REPEATS = 0.02
_FEWEST_ROWS = 7
"""A home has at least this many rows on average, which tells its id from a row's number or a reading."""


def home_column(table: Table, free: Sequence[str], selection: Selection) -> str | None:
    """The column that names each row's home. ``free`` holds the columns that have no other use."""
    if selection.home_column:
        return table.require(selection.home_column)
    found = next((c for c in free if is_home(c) and not table.units[c] and not has_readings(table, c)), None)
    if found is None and selection.homes:
        raise ValueError(f"{table.origin} has no column that names the homes. Name it with --home-column COLUMN.")
    return found


def rows_by_home(table: Table, column: str | None, chosen: Sequence[str]) -> dict[str | None, Array | slice]:
    codes, names = table.labels(column) if column else (np.zeros(0), [])
    checks.known_keys(f"--homes of {table.origin}:", chosen, names)
    if column is None or len(names) < 2:
        return {names[0] if names else None: slice(None)}
    if (codes < 0).any():
        raise table.error(column, int(np.argmin(codes)), "stands where a home's name is needed. Fill in every row.")
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return {name: rows for name, rows in zip(names, groups, strict=True) if name in chosen or not chosen}


def check_one_home(
    table: Table, times: Times, stamp: str, home: str | None, meter: str | None, free: Sequence[str]
) -> None:
    """Stop if a free column seems to tell homes apart, beyond the columns that name a row's home and meter."""
    keys = [key for key in (home, meter) if key]
    rows = pd.DataFrame({"time": times.instant} | {f"key {c}": table.labels(c)[0] for c in keys}, copy=False)
    repeats = 0 if (np.diff(times.instant) > 0).all() else int(rows.dropna().duplicated().sum())
    candidates = sorted((column for column in free if _may_be_id(table, column)), key=lambda name: not is_id(name))
    labels = {column: found for column in candidates if len((found := table.labels(column))[1]) > 1}

    def stop(column: str, problem: str) -> ValueError:
        names = labels[column][1]
        shown = ", ".join(map(repr, names[:8])) + ", …" * (len(names) > 8)
        return ValueError(f"{table.origin}: column {column!r} holds {shown}, {problem}")

    for column, (codes, names) in labels.items() if repeats > _MOST_REPEATS * len(rows) else ():
        if rows.assign(own=codes).dropna().duplicated().sum() < 0.1 * repeats:
            if _counts_through_a_day(names, times):
                raise stop(column, f"which seem to be times of day. Pass {flag('time', stamp, column)}.")
            mend = f"If they are homes, pass {flag('home-column', column)}."
            if not meter and not table.is_numeric(column):
                mend += f" If they are meters, name the mains among them instead, as in {flag('aggregate', names[0])}."
            raise stop(column, f"each with its own readings at the same times. {mend}")
    for column, (codes, _) in labels.items() if home is None else ():
        in_turn = _follow_each_other(column, codes, times.wall)
        if in_turn or (not meter and _have_own_clocks(column, codes, times.instant)):
            mend = f"If they are homes, pass {flag('home-column', column)}. If not, pass {flag('ignore', column)}."
            raise stop(column, f"{'one after the other' if in_turn else 'each on its own clock'}. {mend}")


def has_readings(table: Table, column: str) -> bool:
    """Whether it is named like a meter or has fractions, which no id has."""
    if not table.is_numeric(column):
        return False
    if not is_id(column) and kind_of(column, False) not in (Kind.UNKNOWN, Kind.OTHER):
        return True
    sample = replace(table, frame=table.frame.iloc[:: len(table.frame) // 5000 + 1])
    try:
        return bool((sample.numbers(column) % 1 > 0).any())
    except ValueError:  # Ids such as 17 beside 17b
        return False


def _may_be_id(table: Table, column: str) -> bool:
    """Whether it has few values, judged from a sample of the rows."""
    if table.units[column] or column in table.repeated or has_readings(table, column):
        return False
    cells = table.frame[column]
    sample = cells.iloc[:: len(cells) // 100_000 + 1]
    return bool(sample.nunique() <= min(len(cells) / _FEWEST_ROWS, 0.9 * len(sample)))


def _counts_through_a_day(names: Sequence[str], times: Times) -> bool:
    counted = all(name.isdigit() and int(name) <= len(names) for name in names)
    return counted and any(n <= len(names) <= n + n // 24 for n in PER_DAY) and not np.nanmax(times.wall % DAY)


def _follow_each_other(column: str, codes: Array, wall: Array) -> bool:
    """Whether each value has its own stretch of several days, and the stretches are not those of a calendar."""
    if kind_of(column, False) is not Kind.UNKNOWN and not is_id(column):
        return False
    spans = pd.Series(wall).groupby(codes).agg(["min", "max"]).loc[0:].dropna().sort_values("min")
    first, last = (spans.to_numpy().T // DAY).astype(np.int64)
    if len(spans) < 2 or (first[1:] < last[:-1] - 1).any():
        return False
    months = [period_numbers(days, "month") for days in (first, last)]
    weeks = [period_numbers(days, "week") for days in (first, last)]
    calendars = [weeks, *([numbers // size for numbers in months] for size in (1, 3, 12))]
    by_calendar = len(spans) > 2 and any(
        (start == end).all() and (np.diff(start) > 0).all() for start, end in calendars
    )
    return is_id(column) or not (by_calendar or np.median(last - first) < 3)


def _have_own_clocks(column: str, codes: Array, instant: Array) -> bool:
    """Whether each value comes back at even steps, between the others' rows, as with loggers that are out of step."""
    step = len(codes) // 20_000 + 1
    early = np.flatnonzero(instant <= np.nanquantile(instant[::step], 1 / step))
    rows = pd.DataFrame({"time": instant[early], "code": codes[early]}).sort_values("time")
    shared, own = rows["time"].diff(), rows.groupby("code")["time"].diff()

    def even(gaps: pd.Series) -> bool:
        return bool(gaps.quantile(0.8) - gaps.quantile(0.2) < 0.2 * gaps.median())

    return bool(even(own) and 1.8 * shared.mean() < own.median() < DAY and (is_id(column) or not even(shared)))
