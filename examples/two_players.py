"""A leader and a household that both learn, in turn, by hill climbing: python examples/two_players.py

The leader offers a contract that breaks even at a baseline, and learns how much to ask for and how fast the baseline
should follow the meter. The household learns how much to inflate its usage, in the first period and in later ones.
"""

import numpy as np

from stackelberg_env.multiagent import two_player_env

env = two_player_env("IncentiveDesign-v0", n_devices=1, horizon=12)
PATIENCE = 0.8


def play(price: float, rate: float, first_size: float, later_size: float, seed: int) -> dict[str, float]:
    """One episode. Returns the leader's gain, and the household's discounted surplus."""
    env.reset(seed=seed)
    returns, baseline, period = {"leader": 0.0, "household": 0.0}, 0.0, 0
    for agent in env.agent_iter():
        observation, reward, ended, _, _ = env.last()
        returns[agent] += reward * (PATIENCE**period if agent == "household" else 1.0)
        if ended:
            env.step(None)
        elif agent == "leader":
            seen = env.game.decode(observation)
            period, reading = int(seen.period), seen.usage[0]
            baseline = (1 - price) * reading if period == 1 else baseline + rate * (reading - baseline)
            env.step(env.game.to_action([[price, -price / baseline] if period else [0, 0]]))
        else:
            env.step(np.array([later_size if period else first_size, 0.0]))  # log size and log stiffness
    return returns


def value(plan: np.ndarray) -> dict[str, float]:
    episodes = [play(*plan, seed) for seed in range(4)]
    return {agent: float(np.mean([episode[agent] for episode in episodes])) for agent in env.possible_agents}


def learn(rounds: int = 3, tries: int = 20) -> list[tuple[str, np.ndarray, dict[str, float]]]:
    """Each in turn improves its own two numbers against the other's. Returns who moved, the plan, and its value."""
    rng, plan = np.random.default_rng(0), np.array([0.1, 0.5, 0.0, 0.0])
    history = [("nobody", plan, value(plan))]
    for agent in ["leader", "household"] * rounds:
        _, plan, best = history[-1]
        own = np.repeat([agent == "leader", agent == "household"], 2)
        for _ in range(tries):
            trial = np.clip(plan + 0.1 * own * rng.standard_normal(4), 0.0, 0.9)
            if (found := value(trial))[agent] > best[agent]:
                plan, best = trial, found
        history.append((agent, plan, best))
    return history


if __name__ == "__main__":
    print("Who learned  Price  Rate  First size  Later size  Leader's gain  Household's surplus")
    for agent, (price, rate, first, later), returns in learn():
        print(
            f"{agent:11}  {price:5.2f}  {rate:4.2f}  {np.exp(first):10.2f}  {np.exp(later):10.2f}  "
            f"{returns['leader']:13.2f}  {returns['household']:19.2f}"
        )
