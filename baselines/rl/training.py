"""Training one agent into a run's folder, with checkpoints to resume from."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import configure

from baselines.evaluation import seeds
from baselines.evaluation.measure import Evaluation, measure
from baselines.policies.base import Predictor
from baselines.rl.agent import Agent
from baselines.rl.models import make_model
from baselines.rl.recipe import Settings
from baselines.rl.run import LOG_FOLDER, Checkpoint, Run
from baselines.rl.weights import export_state, import_state
from stackelberg_env.scenarios.loading import Scenario, load_scenario

Progress = Callable[[int], None]
"""Told how many steps are done."""

_CURVE_POINTS = 20
_CURVE_DEVICES = 500
_SECONDS_BETWEEN_CHECKPOINTS = 60


def validate(policy: Predictor, scenario: Scenario) -> Evaluation:
    """A point of a learning curve: the policy on about 500 devices from the tuning seeds."""
    return measure(policy, scenario, seeds.TUNING, -(-_CURVE_DEVICES // scenario.game.n_devices))


def train(run: Run, settings: Settings, resume: bool = False, progress: Progress = lambda steps: None) -> None:
    """Train until ``settings.steps``. Bad settings are refused before the folder is touched."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # As fast for networks this small, and the result does not depend on the core count.
    try:
        _train(run, settings, resume, progress)
    finally:
        torch.set_num_threads(threads)


def _train(run: Run, settings: Settings, resume: bool, progress: Progress) -> None:
    model: Any = make_model(settings)
    curve = []
    if resume and run.has_checkpoint:
        checkpoint = run.checkpoint()
        import_state(model, checkpoint.arrays)
        model.num_timesteps, curve = checkpoint.steps, checkpoint.curve.tolist()
        if hasattr(model, "replay_buffer"):
            model.learning_starts += checkpoint.steps  # The buffer is not stored, so it fills again before any update.
        model.set_random_seed((settings.seed + checkpoint.steps) % 2**32)
        if checkpoint.steps >= settings.steps:
            return
        run.save_settings(settings)
    else:
        run.create(settings)
    model.env.seed(seeds.training_seed(settings.seed, model.num_timesteps))
    model.set_logger(configure(str(run.folder / LOG_FOLDER), ["tensorboard"]))
    try:
        model.learn(
            settings.steps - model.num_timesteps,
            callback=_Checkpoints(run, settings, curve, progress),
            log_interval=model.n_envs if hasattr(model, "replay_buffer") else 1,  # Off-policy, it counts episodes.
            reset_num_timesteps=False,
        )
    finally:
        model.logger.close()


class _Checkpoints(BaseCallback):
    """Between an update and the next rollout, extends the learning curve and saves the run."""

    def __init__(self, run: Run, settings: Settings, curve: list[list[float]], progress: Progress) -> None:
        super().__init__()
        self._run, self._settings, self._curve, self._progress = run, settings, curve, progress
        self._scenario = load_scenario(settings.scenario)
        self._saved_at = time.monotonic()

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        steps = self.model.num_timesteps
        due = not self._curve or steps - self._curve[-1][0] >= self._settings.steps / _CURVE_POINTS
        if due or time.monotonic() - self._saved_at > _SECONDS_BETWEEN_CHECKPOINTS:
            self._save(extend_curve=due)
        self._progress(steps)

    def _on_training_end(self) -> None:
        self._save(extend_curve=True)
        self._progress(self.model.num_timesteps)

    def _save(self, extend_curve: bool) -> None:
        steps, arrays = self.model.num_timesteps, export_state(self.model)
        if extend_curve:
            result = validate(Agent(self._scenario.game, self.model.policy, self._settings, arrays), self._scenario)
            score = np.nan if result.score is None else result.score
            self._curve.append([steps, score, result.regret_curve.sum()])
            self.logger.record("tuning/score", score)
            self.logger.record("tuning/regret", self._curve[-1][2])
            self.logger.dump(steps)
        self._run.save_checkpoint(Checkpoint(steps, np.array(self._curve), arrays))
        self._saved_at = time.monotonic()
