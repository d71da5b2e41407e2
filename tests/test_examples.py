"""The examples run as their docstrings say, at a tiny size."""

import csv
import runpy
import shutil
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import baselines

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"


@pytest.fixture
def run(monkeypatch, capsys):
    def run(name, *words):
        monkeypatch.setattr(sys, "argv", [name, *words])
        runpy.run_path(str(EXAMPLES / name), run_name="__main__")
        return capsys.readouterr().out

    return run


def test_the_torch_agent_learns_and_enters_the_benchmark_with_the_same_score(run, cli, in_process):
    score = float(run("torch_ppo.py", "--updates", "4", "--households", "20").split()[-1])
    assert score > 0.2
    shutil.copy(EXAMPLES / "torch_ppo.py", ".")
    words = ["--env", "IncentiveDesign-v0", "--policy", "torch_ppo:policy", "--households", 20]
    assert cli("benchmark", *words).status == 0
    with Path("results/results.csv").open(encoding="utf-8") as file:
        scores = {row["policy"]: float(row["score"]) for row in csv.DictReader(file)}
    assert scores["torch_ppo:policy"] == pytest.approx(score, abs=5e-4)


def test_attention_learns_on_crosstalk_and_each_seed_gives_another_agent(run):
    words = ["--updates", "6", "--households", "20", "--seed"]
    scores = {float(run("attention.py", *words, seed).split()[-1]) for seed in "01"}
    assert len(scores) == 2
    assert min(scores) > 0.3


def test_the_offline_data_set_holds_the_baselines_episodes_and_no_info(run, tmp_path, monkeypatch, recwarn):
    import minari

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    words = ["--policy", "break-even", "--episodes", "2"]
    assert "2 episodes, 100 steps" in run("minari_dataset.py", *words)
    assert not [warning for warning in recwarn if "is not in" in str(warning.message)]
    dataset = minari.load_dataset("incentive-design/break-even-v0")
    expected = baselines.evaluate("break-even", households=2, seed=0).sums["gain"]
    assert [episode.rewards.sum() for episode in dataset] == pytest.approx(expected)
    assert not dataset[1].infos
    assert (dataset[1].terminations.nonzero()[0].tolist(), dataset[1].truncations.any()) == ([49], False)
    env = dataset.recover_environment()
    env = gym.wrappers.TimeLimit(env.unwrapped, env.spec.max_episode_steps)  # As d3rlpy does.
    env.reset(seed=1)
    np.testing.assert_array_equal(env.step(dataset[1].actions[0])[0], dataset[1].observations[1])
    with pytest.raises(SystemExit):
        run("minari_dataset.py", *words)


def test_the_leader_learns_to_gain_and_the_household_to_take_it_back(run):
    rows = [line.split() for line in run("two_players.py").splitlines()[1:]]
    (gain, surplus), (led, squeezed), (gamed, relieved) = (map(float, row[-2:]) for row in rows[:3])
    assert gamed < gain < led
    assert squeezed < min(surplus, relieved)
    assert float(rows[2][3]) > 1.1
