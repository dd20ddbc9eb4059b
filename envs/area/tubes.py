"""Whether tubes of several types can carry an area's work between them."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

_BINDING = 1e-9  # the least dual price of a product that limits the sharing


class Bottleneck(NamedTuple):
    """The busiest tubes, when the work is shared out as evenly as qualifications allow."""

    load: float  # the share of time that they would be busy if every batch were full
    products: tuple[int, ...]  # those that keep them so busy


def bottleneck(work: np.ndarray, capacities: np.ndarray, counts: np.ndarray) -> Bottleneck:
    """Share the work among the tubes so that the busiest is as idle as it can be.

    Args:
        work: for each product, its lots per time unit x its process time.
        capacities: types x products; 0 where a type does not run a product. Work that no type runs is left out.
        counts: the tubes of each type.
    """
    return _solve(tuple(work.tolist()), tuple(map(tuple, capacities.tolist())), tuple(counts.tolist()))


@lru_cache(maxsize=256)
def _solve(work: tuple[float, ...], capacities: tuple[tuple[int, ...], ...], counts: tuple[int, ...]) -> Bottleneck:
    """A linear program. Its unknowns are the share of each product that each qualified type runs, and last the load."""
    from scipy import sparse
    from scipy.optimize import linprog

    sizes = np.array(capacities)
    types, products = np.nonzero(sizes)
    unknowns = np.arange(len(types))
    busy = np.array(work)[products] / sizes[types, products] / np.array(counts)[types]
    scale = busy.max(initial=0.0)  # the solver's tolerances are absolute
    if scale == 0:
        return Bottleneck(0.0, ())
    # Each type's busy share is at most the load.
    busy_by_type = sparse.coo_array((busy / scale, (types, unknowns)), (len(counts), len(unknowns)))
    within_load = sparse.hstack([busy_by_type, -np.ones((len(counts), 1))])
    # Each product's shares add up to 1.
    shares_by_product = sparse.coo_array((np.ones(len(unknowns)), (products, unknowns)), (len(work), len(unknowns) + 1))
    least_load = np.append(np.zeros(len(unknowns)), 1)
    found = linprog(least_load, within_load, np.zeros(len(counts)), shares_by_product, sizes.any(axis=0))
    binding = np.flatnonzero(found.eqlin.marginals > _BINDING)
    return Bottleneck(float(found.fun * scale), tuple(binding.tolist()))
