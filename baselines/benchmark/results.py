"""The benchmark's result: one row per scenario, sweep point and policy, in a versioned JSON file."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from baselines import registry
from baselines.benchmark.jobs import OK, Outcome
from baselines.benchmark.plan import Entry
from baselines.evaluation import seeds
from baselines.evaluation.statistics import intervals
from stackelberg_env.io import checks

VERSION = 1


@dataclass(frozen=True)
class Row:
    scenario: str
    sweep: dict[str, Any]
    policy: str
    status: str
    note: str = ""
    action: str | None = None
    """For an RL agent, "anchored" or "raw"."""
    households: int = 0
    training_seeds: int = 0
    metrics: dict[str, dict[str, float] | None] = field(default_factory=dict)
    """Each with its value, low and high, or None where the scenario does not define it."""
    seconds_per_decision: float | None = None
    training_seconds: float | None = None
    regret_curve: list[float] = field(default_factory=list)
    learning_curves: list[list[list[float]]] = field(default_factory=list)
    """For each seed, pairs of steps and the score on tuning households."""

    @property
    def setting(self) -> str:
        """The scenario with its sweep point."""
        return " ".join([self.scenario, *(f"{key}={value}" for key, value in self.sweep.items())])

    @property
    def label(self) -> str:
        """The policy's name, marked if its action holds knowledge of the problem."""
        return f"{self.policy} (anchored)" if self.action == "anchored" else self.policy


@dataclass(frozen=True)
class Results:
    commands: list[str]
    machine: str
    libraries: dict[str, str]
    first_seed: int
    rows: list[Row]

    def to_dict(self) -> dict[str, Any]:
        return {"version": VERSION} | asdict(self)

    def by_setting(self) -> dict[str, list[Row]]:
        groups: dict[str, list[Row]] = {}
        for row in self.rows:
            groups.setdefault(row.setting, []).append(row)
        return groups


def summarise(entries: Sequence[Entry], outcomes: Mapping[str, Outcome], command: str) -> Results:
    """Pool each entry's outcomes, which are keyed by job."""
    found = [[outcomes[job.key] for job in entry.jobs] for entry in entries]
    papers = {
        (e.scenario, str(e.sweep)): f[0] for e, f in zip(entries, found, strict=True) if e.policy == registry.PAPER
    }
    rows = [_row(e, f, papers[e.scenario, str(e.sweep)]) for e, f in zip(entries, found, strict=True)]
    done = [outcome for outcome in outcomes.values() if outcome.machine]
    return Results([command], _distinct(o.machine for o in done), _libraries(done), seeds.HELD_OUT, rows)


def _distinct(texts: Iterable[str]) -> str:
    return "; ".join(sorted({part for text in texts for part in text.split("; ")}))


def _libraries(sources: Sequence[Outcome | Results]) -> dict[str, str]:
    """Every version of each library that produced any of the results."""
    names = dict.fromkeys(name for source in sources for name in source.libraries)
    return {name: _distinct(s.libraries[name] for s in sources if name in s.libraries) for name in names}


def _row(entry: Entry, outcomes: Sequence[Outcome], paper: Outcome) -> Row:
    # One failed seed fails the row. Pooling only the seeds that survived would flatter the algorithm.
    if problem := next((outcome for outcome in outcomes if outcome.status != OK), None):
        return Row(entry.scenario, entry.sweep, entry.policy, problem.status, problem.note)
    *runs, baseline = ({name: np.array(x) for name, x in outcome.sums.items()} for outcome in (*outcomes, paper))
    times = [outcome.training_seconds for outcome in outcomes if outcome.training_seconds is not None]
    return Row(
        entry.scenario,
        entry.sweep,
        entry.policy,
        OK,
        action=outcomes[0].action,
        households=entry.jobs[0].households,
        training_seeds=len(outcomes) if outcomes[0].action else 0,
        metrics={name: found and found._asdict() for name, found in intervals(runs, baseline or None).items()},
        seconds_per_decision=float(np.mean([outcome.seconds_per_decision for outcome in outcomes])),
        training_seconds=float(np.mean(times)) if times else None,
        regret_curve=np.mean([outcome.regret_curve for outcome in outcomes], axis=0).tolist(),
        learning_curves=[outcome.learning_curve for outcome in outcomes if outcome.learning_curve],
    )


def load_results(path: Path) -> Results:
    """Read a ``results.json``, or the one in a folder."""
    path = path / "results.json" if path.is_dir() else path
    try:
        contents = json.loads(path.read_bytes())
        checks.format_version(str(path), contents.pop("version", None), VERSION)
        return Results(**contents | {"rows": [Row(**row) for row in contents["rows"]]})
    except (json.JSONDecodeError, UnicodeDecodeError, AttributeError, KeyError, TypeError):
        raise ValueError(f"{path} is cut off, or is not a benchmark's result. Restore it, or move it away.") from None


def merge(parts: Sequence[Results]) -> Results:
    """Several results as one. Of rows for the same setting and policy, the last is kept."""
    rows = {(row.setting, row.policy): row for part in parts for row in part.rows}
    commands = [command for part in parts for command in part.commands]
    machines = _distinct(part.machine for part in parts)
    return Results(commands, machines, _libraries(parts), parts[-1].first_seed, list(rows.values()))
