"""The unit of work: one policy, or one training seed, on one scenario.

A job carries all that it needs and returns all that it made, so workers need no shared file system.
"""

import contextlib
import functools
import pickle
import sys
import tempfile
import threading
import time
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from baselines import registry
from baselines.benchmark.factories import passing_imports
from baselines.benchmark.reads import Recorder
from baselines.benchmark.software import Software, current_software, digest
from baselines.evaluation.ceiling import ceiling
from baselines.evaluation.provenance import describe_machine, library_versions
from baselines.policies.base import NotApplicableError
from baselines.rl.recipe import Settings
from baselines.rl.run import RUN_FILES, Run
from baselines.scoring import evaluate
from stackelberg_env.scenarios.loading import load_scenario

OK, NOT_APPLICABLE, FAILED = "ok", "n/a", "failed"
CEILING = "ceiling"
"""The row that is a bound, and no policy."""

# Stable-Baselines3 draws from global generators, so the threads of one Dask worker must take turns.
_ONE_AT_A_TIME = threading.Lock()
_recorder = functools.cache(Recorder)


@dataclass(frozen=True)
class Job:
    """The policy is the one that ``policy`` names, unless ``factory``, ``run_files`` or ``training`` is given."""

    scenario: dict[str, Any]
    households: int
    first_seed: int
    policy: str
    source: str = ""
    """Tells apart what goes by the same name: the digest of a run, or of where a factory is."""
    training: Settings | None = None
    factory: bytes = field(default=b"", repr=False)
    run_files: dict[str, bytes] = field(default_factory=dict, repr=False)
    training_seconds: float | None = None
    """What ``run_files`` took to train, if an earlier job made them."""

    @property
    def key(self) -> str:
        """Equal for jobs that ask for the same."""
        training = self.training and asdict(self.training)
        return digest([self.scenario, self.households, self.first_seed, self.policy, self.source, training])


@dataclass(frozen=True)
class Outcome:
    """What a job found, as plain values, and the files of the agent if it trained one."""

    status: str
    note: str = ""
    sums: dict[str, list[float]] = field(default_factory=dict)
    regret_curve: list[float] = field(default_factory=list)
    seconds_per_decision: float | None = None
    action: str | None = None
    learning_curve: list[list[float]] = field(default_factory=list)
    training_seconds: float | None = None
    machine: str = ""
    libraries: dict[str, str] = field(default_factory=dict)
    software: Software = Software("", "")  # noqa: RUF009  A tuple.
    reads: dict[str, str] | None = None
    """What else the result depends on, or None if that is not known."""
    run_files: dict[str, bytes] = field(default_factory=dict, repr=False)


@functools.cache
def loaded_software() -> Software:
    """The software as this process first found it. It goes on running that, whatever happens on disk."""
    return current_software()


def read_run_files(folder: Path) -> dict[str, bytes]:
    """The files that make up a trained agent."""
    return {name: (folder / name).read_bytes() for name in RUN_FILES if (folder / name).exists()}


def run_job(job: Job) -> Outcome:
    """Do ``job``. A failure is reported in the outcome, and whatever a policy prints goes to standard error."""
    found: dict[str, Any] = {"machine": describe_machine(), "libraries": library_versions()}
    found |= {"software": loaded_software(), "reads": None if registry.is_factory(job.policy) else {}}
    with _ONE_AT_A_TIME, contextlib.redirect_stdout(sys.stderr):
        try:
            _run(job, found)
        except NotApplicableError as reason:
            return Outcome(NOT_APPLICABLE, str(reason), **found)
        except (Exception, SystemExit) as error:  # A user's policy can raise anything.
            return Outcome(FAILED, f"{type(error).__name__}: {error}", **found)
    return Outcome(OK, **found)


def _run(job: Job, found: dict[str, Any]) -> None:
    """Add to ``found`` step by step, so that an agent outlives a failure of its evaluation."""
    if job.factory:
        with passing_imports():
            found |= _evaluate(pickle.loads(job.factory), job)
    elif registry.is_factory(job.policy):
        try:
            with _recorder().recording():
                found |= _evaluate(job.policy, job)
        finally:
            found["reads"] = _recorder().reads(job.policy.partition(":")[0])
    elif job.policy == CEILING:
        sums = ceiling(load_scenario(job.scenario), job.first_seed, job.households)
        found["sums"] = {name: values.tolist() for name, values in sums.items()}
    elif job.training or job.run_files:
        with tempfile.TemporaryDirectory() as folder:
            found |= _agent(job, Run(Path(folder)))
            found |= _evaluate(Path(folder), job)
    else:
        found |= _evaluate(job.policy, job)


def _agent(job: Job, run: Run) -> dict[str, Any]:
    """Put the job's agent into ``run``, by training it if need be."""
    found: dict[str, Any] = {"training_seconds": job.training_seconds}
    for name, data in job.run_files.items():
        (run.folder / name).write_bytes(data)
    if job.training and not job.run_files:
        from baselines.rl.training import train  # Loads torch.

        started = time.thread_time()
        train(run, job.training)
        found = {"training_seconds": time.thread_time() - started, "run_files": read_run_files(run.folder)}
    curve = [[steps, score] for steps, score, _ in run.checkpoint().curve.tolist() if score == score]
    return found | {"action": run.settings().action, "learning_curve": curve}


def _evaluate(policy: Any, job: Job) -> dict[str, Any]:
    result = evaluate(policy, job.scenario, households=job.households, seed=job.first_seed)
    return {
        "sums": {name: values.tolist() for name, values in result.sums.items()},
        "regret_curve": result.regret_curve.tolist(),
        "seconds_per_decision": result.seconds_per_decision,
    }
