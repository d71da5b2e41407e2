"""The rows of a result as cells: for the terminal and the report, and flat for CSV."""

from typing import Any

from baselines.benchmark.jobs import OK
from baselines.benchmark.results import Results, Row
from baselines.evaluation.metrics import METRICS, show
from baselines.evaluation.statistics import DIFFERENCE
from stackelberg_env.io.terminal import format_table, printable

_PLAIN = [name for name in METRICS if name != "score"]
HEADER = ["Policy", "Score [95%]", "Minus the paper's [95%]", *(METRICS[name].title for name in _PLAIN), "µs/decision"]


def row_cells(row: Row) -> list[str]:
    """One cell for each title in `HEADER`."""
    if row.status != OK:
        return [row.label, row.status, *[""] * (len(HEADER) - 2)]
    return [
        row.label,
        _with_interval(row.metrics.get("score"), "z.3f"),
        _with_interval(row.metrics.get(DIFFERENCE), "+z.3f"),
        *(show(name, (row.metrics[name] or {}).get("value")) for name in _PLAIN),
        f"{1e6 * (row.seconds_per_decision or 0.0):,.1f}",
    ]


def terminal_text(results: Results) -> str:
    """A table for each setting, with the reasons for what is missing from it."""
    blocks = []
    for setting, rows in results.by_setting().items():
        notes = [printable(f"{row.label}, {row.status}: {row.note}") for row in rows if row.status != OK]
        blocks.append("\n".join([printable(setting), format_table(HEADER, [row_cells(row) for row in rows]), *notes]))
    return "\n\n".join(blocks)


def records(results: Results) -> list[dict[str, Any]]:
    """One flat record per row, with the same keys in all."""
    swept = dict.fromkeys(key for row in results.rows for key in row.sweep)
    return [
        {"scenario": row.scenario}
        | {key: row.sweep.get(key) for key in swept}
        | {key: getattr(row, key) for key in ("policy", "action", "status", "households", "training_seeds")}
        | {
            name + suffix: (row.metrics.get(name) or {}).get(part)
            for name in (*METRICS, DIFFERENCE)
            for suffix, part in (("", "value"), ("_low", "low"), ("_high", "high"))
        }
        | {key: getattr(row, key) for key in ("seconds_per_decision", "training_seconds", "note")}
        for row in results.rows
    ]


def _with_interval(found: dict[str, float] | None, style: str) -> str:
    return f"{found['value']:{style}} [{found['low']:{style}}, {found['high']:{style}}]" if found else "n/a"
