"""The columns that version 2 of the features adds to version 1's, and what each means.

A `FurnaceFlat-v1` observation holds the columns of `AreaColumn` and `FloorAreaColumn`, and then for each product those
of `ProductColumn` and `FloorProductColumn`. `features.py` defines "squashed", "tick" and "nearness". Further terms:

- *The tube* is the offered one, and *the batch* is what loading the product into it now would start. For a product that
  it cannot run, the batch is as in a tube of the product's own capacity.
- A lot's *slack* is the time that it can still wait without being late. Its *urgency* is exp(-slack / the mean process
  time), as in the ATC (apparent tardiness cost) index.
- A lot's *cost rate* is its weight x (the holding cost + its urgency x the tardiness cost).
- A *heavy* lot weighs more than the mean lot.

In a plain area, version 1's columns have version 1's values. On a real floor, they take the tube's capacity for the
product's, add the setup to the process time, and take the mean cost rate of the batch's lots for the holding cost. A
minimum batch that has timed out counts as 1.
"""

from enum import IntEnum

FLOOR_AREA_FEATURES = 37
FLOOR_PRODUCT_FEATURES = 85


class FloorAreaColumn(IntEnum):
    """The added features of the whole area."""

    FORECASTS_REVISED = 28  # 1 if a lot's forecast changes as it nears
    DRAINING = 29  # 1 if no lot is left to come
    TUBE_SIZE = 30  # the tube's capacity over the product's own, on average over the products that it runs
    TUBE_FLEXIBILITY = 31  # the share of the products that it runs
    TUBE_TRAFFIC = 32  # its busy share in full loads, if the tubes that run a product share its lots evenly; at most 1
    OTHER_TUBES_IDLE = 33  # their number, squashed
    LATER_OFFERS = 34  # those of them that differ from the tube and come later in the order of offers, squashed
    MEAN_SETUP = 35  # the setup that the tube would need for a lot drawn at random, squashed
    QUEUED_WEIGHT = 36  # the weight of all queued lots, squashed


class FloorProductColumn(IntEnum):
    """The added features of one product, counted from its first. One that takes several columns runs up to the next."""

    TUBE_SIZE = 47  # the tube's capacity over the product's own; 0 if it is not qualified
    SETUP = 48  # the setup that the tube needs first, squashed
    NO_SETUP = 49  # 1 if the tube is qualified and needs none
    SETUP_AFTER = 50  # the setup that the tube would need after the batch, for a lot drawn at random, squashed
    FAMILY_QUEUED = 51  # the queued lots of other products that could follow the batch without a setup, squashed
    FAMILY_COMING = 52  # the lots that could do so and come by its end, this product's too, squashed
    FEW_TUBES = 53  # 1 over the number of tubes that run it; 0 for none
    OTHER_TUBE_START = 54  # the nearness of the earliest start in another tube, after any setup
    OTHER_TUBE_SETUP = 55  # that tube's setup, squashed
    OTHER_TUBE_SIZE = 56  # its capacity over the product's own
    THIRD_TUBE_START = 57  # the nearness of the next such start
    SET_UP_TUBES = 58  # the other tubes that run it and need no setup, squashed
    SET_UP_TUBE_FREE = 59  # the nearness of the time when the first of those is free
    LARGER_TUBE_START = 60  # the nearness of the earliest start in a tube that takes more of its lots
    LATER_OFFER_START = 61  # the nearness of the earliest start in such a later tube
    BATCH_WEIGHT = 62  # the weight of the batch's lots, squashed
    HEAVIEST_LOT = 63  # the greatest weight in the batch, squashed
    WEIGHT_LEFT_BEHIND = 64  # the weight of the queued lots that do not fit in it, squashed
    BATCH_COST_RATE = 65  # the cost rates of its lots together, squashed
    TARDINESS_COST = 66  # squashed by the cost rate of a late lot of the mean weight
    LEAST_SLACK = 67  # the nearness of the time when the first lot of the batch runs out of slack
    LATE_WEIGHT = 68  # the weight of the batch's lots that are late even if it is loaded now, squashed
    URGENT_WEIGHT = 69  # 2 columns: its lots' weights x urgencies, with slack counted once and four times, squashed
    NEXT_COST_RATES = 71  # 3 columns: the cost rates of its next three lots, squashed
    HEAVY_ARRIVAL = 74  # the nearness of its next heavy lot
    HEAVY_ARRIVAL_WEIGHT = 75  # that lot's weight, squashed
    COMING_COST_RATE = 76  # 4 columns: the mean cost rate that its coming lots add over 1/2, 1, 2 and 4 ticks, squashed
    DELAYED_LOAD_RATE = 80  # the best LOAD_RATE of a larger batch, if the wait for its lots counts as furnace time
    TIMEOUT = 81  # the nearness of its oldest lot's timeout
    TIMED_OUT = 82  # 1 if that has come
    BATCH_COST = 83  # the cost of a batch, squashed
    UNUSED_BATCH_COST = 84  # the part of it that a tube of its own capacity would leave unused, squashed
