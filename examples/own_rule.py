"""A short rule of your own, compared with the published ones."""

import numpy as np

import furnace_gym

WAIT = 0


class WaitIfSoon:
    """Pick the most lots per minute of furnace time. Wait if that batch has room and its next lot is near."""

    def __init__(self, scenario):
        self.process_time = scenario.column("process_time")
        self.capacity = scenario.column("capacity")

    def act(self, obs):
        queue = obs["queue"]
        can_load = obs["action_mask"][1:]
        batch_sizes = np.where(can_load, np.minimum(queue, self.capacity), 0)
        j = np.argmax(batch_sizes / self.process_time)

        next_lot = obs["forecast"][j, 0]
        lost_by_waiting = queue.sum() * next_lot
        lost_by_starting = self.process_time[j] - next_lot
        if queue[j] < self.capacity[j] and lost_by_waiting < lost_by_starting:
            return WAIT
        return j + 1


scenario = furnace_gym.load_scenario("four-products")
comparison = furnace_gym.compare(scenario, ["mbs", "dbh", "nach", "mcr", "rhcr", WaitIfSoon(scenario)], lots=5000)
print(comparison)
