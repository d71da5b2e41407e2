"""The benchmark's result: one row per game and policy, in a versioned JSON file."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from baselines import registry
from baselines.benchmark.jobs import CEILING, OK, Outcome
from baselines.benchmark.migration import from_format_1
from baselines.benchmark.plan import Entry
from baselines.benchmark.software import digest
from baselines.evaluation.statistics import Interval, estimates, intervals
from stackelberg_env.io import checks
from stackelberg_env.scenarios.loading import load_scenario

VERSION = 2
RESULTS_FILE = "results.json"


@dataclass(frozen=True)
class Row:
    scenario: str
    env_args: dict[str, Any]
    sweep: dict[str, Any]
    game: dict[str, Any]
    """What was played, as the contents of a scenario file. Format 1 may leave only {"unrecorded": a digest}."""
    policy: str
    status: str
    note: str = ""
    action: str | None = None
    """For an RL agent, the kind of its action."""
    households: int = 0
    training_seeds: int = 0
    metrics: dict[str, dict[str, Any] | None] = field(default_factory=dict)
    """Each with its value, low and high, or None where it is undefined. Without an interval, low and high are None."""
    seconds_per_decision: float | None = None
    training_seconds: float | None = None
    regret_curve: list[float] = field(default_factory=list)
    learning_curves: list[list[list[float]]] = field(default_factory=list)
    """For each seed, pairs of steps and the score on tuning households."""
    measured_in_format: int = VERSION

    @property
    def changes(self) -> list[str]:
        """How the game differs from its scenario."""
        return [f"{key}={value}" for key, value in (self.env_args | self.sweep).items()]

    @property
    def label(self) -> str:
        """The policy's name, marked if it is no policy or its action holds knowledge of the problem."""
        if self.policy == CEILING:
            return f"{CEILING} (a bound)"
        return self.policy if self.action in (None, "raw") else f"{self.policy} ({self.action})"

    def value(self, metric: str) -> float | None:
        """A metric without its interval, or None if the row lacks it."""
        return (self.metrics.get(metric) or {}).get("value")


@dataclass(frozen=True)
class Table:
    """The rows of one game: the ceiling, the policies from best to worst, and those with no result."""

    scenario: str
    changes: list[str]
    rows: list[Row]

    @property
    def title(self) -> str:
        return " ".join([self.scenario, *self.changes])

    @property
    def winners(self) -> list[Row]:
        """The policies with the best score, to the three decimals that tables show."""
        scored = [(round(x, 3), r) for r in self.rows if (x := r.value("score")) is not None and r.policy != CEILING]
        return [row for score, row in scored if score == scored[0][0]]


@dataclass(frozen=True)
class Results:
    commands: list[str]
    machine: str
    libraries: dict[str, str]
    first_seed: int
    rows: list[Row]

    def to_dict(self) -> dict[str, Any]:
        return {"version": VERSION} | asdict(self)

    def tables(self) -> list[Table]:
        """A table for each game. Where games go by one name, as after an edit of a file, they are numbered."""
        games: dict[str, dict[str, list[Row]]] = {}
        actions = {row.policy: row.action for row in reversed(self.rows) if row.status == OK}
        for row, (name, game) in zip(self.rows, _settings(self.rows), strict=True):
            labelled = row if row.status == OK else replace(row, action=actions.get(row.policy))
            games.setdefault(name, {}).setdefault(game, []).append(labelled)
        return [
            Table(rows[0].scenario, rows[0].changes + [f"(game {n})"] * (len(same) > 1), sorted(rows, key=_rank))
            for same in games.values()
            for n, rows in enumerate(same.values(), start=1)
        ]


def _rank(row: Row) -> tuple[bool, bool, float]:
    score = row.value("score")
    return row.status != OK, row.policy != CEILING, (row.value("regret") or 0.0) if score is None else -score


def _settings(rows: Sequence[Row]) -> list[tuple[str, str]]:
    """For each row, a digest of its game's name and one of the game."""
    stored = [digest(row.game) for row in rows]
    games = {key: digest(_in_full(row.game)) for key, row in dict(zip(stored, rows, strict=True)).items()}
    return [(digest([r.scenario, r.env_args | r.sweep]), games[key]) for key, r in zip(stored, rows, strict=True)]


def _in_full(game: dict[str, Any]) -> dict[str, Any]:
    """With the keys that were added since it was stored, so that one game is the same in every release."""
    try:
        return load_scenario(game).to_dict()
    except ValueError:
        return game


