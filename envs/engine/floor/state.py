"""What a real floor adds to the simulator's state and tally."""

import numpy as np

from furnace_gym.envs.engine.clock import CLOCK
from furnace_gym.envs.engine.jit import floor_form, overrides
from furnace_gym.envs.engine.state import FURNACE, LOT, QUEUE, State, Tally, extended, record, state_of

FLOOR_LOT = extended(
    LOT,
    weight="f8",
    due="f8",  # infinity if it has no due date
    log_urgency="f8",  # the logarithm of its weight x its tardiness cost, for the ATC index
    tardiness_charged="f8",  # how much of its tardiness the rewards have covered
    visit="i8",  # its row in the record of visits, or NONE
    ticket="i8",  # in order of joining a queue
    priority="f8",  # its sort key in its queue's front, or in its heap; see `ranking`
    left="i4",  # its children in that heap
    right="i4",
    ahead="i4",  # the next older lot in its queue
    lot_class="i2",  # or NONE
    due_is_logged="?",  # otherwise it follows from the true arrival time, which policies may not know
)
FLOOR_QUEUE = extended(
    QUEUE,
    timeout_at="f8",  # when its oldest lot times out; infinity if it never will
    total_weight="f8",
    with_slack="i4",  # the tops of the two heaps of lots behind its front, or NONE
    without_slack="i4",
)
FLOOR_FURNACE = extended(
    FURNACE,
    kind="i8",  # see FloorShop
    family="i8",  # that it is set up for, or NONE before its first batch
    setting_up="?",  # then it is BUSY, `until` is the end of the setup, and its lots are still waiting
    batch_ends="f8",
)
FLOOR_CLOCK = extended(
    CLOCK,
    floor=record(
        offered="i8",  # the furnace that the decision is about
        place="i8",  # its place in the order of offers
        offers_at="f8",  # the instant at which the furnaces before that place were passed over
        next_timeout="f8",
        setups="i8",  # under way
        lots_in_setup="i8",
        tickets="i8",  # given out
        class_seed="u8",
    ),
)
LOT_CLASS = record(cumulative_share="f8", weight="f8")


@floor_form
class FloorState(State):
    """A `State` with the records above, and the floor's tables."""

    forecast_lots: np.ndarray  # products x lookahead: the place in the pool of each lot of `forecast`
    forecast_weights: np.ndarray  # likewise, their weights, padded with 0
    forecast_dues: np.ndarray  # likewise, their logged due dates; otherwise NaN
    fronts: np.ndarray  # products x depth: the place in the pool of each queue's first lots; see `ranking`
    # All copies share these.
    capacities: np.ndarray  # as in FloorShop
    setups: np.ndarray  # likewise
    offer_order: np.ndarray  # the furnaces, the least flexible first
    classes: np.ndarray  # LOT_CLASS
    logged_priorities: np.ndarray  # a PRIORITY for each row of the log, or empty


@overrides(state_of)
def _state_of(states: FloorState, i: int) -> FloorState:
    return FloorState(  # type: ignore[call-arg]
        states.area[0],
        states.products,
        states.plan[0],
        states.log,
        states.forecast_updates,
        states.clock[i],
        states.queues[i],
        states.furnaces[i],
        states.outages[i],
        states.forecast[i],
        states.lots[i],
        states.forecasts_in_force[i],
        states.forecast_lots[i],
        states.forecast_weights[i],
        states.forecast_dues[i],
        states.fronts[i],
        states.capacities,
        states.setups,
        states.offer_order,
        states.classes,
        states.logged_priorities,
    )


FLOOR_TOTALS = record(
    setup_area="f8",  # of furnaces that are being set up, which also count as busy
    batch_shares="f8",  # each measured lot's share of each batch that it was in
    tardiness="f8",  # weighted
    lots_with_due_dates="i8",
    lots_on_time="i8",
    visits_recorded="i8",
    batches_recorded="i8",
)
BY_CLASS = record(lots="i8", wait="f8")
# A lot's visit to a furnace. Until it is loaded, `furnace` and `batch` are NONE and the later times are NaN.
VISIT = record(
    lot="i8",
    product="i8",
    furnace="i8",
    batch="i8",
    time="f8",  # when it joined the queue
    loaded="f8",
    start="f8",  # after any setup
    end="f8",
    weight="f8",
    due="f8",
    lot_class="i8",
)


@floor_form
class FloorTally(Tally):
    """A `Tally`, and what a real floor adds up besides."""

    floor: np.ndarray  # one FLOOR_TOTALS record
    classes: np.ndarray  # BY_CLASS. The last, NONE's, is for the lots in no class
    visits: np.ndarray  # room for a VISIT record for each measured visit, in order of arrival; or empty
