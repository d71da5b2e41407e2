"""Record a baseline as an offline data set with Minari, and load it back.

pip install "minari[create,arrow]"
python examples/minari_dataset.py

Minari keeps data sets in ~/.minari/datasets, or in the folder that MINARI_DATASETS_PATH names.

d3rlpy's get_minari loads this one. But in d3rlpy 2.8.1 it counts each episode's final observation as a step, so from
the second episode on, observations and actions no longer match. This keeps them together:

    episodes = [d3rlpy.dataset.Episode(e.observations[:-1], e.actions, e.rewards[:, None], True) for e in dataset]
    buffer = d3rlpy.dataset.create_infinite_replay_buffer(episodes)
"""

import argparse

import gymnasium as gym
import minari
import numpy as np

import baselines

ENV = "stackelberg_env:IncentiveDesign-v0"


def record(name: str, policy_name: str, episodes: int) -> None:
    # d3rlpy needs a time limit in the spec. This one is never reached, so an episode still ends by termination alone.
    limit = gym.make(ENV).get_wrapper_attr("game").horizon + 1
    # info holds the true usage, which no leader sees, so it stays out of the data.
    env = minari.DataCollector(gym.make(ENV, max_episode_steps=limit), record_infos=False, data_format="arrow")
    policy = baselines.make_policy(policy_name, env.get_wrapper_attr("game"))
    for seed in range(episodes):  # Far from the held-out seeds, which start at 10⁹.
        (observation, _), state, terminated = env.reset(seed=seed), None, False
        while not terminated:
            action, state = policy.predict(observation, state)
            observation, _, terminated, _, _ = env.step(action)
    env.create_dataset(name, algorithm_name=policy_name, description=f"{policy_name} on {ENV}, without info")
    env.close()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Record a baseline with Minari, and load it back.")
    parser.add_argument("--policy", default="response-fit")
    parser.add_argument("--episodes", type=int, default=100)
    options = parser.parse_args()
    name = f"incentive-design/{options.policy}-v0"
    if name in minari.list_local_datasets():
        parser.error(f"{name} exists. To record it again, first run: minari delete {name}")
    record(name, options.policy, options.episodes)

    dataset = minari.load_dataset(name)
    gain = np.mean([episode.rewards.sum() for episode in dataset])
    print(f"{name}: {dataset.total_episodes} episodes, {dataset.total_steps} steps, a mean gain of {gain:.3f}")
