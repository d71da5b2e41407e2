"""The finished jobs and trained agents in a benchmark's folder, which a rerun does not repeat."""

import json
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from baselines.benchmark.jobs import FAILED, Job, Outcome, digest, read_run_files
from baselines.rl.run import SETTINGS_FILE
from stackelberg_env.io import checks
from stackelberg_env.io.files import atomic, write_text

VERSION = 1


@dataclass(frozen=True)
class Store:
    folder: Path

    def outcome(self, job: Job) -> Outcome | None:
        """The stored outcome, or None if there is none or it is damaged: the job is then simply done again."""
        path = self._job_path(job)
        try:
            contents = json.loads(path.read_bytes())
            checks.format_version(str(path), contents.pop("version"), VERSION)
            return Outcome(**contents)
        except (FileNotFoundError, json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError, AttributeError):
            return None

    def with_agent(self, job: Job) -> Job:
        """``job`` with its agent attached, if an earlier job with the same training left one."""
        if job.training and (self._run_folder(job) / SETTINGS_FILE).exists():
            return replace(job, run_files=read_run_files(self._run_folder(job)))
        return job

    def keep(self, job: Job, outcome: Outcome) -> None:
        """Store an outcome. A failure is not stored, so that the next run tries again."""
        if outcome.status == FAILED:
            return
        for name, data in outcome.run_files.items():  # The settings come last, and mark the run as whole.
            with atomic(self._run_folder(job) / name) as scratch:
                scratch.write_bytes(data)
        write_text(self._job_path(job), json.dumps({"version": VERSION} | asdict(replace(outcome, run_files={}))))

    def _job_path(self, job: Job) -> Path:
        return self.folder / "jobs" / f"{job.key}.json"

    def _run_folder(self, job: Job) -> Path:
        assert job.training is not None
        return self.folder / "runs" / f"{job.policy}-seed{job.training.seed}-{digest(asdict(job.training))}"
