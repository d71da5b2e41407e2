"""No way of writing a date swaps its day and month."""

import pandas as pd
import pytest

from stackelberg_env.io.tables.reader import Dialect, read_table
from stackelberg_env.io.tables.times import parse_times


def read(cell, order):
    table = read_table(pd.DataFrame({"date": [cell], "kWh": [1.0]}), Dialect(date_order=order))
    return str(pd.Timestamp(parse_times(table, ["date"]).wall[0], unit="s").date())


@pytest.mark.parametrize("order", [None, "day-first", "month-first", "year-first"])
@pytest.mark.parametrize(
    "cell",
    [
        "Mon 2020-01-06",
        "2020-01-06 (lundi)",
        "2020-01-06/2020-01-12",
        pd.Period("2020-01-06", "W"),
        "2020年1月6日(月)",
        "Monday, 6 January 2020",
        "2020-Jan-06",
        "Jan 6, 2020 - Jan 12, 2020",
        "2020-01-06 00:00 - 2020-01-06 00:30",
    ],
    ids=str,
)
def test_a_date_that_can_be_read_one_way_is(cell, order):
    assert read(cell, order) == "2020-01-06"


@pytest.mark.parametrize("cell", ["Mon 01/06/2020", "Mo., 01.06.2020 13:00", "01/06/20 Mon", "01/06/2020 - 01/12/2020"])
def test_the_date_order_always_holds(cell):
    assert (read(cell, "month-first"), read(cell, "day-first")) == ("2020-01-06", "2020-06-01")
    with pytest.raises(ValueError, match="--date-order"):
        read(cell, None)
