"""Timestamps in one column or two. Each distinct date and time of day is parsed once, which is fast."""

import datetime as dt
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from dateutil import parser

from stackelberg_env.model.jit import Array
from stackelberg_env.tables.layout import tidy
from stackelberg_env.tables.table import Table

DAY = 86_400.0
_STAMP_NAMES = ("timestamp", "datetime", "date/time", "time", "date", "day", "unix", "epoch", "ts", "utc", "start")
_NUMERIC_DATE = re.compile(r"(\d{1,4})[-/. ]+(\d{1,2})[-/. ]+(\d{1,4})\.?|(\d{4})(\d\d)(\d\d)")
_CLOCK = re.compile(
    r"(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)? ?(?:z|utc|gmt)? ?(?:([-+])(\d\d):?(\d\d)?)?",
    re.IGNORECASE,
)
_EXCEL_EPOCH = 25_569
_CHUNK = 500_000


class Times(NamedTuple):
    """Seconds since 1970, with NaN for a row that has no time."""

    wall: Array
    """On the clock that the file shows, which decides the day."""
    instant: Array
    """Less any UTC offset, which decides the order and the intervals."""


def time_columns(table: Table, named: Sequence[str] = ()) -> list[str]:
    """The column of timestamps, or those of the date and of the time."""
    if named:
        if len(named) > 2:
            raise ValueError("--time takes one column, or a date column and then a time column.")
        return [table.require(name) for name in named]
    for date, time in (
        (table.find("date", "day"), table.find("time", "clock", "timeofday")),
        (*table.columns, None)[:2],
    ):
        if date and time and _first(table, time) is not None and _is_clock(_first(table, time)):
            return [date, time]
    if column := table.find(*_STAMP_NAMES):
        return [column]
    for column in table.columns:
        cell = _first(table, column)
        if isinstance(cell, dt.date) or (
            isinstance(cell, str) and _NUMERIC_DATE.match(cell.strip()) and not table.is_numeric(column)
        ):
            return [column]
    raise ValueError(f"{table.origin} has no column that looks like a time. Name it with --time COLUMN.")


def parse_times(table: Table, columns: Sequence[str]) -> Times:
    series = table.frame[columns[0]]
    if len(columns) == 1 and table.is_numeric(columns[0]):
        seconds = _from_numbers(table, columns[0])
        return Times(seconds, seconds)
    dates: dict[str, int] = {}
    clocks: dict[str, int] = {}
    date_codes, clock_codes = np.empty((2, len(series)), np.int64)
    for start in range(0, len(series), _CHUNK):
        rows = slice(start, start + _CHUNK)
        texts = _texts(series.iloc[rows])
        cuts = [max(colon - 2, 0) if (colon := text.find(":")) >= 0 else len(text) for text in texts]
        date_codes[rows] = [dates.setdefault(text[:cut], len(dates)) for text, cut in zip(texts, cuts, strict=True)]
        if len(columns) == 2:
            texts, cuts = _texts(table.frame[columns[1]].iloc[rows]), [0] * len(texts)
        clock_codes[rows] = [clocks.setdefault(text[cut:], len(clocks)) for text, cut in zip(texts, cuts, strict=True)]

    days = _days(table, columns[0], [tidy(text).rstrip("Tt, ") for text in dates], date_codes)
    parsed = [_clock(tidy(text)) for text in clocks]
    if None in parsed:
        row = int(np.argmax(clock_codes == parsed.index(None)))
        raise table.error(
            columns[-1], row, "has no readable time of day. Write it as 13:05, 1:05 PM or 13:05:00+01:00."
        )
    seconds, offsets = np.array(parsed).T
    wall = days[date_codes] * DAY + seconds[clock_codes]
    return Times(wall, wall - offsets[clock_codes])


def _first(table: Table, column: str) -> Any:
    return next(iter(table.frame[column].iloc[:200].dropna()), None)


def _is_clock(cell: Any) -> bool:
    return _CLOCK.fullmatch(tidy(str(cell))) is not None


