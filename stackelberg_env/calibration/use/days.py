"""Energy per day and meter."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from stackelberg_env.arrays import Array
from stackelberg_env.calibration.series.intervals import Intervals
from stackelberg_env.calibration.thresholds import WHOLE_DAY
from stackelberg_env.io.tables.times import DAY


class Days(NamedTuple):
    """Frames with a row per day since 1970 and a column per meter, the mains first."""

    kwh: pd.DataFrame
    seconds: pd.DataFrame
    """How much of the day ``kwh`` covers."""

    @property
    def whole_day_seconds(self) -> Array:
        """Per meter, most of what its good days cover. A logger that drops readings every day still has whole days."""
        usual = self.seconds.where(self.seconds > 0).quantile(0.75).fillna(DAY).to_numpy()
        return WHOLE_DAY * np.minimum(usual, DAY)

    @property
    def whole(self) -> pd.DataFrame:
        """kWh per day and meter, with NaN where the day is not whole."""
        return (self.kwh / self.seconds * DAY).where(self.seconds >= self.whole_day_seconds)

    @property
    def means(self) -> pd.Series:
        """Each meter's kWh a day."""
        return self.kwh.sum() / self.seconds.sum().clip(lower=1.0) * DAY


def by_day(meters: Mapping[str, tuple[Intervals, Array]]) -> Days:
    """From each meter's intervals, and which of them count."""
    kwh, seconds = {}, {}
    for name, (own, usable) in meters.items():
        codes, days = pd.factorize(np.floor(own.wall[usable] / DAY).astype(np.int64))
        kwh[name], seconds[name] = (pd.Series(np.bincount(codes, x[usable]), days) for x in (own.kwh, own.seconds))
    return Days(*(pd.DataFrame(sums, dtype=float).sort_index().fillna(0.0) for sums in (kwh, seconds)))


def joined(parts: Sequence[Days]) -> Days:
    """Parts of one home's record as one. Where they overlap, a day still counts once."""
    kwh, seconds = (pd.concat(frames).fillna(0.0).groupby(level=0).sum() for frames in zip(*parts, strict=True))
    repeats = (seconds / DAY).clip(lower=1.0)
    return Days(kwh / repeats, seconds / repeats)


def without_broken_days(days: Days, start: float, end: float, notes: list[str]) -> Days:
    """Usage is uneven over a day, so what an outage leaves of one would bias the mean.

    The record's first and last day are kept for the hours that it spans.
    """
    midnights = days.seconds.index.to_numpy() * DAY
    spanned = np.clip(end - midnights, 0, DAY) - np.clip(start - midnights, 0, DAY)
    intact = days.seconds >= np.outer(spanned / DAY, days.whole_day_seconds)
    if broken := int((~intact & (days.seconds > 0)).iloc[:, 0].sum()):
        notes.append(f"Dropped the rest of {broken:,} days that have under {WHOLE_DAY:.0%} of a usual day's readings.")
    return Days(days.kwh * intact, days.seconds * intact)
