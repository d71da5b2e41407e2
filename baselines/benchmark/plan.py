"""From what the user asked for to the rows of the table and their jobs. All mistakes surface here."""

import inspect
import itertools
import pickle
import sys
import sysconfig
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import cloudpickle

from baselines import registry
from baselines.benchmark.jobs import Job, digest, read_run_files
from baselines.rl.recipe import RECIPES, from_recipe
from baselines.rl.run import CHECKPOINT_FILE, Run
from stackelberg_env.io import checks
from stackelberg_env.scenarios.loading import BUILT_IN, load_scenario

SCENARIOS = sorted((name for name in BUILT_IN if name != "IncentiveDesignPaper-v0"), key=lambda n: n.split("-")[0])


@dataclass(frozen=True)
class Entry:
    """One row of the table: a job for each training seed, or just one."""

    scenario: str
    sweep: dict[str, Any]
    policy: str
    jobs: list[Job]


def plan(
    scenarios: Sequence[str],
    policies: Sequence[str],
    *,
    households: int,
    training_seeds: int,
    settings: Mapping[str, Any],
    sweeps: Mapping[str, Sequence[Any]],
    overrides: Mapping[str, Any],
) -> list[Entry]:
    """Every policy on every scenario at every point of the sweeps. The paper's policy is always among them."""
    names = list(dict.fromkeys(policies if registry.PAPER in policies else [registry.PAPER, *policies]))
    if overrides and not RECIPES.keys() & names:
        raise ValueError("--steps and --set apply to training. Name an algorithm with --algo, or leave them out.")
    ready = {name: _ready_job(name, households) for name in names if name not in RECIPES}
    entries = []
    for source, point in itertools.product(dict.fromkeys(scenarios), itertools.product(*sweeps.values())):
        sweep = dict(zip(sweeps, point, strict=True))
        scenario = load_scenario(source, **{**settings, **sweep})
        for name in names:
            if name in ready:
                jobs = [replace(ready[name], scenario=scenario.to_dict())]
            else:
                runs = [from_recipe(name, scenario, seed, overrides) for seed in range(training_seeds)]
                jobs = [Job(run.scenario, households, name, training=run) for run in runs]
            entries.append(Entry(source, sweep, name, jobs))
    return entries


def _ready_job(spec: str, households: int) -> Job:
    """The job of a policy that needs no training, still without its scenario."""
    job = Job({}, households, spec)
    if registry.is_factory(spec):
        return _with_factory(job)
    if registry.is_run(spec) or spec == registry.PRETRAINED:
        run = Run(registry.PRETRAINED_FOLDER if spec == registry.PRETRAINED else Path(spec))
        run.settings()
        run.checkpoint()
        files = read_run_files(run.folder)
        return replace(job, source=digest(files[CHECKPOINT_FILE]), run_files=files)
    checks.one_of("policy", spec, [*registry.POLICIES, *RECIPES])
    return job


def _with_factory(job: Job) -> Job:
    """Pack the factory. A module that is not installed travels with the job, since a worker may lack it."""
    factory = registry.import_factory(job.policy)
    module = sys.modules[job.policy.partition(":")[0]]
    path = Path(inspect.getfile(module))
    local = not path.is_relative_to(sysconfig.get_path("purelib")) and module.__name__.split(".")[0] != "baselines"
    if local:
        cloudpickle.register_pickle_by_value(module)
    try:
        packed = cloudpickle.dumps(factory)
    except (pickle.PicklingError, TypeError) as error:
        raise ValueError(f"{job.policy} cannot be sent to a worker: {error}. Create that inside the factory.") from None
    finally:
        if local:
            cloudpickle.unregister_pickle_by_value(module)
    return replace(job, source=digest(path.read_bytes()), factory=packed)
