"""Write a result into the docs: ``python -m baselines.benchmark.publish RESULTS PAGE … [--picture FILE]``.

In each page, what stands between a pair of markers is replaced:

    <!-- table: scores policies="bayes ppo" scenarios="Default 'Demand response'" -->
    <!-- end of table -->

The kinds are ``scores``, ``differences`` (from the paper's policy) and ``details`` (of the first scenario). Policies
come in the order given, and both lists default to all there are.
"""

import argparse
import re
import shlex
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from baselines import registry
from baselines.benchmark.jobs import CEILING, NOT_APPLICABLE, OK
from baselines.benchmark.results import Row, Table, load_results
from baselines.benchmark.standings import column_title, overview, standings
from baselines.evaluation.statistics import DIFFERENCE
from stackelberg_env.io import checks
from stackelberg_env.io.files import atomic, write_text

_START, _END = "<!-- table:", "<!-- end of table -->"
_MARKED = re.compile(f"({_START}([^>]*)-->)(?:(?!{_START}).)*?{_END}", re.DOTALL)

Cells = list[list[str]]


def fill(page: str, tables: Sequence[Table]) -> str:
    """``page`` with every marked table written anew."""
    filled, count = _MARKED.subn(lambda found: f"{found[1]}\n\n{_table(found[2], tables)}\n\n{_END}", page)
    if not count or count != page.count(_START):
        raise ValueError(f"A page needs '{_START} KIND -->', and after each one '{_END}'.")
    return filled


def _table(marker: str, tables: Sequence[Table]) -> str:
    kind, *words = shlex.split(marker) or [""]
    asked = {key: shlex.split(names) for key, _, names in (word.partition("=") for word in words)}
    checks.known_keys("key of a table", asked, ("policies", "scenarios"))
    titled = {column_title(table): table for table in tables}
    tables = [titled[checks.one_of("scenario", title, titled)] for title in asked.get("scenarios", titled)]
    policies = standings(tables)
    if names := asked.get("policies"):
        checks.known_keys("policy", names, [row.policy for row in policies])
        policies = [row for name in names for row in policies if row.policy == name]
    header, *rows = _KINDS[checks.one_of("kind of table", kind, _KINDS)](tables, policies)
    lines = ["| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


def _scores(tables: Sequence[Table], policies: Sequence[Row]) -> Cells:
    def cell(row: Row, table: Table) -> str:
        mark = "*" if row.policy == CEILING else "**" if row in table.winners else ""
        return f"{mark}{_number(row.value('score'))}{mark}"

    return _grid("Policy", "score", tables, policies, cell)


def _differences(tables: Sequence[Table], policies: Sequence[Row]) -> Cells:
    others = (row for row in policies if row.policy != registry.PAPER)
    return _grid("Minus the paper's", DIFFERENCE, tables, others, lambda row, _: _with_interval(row, DIFFERENCE, "+"))


def _grid(
    corner: str, metric: str, tables: Sequence[Table], policies: Iterable[Row], cell: Callable[[Row, Table], str]
) -> Cells:
    def text(label: str, table: Table) -> str:
        row = next((row for row in table.rows if row.label == label), None)
        if row is None:
            return ""
        return (NOT_APPLICABLE if row.status == OK else row.status) if row.value(metric) is None else cell(row, table)

    body = [[_name(row), *(text(row.label, table) for table in tables)] for row in policies]
    return [[corner, *map(column_title, tables)], *body]


def _details(tables: Sequence[Table], policies: Sequence[Row]) -> Cells:
    header = ["Policy", "Training seeds", "Score [95%]", "Last ten periods", "Training (s of one core)", "µs/decision"]
    names = {row.policy for row in policies}
    body = [
        [
            _name(row),
            str(row.training_seeds or ""),
            _with_interval(row, "score"),
            _number(row.value("late_score")),
            _number(row.training_seconds, ".0f"),
            _number(row.seconds_per_decision and 1e6 * row.seconds_per_decision, ",.1f"),
        ]
        for row in tables[0].rows
        if row.policy in names and row.status == OK
    ]
    return [header, *body]


_KINDS = {"scores": _scores, "differences": _differences, "details": _details}


def _name(row: Row) -> str:
    mark = " (the paper's)" if row.policy == registry.PAPER else row.label.removeprefix(row.policy)
    return f"`{row.policy}`{mark}"


def _number(value: float | None, style: str = "z.3f") -> str:
    return "" if value is None else format(value, style).replace("-", "−")


def _with_interval(row: Row, metric: str, sign: str = "") -> str:
    found = row.metrics.get(metric) or {}
    interval = "" if found.get("low") is None else f" [{_number(found['low'])}, {_number(found['high'])}]"
    return _number(row.value(metric), f"{sign}z.3f") + interval


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("results", type=Path)
    parser.add_argument("pages", type=Path, nargs="*")
    parser.add_argument("--picture", type=Path, help="also draw the overview into this file")
    options = parser.parse_args(arguments)
    try:
        tables = load_results(options.results).tables()
        for path, text in {path: fill(path.read_text("utf-8"), tables) for path in options.pages}.items():
            write_text(path, text)
        if options.picture:
            with atomic(options.picture) as scratch:
                overview(tables).savefig(scratch, dpi=150)
    except (ValueError, OSError) as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
