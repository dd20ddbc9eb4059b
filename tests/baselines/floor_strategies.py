"""Small random floors, for property-based tests of the rules."""

from helpers import areas
from hypothesis import strategies as st

from furnace_gym import Scenario
from furnace_gym.baselines.tuning import several_furnaces

_LOAD = 0.3  # no setup is longer than a batch, so full batches can always keep up
_LIGHT_TRAFFIC = 0.01


def guess_without_tuning(name, scenario, decide, option, memory):
    return several_furnaces._first_guess(option, stretch=2.0)


@st.composite
def floors(draw):
    """A scenario with any of a real floor's keys, on one tube or on several."""
    keys = draw(areas())
    del keys["furnaces"]
    for product in keys["products"]:
        product["holding_cost"] = draw(st.sampled_from([1, 0, 2.5]))
        product["family"] = draw(st.sampled_from(["oxide", "nitride", "poly"]))
        product["setup_time"] = draw(st.sampled_from([0, 2, 5]))
        product["timeout"] = draw(st.sampled_from([None, 3, 30]))
        product["due_after"] = draw(st.sampled_from([None, 5, 40]))
        product["tardiness_cost"] = draw(st.sampled_from([0, 2]))
        product["batch_cost"] = 7
    names = [product["name"] for product in keys["products"]]
    sizes = st.sampled_from([None, 1, 2, 3])
    tubes = [{"name": "any", "count": 1, "capacity": draw(sizes)}]
    for number in range(draw(st.integers(0, 2))):
        qualified = draw(st.lists(st.sampled_from(names), min_size=1, unique=True))
        count = draw(st.integers(1, 2))
        tubes.append({"name": f"type{number}", "count": count, "capacity": draw(sizes), "products": qualified})
    lot_class = {"name": "odd", "share": draw(st.sampled_from([0.2, 1])), "weight": draw(st.sampled_from([10, 0]))}
    light = Scenario(**keys | {"furnace_types": tubes, "lot_classes": [lot_class], "traffic": _LIGHT_TRAFFIC})
    return light.replace(traffic=_LIGHT_TRAFFIC * _LOAD / light.load)
