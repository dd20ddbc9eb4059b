"""The numbers of the index rule: what each means, where tuning starts, and which values it tries."""

from furnace_gym.baselines.parts.atc import LEAST_WEIGHT, lookaheads
from furnace_gym.baselines.tuning.ladders import Ladder
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.shop import mean_weight

# Positions in the policy's settings, which are tuned in this order. Those that choose a product's best batch:
DELAY = 0  # c
SPARE_POWER = 1  # c grows with this power of the spare tubes,
DEMAND_POWER = 2  # and with this power of the product's lots in a mean process time
FILL_POWER = 3  # a
SETUP = 4  # b
BATCH_COST = 5  # a batch's cost counts as this many times the wait of a typical lot that costs as much
THRESHOLD = 6  # the least W of a partial batch
LOOKAHEAD = 7  # ATC's k
DUE_SHIFT = 8  # lots count as due so many mean process times earlier
HOT_POWER = 9  # weights above 1 are raised to this power
RESCUE = 10  # what a lot at its queue-time limit adds to W, in violation costs per mean process time
RESCUE_HORIZON = 11  # that falls by a factor of e for each so many mean process times that the lot has left
# Those that decide between the products:
HOLD = 12  # c in a bid. The higher it is, the more rarely a tube is kept for a product while others could start
SETUP_IN_BID = 13  # b in a bid
RARITY_POWER = 14  # favours rare products, whose batches will hardly grow
RIPENESS_POWER = 15  # favours batches that are much better now than later
SCARCITY_POWER = 16  # favours products that few tubes run
SOON = 17  # a batch is left to a tube that is free within this many times the setup that it saves
COVER = 18  # no tube is kept for a product if another is ready within this many times D
READINESS_POWER = 19  # favours products for which no other tube will be ready soon
# For the whole floor:
WORK_POWER = 20  # c falls with this power of the queued work, since furnace time is then too dear for small batches
# Not tuned:
TYPICAL_WEIGHT = 21  # a typical lot's part of W

_TYPICAL_URGENCY = 0.5  # the share of its tardiness cost in a typical lot's ATC weight


def ladders(scenario: Scenario) -> list[Ladder]:
    """A ladder for each position. The defaults did best over random floors."""
    has_setups = scenario.has_setups
    has_several_tubes = scenario.furnaces > 1
    has_batch_costs = bool(scenario.column("batch_cost").any())
    has_violation_costs = bool(scenario.column("violation_cost").any())
    by_position = {
        DELAY: Ladder(4, (0.1, 0.25, 0.5, 0.7, 1, 1.5, 2, 3, 4, 6, 10, 20, 50)),
        SPARE_POWER: Ladder(0.5, (0, 0.5, 1, 1.5, 2)).tuned_if(has_several_tubes),
        DEMAND_POWER: Ladder(0, (-0.5, -0.25, 0, 0.25, 0.5, 0.75)),
        FILL_POWER: Ladder(0.5, (0, 0.25, 0.5, 1, 2)),
        SETUP: Ladder(2, (0, 1, 2, 4, 8, 16)).tuned_if(has_setups),
        BATCH_COST: Ladder(1, (0, 0.5, 1, 2, 4, 8)).tuned_if(has_batch_costs),
        THRESHOLD: Ladder(0, (0, 0.75, 1, 1.5, 2, 3)),
        LOOKAHEAD: lookaheads(scenario),
        DUE_SHIFT: Ladder(0, (-0.75, -0.5, -0.25, 0, 0.25, 0.5, 1, 2)).tuned_if(scenario.has_due_dates),
        HOT_POWER: Ladder(1, (0.25, 0.5, 0.75, 1, 1.25, 1.5, 2)).tuned_if(scenario.has_weights),
        RESCUE: Ladder(1, (0, 0.25, 0.5, 1, 2, 4, 8, 16)).tuned_if(has_violation_costs),
        RESCUE_HORIZON: Ladder(0.5, (0.125, 0.25, 0.5, 1, 2)).tuned_if(has_violation_costs),
        HOLD: Ladder(6, (0.5, 1, 2, 3, 4, 6, 10, 20, 1000)),
        SETUP_IN_BID: Ladder(4, (0, 1, 2, 4, 8, 16)).tuned_if(has_setups),
        RARITY_POWER: Ladder(0.15, (-0.15, 0, 0.15, 0.3, 0.5, 0.75)),
        RIPENESS_POWER: Ladder(0.5, (0, 0.5, 1, 2)),
        SCARCITY_POWER: Ladder(0.5, (0, 0.5, 1, 2)).tuned_if(scenario.has_limited_tubes),
        SOON: Ladder(2, (0, 0.5, 1, 1.5, 2, 3, 5, 8)).tuned_if(has_setups and has_several_tubes),
        COVER: Ladder(1, (0, 1, 2)).tuned_if(has_several_tubes),
        READINESS_POWER: Ladder(0, (-1, -0.5, 0, 0.5, 1, 2, 4, 8)).tuned_if(has_several_tubes),
        WORK_POWER: Ladder(0, (-0.75, -0.5, -0.25, 0, 0.25, 0.5, 1, 2, 4)),
        TYPICAL_WEIGHT: Ladder(_typical_weight(scenario)),
    }
    return [by_position[position] for position in sorted(by_position)]


def _typical_weight(scenario: Scenario) -> float:
    cost_rates = scenario.column("holding_cost")
    if scenario.has_due_dates:
        cost_rates = cost_rates + _TYPICAL_URGENCY * scenario.column("tardiness_cost")
    return float(cost_rates.mean() * mean_weight(scenario) + LEAST_WEIGHT)
