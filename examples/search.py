"""A short search in forks of the env: try each action, and let a rule play on. Usage: search.py [EPISODES]"""

import sys

import gymnasium as gym
import numpy as np

import furnace_gym

EPISODES = int(sys.argv[1]) if len(sys.argv) > 1 else 5
FUTURES = 8  # forks for each action
LOOK_AHEAD = 1500  # minutes for which each fork is played

scenario = furnace_gym.load_scenario("four-products")
rule = furnace_gym.make_policy("rhcr", scenario)  # it has no memory, so all forks can share it


def cost_of_trying(fork, action, now):
    """The cost of the next LOOK_AHEAD minutes, if the rule takes over after this action."""
    end = now + LOOK_AHEAD
    cost = 0.0
    while True:
        obs, _, _, truncated, info = fork.step(action)
        if info["time"] >= end:  # of the last step, count only the part before the end
            return cost + info["cost"] * (end - now) / (info["time"] - now)
        cost += info["cost"]
        if truncated:
            return cost
        now = info["time"]
        action = rule.act(obs)


def search(env, obs, now, generator):
    """The legal action that costs least. All actions meet the same futures, so that luck favours none."""
    seeds = generator.integers(2**32, size=FUTURES)

    def total_cost(action):
        return sum(cost_of_trying(env.unwrapped.fork(seed), action, now) for seed in seeds)

    return min(np.flatnonzero(obs["action_mask"]), key=total_cost)


def mean_queue(seed, searches, minutes=20_000):
    """The waiting per minute, in one episode."""
    # Without a horizon, no fork is cut short.
    env = gym.make("Furnace-v2", scenario=scenario, horizon=np.inf)
    generator = np.random.default_rng(seed)
    obs, info = env.reset(seed=seed)
    cost = 0.0
    while info["time"] < minutes:
        action = search(env, obs, info["time"], generator) if searches else rule.act(obs)
        obs, _, _, _, info = env.step(action)
        cost += info["cost"]
    return cost / info["time"]


rule_queue = np.mean([mean_queue(seed, searches=False) for seed in range(EPISODES)])
search_queue = np.mean([mean_queue(seed, searches=True) for seed in range(EPISODES)])
print(f"The mean queue is {rule_queue:.2f} lots under RHCR, and {search_queue:.2f} with the search.")
