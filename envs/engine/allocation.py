"""Creating the simulator's arrays for a scenario, since its compiled code cannot allocate."""

import numpy as np

from furnace_gym.envs.area.arrival_log import LOGGED_LOT
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.clock import CLOCK
from furnace_gym.envs.engine.jit import Record
from furnace_gym.envs.engine.revisions import forecast_updates_of, longest_lead
from furnace_gym.envs.engine.shop import AREA, Shop
from furnace_gym.envs.engine.state import FORECAST_UPDATE, FURNACE, LOT, NEVER, NONE, OUTAGE, PLAN, QUEUE, State
from furnace_gym.envs.engine.streams import EXPONENTIAL, NORMAL_LIMIT, UNIFORM

_FIRST_POOL_SIZE = 128  # lots


def new_plan(
    scenario: Scenario,
    shop: Shop,
    horizon: float,
    queue_limit: int | None,
    measured: range | None,
    patience: int,
    random_start: bool,
) -> Record:
    """The PLAN record for the arguments of a `Simulator`."""
    plan = np.zeros(1, PLAN)[0]
    plan["horizon"] = horizon
    plan["queue_limit"] = queue_limit or NEVER
    plan["random_start"] = random_start and scenario.log is not None
    if measured is None:
        plan["measured_count"] = NEVER
        plan["give_up_at"] = NEVER
    else:
        plan["keep_tally"] = True
        plan["first_measured"] = measured.start
        plan["measured_count"] = len(measured)
        plan["give_up_at"] = measured.stop + patience + 1
    _plan_forecasts(plan, scenario, shop)
    return plan


def _plan_forecasts(plan: Record, scenario: Scenario, shop: Shop) -> None:
    """Forecasts are revised or made once, and in either case come from a log or are drawn."""
    log = scenario.log
    deviation = scenario.forecast_deviation
    plan["revised"] = scenario.has_revisions
    if log is not None and log.revisions is not None:
        return  # nothing is drawn
    if scenario.has_revisions:
        plan["longest_lead"] = longest_lead(shop.area["forecast_reach"], deviation, scenario.mean_process_time)
    elif log is not None and log.has_predictions:
        plan["error_margin"] = max((log.lots["time"] - log.lots["predicted"]).max(), 0)
    else:
        plan["error_deviation"] = deviation
        plan["error_margin"] = NORMAL_LIMIT * deviation


def new_states(scenario: Scenario, shop: Shop, plan: Record, copies: int) -> State:
    """The state of so many copies. Each must be restarted before it is stepped."""
    products = len(shop.products)
    logged_lots = np.zeros(0, LOGGED_LOT)
    updates = np.zeros(0, FORECAST_UPDATE)
    if scenario.log is not None:
        # To Numba, a strided or read-only array is another type, for which it would compile everything again.
        logged_lots = np.require(scenario.log.lots, requirements=("C", "W"))
        if scenario.log.revisions is not None:
            updates = forecast_updates_of(scenario.log)
    slots = updates["slot"].max(initial=NONE) + 1

    queues = np.zeros((copies, products), QUEUE)
    queues["last_lot"] = _last_lots(scenario, shop)
    return State(
        area=np.array([shop.area], AREA),
        products=shop.products,
        plan=np.array([plan], PLAN),
        log=logged_lots,
        forecast_updates=updates,
        clock=np.zeros(copies, CLOCK),
        queues=queues,
        furnaces=np.zeros((copies, scenario.furnaces), FURNACE),
        outages=np.tile(_calendars(scenario), (copies, scenario.furnaces, 1)),
        forecast=np.zeros((copies, products, scenario.lookahead)),
        lots=np.zeros((copies, _FIRST_POOL_SIZE), LOT),
        forecasts_in_force=np.zeros((copies, slots), FORECAST_UPDATE),
    )


def _last_lots(scenario: Scenario, shop: Shop) -> np.ndarray:
    """The number of the last lot that enters as each product: NONE if none does, and NEVER if they go on."""
    if scenario.log is None:
        return np.where(shop.products["entry_rate"] > 0, NEVER, NONE)
    last_lots = np.full(len(shop.products), NONE, np.int64)
    np.maximum.at(last_lots, scenario.log.lots["product"], np.arange(len(scenario.log.lots)))
    return last_lots


def _calendars(scenario: Scenario) -> np.ndarray:
    """One furnace's OUTAGE records: one for each maintenance job, then one for failures."""
    calendars = []
    for job in scenario.maintenance:
        maintenance = np.zeros(1, OUTAGE)[0]
        maintenance["scheduled"] = True
        maintenance["interval"] = job.interval
        maintenance["first"] = job.first or job.interval
        maintenance["distribution"] = UNIFORM
        maintenance["duration"] = job.duration
        maintenance["spread"] = job.spread
        calendars.append(maintenance)
    if scenario.failures:
        failures = np.zeros(1, OUTAGE)[0]
        failures["interval"] = scenario.failures.mean_time_to_failure
        failures["distribution"] = EXPONENTIAL
        failures["duration"] = scenario.failures.mean_repair_time
        calendars.append(failures)
    return np.array(calendars, OUTAGE)
