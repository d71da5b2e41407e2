"""The rows of a result as cells: for the terminal and the report, and flat for CSV."""

import json
import textwrap
from typing import Any, NamedTuple

from baselines.benchmark.jobs import CEILING, OK
from baselines.benchmark.results import Results, Row, Table
from baselines.benchmark.software import digest
from baselines.evaluation import seeds
from baselines.evaluation.metrics import METRICS, show
from baselines.evaluation.statistics import DIFFERENCE
from stackelberg_env.io.terminal import WIDTH, format_wide_table, printable

CEILING_NOTE = "The ceiling is a bound and not a policy: no policy can expect to score more."


class Cell(NamedTuple):
    value: str
    interval: str = ""


def columns(table: Table) -> dict[str, list[Cell]]:
    """By title, a cell for each row that has a result. A column that does not apply to the game is left out."""
    rows = [row for row in table.rows if row.status == OK]
    found = {
        "Score [95%]": [_with_interval(row, "score", "") for row in rows],
        "Minus the paper's [95%]": [_with_interval(row, DIFFERENCE, "+") for row in rows],
    }
    for name, metric in METRICS.items():
        if name != "score" and not (name == "enrolment" and all(row.value(name) in (None, 1.0) for row in rows)):
            found[metric.title] = [Cell("" if row.value(name) is None else show(name, row.value(name))) for row in rows]
    times = [row.seconds_per_decision for row in rows]
    found["µs/decision"] = [Cell("" if seconds is None else f"{1e6 * seconds:,.1f}") for seconds in times]
    if len({row.households for row in rows}) > 1:
        found["Households"] = [Cell(f"{row.households:,}") for row in rows]
    return {title: cells for title, cells in found.items() if any(cell.value for cell in cells)}


def _with_interval(row: Row, metric: str, sign: str) -> Cell:
    if not (found := row.metrics.get(metric)):
        return Cell("")
    style = f"{sign}z.{3 if abs(found['value']) < 10 else 1}f"
    known = found["low"] is not None and row.households > 1
    return Cell(format(found["value"], style), f"[{found['low']:{style}}, {found['high']:{style}}]" if known else "")


def cautions(results: Results) -> list[str]:
    """What a reader must know to take the tables rightly."""
    rows = [row for row in results.rows if row.status == OK]
    said = {
        CEILING_NOTE: any(row.policy == CEILING for row in rows),
        f"The households start at seed {results.first_seed}, so these are not the leaderboard's.": (
            results.first_seed != seeds.HELD_OUT
        ),
        "One household gives no interval.": any(row.households == 1 for row in rows),
        "An interval from one training seed covers the households alone, and not what another seed would give.": any(
            row.training_seeds == 1 and row.training_seconds for row in rows
        ),
        "Rows from format 1 keep their intervals, which understate the spread between training seeds.": any(
            row.measured_in_format == 1 and row.training_seeds > 1 for row in rows
        ),
    }
    return [text for text, applies in said.items() if applies]


def terminal_text(results: Results) -> str:
    """A table for each game, with the reasons for what is missing from it."""
    blocks = []
    for table in results.tables():
        lines, found = [_wrapped(table.title)], columns(table)
        if labels := [row.label for row in table.rows if row.status == OK]:
            lines.append(
                format_wide_table(["Policy", *found], list(zip(labels, *map(_texts, found.values()), strict=True)))
            )
        lines += [_wrapped(f"{row.label}, {row.status}: {row.note}") for row in table.rows if row.status != OK]
        blocks.append("\n".join(lines))
    return "\n\n".join(filter(None, [*blocks, "\n".join(map(_wrapped, cautions(results)))]))


def _texts(cells: list[Cell]) -> list[str]:
    """The intervals are padded, so that the values stand in line."""
    width = max(len(cell.interval) for cell in cells)
    return [f"{cell.value} {cell.interval:>{width}}" if width else cell.value for cell in cells]


def _wrapped(text: str) -> str:
    return textwrap.fill(printable(text), WIDTH, subsequent_indent="  ", break_on_hyphens=False)


def records(results: Results) -> list[dict[str, Any]]:
    """One flat record per row, with the same keys in all. Every metric is there, whether or not it applies."""
    swept = dict.fromkeys(key for row in results.rows for key in row.sweep)
    metrics = dict.fromkeys([*METRICS, DIFFERENCE, *(name for row in results.rows for name in row.metrics)])
    return [
        {"scenario": row.scenario}
        | {key: row.sweep.get(key) for key in swept}
        | {key: getattr(row, key) for key in ("policy", "action", "status", "households", "training_seeds")}
        | {
            name + suffix: (row.metrics.get(name) or {}).get(part)
            for name in metrics
            for suffix, part in (("", "value"), ("_low", "low"), ("_high", "high"))
        }
        | {key: getattr(row, key) for key in ("seconds_per_decision", "training_seconds", "note")}
        | {"env_args": json.dumps(row.env_args) if row.env_args else "", "game": f"#{digest(row.game)}"}
        | {"first_seed": results.first_seed}
        for row in results.rows
    ]
