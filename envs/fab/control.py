"""Which policy runs each furnace group."""

import copy
from collections.abc import Mapping
from typing import NamedTuple

from furnace_gym.envs.engine.policy import Policy, is_compiled
from furnace_gym.envs.engine.shop import Shop
from furnace_gym.envs.reading.errors import InputError


class GroupControl(NamedTuple):
    """A furnace group's fixed facts and its policy. Without a policy, `FabSimulator.run` stops at its decisions."""

    shop: Shop
    policy: Policy | None


def with_own_copies(policies: Mapping[str, Policy]) -> dict[str, Policy]:
    """The groups' policies, with a copy for each further use of one object, so that no memory leaks between groups.

    Compiled policies need none, since each run gives them memory of their own.
    """
    own: dict[str, Policy] = {}
    for name, policy in policies.items():
        is_taken = not is_compiled(policy) and any(policy is other for other in own.values())
        own[name] = own_copy(policy) if is_taken else policy
    return own


def own_copy(policy: Policy) -> Policy:
    """A policy that shares no memory with this one."""
    try:
        return copy.deepcopy(policy)
    except (TypeError, RuntimeError, copy.Error) as error:
        raise InputError(
            f"each furnace group needs its own policy, and a {type(policy).__name__} cannot be copied ({error}); "
            "pass its class, or a function that makes one from a scenario"
        ) from None
