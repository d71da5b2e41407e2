"""Dates in any order of day, month and year, which is never guessed."""

import datetime as dt
import re
from collections.abc import Sequence

import numpy as np
from dateutil import parser

from stackelberg_env.arrays import Array
from stackelberg_env.io.tables.reader import DATE_ORDERS, Table

_NUMBERS = r"(\d{1,4})[-/. 年년]+(\d{1,2})[-/. 月월]+(\d{1,4})(?!\d)|(\d{4})(\d\d)(\d\d)"
NUMERIC_DATE = re.compile(rf"(?:[^\W\d]\D*[ ,.])?(?:{_NUMBERS})")
"""A date in numbers, after any weekday in any language."""
_AFTER_DATE = re.compile(r"\D*|\D+\d+[-/. 年]+\d+(?:[-/. 月]+\d+)?\D*|\D+\d{8}")
"""A weekday, or the end of a range."""
RANGE_END = re.compile(r"(?: (?:-|to|bis|à|a|tot) | ?[–—~]|/(?=\d{4}-)).*")


def parse_dates(table: Table, column: str, texts: Sequence[str], codes: Array) -> Array:
    """Days since 1970 for each distinct date. ``codes`` gives each row's index into ``texts``."""
    parts = [_numbers(text) for text in texts]
    year_last = {i: (int(p[0]), int(p[1])) for i, p in enumerate(parts) if p and len(p[0]) < 3}
    order = table.dialect.date_order
    if order is None and _may_lead_with_year([parts[i] or [] for i in year_last]):
        problem = "may have the year first. Pass --date-order year-first, day-first or month-first."
        raise table.error(column, int(np.argmax(codes == next(iter(year_last)))), problem, date_order=DATE_ORDERS)
    if order is None and any(a != b for a, b in year_last.values()):
        day_first, month_first = (any(pair[k] > 12 for pair in year_last.values()) for k in (0, 1))
        if day_first == month_first:
            problem = "may have the day or the month first. Pass --date-order day-first or --date-order month-first."
            problem = "stands among dates of both orders. Mend them." if day_first else problem
            unclear = next(i for i, (a, b) in year_last.items() if a != b)
            raise table.error(column, int(np.argmax(codes == unclear)), problem, date_order=DATE_ORDERS[:2])
        order = "day-first" if day_first else "month-first"
        table.notes.append(f"Read the dates as {order}, which is the only order that fits them all.")

    days = np.full(len(texts), np.nan)
    for i, text in enumerate(texts):
        try:
            if text:
                days[i] = (_date(text, parts[i], order) - dt.date(1970, 1, 1)).days
        except (ValueError, OverflowError):
            raise table.error(column, int(np.argmax(codes == i)), "is not a date. Write it as 2024-03-31.") from None
    return days


def _numbers(text: str) -> list[str] | None:
    """The three numbers of a date, or of the first date of a range."""
    match = NUMERIC_DATE.match(text)
    return list(filter(None, match.groups())) if match and _AFTER_DATE.fullmatch(text, match.end()) else None


def _date(text: str, parts: list[str] | None, order: str | None) -> dt.date:
    if parts is None:
        return _worded_date(RANGE_END.sub("", text), order == "year-first")
    a, b, c = map(int, parts)
    if len(parts[0]) > 2:
        return dt.date(a, b, c)
    year, month, day = {"year-first": (a, b, c), "day-first": (c, b, a)}.get(order or "", (c, a, b))
    return dt.date(year if year > 99 else year + (2000 if year < 70 else 1900), month, day)


def _worded_date(text: str, year_first: bool) -> dt.date:
    """The month must be a word, or dateutil would guess the order. An absent part takes its default, so try two."""
    if len(re.findall(r"\d+", text)) > 2 or not any(map(parser.parserinfo().month, re.findall(r"[^\W\d_]+", text))):
        raise ValueError(text)
    order = {"dayfirst": not year_first, "yearfirst": year_first}
    (date,) = {parser.parse(text, default=dt.datetime(n, n, n), **order).date() for n in (1, 3)}  # Or a ValueError
    return date


def _may_lead_with_year(dates: Sequence[Sequence[str]]) -> bool:
    """Whether the last of three short numbers changes as a day does, and not as a year."""
    short = all(len(date[2]) < 3 for date in dates)
    return short and len({date[2] for date in dates}) > len({date[0] for date in dates})
