"""Who won: the results as one grid of policies and games."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from baselines.benchmark.jobs import CEILING, NOT_APPLICABLE, OK
from baselines.benchmark.results import Row, Table
from baselines.benchmark.scenarios import ABILITIES, short_name
from baselines.figures.overview import Column, overview_figure


def standings(tables: Sequence[Table]) -> list[Row]:
    """A row to stand for each label: the ceiling, and then by the mean shortfall from each game's winner.

    The mean score would favour a policy that ran on easy games alone.
    """
    chosen = {row.label: row for table in tables for row in table.rows}
    shortfalls: dict[str, list[float]] = {}
    for table in tables:
        for row in table.rows:
            if (score := row.value("score")) is not None and table.winners:
                shortfalls.setdefault(row.label, []).append((table.winners[0].value("score") or 0.0) - score)
    return sorted(chosen.values(), key=lambda row: (row.policy != CEILING, np.mean(shortfalls.get(row.label, np.inf))))


def column_title(table: Table) -> str:
    return " ".join([short_name(table.scenario), *table.changes])


def overview(tables: Sequence[Table], narrow: bool = False) -> Figure:
    """The picture of all policies against all games."""
    rows = standings(tables)
    columns = [
        Column(
            column_title(table),
            ABILITIES.get(table.scenario, ""),
            {row.label: _score(row) for row in table.rows},
            [row.label for row in table.winners],
        )
        for table in tables
    ]
    bound = next((row.label for row in rows if row.policy == CEILING), "")
    return overview_figure(columns, [row.label for row in rows], bound, narrow)


def _score(row: Row) -> float | str:
    score = row.value("score")
    return (NOT_APPLICABLE if row.status == OK else row.status) if score is None else score
