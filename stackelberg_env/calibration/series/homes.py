"""Which rows of a meter table belong to which home."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from stackelberg_env.arrays import Array
from stackelberg_env.calibration.series.names import kind_of, says
from stackelberg_env.calibration.thresholds import FEWEST, MOST_CONFLICTS, OFTEN
from stackelberg_env.io import checks
from stackelberg_env.io.tables import AmbiguityError
from stackelberg_env.io.tables.reader import Table
from stackelberg_env.io.tables.times import DAY, Times


def rows_by_home(table: Table, column: str | None, chosen: Sequence[str]) -> dict[str | None, Array | slice]:
    if column is None and chosen:
        raise ValueError(f"{table.origin} has no column that names the homes. Name it with --home-column COLUMN.")
    codes, names = table.labels(column) if column else (np.zeros(0), [])
    checks.known_keys(f"--homes of {table.origin}:", chosen, names)
    if column is None or len(names) < 2:
        return {names[0] if names else None: slice(None)}
    if (codes < 0).any():
        raise table.error(column, int(np.argmin(codes)), "stands where a home's name is needed. Fill in every row.")
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return {name: rows for name, rows in zip(names, groups, strict=True) if name in chosen or not chosen}


def possible_homes(
    table: Table, times: Times, stamp: str, mains: Array, keys: Sequence[str], free: Sequence[str]
) -> dict[str, Array]:
    """The free columns that may tell homes apart, each with the days on which it changes, or none if it alternates.

    ``keys`` name a row's home and meter already. A column that sets apart differing readings of one time must be named.
    """
    few = (c for c in free if may_be_id(table, c) and table.frame[c][:100_000].nunique() <= len(mains) / FEWEST)
    labels = {column: found for column in few if len((found := table.labels(column))[1]) > 1}
    if labels and not (np.diff(times.instant) > 0).all():
        rows = pd.DataFrame({"time": times.instant, "value": mains} | {f"key {c}": table.labels(c)[0] for c in keys})
        rows = rows.dropna().drop_duplicates().drop(columns="value")
        repeats = rows.duplicated().sum()
        for column in sorted(labels, key=lambda name: not says("id", name)):
            codes, names = labels[column]
            explained = rows.assign(own=codes[rows.index]).duplicated().sum() < OFTEN * repeats
            if explained and repeats > MOST_CONFLICTS * (len(rows) - repeats):
                question = f"{table.origin}: rows of one time differ by {column!r}, which holds {', '.join(names[:8])}."
                hours = [{"time": (stamp, column)}] if len(names) > 22 and not np.nanmax(times.wall % DAY) else []
                meters = ({"aggregate": (name,)} for name in names[:FEWEST])
                raise AmbiguityError(question, *hours, {"home_column": column}, *meters)
    splits = {}
    for column, (codes, names) in labels.items():
        spans = pd.Series(times.wall).groupby(codes).agg(["min", "max"]).loc[0:].dropna().sort_values("min")
        first, last = spans.to_numpy().T // DAY
        in_turn = (first[1:] >= (last - 1 - OFTEN * (last - first))[:-1]).all() and np.median(last - first) >= FEWEST
        if in_turn and (says("id", column) or (kind_of(column, False) == "unknown" and "0" not in names)):
            table.notes.append(f"Read one home, though {column!r} changes. If it names homes, pass --home-column.")
            if says("id", column) or all(any(map(str.isdigit, name)) for name in names):  # Words are plans or seasons.
                splits[column] = first[1:]
        elif not keys and _have_own_clocks(column, codes, times.instant):
            splits[column] = first[:0]
    return splits


def may_be_id(table: Table, column: str) -> bool:
    """No id has a unit or fractions, or is named like a meter."""
    if table.units[column] or not table.is_numeric(column):
        return not table.units[column]
    cells = table.frame[column][:: len(table.frame) // 5000 + 1].astype(str)
    return kind_of(column, False) in ("unknown", "other") and not cells.str.fullmatch(r"-?\d*[.,]\d*[1-9]\d*").any()


def _have_own_clocks(column: str, codes: Array, instant: Array) -> bool:
    """Whether each value comes back at even steps, between the others' rows, as with loggers that are out of step."""
    rows = pd.DataFrame({"time": instant, "code": codes}).nsmallest(20_000, "time").sort_values("time")
    shared, own = rows["time"].diff(), rows.groupby("code")["time"].diff()
    all_even, own_even = (gaps.quantile(0.8) - gaps.quantile(0.2) < 2 * OFTEN * gaps.median() for gaps in (shared, own))
    return bool(own_even and 1.8 * shared.mean() < own.median() < DAY and (says("id", column) or not all_even))
