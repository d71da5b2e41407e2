"""Training among human and gaming households."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import baselines
from baselines.rl.crowd import Crowd
from baselines.rl.run import Run
from stackelberg_env.scenarios.loading import load_scenario

VOLUNTARY = "IncentiveDesignVoluntary-v0"


def usage(follower, coefficients):
    envs = gym.make_vec(VOLUNTARY, 400, follower=follower)
    envs.reset(seed=0)
    return envs.step(envs.game.to_action(np.broadcast_to(coefficients, (400, 10, 2))))[4]["usage"]


def test_a_crowd_is_human_and_rational_households_and_poses_that_were_found():
    habits, offer = {"attention": 0.8, "hassle": 0.01, "slip": 0.2}, (0.4, -0.06)
    crowd = Crowd(load_scenario(VOLUNTARY, follower=habits), 0.5, 0)
    played = usage(crowd, offer)
    human, rational = (np.isclose(played, usage(kind, offer)).all(axis=1) for kind in (habits, "rational"))
    assert (human | rational).all()
    assert 0.35 < human.mean() < 0.55
    crowd.study(baselines.make_policy("guarded", load_scenario(VOLUNTARY).game), 0)
    posing = ~np.isclose(usage(crowd, (0, 0)), usage("rational", (0, 0))).all(axis=1)
    assert posing.mean() == pytest.approx(0.45, abs=0.1)


def test_the_mixed_recipe_trains_resumes_and_is_scored_among_any_follower(cli):
    game = ["--algo", "ppo-mixed", "--env-arg", "n_devices=1", "horizon=4", "--output", "run", "--households", 2]
    tiny = ["--set", "n_envs=8", "n_steps=4", "batch_size=32", "--json"]
    assert cli("train", *game, "--steps", 32, *tiny).data["follower"] == "human"
    assert cli("train", *game, "--steps", 64, "--resume", *tiny).data["steps"] == 64
    assert Run(Path("run")).settings().gaming_share > 0
    scores = {baselines.evaluate("run", households=2, horizon=4, follower=f).score for f in ("rational", "human")}
    assert len(scores) == 2
