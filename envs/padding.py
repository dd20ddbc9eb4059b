"""`max_products`: flat observations and masks of one size, so that one network fits scenarios of many sizes.

The features of the products that a scenario lacks are 0, and loading one is an illegal action.
"""

import numpy as np

from furnace_gym.envs.area.description import MAX_PRODUCTS
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.reading.errors import InputError, whole_number


def products_shown(scenario: Scenario, max_products: int | None) -> int:
    """How many products the observation has room for."""
    products = len(scenario.products)
    if max_products is None:
        return products
    if whole_number("max_products", max_products, 1, MAX_PRODUCTS) < products:
        raise InputError(f"max_products is {max_products}, but {scenario.name!r} has {products} products")
    return int(max_products)


def padded(rows: np.ndarray, width: int) -> np.ndarray:
    """The rows, with zeros added up to the width. If they have it already, they are not copied."""
    if rows.shape[1] == width:
        return rows
    wider = np.zeros((len(rows), width), rows.dtype)
    wider[:, : rows.shape[1]] = rows
    return wider
