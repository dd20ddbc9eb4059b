"""A rule of your own in ten lines, compared with the published ones."""

import numpy as np

import furnace_gym


class WaitIfSoon:
    """Pick the most lots per minute of furnace time. Wait if that batch has room and its next lot is near."""

    def __init__(self, scenario):
        self.time, self.capacity = scenario.column("process_time"), scenario.column("capacity")

    def act(self, obs):
        j = np.argmax(obs["action_mask"][1:] * np.minimum(obs["queue"], self.capacity) / self.time)
        soon = obs["forecast"][j, 0] * (obs["queue"].sum() + 1) < self.time[j]
        return 0 if soon and obs["queue"][j] < self.capacity[j] else j + 1


scenario = furnace_gym.load_scenario("four-products")
comparison = furnace_gym.compare(scenario, ["mbs", "dbh", "nach", "mcr", "rhcr", WaitIfSoon(scenario)], lots=5000)
print(comparison)
