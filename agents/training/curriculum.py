"""What a run learns on, and what it is validated on."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from furnace_gym.agents.policies.random_floors import random_floor
from furnace_gym.agents.policies.random_scenarios import pretraining_scenario, wide_scenario
from furnace_gym.agents.policies.saved_policy import TRAINING_SHARE
from furnace_gym.agents.run.settings import PRETRAINING, Settings
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.seeds import MAX_COPIES, Purpose, seeds_for
from furnace_gym.envs.fab.fab import Fab
from furnace_gym.envs.fab.fab_files import SMALL_FAB, load_fab
from furnace_gym.envs.fab.survey import recorded_areas, survey
from furnace_gym.envs.reading.errors import InputError

_SHORTEST_LOG = 100
_LONG_LOG = 3000  # lots that are enough to learn from, and to hold some back for validation
_MOST_HELD_BACK = 0.2  # of a long log
_VALIDATION_SCENARIOS = 12
_VALIDATION_FLOORS = 6
_DRAWS_FROM_A_FAB_RUN = 480


@dataclass(frozen=True)
class Curriculum:
    """The scenarios of one run. Without `scenario`, they are drawn at random, or are the furnace groups of `fab`."""

    scenario: Scenario | None
    draw: Callable[[int], Scenario]  # the scenario of one set of training examples, from its training seed
    validation: list[Scenario]
    validation_lots: int
    fab: Fab | None = None
    floor: Scenario | None = None  # a real floor that the network must be able to run on, if there is any


def curriculum_for(model: Scenario | Fab | None, settings: Settings) -> Curriculum:
    """The curriculum for a scenario, for a fab, or without either for random scenarios."""
    if (settings.fab_loads or settings.fab_batch_costs) and not isinstance(model, Fab):
        raise InputError("the settings fab_loads and fab_batch_costs need a fab")
    if model is None:
        return random_curriculum(settings.large_share, settings.floor_share, settings.fab_share)
    if isinstance(model, Fab):
        return fab_curriculum(model, settings.fab_loads, settings.fab_batch_costs)
    return area_curriculum(model)


def split_log(scenario: Scenario) -> tuple[Scenario, Scenario]:
    """The scenario to learn on and the one to test on: the same, or the earlier and later part of its log."""
    if scenario.log is None:
        return scenario, scenario
    earlier, later = scenario.log.split(TRAINING_SHARE)
    if len(scenario.log.lots) < _SHORTEST_LOG or not any(earlier.rates) or not len(later.lots):
        raise InputError(f"training needs a log of at least {_SHORTEST_LOG} lots, spread over time")
    return scenario.with_log(earlier), scenario.with_log(later)


def area_curriculum(scenario: Scenario) -> Curriculum:
    """Learn on a scenario. A log alternates with a scenario fitted to it, so that it is not learned by heart."""
    curriculum = _curriculum_on(split_log(scenario)[0])
    # Judge by the whole log: its weights or due dates may all lie in the later part.
    return replace(curriculum, floor=scenario if scenario.is_floor else None)


def _curriculum_on(scenario: Scenario) -> Curriculum:
    validation_lots = int(np.clip(480_000 / len(scenario.products), 4000, 60_000))  # many products are slow
    if scenario.log is None:
        return Curriculum(scenario, lambda seed: scenario, [scenario], validation_lots)
    fitted = scenario.fitted()
    logged_lots = len(scenario.log.lots)
    if logged_lots < _LONG_LOG:
        return Curriculum(fitted, lambda seed: scenario if seed % 4 == 0 else fitted, [fitted], validation_lots)
    held_back = min(_MOST_HELD_BACK, validation_lots / logged_lots)
    replayed, validation = map(scenario.with_log, scenario.log.split(1 - held_back))
    return Curriculum(replayed, lambda seed: replayed if seed % 2 == 0 else fitted, [validation], validation_lots)


def random_curriculum(
    large_share: float = PRETRAINING.large_share, floor_share: float = 0.0, fab_share: float = 0.0
) -> Curriculum:
    """Learn on a new random scenario for every set of examples. `Settings` explains the shares."""
    validation = [wide_scenario(seed) for seed in seeds_for(Purpose.VALIDATION, 0, _VALIDATION_SCENARIOS)]
    floors = [random_floor(seed) for seed in seeds_for(Purpose.VALIDATION, 0, _VALIDATION_FLOORS) if floor_share]
    fab_groups = fab_curriculum(load_fab(SMALL_FAB)) if fab_share else None

    def draw(seed: int) -> Scenario:
        chance = np.random.default_rng([seed, 3]).random()
        if chance < floor_share:
            return random_floor(seed)
        if fab_groups and chance < floor_share + fab_share:
            return fab_groups.draw(seed).with_batching(min_batch=1)
        return pretraining_scenario(seed, large_share)

    return Curriculum(None, draw, validation + floors, validation_lots=4000, floor=floors[0] if floors else None)


def fab_curriculum(fab: Fab, loads: Sequence[float] = (), batch_costs: Sequence[float] = ()) -> Curriculum:
    """Learn on the furnace groups as recorded in runs of the fab, with a fresh run before one is known by heart.

    The draws take turns at the `loads`, and each picks one of the `batch_costs`. By default, they are the fab's.
    """
    fab.require_furnaces()
    at_loads = [fab.with_load(load) for load in loads] or [fab]
    areas = list(survey(fab).areas.values())
    rates = np.array([area.rates.sum() for area in areas])
    record = lru_cache(maxsize=2 * len(at_loads))(recorded_areas)
    recording = threading.Lock()

    def draw(seed: int) -> Scenario:
        number = seed % MAX_COPIES  # a seed's low bits count the draws of its run
        (fab_seed,) = seeds_for(Purpose.TRAINING, seed - number % _DRAWS_FROM_A_FAB_RUN, 1)
        with recording:
            groups = list(record(at_loads[number % len(at_loads)], fab_seed).values())
        generator = np.random.default_rng(seed)
        group = groups[generator.choice(len(groups), p=rates / rates.sum())]
        return group.with_batching(batch_cost=generator.choice(batch_costs)) if batch_costs else group

    floor = next((area for area in groups_trained_on(fab, batch_costs) if area.is_floor), None)
    return Curriculum(None, draw, areas, validation_lots=100_000, fab=fab, floor=floor)


def groups_trained_on(fab: Fab, batch_costs: Sequence[float]) -> list[Scenario]:
    """The fab's furnace groups, with its own cost of a batch and with each of these."""
    costs = dict.fromkeys([fab.batch_cost, *batch_costs])
    return [area for cost in costs for area in survey(fab.with_batching(batch_cost=cost)).areas.values()]
