"""Record a baseline as an offline data set with Minari, and load it back.

pip install "minari[create,arrow]"
python examples/minari_dataset.py

Minari keeps data sets in ~/.minari/datasets, or in the folder that MINARI_DATASETS_PATH names.
"""

import argparse

import gymnasium as gym
import minari
import numpy as np

import baselines

ENV = "stackelberg_env:IncentiveDesign-v0"


def record(name: str, policy_name: str, episodes: int) -> None:
    # info holds the true usage, which no leader sees, so it stays out of the data.
    env = minari.DataCollector(gym.make(ENV), record_infos=False, data_format="arrow")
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
