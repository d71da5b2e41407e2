"""The unit of work: one policy, or one training seed, on one scenario.

A job carries all that it needs and returns all that it made, so workers need no shared file system.
"""

import contextlib
import hashlib
import json
import pickle
import sys
import tempfile
import threading
import time
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from baselines.evaluation import seeds
from baselines.evaluation.held_out import evaluate
from baselines.evaluation.provenance import describe_machine, library_versions
from baselines.policies.base import NotApplicableError
from baselines.rl.recipe import Settings
from baselines.rl.run import RUN_FILES, Run

OK, NOT_APPLICABLE, FAILED = "ok", "n/a", "failed"

# Stable-Baselines3 draws from global generators, so the threads of one Dask worker must take turns.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Job:
    """The policy is a built-in one, unless ``factory``, ``run_files`` or ``training`` says otherwise."""

    scenario: dict[str, Any]
    households: int
    policy: str
    source: str = ""
    """A digest of the code or weights behind ``policy``, so that a change to them counts as a new job."""
    training: Settings | None = None
    factory: bytes = field(default=b"", repr=False)
    run_files: dict[str, bytes] = field(default_factory=dict, repr=False)

    @property
    def key(self) -> str:
        """Equal for jobs that give equal results."""
        return digest(
            [self.scenario, self.households, self.policy, self.source, self.training and asdict(self.training)]
        )


@dataclass(frozen=True)
class Outcome:
    """What a job found, as plain values, and the files of the agent if it trained one."""

    status: str
    note: str = ""
    sums: dict[str, list[float]] = field(default_factory=dict)
    regret_curve: list[float] = field(default_factory=list)
    seconds_per_decision: float = 0.0
    action: str | None = None
    learning_curve: list[list[float]] = field(default_factory=list)
    training_seconds: float | None = None
    machine: str = ""
    libraries: dict[str, str] = field(default_factory=dict)
    run_files: dict[str, bytes] = field(default_factory=dict, repr=False)


def digest(value: Any) -> str:
    """A short fingerprint of bytes, or of plain values."""
    data = value if isinstance(value, bytes) else json.dumps(value, sort_keys=True).encode()
    return hashlib.sha256(data).hexdigest()[:16]


def read_run_files(folder: Path) -> dict[str, bytes]:
    """The files that make up a trained agent."""
    return {name: (folder / name).read_bytes() for name in RUN_FILES if (folder / name).exists()}


def run_job(job: Job) -> Outcome:
    """Do ``job``. A failure is reported in the outcome, and whatever a policy prints goes to standard error."""
    with _ONE_AT_A_TIME, contextlib.redirect_stdout(sys.stderr):
        try:
            with tempfile.TemporaryDirectory() as folder:
                return _run(job, Run(Path(folder)))
        except NotApplicableError as reason:
            return Outcome(NOT_APPLICABLE, str(reason))
        except (Exception, SystemExit) as error:  # A user's policy can raise anything.
            return Outcome(FAILED, f"{type(error).__name__}: {error}")


def _run(job: Job, run: Run) -> Outcome:
    extras: dict[str, Any] = {"machine": describe_machine(), "libraries": library_versions()}
    policy: Any = pickle.loads(job.factory) if job.factory else job.policy
    for name, data in job.run_files.items():
        (run.folder / name).write_bytes(data)
    if job.training and not job.run_files:
        from baselines.rl.training import train  # Loads torch.

        started = time.thread_time()
        train(run, job.training)
        extras |= {"training_seconds": time.thread_time() - started, "run_files": read_run_files(run.folder)}
    if run.has_checkpoint:
        policy = run.folder
        curve = [[steps, score] for steps, score, _ in run.checkpoint().curve.tolist() if score == score]
        extras |= {"action": run.settings().action, "learning_curve": curve}
    result = evaluate(policy, job.scenario, households=job.households, seed=seeds.HELD_OUT)
    sums = {name: values.tolist() for name, values in result.sums.items()}
    return Outcome(OK, "", sums, result.regret_curve.tolist(), result.seconds_per_decision, **extras)