def _texts(series: pd.Series) -> list[str]:
    return [
        cell if isinstance(cell, str) else str(cell)
        for cell in series.astype(object).where(series.notna(), "").tolist()
    ]


def _from_numbers(table: Table, column: str) -> Array:
    """Between 1973 and 2100, the size of a number tells Excel's days, YYYYMMDD and each epoch unit apart."""
    values = table.numbers(column)
    typical = np.nanmedian(values)
    if 26_000 < typical < 73_000:
        table.notes.append(f"Read {column!r} as Excel's day numbers.")
        return np.round((values - _EXCEL_EPOCH) * DAY)
    if 19_730_000 < typical < 21_000_000:
        codes, cells = table.labels(column)
        return np.append(_days(table, column, cells, codes), np.nan)[codes] * DAY
    for unit, per_second in (("seconds", 1), ("milliseconds", 1e3), ("microseconds", 1e6), ("nanoseconds", 1e9)):
        if 1e8 < typical / per_second < 4.1e9:
            table.notes.append(f"Read {column!r} as {unit} since 1970, so days end at midnight UTC.")
            return values / per_second
    raise table.error(column, 0, "is not a date or an epoch time. Name the time column with --time COLUMN.")


def _clock(text: str) -> tuple[float, float] | None:
    """The seconds since midnight, and the UTC offset."""
    if not text:
        return 0.0, 0.0
    if not (match := _CLOCK.fullmatch(text)):
        return None
    hour, minute, second = int(match[1]), int(match[2]), float((match[3] or "0").replace(",", "."))
    if hour > (12 if match[4] else 24) or minute > 59 or second >= 61:
        return None
    if match[4]:
        hour = hour % 12 + 12 * (match[4].lower() == "p")
    offset = (3600 * int(match[6]) + 60 * int(match[7] or 0)) * (-1 if match[5] == "-" else 1) if match[5] else 0
    return 3600 * hour + 60 * minute + second, offset


def _days(table: Table, column: str, texts: Sequence[str], codes: Array) -> Array:
    """Days since 1970 for each distinct date."""
    matches = [_NUMERIC_DATE.fullmatch(text) for text in texts]
    parts = [[part for part in match.groups() if part] if match else None for match in matches]
    year_last = {i: (int(p[0]), int(p[1])) for i, p in enumerate(parts) if p and len(p[0]) < 3}
    order = table.dialect.date_order
    if order is None and any(a != b for a, b in year_last.values()):
        day_first, month_first = (any(pair[k] > 12 for pair in year_last.values()) for k in (0, 1))
        if day_first == month_first:
            problem = (
                "stands among dates of both orders. Mend them."
                if day_first
                else ("may have the day or the month first. Pass --date-order day-first or --date-order month-first.")
            )
            unclear = next(i for i, (a, b) in year_last.items() if a != b)
            raise table.error(column, int(np.argmax(codes == unclear)), problem)
        order = "day-first" if day_first else "month-first"
        table.notes.append(f"Read the dates as {order}, which is the only order that fits them all.")

    days = np.full(len(texts), np.nan)
    for i, text in enumerate(texts):
        try:
            if text:
                days[i] = (_date(text, parts[i], order == "day-first") - dt.date(1970, 1, 1)).days
        except (ValueError, OverflowError):
            raise table.error(column, int(np.argmax(codes == i)), "is not a date. Write it as 2024-03-31.") from None
    return days


def _date(text: str, parts: list[str] | None, day_first: bool) -> dt.date:
    if parts is None:  # The month is a word. A part that is absent would take its default, so try two.
        first, second = (parser.parse(text, default=dt.datetime(n, n, n), dayfirst=True) for n in (1, 3))
        if first != second:
            raise ValueError(text)
        return first.date()
    a, b, c = map(int, parts)
    if len(parts[0]) > 2:
        return dt.date(a, b, c)
    year = c if len(parts[2]) > 2 else c + (2000 if c < 70 else 1900)
    return dt.date(year, b, a) if day_first else dt.date(year, a, b)
