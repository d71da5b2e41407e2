"""From what the user asked for to the rows of the table and their jobs. All mistakes surface here."""

import contextlib
import itertools
import sys
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from baselines import registry
from baselines.benchmark import factories
from baselines.benchmark.jobs import CEILING, Job, read_run_files
from baselines.benchmark.scenarios import ABILITIES
from baselines.benchmark.software import digest
from baselines.benchmark.store import agent_digest
from baselines.evaluation import seeds
from baselines.policies.base import NotApplicableError
from baselines.rl.recipe import RECIPES, Settings, from_recipe
from baselines.rl.run import Run
from stackelberg_env.io import checks
from stackelberg_env.scenarios.loading import BUILT_IN, load_scenario

SCENARIOS = [name for name in ABILITIES | BUILT_IN if name in BUILT_IN and name != "IncentiveDesignPaper-v0"]
DEFAULT_POLICIES = [*registry.POLICIES, CEILING]
_EFFORT = {"bayes": 15, "planner": 15, "joint-fit": 8, registry.PAPER: 5, CEILING: 3}
"""Rough time per device-period, where 1 is usual. It only orders the jobs."""


@dataclass(frozen=True)
class Entry:
    """One row of the table: a job for each training seed, or just one."""

    scenario: str
    env_args: dict[str, Any]
    sweep: dict[str, Any]
    policy: str
    jobs: list[Job]


def plan(
    scenarios: Sequence[str],
    policies: Sequence[str],
    *,
    households: int,
    first_seed: int,
    training_seeds: int,
    settings: Mapping[str, Any],
    sweeps: Mapping[str, Sequence[Any]],
    overrides: Mapping[str, Any],
    remote: bool,
) -> list[Entry]:
    """Every policy on every scenario at every point of the sweeps. The paper's policy is always among them."""
    names = list(dict.fromkeys(policies if registry.PAPER in policies else [registry.PAPER, *policies]))
    if overrides and not set(RECIPES) & set(names):
        raise ValueError("--steps and --set apply to training. Name an algorithm with --algo, or leave them out.")
    blank, imported = Job({}, households, first_seed, ""), set(sys.modules)
    with factories.passing_imports():
        ready = {n: _ready_job(replace(blank, policy=n), imported, remote) for n in names if n not in RECIPES}
    entries = []
    for source, point in itertools.product(dict.fromkeys(scenarios), itertools.product(*sweeps.values())):
        sweep = dict(zip(sweeps, point, strict=True))
        scenario = load_scenario(source, **{**settings, **sweep})
        for name in names:
            if registry.has_options(name):
                with contextlib.suppress(NotApplicableError):
                    registry.resolve(name, scenario.game)  # Refuses a bad option once, and not in every job.
            if name in ready:
                jobs = [replace(ready[name], scenario=scenario.to_dict())]
            else:
                runs = [from_recipe(name, scenario, seed, overrides) for seed in range(training_seeds)]
                jobs = [replace(blank, scenario=run.scenario, policy=name, training=run) for run in runs]
                for run in runs:
                    _check_unseen(blank, run)
            entries.append(Entry(source.removeprefix("stackelberg_env:"), dict(settings), sweep, name, jobs))
    return entries


def longest_first(jobs: Iterable[Job]) -> list[Job]:
    """``jobs`` in an order that leaves no worker with a long one at the end."""

    def length(job: Job) -> tuple[float, float]:
        size = job.households * job.scenario["n_devices"] * job.scenario["horizon"]
        steps = job.training.steps if job.training and not job.run_files else 0
        return steps, size * _EFFORT.get(job.policy.partition("(")[0], 1)

    return sorted(jobs, key=length, reverse=True)


def _ready_job(job: Job, imported: Collection[str], remote: bool) -> Job:
    """Complete the job of a policy that needs no training, but for its scenario."""
    spec = job.policy
    if spec == CEILING:
        return job
    if registry.is_factory(spec):
        registry.import_factory(spec)
        module = spec.partition(":")[0]
        file = factories.source_of(sys.modules[module])
        # What the calling program has imported it may have changed, so the file need not be the factory.
        if remote or (module in imported and (not file or factories.is_local(file) or module == "__main__")):
            return replace(job, factory=factories.pack(spec))
        return replace(job, source=digest([file, str(Path.cwd())]))
    if registry.is_run(spec) or spec == registry.PRETRAINED:
        run = Run(registry.PRETRAINED_FOLDER if spec == registry.PRETRAINED else Path(spec))
        _check_unseen(job, run.settings())
        run.checkpoint()
        files = read_run_files(run.folder)
        return replace(job, source=agent_digest(files), run_files=files)
    if not registry.has_options(spec):
        checks.one_of("policy", spec, [*DEFAULT_POLICIES, *RECIPES])
    return job


def _check_unseen(job: Job, training: Settings) -> None:
    start = seeds.training_seed(training.seed, 0)
    if job.first_seed < start + training.steps + training.n_envs and start < job.first_seed + job.households:
        raise ValueError(f"An agent with seed {training.seed} trains on those households. Choose another --first-seed.")
