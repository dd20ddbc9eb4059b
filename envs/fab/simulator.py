"""One run of a fab, as Python sees it: it owns the state, drives the compiled loop and asks the Python policies."""

from collections.abc import Mapping

import numpy as np

from furnace_gym.envs.engine.jit import call
from furnace_gym.envs.engine.loading import WAIT
from furnace_gym.envs.engine.observation import Observation
from furnace_gym.envs.engine.policy import checked_action
from furnace_gym.envs.engine.shop import FloorShop
from furnace_gym.envs.engine.state import DECISION, NEEDS_ROOM
from furnace_gym.envs.fab.allocation import fresh_state, shared_floor_observation, shared_observation, with_room_for
from furnace_gym.envs.fab.compiled_policies import legal_action, pack_policies
from furnace_gym.envs.fab.control import GroupControl
from furnace_gym.envs.fab.events import GO_ON, advance, begin
from furnace_gym.envs.fab.fab import Fab
from furnace_gym.envs.fab.forecast_basis import ForecastBasis
from furnace_gym.envs.fab.observing import floor_observation_at, observation_at, observe_group
from furnace_gym.envs.reading.errors import InputError

_MOST_LOTS = 2**19  # in the fab at once


class FabSimulator:
    """One run from the fab's initial state.

    Args:
        fab: the tools, routes and orders.
        seed: with `episode`, it fixes every draw.
        forecast_basis: what the furnace groups' forecasts are made from.
        controls: by the index of a furnace group. The groups that are left out follow the data set's own rule.
        log_stages: whether to keep every lot's every change of stage, for `stage_log`.
    """

    def __init__(
        self,
        fab: Fab,
        seed: int,
        forecast_basis: ForecastBasis | None = None,
        controls: Mapping[int, GroupControl] | None = None,
        *,
        episode: int = 0,
        log_stages: bool = False,
    ) -> None:
        self.fab = fab
        self.controls = dict(controls or {})
        self.earlier_logs: list[np.ndarray] = []  # what was moved out of the state's stage log to make room there
        self.state = fresh_state(fab, forecast_basis, log_stages, under_policy=self.controls)
        lookahead = forecast_basis.lookahead if forecast_basis else 1
        self.observations = shared_observation(fab, lookahead)
        self._floor_observations = shared_floor_observation(fab, lookahead)
        self._make_views()
        for control in self.controls.values():
            if control.policy is not None and hasattr(control.policy, "reset"):
                control.policy.reset()
        self._packed = pack_policies(fab, self.controls)  # the compiled policies, or None if there are none
        call(begin, self.state, np.uint64(seed % 2**64), episode)

    def __setstate__(self, attributes: dict[str, object]) -> None:
        vars(self).update(attributes)
        self._make_views()  # a copied view no longer looks into the copied arrays

    def _make_views(self) -> None:
        groups = self.state.groups.view(np.recarray)  # whose fields are attributes, as in compiled code
        self._views = {g: observation_at(self.observations, groups[g]) for g in self.controls}
        self._floor_views = {g: floor_observation_at(self._floor_observations, groups[g]) for g in self.controls}

    @property
    def clock(self) -> np.void:
        """The run's CLOCK record."""
        return self.state.clock[0]

    def run(self, until: float, action: int = GO_ON) -> int | None:
        """Run until that time, or until a controlled group without a policy needs a decision: then return that group.

        `action` answers the last such decision.
        """
        self.clock["until"] = until
        while True:
            status = self._advance(self._made_legal(action))
            action = GO_ON
            if status == NEEDS_ROOM:
                self._make_room()
                continue
            if status != DECISION:
                return None
            g = int(self.clock["pending"])
            if self._packed is not None and self._packed.decides_for(self.fab.groups[g]["furnace"]):
                continue  # the compiled loop only paused, so that Python can act on Ctrl-C
            shop, policy = self.controls[g]
            if policy is None:
                return g
            observation = self.observe(g, as_floor=isinstance(shop, FloorShop))
            action = checked_action(policy.act(observation), len(shop.products) + 1)

    def observe(self, g: int, fresh: bool = True, as_floor: bool = False) -> dict[str, np.ndarray]:
        """A group's observation in new arrays: plain, or that of a real floor. `fresh` makes no difference."""
        call(observe_group, self._observations_for(as_floor), self.state, g)
        view = self._floor_views[g] if as_floor else self._views[g]
        return {key: array.copy() for key, array in view._asdict().items()}

    def stage_log(self) -> np.ndarray:
        """The STAGE_CHANGEs so far, lot by lot."""
        changes = np.concatenate([*self.earlier_logs, self._latest_log()])
        return changes[np.argsort(changes["lot"], kind="stable")]

    def take_stage_log(self) -> np.ndarray:
        """The STAGE_CHANGEs so far, in order of time. The run forgets them."""
        changes = np.concatenate([*self.earlier_logs, self._latest_log()])
        self.earlier_logs = []
        self.clock["logged"] = 0
        return changes

    def _latest_log(self) -> np.ndarray:
        return self.state.stage_log[: self.clock["logged"]]

    def _advance(self, action: int) -> int:
        if self._packed is None:
            return call(advance, self.state, action)
        return self._packed.advance(self.state, self._observations_for(self.fab.is_floor), action)

    def _made_legal(self, action: int) -> int:
        """The action itself, unless the pending group cannot take it: then count it, and return the fallback."""
        if action in (WAIT, GO_ON):
            return action
        g = int(self.clock["pending"])
        shop = self.controls[g].shop
        observations = self._observations_for(isinstance(shop, FloorShop))
        return call(legal_action, observations, self.state, g, shop.products, action)

    def _observations_for(self, is_floor: bool) -> Observation:
        return self._floor_observations if is_floor else self.observations

    def _make_room(self) -> None:
        """Empty the state's stage log. If that is empty already, it is the pool of lots that is full."""
        if self.clock["logged"]:
            self.earlier_logs.append(self._latest_log().copy())
            self.clock["logged"] = 0
        elif len(self.state.lots) < _MOST_LOTS:
            self.state = with_room_for(self.state, 2 * len(self.state.lots))
        else:
            raise InputError(f"{self.fab.name} holds over {_MOST_LOTS:,} lots: it does not keep up with its releases")