def summarise(entries: Sequence[Entry], outcomes: Mapping[str, Outcome], command: str) -> Results:
    """Pool each entry's outcomes, which are keyed by job."""
    found = [[outcomes[job.key] for job in entry.jobs] for entry in entries]
    papers = {
        (e.scenario, str(e.sweep)): f[0] for e, f in zip(entries, found, strict=True) if e.policy == registry.PAPER
    }
    rows = [_row(e, f, papers[e.scenario, str(e.sweep)]) for e, f in zip(entries, found, strict=True)]
    done = [outcome for outcome in outcomes.values() if outcome.machine]
    return Results([command], _distinct(o.machine for o in done), _libraries(done), entries[0].jobs[0].first_seed, rows)


def _distinct(texts: Iterable[str]) -> str:
    return "; ".join(sorted({part for text in texts for part in text.split("; ")}))


def _libraries(sources: Sequence[Outcome | Results]) -> dict[str, str]:
    """Every version of each library that produced any of the results."""
    names = dict.fromkeys(name for source in sources for name in source.libraries)
    return {name: _distinct(s.libraries[name] for s in sources if name in s.libraries) for name in names}


def _row(entry: Entry, outcomes: Sequence[Outcome], paper: Outcome) -> Row:
    asked = (entry.scenario, entry.env_args, entry.sweep, entry.jobs[0].scenario, entry.policy)
    # One failed seed fails the row. Pooling only the seeds that survived would flatter the algorithm.
    if problem := next((outcome for outcome in outcomes if outcome.status != OK), None):
        return Row(*asked, problem.status, problem.note)
    *runs, baseline = ({name: np.array(x) for name, x in outcome.sums.items()} for outcome in (*outcomes, paper))
    bounds = intervals(runs, baseline or None)
    return Row(
        *asked,
        OK,
        action=outcomes[0].action,
        households=entry.jobs[0].households,
        training_seeds=len(outcomes) if outcomes[0].action else 0,
        metrics={name: _metric(value, bounds[name]) for name, value in estimates(runs, baseline or None).items()},
        seconds_per_decision=_mean(outcome.seconds_per_decision for outcome in outcomes),
        training_seconds=_mean(outcome.training_seconds for outcome in outcomes),
        regret_curve=np.mean([outcome.regret_curve for outcome in outcomes], axis=0).tolist(),
        learning_curves=[outcome.learning_curve for outcome in outcomes if outcome.learning_curve],
    )


def _metric(value: float | None, interval: Interval | None) -> dict[str, Any] | None:
    if interval:
        return interval._asdict()
    return None if value is None else {"value": value, "low": None, "high": None}


def _mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return float(np.mean(known)) if known else None


def load_results(path: Path) -> Results:
    """Read a ``results.json`` of any format so far, or the one in a folder."""
    path = path / RESULTS_FILE if path.is_dir() else path
    try:
        contents = json.loads(path.read_bytes())
        checks.format_version(str(path), version := contents.pop("version", None), VERSION)
        contents = from_format_1(contents) if version == 1 else contents
        return Results(**contents | {"rows": [Row(**row) for row in contents["rows"]]})
    except (json.JSONDecodeError, UnicodeDecodeError, AttributeError, KeyError, TypeError):
        raise ValueError(f"{path} is cut off, or is not a benchmark's result. Restore it, or move it away.") from None


def merge(parts: Sequence[Results]) -> tuple[Results, list[Row]]:
    """Several results as one, and the rows that gave way to a later, different one for the same game and policy."""
    if len(first_seeds := dict.fromkeys(part.first_seed for part in parts)) > 1:
        raise ValueError(
            f"These results met different households: their first seeds are {' and '.join(map(str, first_seeds))}. "
            "Show them apart, or run them with one --first-seed."
        )
    every = [row for part in parts for row in part.rows]
    keys = [(*setting, row.policy) for setting, row in zip(_settings(every), every, strict=True)]
    kept = dict(zip(keys, every, strict=True))
    replaced = [row for key, row in zip(keys, every, strict=True) if row.value("regret") != kept[key].value("regret")]
    commands = [command for part in parts for command in part.commands]
    machines = _distinct(part.machine for part in parts)
    return Results(commands, machines, _libraries(parts), parts[0].first_seed, list(kept.values())), replaced
